// pgjwt_wasm.strict: what may run, one statement to a message, the role, and turning it off.

import pg from "pg";
import * as assert from "uvu/assert";
import { configure } from "../support/auth-methods.ts";
import { IN_WORKERS, Session, sqlSuite, startCluster } from "../support/database.ts";
import {
  giveRoles,
  makeStrict,
  pipeline,
  requestDatabase,
  ROLE_RULE,
} from "../support/requests.ts";
import { tokenFor, VISIBLE_OWNERS } from "../support/tenants.ts";

const suite = sqlSuite("strict connections", async () => {
  const cluster = await startCluster({}, { max_prepared_transactions: "1" });
  const db = await requestDatabase({ cluster });
  await giveRoles(db, ROLE_RULE);
  await makeStrict(db);
  await db.rows(`GRANT CREATE ON SCHEMA public TO PUBLIC;
    CREATE FUNCTION run(text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE $1; END';
    CREATE FUNCTION run_as_owner(text) RETURNS void LANGUAGE sql SECURITY DEFINER AS 'SELECT run($1)';
    CREATE FUNCTION in_sql() RETURNS void LANGUAGE sql AS 'CREATE TEMP TABLE made ()';
    CREATE PROCEDURE commit_and_run(text) LANGUAGE plpgsql AS 'BEGIN COMMIT; EXECUTE $1; END'`);
  return db;
});
const test = (title, body) => suite(title, ({ db }) => db.another((app) => body(app, db), "app"));
const alice = tokenFor("alice");
const LOGIN = ["SELECT jwt_begin($1)", alice];

async function begin(app, token = alice) {
  await app.rows("BEGIN");
  await app.rows("SELECT jwt_begin($1)", token);
}

const assertRefused = (app, kind, ...query) =>
  app.fails("42501", `pgjwt_wasm.strict does not allow ${kind}`, ...query);

const REFUSED = [
  ["PREPARE", "PREPARE p AS SELECT 1"],
  ["EXECUTE", "EXECUTE driver"],
  ["EXECUTE", "EXPLAIN EXECUTE driver"],
  ["DO", "DO 'BEGIN END'"],
  ["ALTER ROLE", "ALTER ROLE CURRENT_USER PASSWORD 'x'"],
  ["ALTER ROLE", "ALTER ROLE CURRENT_USER RESET ALL"],
  ["CREATE TABLE", "CREATE TEMP TABLE made ()"],
  ["CREATE TABLE", "CREATE TABLE made ()"],
  ["CREATE TABLE AS", "CREATE TEMP TABLE made AS SELECT 1"],
  ["CREATE TABLE AS", "EXPLAIN ANALYZE CREATE TEMP TABLE made AS SELECT 1"],
  ["SELECT INTO", "EXPLAIN ANALYZE SELECT 1 INTO TEMP made"],
  ["CREATE MATERIALIZED VIEW", "EXPLAIN ANALYZE CREATE MATERIALIZED VIEW made AS SELECT 1"],
  ["CREATE VIEW", "CREATE TEMP VIEW made AS SELECT 1"],
  ["CREATE DOMAIN", "CREATE DOMAIN pg_temp.made AS int"],
  ["CREATE FUNCTION", "CREATE FUNCTION pg_temp.made() RETURNS int LANGUAGE sql AS 'SELECT 1'"],
  ["ALTER DEFAULT PRIVILEGES", "ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO PUBLIC"],
  ["TRUNCATE TABLE", "TRUNCATE log"],
  ["ANALYZE", "ANALYZE log"],
  ["LOAD", "LOAD 'plpgsql'"],
  ["COPY with a file", "COPY log TO '/dev/null'"],
  ["COPY with a file or a program", "COPY log FROM PROGRAM 'true'"],
];

test("what is not on the list is refused: in and out of requests, and in functions", async (app) => {
  await app.client.query({ name: "driver", text: "SELECT 1" });
  const inFunctions = REFUSED.map(([kind, sql]) => [kind, "SELECT run($1)", sql]);
  for (const refusal of [
    ...REFUSED,
    ...inFunctions,
    ["SELECT INTO", "SELECT 1 INTO TEMP made"],
    ["CREATE TABLE", "SELECT in_sql()"],
    ["PREPARE TRANSACTION", "PREPARE TRANSACTION 'half'"],
    ["COMMIT PREPARED", "COMMIT PREPARED 'half'"],
    ["ROLLBACK PREPARED", "ROLLBACK PREPARED 'half'"],
  ]) {
    await assertRefused(app, ...refusal);
    await begin(app);
    await assertRefused(app, ...refusal);
    await app.rows("ROLLBACK");
  }
  await assertRefused(app, "PREPARE", "CALL commit_and_run('PREPARE p AS SELECT 1')");
});

test("what is on the list runs, inside a request and outside", async (app) => {
  const statements = `INSERT INTO log (n) VALUES (1); UPDATE log SET n = 2; DELETE FROM log; TABLE log;
    COPY (SELECT WHERE false) TO STDOUT; EXPLAIN ANALYZE TABLE log; SHOW work_mem; SET LOCAL work_mem = '5MB';
    RESET work_mem; SET CONSTRAINTS ALL DEFERRED; SAVEPOINT s; ROLLBACK TO s; RELEASE s;
    DECLARE c CURSOR FOR TABLE log; MOVE c; FETCH c; CLOSE c; EXPLAIN DECLARE c CURSOR FOR TABLE log; LOCK log;
    LISTEN news; NOTIFY news; UNLISTEN news; DEALLOCATE ALL; DISCARD PLANS; DISCARD TEMP; COMMIT`;
  for (const start of [() => app.rows("START TRANSACTION"), () => begin(app)]) {
    await start();
    for (const sql of statements.split(";")) await app.rows(sql);
  }
  for (const sql of ["CALL commit_and_run('SELECT 1')", "DISCARD ALL"]) await app.rows(sql);
  await app.rows(IN_WORKERS.replaceAll("SET", "SET LOCAL").replace(/^/, "BEGIN; "));
  await app.rows(...LOGIN);
  assert.equal(await app.column(VISIBLE_OWNERS), ["alice"]);
  assert.match((await app.column(`EXPLAIN ANALYZE ${VISIBLE_OWNERS}`)).join(), /Launched: [1-9]/);
  assert.equal(app.notices, []);
});

test("a SECURITY DEFINER function is not restricted, and what it makes is undone", async (app) => {
  await begin(app);
  await app.rows("SELECT run_as_owner('CREATE TEMP TABLE made ()')");
  const exists = "SELECT to_regclass('made') IS NOT NULL";
  assert.is(await app.value(exists), true);
  await app.rows("COMMIT AND CHAIN");
  await assertRefused(app, "DO", "DO 'BEGIN END'");
  await app.rows("ROLLBACK");
  assert.is(await app.value(exists), false);
});

test("inside a request, a message with several statements is refused before any runs", async (app, db) => {
  const count = "SELECT nextval('log_id_seq')";
  const before = Number(await db.value(count));
  for (const token of [alice, null])
    for (const sql of [
      `${count}; COMMIT; --`,
      `;; /* x */ ${count} ;\n;SELECT 1`,
      `COMMIT; ${count}`,
      `SAVEPOINT s; ${count}`,
      `EXPLAIN ANALYZE ${count}; END`,
      "COMMIT; BEGIN; PREPARE TRANSACTION 'half'",
    ]) {
      await begin(app, token);
      await assertRefused(app, "several statements", sql);
      await assertRefused(app, "several statements", `ROLLBACK; ${count}`);
      await app.fails("25P02", /aborted/, count);
      await app.rows("ROLLBACK");
    }
  await assertRefused(app, "several statements", `SELECT jwt_begin('${alice}'); ${count}`);
  assert.is(Number(await db.value(count)), before + 1);
});

test("one statement may have any dressing, and some messages may hold several", async (app) => {
  await app.rows(`BEGIN; SELECT jwt_begin('${alice}');`);
  for (const sql of [
    "SELECT ';';",
    "; SELECT ';' ;; -- ; COMMIT",
    "/* ; */ SELECT $$;$$; /* ; COMMIT */",
  ])
    assert.is(await app.value(sql), ";");
  await app.rows("SELECT run('SELECT 1; SELECT 2')");
  await app.rows("SAVEPOINT s; RELEASE s; COMMIT; BEGIN");
  assert.is(await app.value("SELECT jwt_subject()"), "alice");
  await app.rows("COMMIT");
  await app.rows("SET SESSION AUTHORIZATION DEFAULT; RESET ALL; CLOSE ALL; UNLISTEN *");
});

test("inside a request the role stays", async (app) => {
  await app.rows("SET ROLE guest");
  for (const [token, role] of [
    [alice, "req_member"],
    [null, "guest"],
  ]) {
    await begin(app, token);
    await app.rows("SAVEPOINT s");
    for (const sql of [
      "SET ROLE guest",
      "SET ROLE req_admin",
      "SET LOCAL ROLE NONE",
      "RESET ROLE",
      'SET "Role" TO DEFAULT',
      "SELECT set_config('role', 'guest', true)",
      "SELECT set_config('ROLE', NULL, false)",
      "SELECT run('RESET ROLE')",
      "SET SESSION AUTHORIZATION app",
      "RESET SESSION AUTHORIZATION",
      "SELECT set_config('session_authorization', NULL, true)",
    ]) {
      await assertRefused(app, "SET ROLE or RESET ROLE", sql);
      await app.rows("ROLLBACK TO s");
      assert.is(await app.value("SELECT current_user"), role, sql);
    }
    for (const sql of ["RESET ALL", "COMMIT AND CHAIN", "ROLLBACK AND CHAIN"]) await app.rows(sql);
    assert.is(await app.value("SELECT current_user"), role);
    assert.match(await pipeline(app, "COMMIT", "DISCARD ALL").catch(String), /strict.*ROLE/);
    assert.is(await app.value("SELECT current_user"), "guest");
  }
  await app.rows("BEGIN; SET LOCAL ROLE NONE");
  assert.equal(await pipeline(app, "SELECT jwt_begin(NULL)", "SELECT current_user"), ["app"]);
});

test("once it has served a request, a setting from outside one lasts for one transaction", async (app) => {
  const shown = `SELECT concat_ws(' ', current_user, current_setting('search_path'),
    current_setting('work_mem'), jwt_subject())`.replace("jwt_", "public.jwt_");
  await app.rows("SET ROLE guest; SET search_path = public; SET work_mem = '3MB'");
  await pipeline(app, LOGIN, "SELECT 1");
  for (const sql of [
    "SET search_path = pg_catalog",
    "SELECT set_config('work_mem', '9MB', false)",
    "RESET ALL; RESET ROLE",
    `SELECT jwt_login('${alice}', false)`,
    "BEGIN; SET work_mem = '9MB'; COMMIT; SELECT 1/0",
  ]) {
    await app.rows(sql).catch(({ code }) => assert.is(code, "22012"));
    assert.is(await app.value(shown), "guest public 3MB", sql);
  }
  await pipeline(app, "BEGIN", "SET work_mem = '9MB'", LOGIN, "COMMIT");
  assert.is(await app.value(shown), "guest public 3MB");
  assert.equal(
    app.notices.map(({ message }) => /strict undoes this change to "(\w+)"/.exec(message)[1]),
    ["search_path", "work_mem", "work_mem"],
  );
});

test("DISCARD ALL outside a request lasts, and a later SET still does not", async (app) => {
  await app.rows("SET ROLE guest; SET work_mem = '3MB'");
  await pipeline(app, LOGIN, "SELECT 1");
  for (const sql of ["DISCARD ALL", "SET work_mem = '9MB'"]) await app.rows(sql);
  assert.is(await app.value("SELECT current_user || current_setting('work_mem')"), "app4MB");
});

test("a login or a change to quoting does not outlive a request, even from before the first", async (app) => {
  const quoting = app.cluster.installation.major < 19 ? "off" : "on";
  for (const steps of [[LOGIN], []]) {
    const change = `SELECT jwt_login($1, false), set_config('standard_conforming_strings', $2, false)`;
    await app.rows(change, alice, quoting);
    await pipeline(app, ...steps, "SELECT 1");
    assert.equal(await pipeline(app, "SELECT jwt_subject(), '\\'"), [null, "\\"]);
  }
});

test("a request stops if the role that the application set for it ends", async (app) => {
  for (const [start, ending] of [
    ["BEGIN; SET LOCAL ROLE guest", "COMMIT AND CHAIN"],
    ["BEGIN; SET ROLE guest", "ROLLBACK AND CHAIN"],
    ["BEGIN; SAVEPOINT s; SET ROLE guest", "ROLLBACK TO s"],
  ])
    for (const sql of ["SELECT current_user", "NOTIFY news"]) {
      await app.rows(`${start}; SELECT jwt_begin(NULL)`);
      assert.is(await app.value("SELECT current_user"), "guest");
      await app.rows(ending);
      await assertRefused(app, "a request to go on under another role", sql);
      await app.rows("ROLLBACK");
    }
});

test("a transaction that one user left open does not become another's request", async (app) => {
  for (const left of ["BEGIN", "BEGIN; COMMIT AND CHAIN", "BEGIN; SAVEPOINT s; RELEASE s"]) {
    await app.rows(`SELECT ''; ${left}; SET search_path = pg_catalog`);
    await assertRefused(app, "BEGIN inside a transaction", "BEGIN");
    await app.rows("ROLLBACK");
  }
  // Some drivers see the open transaction, and send no BEGIN.
  for (const left of [
    "DECLARE loot CURSOR WITH HOLD FOR TABLE notes",
    "INSERT INTO log DEFAULT VALUES",
  ]) {
    await app.rows(`SELECT ''; BEGIN; ${left}`);
    await assertRefused(app, "a request to begin after", ...LOGIN);
    await app.rows("ROLLBACK");
    await app.rows(`BEGIN; ${left}; CLOSE ALL; COMMIT; BEGIN; SELECT 1`);
    await app.rows(...LOGIN);
    await app.rows("COMMIT");
  }
});

test("the settings that pools change stay, unless a request changed them", async (app) => {
  const settings = {
    application_name: "other",
    client_encoding: "LATIN1",
    DateStyle: "ISO, DMY",
    IntervalStyle: "iso_8601",
    TimeZone: "Asia/Tokyo",
    default_transaction_isolation: "serializable",
    default_transaction_read_only: "on",
  };
  await pipeline(app, LOGIN, "SELECT 1");
  for (const [name, value] of Object.entries(settings)) await app.rows(`SET ${name} = '${value}'`);
  await pipeline(app, LOGIN, "RESET ALL");
  for (const name in settings) assert.is(await app.value(`SHOW ${name}`), settings[name]);
  assert.equal(app.notices, []);
});

test("the connection cannot turn it off", async (app) => {
  for (const sql of [
    "SET pgjwt_wasm.strict = off",
    "RESET pgjwt_wasm.strict",
    "SELECT set_config('pgjwt_wasm.strict', 'off', true)",
    "SELECT run_as_owner('SET pgjwt_wasm.strict = off')",
    "ALTER ROLE app SET pgjwt_wasm.strict = off",
  ])
    await app.fails("42501", /pgjwt_wasm.strict/, sql);
  for (const sql of ["RESET ALL", "DISCARD ALL"]) await app.rows(sql);
  await assertRefused(app, "DO", "DO 'BEGIN END'");
});

suite("nor can a superuser's, with its first statement", async ({ db }) => {
  const options = "-c pgjwt_wasm.strict=on -c session_preload_libraries=pgjwt_wasm";
  const root = await connectWith(db, "postgres", options);
  await root.fails("42501", /turned off/, "SELECT set_config('pgjwt_wasm.strict', 'off', false)");
  await root.close();
});

suite("or after its own SET has turned it on", ({ db }) =>
  db.another(async (root) => {
    assert.is(await root.value("SELECT jwt_subject(); SHOW pgjwt_wasm.strict"), "off");
    await root.rows("BEGIN; SET pgjwt_wasm.strict = on; ROLLBACK; RESET pgjwt_wasm.strict");
    await root.fails("42501", /cannot be turned off/, "SET pgjwt_wasm.strict = off");
    await assertRefused(root, "DO", "DO 'BEGIN END'");
    assert.is(await root.value("SHOW pgjwt_wasm.strict"), "on");
  }),
);

async function connectWith(db, user, options) {
  const client = new pg.Client({ ...db.cluster.clientConfig(db.database, user), options });
  await client.connect();
  return new Session(db.cluster, db.database, client);
}

suite("without a preload it holds from the first call, whatever came before", async ({ db }) => {
  await db.rows(`CREATE ROLE late LOGIN; CREATE ROLE misspelt LOGIN; CREATE ROLE lax LOGIN`);
  // Without the library, the server takes any value.
  await db.another((root) =>
    root.rows(`ALTER ROLE late SET pgjwt_wasm.strict = on; ALTER ROLE lax SET pgjwt_wasm.strict = off;
      ALTER ROLE misspelt SET pgjwt_wasm.strict = 'onn'`),
  );
  for (const [user, options, earlier] of [
    ["late", " ", "SET pgjwt_wasm.strict = off"],
    ["late", " ", "ALTER ROLE late RESET ALL"],
    ["late", "-c pgjwt_wasm.strict=off", "SELECT"],
    ["late", "-c pgjwt_wasm.strict=", "RESET ALL"],
    ["misspelt", " ", "SELECT"],
  ]) {
    const app = await connectWith(db, user, options);
    await app.rows(`DO 'BEGIN END'; ${earlier}`);
    await app.rows("SELECT jwt_subject()");
    await assertRefused(app, "DO", "DO 'BEGIN END'");
    await app.close();
  }
  await db.another(async (lax) => {
    await lax.rows("SET pgjwt_wasm.strict = on; SELECT jwt_subject(); DO 'BEGIN END'");
    assert.is(await lax.value("SHOW pgjwt_wasm.strict"), "off");
  }, "lax");
});

test("start-up options do not undo a role's own preload", async (_, db) => {
  const app = await connectWith(db, "app", "-c pgjwt_wasm.strict=off");
  await assertRefused(app, "DO", "DO 'BEGIN END'");
  await app.close();
  const unloaded = connectWith(db, "app", "-c session_preload_libraries=");
  assert.is((await unloaded.catch((error) => error)).code, "42501");
});

suite("a server that preloads it can make it the default, and exempt a role", async () => {
  const cluster = await startCluster({}, { shared_preload_libraries: "pgjwt_wasm" });
  const db = await requestDatabase({ cluster });
  await db.rows("ALTER ROLE postgres SET pgjwt_wasm.strict = off");
  await db.another(async (root) => {
    await configure(cluster, "pgjwt_wasm.strict", "on");
    await root.rows("DO 'BEGIN END'");
  });
  await db.another((app) => assertRefused(app, "DO", "DO 'BEGIN END'"), "app");
  const refusal = await connectWith(db, "app", "-c pgjwt_wasm.strict=off").catch((error) => error);
  assert.is(refusal.code, "42501");
  await db.close();
  cluster.dispose();
});

suite.run();
