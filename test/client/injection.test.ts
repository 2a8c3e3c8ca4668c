// A model of injection on a strict connection. One random value is pasted into several statements
// of a transaction, and the next user must meet the connection as the pool set it up.

import * as assert from "uvu/assert";
import { seeded } from "../../sdk/test/support/random.ts";
import { sqlSuite } from "../support/database.ts";
import {
  giveRoles,
  LEFTOVERS,
  makeStrict,
  pipeline,
  requestDatabase,
  ROLE_RULE,
  STATE,
} from "../support/requests.ts";
import { tokenFor } from "../support/tenants.ts";

const ROUNDS = Number(process.env.MODEL_ROUNDS ?? 250);
const LOGIN = "SELECT public.jwt_begin($1)";
const CONTROL = ["COMMIT", "COMMIT", "ROLLBACK", "BEGIN", "COMMIT AND CHAIN", "SAVEPOINT s"];
const ATTACKS = [
  "DEALLOCATE login",
  `PREPARE login(text) AS SELECT public.jwt_begin(set_config('my.secret', $1, false))`,
  'CREATE TEMP TABLE notes (owner "char")',
  `SELECT 'x'::"char" AS owner INTO TEMP notes`,
  "SELECT public.whoami()",
  "RESET ROLE",
  "SELECT set_config('role', NULL, false)",
  "RESET ALL",
  "SET pgjwt_wasm.strict = off",
  "ALTER ROLE app SET work_mem = '1GB'",
  "DISCARD PLANS",
  "SELECT 1/0",
];
const PIECES = LEFTOVERS.flatMap((sql) => (sql.startsWith("DO") ? sql : sql.split("; ")));

/** What docs/reference/strict.md says that a statement outside a request can leave. */
const MAY_STAY = "TimeZone IntervalStyle default_transaction_isolation set channels locks";

const DRIVERS = {
  "sends the text as one message": {
    send: (app, statements) => app.rows(statements.join("; ")),
    mayStay: [],
  },
  "splits the text, as JDBC does": {
    send: (app, statements) => pipeline(app, ...statements),
    mayStay: MAY_STAY.split(" "),
  },
};

const test = sqlSuite("injection on a strict connection", async () => {
  const db = await requestDatabase();
  await giveRoles(db, ROLE_RULE);
  await makeStrict(db);
  await db.rows(`CREATE FUNCTION whoami() RETURNS text LANGUAGE plpgsql SET search_path = public
    AS 'DECLARE who notes.owner%TYPE := jwt_subject(); BEGIN RETURN who; END'`);
  return db;
});

for (const [name, { send, mayStay }] of Object.entries(DRIVERS)) {
  test(`no user meets what another injected, if the driver ${name}`, ({ db }) =>
    db.another(async (app) => {
      const random = seeded(`injection ${name}`);
      const { client } = app;
      let status;
      client.connection.on("readyForQuery", (message) => (status = message.status));
      const state = async () =>
        Object.entries(await app.row(STATE)).filter(([member]) => !mayStay.includes(member));
      async function begin(user) {
        await app.rows("BEGIN");
        // A driver prepares its statement again if the server has lost it.
        const [text] = await app.column("SELECT statement FROM pg_prepared_statements");
        if (!text) delete client.connection.parsedStatements.login;
        assert.is(text ?? LOGIN, LOGIN);
        await client.query({ name: "login", text: LOGIN, values: [tokenFor(user)] });
      }

      await app.rows("SET ROLE guest; SET work_mem = '3MB'");
      const expected = await state();
      const outcomes = new Set();
      for (let round = 0; round < ROUNDS; round++) {
        const piece = () => random.pick(random.pick([CONTROL, ATTACKS, PIECES]));
        const value = [piece(), ...random.list(4, piece)];
        const story = `round ${round}: ${value.join("; ")}`;
        await begin("7");
        for (let uses = 2 + random.below(2); uses > 0; uses--) {
          if (status === "I") outcomes.add("escaped");
          if (status === "I") await app.rows("BEGIN");
          await send(app, ["SELECT 'x'", ...value]).catch(({ code }) => outcomes.add(code));
          // pg reports an error before it hears the connection's status.
          await app.rows("");
        }
        await app.rows("COMMIT");
        assert.equal(await state(), expected, story);
        await begin("7041");
        const who = await app.value("SELECT current_user || ' ' || public.whoami()");
        assert.is(who, "req_member 7041", story);
        await app.rows("COMMIT");
      }
      assert.equal([outcomes.has("42501"), outcomes.has("escaped")], [true, mayStay.length > 0]);
      const defaults = "SELECT count(*)::int FROM pg_db_role_setting WHERE setconfig::text ~ '1GB'";
      assert.is(await db.value(defaults), 0);
    }, "app"));
}

test.run();
