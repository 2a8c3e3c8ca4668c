// What a request could leave in cached plans, compiled functions, timers and the log.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import * as assert from "uvu/assert";
import { sqlSuite } from "../support/database.ts";
import { pipeline, requestDatabase, STATE } from "../support/requests.ts";
import { tokenFor } from "../support/tenants.ts";

const suite = sqlSuite("the effects of requests", async () => {
  const db = await requestDatabase();
  await db.rows(`CREATE TABLE prices (amount numeric); GRANT ALL ON prices TO PUBLIC; CREATE DOMAIN amount AS numeric;
    CREATE FUNCTION whoami() RETURNS text LANGUAGE plpgsql
      AS 'DECLARE who notes.owner%TYPE := jwt_subject(); BEGIN RETURN who; END';
    CREATE FUNCTION new_year() RETURNS float8 LANGUAGE plpgsql
      AS $$BEGIN RETURN date_part('epoch', timestamptz '2020-01-02 00:00'); END$$`);
  return db;
});
const test = (title, body) => suite(title, ({ db }) => db.another((app) => body(app, db), "app"));
const BEGIN = `BEGIN; SELECT jwt_begin('${tokenFor("7")}')`;
const ignore = () => {};

/** Runs the steps as a request, whose COMMIT must succeed, and gives why the connection then closed. */
const closureAfter = (db, ...steps) =>
  db.another(async (app) => {
    await app.rows(BEGIN);
    for (const step of steps) await app.client.query(step).catch(ignore);
    const closed = once(app.client, "error");
    await app.rows("COMMIT");
    const served = app.rows("SELECT").then(
      () => assert.unreachable(`it serves on after ${JSON.stringify(steps)}`),
      (error) => error,
    );
    const error = await Promise.race([served, closed.then(([first]) => first)]);
    await served;
    return `${error.severity} ${error.code} ${error.message}`;
  }, "app");

suite(
  "the connection closes after a temporary object has hidden a permanent one",
  async ({ db }) => {
    const hiding = 'CREATE TEMP TABLE notes (owner "char")';
    for (const [name, ...steps] of [
      ["notes", hiding, "SELECT whoami()"],
      ["notes", `${hiding} ON COMMIT DROP`],
      ["notes", "SAVEPOINT s", hiding, "SELECT whoami()", "ROLLBACK TO s"],
      ["notes", `CREATE TEMP TABLE notes AS SELECT whoami()::"char" AS owner, 1 / (random() * 0)`],
      ["notes", "CREATE TEMP TABLE a ()", "ALTER TABLE a RENAME TO notes", "DROP TABLE notes"],
      ["notes", 'CREATE TEMP TABLE a (owner "char")', "CREATE INDEX notes ON a (owner)"],
      ["prices", "EXPLAIN ANALYZE SELECT 1::real amount INTO TEMP prices"],
      ["amount", "CREATE DOMAIN pg_temp.amount AS real"],
      ["text", "CREATE TYPE pg_temp.a AS ENUM ()", "ALTER TYPE pg_temp.a RENAME TO text"],
    ])
      assert.match(await closureAfter(db, ...steps), new RegExp(`^FATAL 55000 .*hid "_?${name}"`));
  },
);

suite("and after the driver has prepared a statement on a temporary table", async ({ db }) => {
  const make = "CREATE TEMP TABLE basket (amount real)";
  const add = { name: "add", text: "INSERT INTO basket VALUES ($1)", values: [1] };
  for (const steps of [
    [make, add],
    ["SAVEPOINT s", make, add, "ROLLBACK TO s"],
    [make, add, "DROP TABLE basket", "EXECUTE add(1)"],
  ])
    assert.match(await closureAfter(db, ...steps), /^FATAL 55000 .*prepared a statement/);
});

test("other temporary objects and prepared statements leave it open", async (app, db) => {
  await db.another(async (neighbour) => {
    await neighbour.rows("CREATE TEMP TABLE basket (amount real)");
    await app.rows("CREATE TEMP TABLE prices (amount numeric)");
    await app.rows(`${BEGIN}; CREATE TEMP TABLE basket (id serial PRIMARY KEY, amount numeric)`);
    await app.rows("INSERT INTO basket (amount) VALUES ($1)", 1);
    for (const text of ["INSERT INTO prices VALUES (1)", "TABLE public.prices", "", "COMMIT"])
      await app.client.query({ name: `for ${text}`, text });
    assert.is(await app.value("SELECT to_regclass('basket')"), null);
  });
});

test("a cached plan does not keep a request's reading of a literal", async (app) => {
  for (const [setting, expression] of [
    ["TimeZone = 'Asia/Tokyo'", "date_part('epoch', timestamptz '2020-01-02 00:00')"],
    ["TimeZone = 'Asia/Tokyo'", "new_year()"],
    ["timezone_abbreviations = 'India'", "date_part('epoch', timestamptz '2020-01-02 00:00 IST')"],
    ["DateStyle = DMY", "date_part('month', date '01/02/2020')"],
    ["IntervalStyle = sql_standard", "date_part('epoch', interval '-1 2:00:00')"],
    ["array_nulls = off", "('{NULL}'::text[])[1] IS NULL"],
    ["transform_null_equals = on", "1 = NULL"],
    ["extra_float_digits = -9", "(1 / 3::float8)::text"],
    ["bytea_output = escape", "'a'::bytea::text"],
  ]) {
    const statement = { name: expression.slice(-60), text: `SELECT ${expression} AS value` };
    const run = async () => (await app.client.query(statement)).rows[0].value;
    const usual = await run();
    for (const ending of ["COMMIT", "ROLLBACK", "ROLLBACK TO s; COMMIT"]) {
      await app.rows(`${BEGIN}; SAVEPOINT s; SET LOCAL ${setting}; DISCARD PLANS`);
      assert.is.not(await run(), usual, setting);
      await app.rows(ending);
      assert.is(await run(), usual, `${setting}; ${ending}`);
    }
  }
});

test("a request that changes no such setting keeps the cached plans", async (app, db) => {
  await db.rows(`CREATE FUNCTION on_planning() RETURNS int LANGUAGE plpgsql IMMUTABLE
    AS $$BEGIN RAISE NOTICE 'planned'; RETURN 1; END$$`);
  for (let i = 0; i < 3; i++) {
    await app.rows(`${BEGIN}; SET LOCAL statement_timeout = '1h'`);
    await app.client.query({ name: "cached", text: "SELECT on_planning()" });
    await app.rows("COMMIT");
  }
  assert.is(app.notices.length, 1);
});

test("under a lease, no setting puts the next login's token in the log", async (app, db) => {
  const token = tokenFor("logged");
  const lease = ["SELECT jwt_lease($1) IS NULL", token];
  const failing = ["SELECT 1 / (jwt_lease($1) IS NULL)::int", token];
  for (const steps of [
    ["SET debug_print_plan = on", "SET log_parameter_max_length_on_error = -1"],
    ["BEGIN", "SET debug_print_plan = on", "SET LOCAL debug_print_plan = off", "COMMIT"],
  ]) {
    await pipeline(app, lease, "SET work_mem = '7MB'", ...steps);
    await pipeline(app, failing).catch(ignore);
    const shown = "SELECT current_setting('work_mem'), current_setting('debug_print_plan')";
    assert.equal(await pipeline(app, lease, shown), ["7MB", "off"]);
  }
  assert.not.match(readFileSync(db.cluster.logFile, "utf8"), token.split(".")[2]);
});

test("a cancel that arrives during the clean-up does not close the connection", async (app, db) => {
  await db.rows(`CREATE FUNCTION cancel() RETURNS event_trigger LANGUAGE plpgsql
      AS $$BEGIN PERFORM pg_cancel_backend(pg_backend_pid()), substring(tg_tag FROM '(T.*)E'); END$$;
    CREATE EVENT TRIGGER cancel ON sql_drop EXECUTE FUNCTION cancel()`);
  await app.rows("CREATE TEMP TABLE mine ()");
  const before = await app.row(STATE);
  await app.rows(`${BEGIN}; CREATE TEMP TABLE a (); CREATE TEMP TABLE b (); COMMIT`);
  const after = await app.row(STATE).finally(() => db.rows("DROP EVENT TRIGGER cancel"));
  assert.equal(after, before);
  await app.fails("57014", /cancel/, "SELECT pg_cancel_backend(pg_backend_pid()), pg_sleep(5)");
});

suite("a request cannot turn the connection's idle timeout off", async ({ db }) => {
  if (db.cluster.installation.major < 14) return;
  for (const call of ["jwt_begin", "jwt_lease"])
    await db.another(async (app) => {
      const closed = once(app.client, "error", { signal: AbortSignal.timeout(60_000) });
      await app.rows(`SET idle_session_timeout = 50; COMMIT; BEGIN; SELECT ${call}(NULL);
        SET idle_session_timeout = 0; COMMIT`);
      assert.is((await closed)[0].code, "57P05");
    }, "app");
});

test("default privileges on the temporary schema are undone", async (app) => {
  const inSchema = (change) =>
    `DO $$ BEGIN EXECUTE format('ALTER DEFAULT PRIVILEGES IN SCHEMA %s ${change}', pg_my_temp_schema()::regnamespace); END $$`;
  const changes = ["TABLES TO guest, PUBLIC", "SEQUENCES TO guest", "FUNCTIONS TO guest"]
    .concat("TYPES TO guest WITH GRANT OPTION")
    .map((rest) => inSchema(`GRANT ALL ON ${rest}`));
  const defaults = "SELECT defaclobjtype, defaclacl::text FROM pg_default_acl ORDER BY 1, 2";
  await app.rows("ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO guest");
  for (const own of [
    "SELECT",
    "CREATE TEMP TABLE mine ()",
    inSchema("GRANT SELECT ON TABLES TO guest"),
  ]) {
    await app.rows(own);
    const before = await app.rows(defaults);
    const made = own.startsWith("DO") ? changes.slice(1) : changes;
    await app.rows(`${BEGIN}; CREATE TEMP TABLE made (); ${made.join("; ")}; COMMIT`);
    assert.equal(await app.rows(defaults), before, own);
  }
});

suite.run();
