// What a caught error keeps, and what it leaves behind.

import * as assert from "uvu/assert";
import { fixtureSuite, newDatabase } from "./support/fixtures.ts";

const test = fixtureSuite("SDK errors", "queries");
const FIELDS = "code message detail hint where schema table column dataType constraint".split(" ");
const fieldsOf = (error) => Object.fromEntries(FIELDS.map((name) => [name, error[name] ?? ""]));

test("an error's fields can be read, and all survive when it is raised again", async ({ db }) => {
  await db.rows(`CREATE DOMAIN positive AS int CONSTRAINT above CHECK (VALUE > 0);
    CREATE TABLE t (id int CONSTRAINT one UNIQUE, n positive NOT NULL); INSERT INTO t VALUES (1, 1);
    CREATE FUNCTION outermost(how text, sql text) RETURNS bigint LANGUAGE plpgsql AS 'BEGIN RETURN pass_on(how, sql); END'`);
  const seen = new Set();
  for (const sql of [
    "INSERT INTO t VALUES (1, 1)",
    "INSERT INTO t VALUES (2, NULL)",
    "INSERT INTO t VALUES (2, 0)",
    "DO $$ BEGIN RAISE '100%% %', repeat('é', 9000) USING HINT = 'Hint.'; END $$",
  ]) {
    const errorOf = (call) => db.rows(call, sql).catch(fieldsOf);
    const uncaught = await errorOf("SELECT pass_on('uncaught', $1)");
    assert.equal(await db.value("SELECT error_fields($1)", sql), uncaught);
    for (const name of FIELDS) if (uncaught[name]) seen.add(name);
    const nested = await errorOf("SELECT outermost('uncaught', $1)");
    for (const how of ["value", "rethrow"])
      assert.equal(await errorOf(`SELECT outermost('${how}', $1)`), nested);
  }
  assert.is(seen.size, FIELDS.length);
});

test("a stray byte in an error does not keep it from being caught", async () => {
  const db = await newDatabase({
    encoding: "SQL_ASCII",
    setUp: "CREATE EXTENSION fixture_queries",
  });
  const sql = "SELECT try_sql('SELECT chr(255)::int', 'SELECT')";
  assert.is(await db.value(sql), "22P02 1");
  await db.close();
});

test("nor does a statement around it that is larger than the memory", async ({ db }) => {
  await db.rows(`DO $$ DECLARE fields jsonb; BEGIN
    EXECUTE 'SELECT error_fields(''SELECT 1 / 0'') -- ' || repeat('é', 20000000) INTO fields;
    ASSERT fields->>'code' = '22012' AND octet_length(fields->>'where') BETWEEN 16383 AND 16384; END $$`);
});

test("a cursor whose row cannot be read is closed, and skips no rows in silence", async ({
  db,
}) => {
  const step = (missing) =>
    `SELECT step_past_nulls('SELECT nullif(i, ${missing}) FROM generate_series(1, 950) i')`;
  assert.equal(await db.value(step(0)), [950, 0]);
  for (const missing of [1, 500, 950])
    await db.fails("34000", /one of its rows could not be read/, step(missing));
});

test("the clean-up runs when small objects fill the memory, and the error is caught", async ({
  db,
}) => {
  for (const [where, cleanUps] of [
    ["local", 2],
    ["global", 2],
    ["nested", 4],
    ["again", 2],
  ]) {
    for (let round = 0; round < 2; round++)
      assert.is(await db.value("SELECT fill_and_recover($1)", where), "53200");
    assert.is(await db.value("SELECT clean_ups($1)::int", where), cleanUps);
  }
});

test.run();
