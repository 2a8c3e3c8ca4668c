// Random logins, rollbacks, key rotations, revocations and expiries over several connections.
// Whatever a connection has cached, it must answer as one that has never seen a token.

import { test } from "uvu";
import * as assert from "uvu/assert";
import { IN_WORKERS, Session } from "../../support/database.ts";
import { jwks, keyFor, tampered } from "../../support/keys.ts";
import { seeded, times } from "../../../sdk/test/support/random.ts";
import { tenantDatabase } from "../../support/tenants.ts";

const STEPS = 1500;
const ISSUERS = ["one", "two"];
const SUBJECTS = ["alice", "bob", "carol"];
/** They share a kid, so only the documents' bytes tell them apart. */
const KEYS = [keyFor("EdDSA"), keyFor("EdDSA", 1), keyFor("HS256")];
const POLICIES = [{}, {}, {}, { leeway: 1000 }, { scopes: ["admin"] }, { max_age: 50 }];

const READ = `concat_ws(' ', jwt_issuer(), jwt_subject(), jwt_claim('jti'), jwt_has_scope('admin'),
  jwt_has_claim('bob', 'sub'))`;
const READS = [
  `SELECT ${READ}`,
  "SELECT read_in_plpgsql()",
  "EXECUTE prepared_read",
  `SELECT max(${READ} || left('', id)) FROM notes WHERE id < 5`,
];
const NOBODY = "f f";

const outcomeOf = (answer) =>
  answer.catch((error) => (error.code === "28000" ? error.message : Promise.reject(error)));

const isRefusal = (outcome) => outcome.startsWith("invalid token");

async function freshAnswer(db, token) {
  if (token === "") return NOBODY;
  return db.another((fresh) =>
    outcomeOf(fresh.rows("SELECT jwt_login($1, false)", token).then(() => fresh.value(READS[0]))),
  );
}

async function copyStore(from, to) {
  for (const table of ["jwt_issuers", "jwt_revocations"]) {
    const rows = await from.value(`SELECT coalesce(json_agg(t), '[]')::text FROM ${table} t`);
    await to.rows(`DELETE FROM ${table}`);
    await to.rows(
      `INSERT INTO ${table} SELECT * FROM json_populate_recordset(NULL::${table}, $1)`,
      rows,
    );
  }
  return to;
}

/** A connection, and which token PostgreSQL's rules for settings say that it has. */
class Actor {
  /** Outside a transaction, and then at each level of one. */
  levels = [{ session: "", current: "", hasChangedStore: false }];

  constructor(session) {
    this.session = session;
  }

  get token() {
    return this.levels.at(-1).current;
  }

  get hasChangedStore() {
    return this.levels.at(-1).hasChangedStore;
  }

  get depth() {
    return this.levels.length - 1;
  }

  assign(token, isLocal) {
    const level = this.levels.at(-1);
    if (!isLocal) level.session = token;
    if (!isLocal || this.depth > 0) level.current = token;
  }

  async nest() {
    await this.session.rows(this.depth === 0 ? "BEGIN" : "SAVEPOINT s");
    this.levels.push({ ...this.levels.at(-1) });
  }

  async rollBack() {
    await this.session.rows(this.depth === 1 ? "ROLLBACK" : "ROLLBACK TO s; RELEASE s");
    this.levels.pop();
  }

  async commit() {
    await this.session.rows("COMMIT");
    const { session } = this.levels.at(-1);
    this.levels = [{ session, current: session, hasChangedStore: false }];
  }

  /** A refusal undoes the innermost level. */
  async attempt(sql, ...values) {
    const outcome = await outcomeOf(this.session.value(sql, ...values));
    if (isRefusal(outcome) && this.depth > 0) await this.rollBack();
    return outcome;
  }
}

test(`${STEPS} random steps: every answer is that of a fresh connection`, async () => {
  const random = seeded("identity model");
  const db = await tenantDatabase();
  await db.rows(`CREATE TABLE scratch (n int);
    CREATE FUNCTION read_in_plpgsql() RETURNS text LANGUAGE plpgsql AS $$ BEGIN RETURN ${READ}; END $$`);
  const actors = [];
  for (let index = 0; index < 3; index++) {
    const session = await Session.open(db.cluster, db.database);
    await session.rows(`${index === 2 ? IN_WORKERS : ""}; PREPARE prepared_read AS SELECT ${READ}`);
    actors.push(new Actor(session));
  }

  const issue = (claims) =>
    random.pick(KEYS).token(
      {
        iss: random.pick(ISSUERS),
        sub: random.pick(SUBJECTS),
        jti: `j${random.below(8)}`,
        iat: Math.floor(Date.now() / 1000) - random.pick([0, 1e6]),
        scope: random.pick(["admin", "read"]),
        ...claims,
      },
      { kid: "k" },
    );
  const tokens = times(16, () => issue());
  tokens.push(tampered(tokens[0]), issue({ exp: 1 }), "junk");

  const trust = (
    issuer,
    keys = KEYS.filter(() => random.below(4) > 0),
    policy = random.pick(POLICIES),
  ) => {
    const document = jwks(...[...keys, keyFor("ES256")].map(({ jwk }) => ({ ...jwk, kid: "k" })));
    return `SELECT jwt_trust('${issuer}', '${document}', '${JSON.stringify({ audience: false, ...policy })}')`;
  };
  const restore = [
    "DELETE FROM jwt_revocations",
    "UPDATE jwt_issuers SET enabled = true",
    ...ISSUERS.map((issuer) => trust(issuer, KEYS, {})),
  ].join("; ");
  const storeChange = (issuer = random.pick(ISSUERS)) =>
    random.pick([
      restore,
      restore,
      trust(issuer),
      trust(issuer),
      `SELECT jwt_revoke('${issuer}', 'j${random.below(8)}')`,
      `INSERT INTO jwt_revocations (issuer, subject, revoked_at) VALUES ('${issuer}', '${random.pick(SUBJECTS)}', now() - interval '1 day')`,
      `UPDATE jwt_issuers SET enabled = false WHERE issuer = '${issuer}'`,
      `SELECT jwt_distrust('${issuer}')`,
    ]);
  await db.rows(restore);

  const mirror = await tenantDatabase();
  const seen = new Set();
  const compare = async (actor, token, step, act) => {
    // No other connection sees uncommitted changes, so those are copied to another database.
    const store = actor.hasChangedStore ? await copyStore(actor.session, mirror) : db;
    const expected = await freshAnswer(store, token);
    const actual = await act();
    seen.add(isRefusal(actual) ? actual : "valid");
    // A token's life may have ended since the first fresh answer.
    if (actual !== expected) assert.is(actual, await freshAnswer(store, token), `step ${step}`);
  };

  const mayWrite = (actor) => actors.every((other) => other === actor || !other.hasChangedStore);
  const logIn = (actor, step, token, isLocal) =>
    compare(actor, token, step, async () => {
      const sql = `SELECT CASE WHEN jwt_login($1, $2) IS NOT NULL THEN ${READ} END`;
      const outcome = await actor.attempt(sql, token, isLocal);
      if (!isRefusal(outcome)) actor.assign(token, isLocal);
      return outcome;
    });
  const read = (actor, step) =>
    compare(actor, actor.token, step, () => actor.attempt(random.pick(READS)));
  const actions = [
    [30, read],
    [14, (actor, step) => logIn(actor, step, random.pick(tokens), random.below(2) === 0)],
    [
      3,
      async (actor) => {
        const [token, isLocal] = [random.pick([...tokens, ""]), random.below(2) === 0];
        await actor.session.rows("SELECT set_config('pgjwt_wasm.token', $1, $2)", token, isLocal);
        actor.assign(token, isLocal);
      },
    ],
    [1, (actor) => actor.session.rows("SELECT jwt_logout()").then(() => actor.assign("", false))],
    [12, (actor) => actor.depth < 3 && actor.nest()],
    [5, (actor) => actor.depth > 0 && actor.rollBack()],
    [6, (actor) => actor.depth > 0 && actor.commit()],
    [8, (actor) => actor.session.rows("INSERT INTO scratch VALUES (1)")],
    [
      14,
      async (actor, step) => {
        const change = storeChange();
        if (!mayWrite(actor)) return;
        await actor.session.rows(change);
        if (actor.depth > 0) actor.levels.at(-1).hasChangedStore = true;
        await read(actor, step);
      },
    ],
    [
      1,
      async (actor, step) => {
        const exp = Date.now() / 1000 + 0.1;
        await logIn(actor, step, issue({ exp }), false);
        await db.rows("SELECT pg_sleep_until(to_timestamp($1 + 0.001))", exp);
        await read(actor, step);
      },
    ],
  ].flatMap(([weight, action]) => Array(weight).fill(action));

  for (let step = 0; step < STEPS; step++) await random.pick(actions)(random.pick(actors), step);
  const outcomes = [
    "revoked",
    "expired",
    "bad_signature",
    "unknown_issuer",
    "too_old",
    "insufficient_scope",
  ];
  for (const outcome of ["valid", ...outcomes.map((code) => `invalid token: ${code}`)])
    assert.ok(seen.has(outcome), `the steps never led to ${outcome}`);
  for (const session of [db, mirror, ...actors.map((actor) => actor.session)])
    await session.close();
});

test.run();
