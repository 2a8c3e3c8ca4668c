// Rows whose type is known only at run time.

import * as assert from "uvu/assert";
import { fixtureSuite, installFixture, newDatabase } from "./support/fixtures.ts";

const test = fixtureSuite("SDK rows", "queries");

test.before.each(({ db }) =>
  db.rows(`DROP SCHEMA IF EXISTS own CASCADE; CREATE SCHEMA own; SET search_path = own, public;
    CREATE TABLE pets (id int NOT NULL, gone text, name varchar(5), weight numeric(4, 1));
    INSERT INTO pets VALUES (1, 'x', 'é', 2.5); ALTER TABLE pets DROP gone, ADD since int DEFAULT 7`),
);

test("a row describes its columns, whatever its type", async ({ db }) => {
  assert.equal(await db.value("SELECT describe_row(pets) FROM pets"), [
    [1, "id", "integer", 23, -1, false],
    [3, "name", "character varying(5)", 1043, 9, true],
    [4, "weight", "numeric(4,1)", 1700, 262149, true],
    [5, "since", "integer", 23, -1, true],
  ]);
  assert.equal(await db.value("SELECT describe_row(ROW(ROW(1)))"), [
    [1, "f1", "record", 2249, -1, true],
  ]);
  assert.equal(await db.value("SELECT describe_row(ROW())"), []);
});

test("columns are read and set by name and by position", async ({ db }) => {
  assert.equal(
    await db.row(`SELECT integer_named(pets, 'since') a, text_at(pets, 3) b, pets::text c,
      with_text(pets, 'weight', '1.26')::text d, (with_integer_at(pets, 5, NULL)).since e,
      with_integer_at(ROW(1, 2), 2, 3)::text f FROM pets`),
    { a: 7, b: "é", c: "(1,é,2.5,7)", d: "(1,é,1.3,7)", e: null, f: "(1,3)" },
  );
  await db.rows(
    "CREATE TYPE owner AS (pet pets); CREATE DOMAIN first AS pets CHECK ((VALUE).id = 1)",
  );
  const nested = "SELECT with_inner(ROW(pets)::owner, 'pet', 'name', 'Rex')::text FROM pets";
  assert.is(await db.value(nested), '("(1,Rex,2.5,7)")');
  await db.fails("23514", /first/, "SELECT with_integer_at(pets::first, 1, 2) FROM pets");
});

test("each mistake has its own error", async ({ db }) => {
  for (const [call, code, message] of [
    ["integer_named(pets, 'absent')", "42703", /no column "absent"/],
    ["integer_named(pets, 'ctid')", "42703", /no column "ctid"/],
    ["integer_named(pets, '........pg.dropped.2........')", "42703", /no column/],
    ["text_at(pets, 0)", "42703", /from 1 to 5/],
    ["text_at(pets, 6)", "42703", /position 6/],
    ["integer_named(pets, 'name')", "42804", /"name" is character varying in SQL, and integer/],
    ["with_integer_at(pets, 3, 1)", "42804", /"name"/],
    ["text_at(pets, 2)", "42P10", /position 2 has been dropped/],
    ["with_integer_at(pets, 2, 1)", "42P10", /dropped/],
    ["with_text(pets, 'name', 'too long')", "22001", /too long/],
    ["integer_named(all_rows('SELECT 1 a, 2 a'), 'a')", "42702", /more than one column "a"/],
    ["with_text(1, 'a', 'b')", "42804", /integer in SQL, and record/],
    ["empty_row('absent')", "42704", /"absent" does not exist/],
    ["empty_row_of_oid(0)", "42704", /no type has the OID 0/],
    ["empty_row('integer')", "42809", /integer is not a composite type/],
    ["empty_like(ROW(1))", "42809", /record is not a composite type/],
    ["empty_row('pets; SELECT 1')", "42601", /syntax error|invalid type name/],
    ["repeated_row(ROW(repeat('x', 1000000)), 600) IS NULL", "54000", /512 MiB/],
  ]) {
    await db.fails(code, message, `SELECT ${call} FROM pets`);
  }
});

test("a row is made by its type's name or OID, and its domains are checked", async ({ db }) => {
  await db.rows(`CREATE DOMAIN needed AS text NOT NULL; CREATE TYPE "Odd One" AS (a needed)`);
  assert.equal(
    await db.row(`SELECT empty_row('own.pets')::text a, empty_row_of_oid('pets'::regtype)::text b,
      pg_typeof(empty_like(pets))::text c FROM pets`),
    { a: "(,,,)", b: "(,,,)", c: "pets" },
  );
  await db.fails("23502", /needed/, `SELECT empty_row('"Odd One"')`);
  // An outer join can put a NULL in such a column, and SQL lets it pass.
  const joined = `SELECT a FROM (SELECT) one LEFT JOIN (SELECT 'x'::needed a) other ON false`;
  assert.is(await db.value("SELECT all_rows($1)::text", joined), "()");
});

test("a query's rows are Rows, however it is run", async ({ db }) => {
  // The value is stored out of line, and the table is gone before the rows are read.
  await db.rows(`CREATE TABLE large AS SELECT i, (SELECT string_agg(md5(j::text), '')
    FROM generate_series(1, 1000) j) body FROM generate_series(1, 12) i`);
  const expected = await db.rows("TABLE large");
  for (const name of ["all_rows", "all_rows", "stream_rows"]) {
    const sql = `SELECT * FROM ${name}('TABLE large') AS (i int, body text)`;
    assert.equal(await db.rows(sql), expected);
  }
  await db.rows("SELECT swap_row(all_rows('TABLE large LIMIT 1')); DROP TABLE large");
  assert.equal(await db.value("SELECT row_json(swap_row(NULL))"), expected[0]);
  for (let run = 0; run < 2; run++)
    assert.is(await db.value("SELECT all_rows('TABLE pets')::text"), "(1,é,2.5,7)");
  await db.fails("42804", /does not fit/, "SELECT * FROM all_rows('SELECT 1') AS (a text)");
  const list = "SELECT reversed_rows(ARRAY[pets, NULL])::text FROM pets";
  assert.is(await db.value(list), '{NULL,"(1,é,2.5,7)"}');
});

test("a row is returned as another type only if its columns agree", async ({ db }) => {
  await db.rows("CREATE TYPE pair AS (a int, b int)");
  const as = (type) =>
    `SELECT first_as(NULL::${type}, $1)::text`.replace(
      "NULL",
      type === "pair" ? "(0, 0)" : "(0, '', 0, 0)",
    );
  assert.is(await db.value(as("pets"), "TABLE pets"), "(1,é,2.5,7)");
  for (const sql of ["SELECT 1, 2", "SELECT 1 a, 2 c", "SELECT 1 a, 2 a"])
    assert.is(await db.value(as("pair"), sql), "(1,2)");
  for (const [sql, message] of [
    ["SELECT 1", /does not fit.*Number of returned columns/],
    ["SELECT 1, 'a'", /does not fit.*text/],
    ["SELECT 1 b, 2 a", /"b" in another place/],
  ])
    for (const call of [as("pair"), "SELECT * FROM all_rows($1) AS (a int, b int)"])
      await db.fails("42804", message, call, sql);
  await db.rows("CREATE TYPE twin AS (a int, b int); CREATE TYPE both_kinds AS (p pair, t twin)");
  await db.fails(
    "42804",
    /of the type twin, and SQL wants pair/,
    "SELECT swap_row(ROW(NULL, NULL)::both_kinds), set_remembered(ROW(1, 2)::twin)",
  );
  const listed = "AS (id int, name varchar(5), weight numeric, since int)";
  assert.is((await db.row(`SELECT * FROM empty_row('pets') ${listed}`)).name, null);
  await db.fails(
    "42804",
    /does not fit/,
    `SELECT * FROM empty_row('pets') ${listed.replace(5, 2)}`,
  );
  await db.fails("42804", /does not fit/, as("pets"), "SELECT 1, 'too long'::varchar, 1.0, 1");
});

test("a row is bound as its own type, and a trigger's is like any other", async ({ db }) => {
  await db.rows("CREATE TYPE other AS (name int)");
  assert.equal(
    await db.row(`SELECT with_parameter('SELECT ($1).name', pets) a,
      with_parameter('SELECT ($1).name', ROW(5)::other) b, with_parameter('SELECT to_json($1)', ROW(1)) c,
      with_parameter('SELECT $1 IS NULL', NULL) d FROM pets`),
    { a: "é", b: "5", c: '{"f1":1}', d: "t" },
  );
  await db.rows(`CREATE TABLE bin (LIKE pets);
    CREATE TRIGGER t AFTER DELETE ON pets FOR EACH ROW EXECUTE FUNCTION pass_old('INSERT INTO bin SELECT ($1).*');
    DELETE FROM pets`);
  assert.is(await db.value("SELECT bin::text FROM bin"), "(1,é,2.5,7)");
});

test("a row that is kept is not read by a type that has changed since", async ({ db }) => {
  const keep = `CREATE TYPE part AS (n int); CREATE DOMAIN parts AS part[]; CREATE TYPE span AS RANGE (subtype = part);
    CREATE TYPE mood AS ENUM ('glad'); CREATE TYPE whole AS (n int, p parts)`;
  const whole = "ROW(1, ARRAY[ROW(2)::part])::whole";
  const retype = (type) => `ALTER TYPE ${type} ALTER ATTRIBUTE n TYPE text`;
  for (const [row, change, expected = "55000"] of [
    [whole, "ALTER TYPE whole RENAME ATTRIBUTE n TO m", '{"m":1,"p":[{"n":2}]}'],
    [whole, retype("whole")],
    [whole, retype("part")],
    ["ROW(span(ROW(1)::part, NULL))", retype("part")],
    [whole, "ALTER TYPE whole DROP ATTRIBUTE n"],
    [whole, "DROP TYPE whole"],
    ["ROW(ROW(ROW(1)::part))", retype("part")],
    ["ROW(ARRAY[NULL, ROW(ROW(1)::part)])", retype("part")],
    ["ROW(ROW(0))", `SELECT set_remembered(ROW(1)::part); ${retype("part")}`],
    ["ROW(ROW(0))", "SELECT set_remembered(ROW(1)::part)", '{"f1":{"n":1}}'],
    ["ROW('glad'::mood)", "DROP TYPE mood"],
  ]) {
    await db.rows(`BEGIN; ${keep}; SELECT swap_row(${row}) IS NULL; ${change}`);
    assert.is(await db.value("SELECT read_remembered()"), expected, change);
    await db.rows("ROLLBACK");
    await db.fails("55000", /altered or dropped/, "SELECT swap_row(NULL)");
  }
});

test("the host frees the rows that the module has let go of", async ({ db }) => {
  if (db.cluster.installation.major < 14) return;
  const held = `SELECT coalesce(sum(total_bytes), 0)::bigint FROM pg_backend_memory_contexts WHERE name = 'Wasm rows'`;
  const rows = "SELECT i, repeat('x', 100000) FROM generate_series(1, 3000) i";
  // The rows add up to 300 MB, and the module's memory is 32.
  const peak = Number(await db.value("SELECT peak_while_reading($1, $2)", rows, held));
  assert.ok(peak > 100_000 && peak < 32 << 20, `${peak}`);
  await db.fails("53200", /more than 32 MiB of rows/, "SELECT all_rows($1)", `${rows} LIMIT 400`);
  await db.rows("SELECT swap_row(ROW(repeat('x', 20000000))) IS NULL");
  assert.ok((await db.value(held)) > 20_000_000);
  await db.fails("38000", /unreachable/, "SELECT fail('trap')");
  assert.ok((await db.value(held)) < 100_000);
});

test("with no collector, only a trigger's rows work", async () => {
  await installFixture("arena");
  const arena = await newDatabase({ setUp: "CREATE EXTENSION fixture_arena" });
  await arena.fails("0A000", /"memory": "collected"/, "SELECT count_columns(ROW(1))");
  await arena.rows(`CREATE TABLE t (n int, m int);
    CREATE TRIGGER t BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION store_width()`);
  assert.is(await arena.value("INSERT INTO t DEFAULT VALUES RETURNING n"), 2);
  await arena.close();
});

test.run();
