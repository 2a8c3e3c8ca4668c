// jwt_begin: who a request is, how long it lasts, and that it leaves nothing.

import * as assert from "uvu/assert";
import { IN_WORKERS, sqlSuite } from "../support/database.ts";
import { ALL_LEFTOVERS, LEFTOVERS, pipeline, requestDatabase, STATE } from "../support/requests.ts";
import { ISSUER, tokenFor, VISIBLE_OWNERS } from "../support/tenants.ts";

const suite = sqlSuite("requests", requestDatabase);
const [alice, bob] = [tokenFor("alice"), tokenFor("bob")];
const BEGIN = `BEGIN; SELECT jwt_begin('${alice}')`;
const WHO = "SELECT jwt_subject()";
const ignore = () => {};

/** The reset is for PGlite, where every connection is the one session. */
const test = (title, body) =>
  suite(title, ({ db }) =>
    db.another(async (app) => {
      await body(app, db);
      await app.rows(
        "ROLLBACK; RESET ROLE; RESET ALL; UNLISTEN *; SELECT pg_advisory_unlock_all()",
      );
    }, "app"),
  );

test("it logs in as jwt_login does", async (app, db) => {
  await db.rows("SELECT jwt_revoke($1, 'gone')", ISSUER);
  for (const [token, reason] of [
    ["junk", /malformed_token/],
    [tokenFor("alice", { exp: 1 }), /expired/],
    [tokenFor("alice", { jti: "gone" }), /revoked/],
  ])
    await app.fails("28000", reason, "SELECT jwt_begin($1)", token);
  await app.rows("BEGIN");
  assert.is((await app.value("SELECT jwt_begin(token => $1)", ` Bearer ${alice}\n`)).sub, "alice");
  assert.equal(await app.column(VISIBLE_OWNERS), ["alice"]);
  await app.rows("COMMIT");
  assert.equal([await app.column(VISIBLE_OWNERS), app.notices], [[], []]);
});

test("a revocation counts in mid-request", async (app, db) => {
  await app.rows(`BEGIN; SELECT jwt_begin('${tokenFor("alice", { jti: "late" })}'); ${WHO}`);
  await db.rows("SELECT jwt_revoke($1, 'late')", ISSUER);
  await app.fails("28000", /revoked/, WHO);
});

test("no token is anonymous, whatever login the connection had", async (app) => {
  await app.rows("SELECT jwt_login($1, false)", bob);
  for (const token of [null, "", " ", "Bearer", "bearer  "]) {
    await app.rows("BEGIN");
    assert.is(await app.value("SELECT jwt_begin($1)", token), null);
    assert.equal([await app.value(WHO), await app.column(VISIBLE_OWNERS)], [null, []]);
    await app.rows("COMMIT");
    assert.is(await app.value(WHO), "bob");
  }
});

test("it works from inside any kind of function", async (app, db) => {
  const body = "AS 'BEGIN PERFORM public.jwt_begin($1); EXCEPTION WHEN division_by_zero THEN END'";
  await db.rows(`CREATE FUNCTION in_sql(text) RETURNS jsonb LANGUAGE sql AS 'SELECT jwt_begin($1)';
    CREATE FUNCTION with_set(text) RETURNS void LANGUAGE plpgsql SET search_path = '' ${body};
    CREATE FUNCTION as_owner(text) RETURNS void LANGUAGE plpgsql SECURITY DEFINER ${body}`);
  const before = await app.row(STATE);
  for (const name of ["in_sql", "with_set", "as_owner"]) {
    await app.rows(`BEGIN; SELECT ${name}('${alice}'), set_config('work_mem', '7MB', false)`);
    assert.equal(await app.column(VISIBLE_OWNERS), ["alice"], name);
    await app.rows(`${ALL_LEFTOVERS}; COMMIT`);
    assert.equal([await app.row(STATE), await app.value(WHO)], [before, null], name);
  }
});

test("inside, no statement changes the identity", async (app) => {
  for (const [token, subject] of [
    [alice, "alice"],
    ["", null],
  ]) {
    await app.rows(`BEGIN; SAVEPOINT early; SELECT jwt_begin('${token}'); ROLLBACK TO early`);
    for (const call of [
      `begin('${bob}')`,
      "begin(NULL)",
      `lease('${bob}')`,
      "release()",
      `login('${bob}')`,
      "logout()",
    ]) {
      await app.fails("55P02", /identity/, `SELECT jwt_${call}`);
      await app.rows("ROLLBACK TO early");
    }
    await app.fails("55P02", /connection_token/, `SET pgjwt_wasm.connection_token = '${bob}'`);
    for (const sql of [
      "ROLLBACK AND CHAIN",
      `SET pgjwt_wasm.token = '${bob}'`,
      "RESET ALL",
      "COMMIT AND CHAIN",
      "COMMIT; BEGIN",
    ])
      assert.is(await app.value(`${sql}; ${WHO}`), subject, sql);
    await app.fails("55P02", /identity/, `COMMIT; SELECT jwt_begin('${bob}')`);
    assert.is(await app.value(WHO), null);
  }
});

suite("inside, not even a superuser reads its token, or an earlier login's", async ({ db }) => {
  await db.rows("SELECT jwt_login($1, false)", bob);
  await db.rows("BEGIN");
  await db.rows("SELECT jwt_begin($1)", alice);
  const shown = await db.value(`SELECT concat(current_setting('pgjwt_wasm.token'),
    current_setting('pgjwt_wasm.connection_token'), ARRAY(SELECT s::text FROM pg_settings s WHERE name ~ 'pgjwt'))`);
  assert.not.match(shown, "eyJ");
  await db.rows("COMMIT");
  assert.is(await db.value("SHOW pgjwt_wasm.token"), bob);
  await db.rows("SELECT jwt_logout()");
});

test("it lasts until the server is idle: to the end of a message, or of a pipeline", async (app) => {
  assert.is(await app.value(`${BEGIN}; COMMIT; ${WHO}`), "alice");
  await app.rows(`${BEGIN}; SELECT 1/0`).catch(ignore);
  assert.is(await app.value(`ROLLBACK; ${WHO}`), "alice");
  assert.is(await app.value(WHO), null);
  const begin = ["SELECT jwt_begin($1)", bob];
  assert.equal(await pipeline(app, begin, WHO), ["bob"]);
  assert.equal(await pipeline(app, "BEGIN", begin, "COMMIT", WHO), ["bob"]);
  assert.equal(await pipeline(app, "BEGIN", begin, "ROLLBACK", WHO), ["bob"]);
  await pipeline(app, "BEGIN", begin, "COMMIT");
  assert.equal([await app.value(WHO), app.notices], [null, []]);
});

const CLASH = "INSERT INTO public.log (n) VALUES (1), (1)";
const ENDINGS = [
  (leftover) => [BEGIN, leftover, "COMMIT"],
  (leftover) => [BEGIN, leftover, "ROLLBACK"],
  (leftover) => [`SELECT jwt_begin('${alice}'); ${leftover}`],
  (leftover) => [BEGIN, leftover, CLASH, "COMMIT"],
  (leftover) => [BEGIN, leftover, "SELECT 1/0", "COMMIT"],
  (leftover) => [BEGIN, `COMMIT; ${leftover}`],
  (leftover) => [BEGIN, "SELECT 1/0", `ROLLBACK; ${leftover}`],
  (leftover) => [BEGIN, `${leftover}; COMMIT; SELECT 1/0`],
  (leftover) => [BEGIN, `${leftover}; COMMIT AND CHAIN`, "RESET ALL; RESET ROLE; ROLLBACK"],
  (leftover) => [
    `BEGIN; SAVEPOINT s; SELECT jwt_begin(NULL); ${leftover}`,
    `ROLLBACK TO s; ${leftover}; COMMIT`,
  ],
];

async function assertNothingIsLeft(app, leftovers) {
  const before = await app.row(STATE);
  for (const leftover of leftovers) {
    for (const ending of ENDINGS) {
      for (const sql of ending(leftover))
        await app
          .rows(sql)
          .catch((error) => assert.match(error.code, /22012|23505/, error.message));
      assert.equal(await app.row(STATE), before, ending(leftover).join(" | "));
    }
  }
}

test("however it ends, the next request meets nothing that it did", async (app) => {
  const before = await app.row(STATE);
  for (const leftover of LEFTOVERS) {
    await app.rows(`SELECT jwt_begin(NULL); ${leftover}; BEGIN; COMMIT; BEGIN`);
    if (!leftover.includes("pgjwt_wasm.token"))
      assert.not.equal(await app.row(STATE), before, leftover);
    await app.rows("COMMIT");
  }
  await assertNothingIsLeft(app, [...LEFTOVERS, ALL_LEFTOVERS]);
  await app.rows(`${BEGIN}; SELECT nextval('log_id_seq'); COMMIT`);
  await app.fails("55000", /not yet defined/, "SELECT lastval()");
});

test("what the connection had before stays, and so do the driver's statements", async (app) => {
  const named = { name: "who", text: WHO };
  await app.client.query(named);
  await app.rows(`SET ROLE guest; SET TimeZone = 'Europe/Oslo'; SET my.region = 'eu'; LISTEN news; LISTEN "Old news";
    CREATE TEMP TABLE mine AS SELECT 7; PREPARE mine AS TABLE mine; DECLARE mine CURSOR WITH HOLD FOR SELECT 7;
    SELECT pg_advisory_lock(-1), pg_advisory_lock(-1), pg_advisory_lock_shared(-5, 6)`);
  await assertNothingIsLeft(app, [
    ALL_LEFTOVERS,
    "RESET ALL; RESET ROLE; UNLISTEN *; SELECT pg_advisory_unlock_all()",
    "SET SESSION AUTHORIZATION app",
    `DO $$ BEGIN CREATE TYPE pg_temp.mood AS ENUM ('ok'); CREATE DOMAIN pg_temp.small AS int;
      CREATE TEMP TABLE "a; b" (id serial, mood pg_temp.mood); CREATE TYPE pg_temp.pair AS (a int);
      CREATE OPERATOR pg_temp.=== (FUNCTION = int4eq, LEFTARG = int, RIGHTARG = int);
      CREATE AGGREGATE pg_temp.total(int) (SFUNC = int4pl, STYPE = int); CREATE STATISTICS pg_temp.both ON id, mood FROM "a; b";
      CREATE AGGREGATE pg_temp.rows(*) (SFUNC = int8inc, STYPE = int8, INITCOND = 0);
      CREATE COLLATION pg_temp.plain FROM "C"; CREATE TEXT SEARCH CONFIGURATION pg_temp.words (COPY = simple);
    EXCEPTION WHEN duplicate_object THEN END $$`,
  ]);
  await app.rows(`${BEGIN}; ALTER TABLE mine RENAME TO renamed; COMMIT`);
  await app.rows("ALTER TABLE renamed RENAME TO mine");
  await app.rows(BEGIN);
  await app.client.query({ name: "new", text: WHO });
  await app.rows("COMMIT");
  for (const name of ["who", "new"])
    assert.equal((await app.client.query({ name, text: WHO })).rows, [{ jwt_subject: null }]);
  assert.equal([await app.value("EXECUTE mine"), await app.value("FETCH mine")], [7, 7]);
  const unlocks = "SELECT pg_advisory_unlock(-1) FROM generate_series(1, 3)";
  assert.equal(await app.column(unlocks), [true, true, false]);
});

test("an object that takes the name of an earlier one goes too", async (app) => {
  const make = (n) => `CREATE TEMP VIEW mine AS SELECT ${n}; PREPARE mine AS SELECT ${n};
    DECLARE mine CURSOR WITH HOLD FOR SELECT ${n}`;
  const before = await app.row(STATE);
  await app.rows(`${make(1)}; SELECT pg_sleep(0.002)`);
  await app.rows(`${BEGIN}; DROP VIEW mine; DEALLOCATE mine; CLOSE mine; ${make(2)}; COMMIT`);
  assert.equal(await app.row(STATE), before);
});

test("a SET from earlier in its transaction commits or rolls back as usual", async (app) => {
  const shown =
    "SELECT concat_ws(' ', current_user, current_setting('work_mem'), current_setting('TimeZone'))";
  const earlier = `BEGIN; SET ROLE guest; SET work_mem = '8MB'; SET LOCAL work_mem = '9MB'; SET LOCAL TimeZone = 'Europe/Oslo';
    DO $$ BEGIN PERFORM jwt_begin(NULL); EXCEPTION WHEN division_by_zero THEN END $$`;
  for (const inside of ["SELECT 1", `${ALL_LEFTOVERS}; RESET ROLE`]) {
    await app.rows("RESET ROLE; SET work_mem = '4MB'; SET TimeZone = 'UTC'");
    for (const [end, expected] of [
      ["ROLLBACK", "app 4MB UTC"],
      ["COMMIT", "guest 8MB UTC"],
    ]) {
      assert.is(await app.value(`${earlier}; ${shown}`), "guest 9MB Europe/Oslo");
      await app.rows(`${inside}; ${end}`);
      assert.is(await app.value(shown), expected, `${inside}; ${end}`);
    }
  }
});

test("defaults that forbid writing do not stop the clean-up", async (app) => {
  await app.rows("CREATE TEMP TABLE mine (); SET default_transaction_read_only = on");
  const before = await app.row(STATE);
  await app.rows(`BEGIN READ WRITE; SELECT jwt_begin(NULL); ${ALL_LEFTOVERS}; COMMIT`);
  assert.equal(await app.row(STATE), before);
  await app.rows("RESET default_transaction_read_only");
});

suite("it refuses a powerful role that SET ROLE has left", async ({ db }) => {
  await db.rows("CREATE ROLE left_reports BYPASSRLS; CREATE ROLE left_root SUPERUSER");
  for (const change of [
    "ROLE left_reports",
    "ROLE left_root",
    "SESSION AUTHORIZATION left_reports",
  ]) {
    await db.rows(`SET ${change}`);
    for (const call of ["begin", "lease"])
      for (const token of [alice, null])
        await db.fails("55000", /"left_\w+".*SET ROLE/, `SELECT jwt_${call}($1)`, token);
    await db.rows("SET SESSION AUTHORIZATION postgres; RESET ROLE");
  }
  // The end of the transaction would bring it back, inside the request.
  for (const [left, cover] of [
    ["SET ROLE left_reports", "SET LOCAL ROLE guest"],
    ["SET ROLE left_reports", "SET ROLE guest"],
    ["RESET ROLE", "SET ROLE left_reports; SET LOCAL ROLE guest"],
  ]) {
    await db.rows(left);
    await db.fails("55000", /"left_reports"/, `${cover}; SELECT jwt_begin(NULL)`);
  }
  assert.is(await db.value(`${BEGIN}; COMMIT; ${WHO}`), "alice");
});

test("one that ends with its first statement gets a warning about autocommit", async (app, db) => {
  await db.rows(`CREATE FUNCTION busy(text) RETURNS void LANGUAGE plpgsql
    AS 'BEGIN PERFORM jwt_begin($1); SET LOCAL work_mem = ''5MB''; PERFORM count(*) FROM notes; END'`);
  const warningsOf = async (sql, ...values) => {
    app.notices.length = 0;
    await app.rows(sql, ...values).catch(ignore);
    return app.notices.map(({ severity, code, message }) => `${severity} ${code} ${message}`);
  };
  for (const statement of [
    ["SELECT jwt_begin($1)", alice],
    ["SELECT jwt_begin(NULL)"],
    ["SELECT 1; SELECT jwt_begin(NULL)"],
    ["SELECT busy($1)", alice],
  ])
    assert.match(
      (await warningsOf(...statement)).join(),
      /^WARNING 25P01 [^,]*, because of autocommit$/,
    );
  for (const sql of [
    `${BEGIN}; COMMIT`,
    "SELECT jwt_begin(NULL); SELECT 1",
    "SELECT jwt_begin(NULL); INSERT INTO log DEFAULT VALUES",
    "SELECT jwt_begin(NULL); TABLE missing",
    "SELECT jwt_begin('junk')",
  ])
    assert.equal(await warningsOf(sql), [], sql);
});

test("a lease keeps what it changes, for its own token, until its release", async (app) => {
  const before = await app.row(STATE);
  const inLease = (sql) => app.rows(`SELECT jwt_lease('${alice}'); ${sql}`);
  await inLease(ALL_LEFTOVERS);
  await inLease("SET work_mem = '6MB'; SELECT nextval('log_id_seq')");
  await inLease("SET work_mem = '7MB'; SELECT 1/0").catch(ignore);
  const [state] = await inLease(`SELECT lastval(), jwt_subject(), state.* FROM (${STATE}) state`);
  assert.equal(
    [state.jwt_subject, state.current_user, state.work_mem, state.channels],
    ["alice", "guest", "6MB", "{news}"],
  );
  for (const call of [`lease('${bob}')`, "lease(NULL)", `begin('${alice}')`])
    await app.fails("55P02", /jwt_release/, `SELECT jwt_${call}`);
  await app.fails("55P02", /jwt_release/, `SELECT jwt_release(); SELECT jwt_lease('${alice}')`);
  assert.equal(await app.row(STATE), before);
  assert.is(await app.value(`SELECT jwt_release(); SELECT jwt_begin('${bob}'); ${WHO}`), "bob");
});

test("parallel workers", async (app) => {
  await app.rows(`${IN_WORKERS}; SELECT jwt_login('${bob}', false)`);
  for (const [token, count] of [
    [alice, 10000],
    ["", 0],
  ]) {
    await app.rows(`BEGIN; SELECT jwt_begin('${token}'); COMMIT AND CHAIN`);
    const sql = "SELECT count(*)::int FROM notes WHERE owner <> 'carol'";
    assert.is(await app.value(sql), count);
    assert.is(await app.value(`${sql} AND owner = 'bob'`), 0);
    assert.match((await app.column(`EXPLAIN ANALYZE ${sql}`)).join(), /Workers Launched: [1-9]/);
    await app.rows("COMMIT");
  }
  assert.equal(await app.column(VISIBLE_OWNERS), ["bob"]);
});

suite.run();
