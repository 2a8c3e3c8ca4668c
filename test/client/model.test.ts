// Random SQL, errors, timeouts and releases. Whatever one request does, the next must meet the
// connection as the pool set it up, and each statement must run as its own token.

import * as assert from "uvu/assert";
import { withToken } from "../../client/src/index.ts";
import { poolSuite, ROUTES } from "../support/pools.ts";
import { seeded } from "../../sdk/test/support/random.ts";
import { giveRoles, LEFTOVERS, ROLE_RULE, STATE } from "../support/requests.ts";
import { tokenFor } from "../support/tenants.ts";

const ROUNDS = Number(process.env.MODEL_ROUNDS ?? 250);
const USERS = [
  { subject: "alice", token: tokenFor("alice", { groups: "/admins" }) },
  { subject: "bob", token: tokenFor("bob") },
  { subject: "nobody", token: undefined },
  { subject: "refused", token: tokenFor("carol", { exp: 1 }) },
];
const WHO = `SELECT coalesce("My Auth".jwt_subject(), 'nobody') AS who`;
const CONTROL = [
  "BEGIN",
  "BEGIN",
  "COMMIT",
  "COMMIT",
  "ROLLBACK",
  "COMMIT AND CHAIN",
  "ROLLBACK AND CHAIN",
  "SAVEPOINT s",
  "ROLLBACK TO s",
  "RELEASE s",
];
const HAVOC = [
  "SELECT 1/0",
  "nonsense",
  "INSERT INTO public.log (n) VALUES (1), (1)",
  "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE",
  "RESET ALL",
  "RESET ROLE",
  "SET LOCAL ROLE guest",
  "SET SESSION AUTHORIZATION DEFAULT",
  "UNLISTEN *",
  "SELECT pg_advisory_unlock_all()",
  "SET statement_timeout = 1; SELECT pg_sleep(0.01)",
  "SET default_transaction_read_only = on",
  "SELECT pg_cancel_backend(pg_backend_pid())",
  `SELECT "My Auth".jwt_begin('${USERS[0].token}')`,
  `SELECT "My Auth".jwt_release()`,
  "DO $$ BEGIN SET work_mem = '9MB'; COMMIT; LISTEN inner_news; ROLLBACK; SET ROLE guest; END $$",
];
/** Its advisory locks are shared, since a connection that is closing may still have them. */
const SET_UP = `SET ROLE guest; SET work_mem = '3MB'; SET my.region = 'eu'; LISTEN pool_news; SELECT pg_advisory_lock_shared(9)`;

for (const [route, isStrict] of ROUTES.flatMap((each) => [
  [each, false],
  [each, true],
])) {
  const test = poolSuite("the model of requests", route, isStrict);

  test(
    "no request meets what another did",
    async (pool, db) => {
      const random = seeded(`requests ${route}`);
      await giveRoles(db, ROLE_RULE);
      const statement = () =>
        random.pick(random.pick([CONTROL, CONTROL, LEFTOVERS, LEFTOVERS, HAVOC, [WHO], [WHO]]));
      const query = () => {
        const kind = random.below(40);
        if (kind === 0)
          return {
            text: `${statement()}; SELECT pg_sleep(0.03)`,
            query_timeout: 1 + random.below(8),
          };
        if (kind < 6)
          return { text: `${WHO}, set_config('my.secret', $1, false)`, values: ["bound"] };
        return { text: [statement(), ...random.list(kind < 25 ? 0 : 4, statement)].join("; ") };
      };

      /** A connection that was closed is replaced by one that has not been set up. */
      let [pid, expected, kept, answers] = [0, undefined, 0, 0];
      const assertClean = async (story) => {
        const [{ pg_backend_pid: now, ...state }] = (
          await pool.query(`SELECT pg_backend_pid(), * FROM (${STATE}) state`)
        ).rows;
        if (now === pid) return (kept++, assert.equal(state, expected, story));
        if (random.below(2)) await pool.query(SET_UP);
        [pid, expected] = [now, (await pool.query(STATE)).rows[0]];
      };

      await assertClean();
      for (let round = 0; round < ROUNDS; round++) {
        const { subject, token } = random.pick(USERS);
        const view = withToken(pool, token);
        const isLone = random.below(4) === 0;
        const queries = [query(), ...random.list(isLone ? 0 : 7, query)];
        const story = `round ${round}, as ${subject}: ${JSON.stringify(queries)}`;
        const runner = isLone ? view : await view.connect();
        const results = [];
        for (const each of queries) {
          results.push(runner.query(each).catch(() => []));
          if (random.below(3)) await results.at(-1);
        }
        if (!isLone) runner.release(random.below(25) === 0);
        const rows = (await Promise.all(results)).flat().flatMap((result) => result.rows);
        for (const { who } of rows.filter((row) => "who" in row)) {
          assert.is(who, subject, story);
          answers++;
        }
        await assertClean(story);
      }
      assert.ok(kept > ROUNDS / 2 && answers > ROUNDS / 3, `${kept} kept, ${answers} answers`);
    },
    { max: 1 },
  );

  test.run();
}
