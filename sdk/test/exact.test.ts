// A value crosses as it is, or as SQL would give it, or else there is an error.

import * as assert from "uvu/assert";
import { fixtureSuite } from "./support/fixtures.ts";

const test = fixtureSuite("SDK's exact values", "server");

const VALUES = [
  "now()",
  "timestamptz '1900-02-03 04:05:06Z'",
  "date '0044-03-04 BC'",
  "tstzrange(now(), NULL)",
  "0.1::float8 + 0.2::float8",
  "ARRAY[1.0000001::real, NULL]",
  "ARRAY['NULL', NULL]",
  "point(1 / 3::float8, 0)",
  "make_interval(0, -1, 0, 1, 2)",
  "make_interval(0, 0, 0, -1, 2)",
  "make_interval(-1, 0, 0, -1, -2)",
  "'\\x00ff5c'::bytea",
];

const SETTINGS = [
  "DateStyle = 'SQL, DMY'",
  "DateStyle = 'German, MDY'",
  "DateStyle = 'Postgres, YMD'",
  "extra_float_digits = 0",
  "extra_float_digits = -15",
  ...["sql_standard", "iso_8601", "postgres_verbose"].map((style) => `IntervalStyle = ${style}`),
  "array_nulls = off",
  "bytea_output = escape",
];

test("a value that crosses as text is the same under any setting", async ({ db }) => {
  await db.rows(`CREATE TABLE samples AS SELECT ${VALUES.map((value, i) => `${value} c${i}`)};
    SET TimeZone = 'Asia/Kolkata'`);
  const json = await db.value("SELECT to_jsonb(samples)::text FROM samples");
  const range = await db.value("SELECT c3::text FROM samples");
  const each = VALUES.map((_, i) => `same(c${i})`);
  for (const setting of SETTINGS) {
    await db.rows(`BEGIN; SET LOCAL ${setting}`);
    const shown = "SELECT samples::text, '{NULL}'::text[] FROM samples";
    const before = await db.row(shown);
    const sql = `SELECT record_image_eq(ROW(${each})::samples, samples) a, same(samples) *= samples b,
      same_by_column(samples) *= samples c, query_text('SELECT c3 FROM samples') d FROM samples`;
    assert.equal(await db.row(sql), { a: true, b: true, c: true, d: range }, setting);
    if (!setting.startsWith("bytea"))
      assert.is(await db.value("SELECT as_json(samples)::text FROM samples"), json, setting);
    // The caller's own settings are back, after an error too.
    for (const [code, call] of [
      ["22P02", "reverse_any('{1}'::int[])"],
      ["38000", "query_text($$SELECT '!'::unruly$$)"],
    ]) {
      await db.rows("SAVEPOINT s");
      await db.fails(code, /malformed array|fails to print/, `SELECT ${call}`);
      await db.rows("ROLLBACK TO s");
    }
    assert.equal(await db.row(shown), before, setting);
    await db.rows("ROLLBACK");
  }
  await db.rows("RESET TimeZone");
});

test("a result gets the modifier that its alias states", async ({ db }) => {
  assert.is(await db.value("SELECT price(1.23456)"), "1.235");
  await db.fails("22003", /overflow/, "SELECT price(1e7)");
  const sql = "SELECT priced(1.23456, $1, '1 day 5 hours', '2000-01-01 00:00:00.6Z')::text";
  await db.rows("SET TimeZone = UTC");
  assert.is(
    await db.value(sql, "abc"),
    '(1.235,{1.235},{1.235},abc,"1 day","2000-01-01 00:00:01+00")',
  );
  await db.fails("22001", /too long/, sql, "abcd");
});

test("a stored value keeps -0, in a table, in a dump's text and when shared", async ({ db }) => {
  for (const zero of ["-0", "0"])
    for (const cast of ["", "::text::drawing"]) {
      const sql = `SELECT place_of(draw($1, NULL, '')${cast})::text`;
      assert.is(await db.value(sql, zero), `{${zero},${zero}}`);
    }
  await db.fails("22P02", /x must be a number/, `SELECT '{"x": "-1"}'::drawing`);
});

test("what a stored value could not give back is refused", async ({ db }) => {
  await db.fails("22023", /JSON's null cannot be stored/, "SELECT draw(0, 'null', '')");
  await db.fails("42804", /subclass of Shape has fields/, "SELECT draw(0, NULL, 'labelled')");
  await db.fails("42804", /subclass of Drawing has fields/, "SELECT draw(0, NULL, 'signed')");
  const square = { x: 0, y: 0, note: [null], shape: { sides: 4 } };
  assert.equal(JSON.parse(await db.value("SELECT draw(0, '[null]', 'square')::text")), square);
  // The cast gives the bytes that an earlier release stored for JSON's null.
  await db.rows("CREATE CAST (jsonb AS drawing) WITHOUT FUNCTION");
  const stored = { ...square, note: null };
  assert.equal(JSON.parse(await db.value("SELECT $1::jsonb::drawing::text", stored)), stored);
});

test("an infinite timestamp has an infinite date", async ({ db }) => {
  const sql = "SELECT date_part(t)::text FROM unnest('{infinity,-infinity}'::timestamp[]) t";
  assert.equal(await db.column(sql), ["infinity", "-infinity"]);
});

test("ranges can be empty or infinite", async ({ db }) => {
  assert.equal(await db.row("SELECT extreme_ranges()::text a, extreme_periods()::text b"), {
    a: '{empty,"(,)"}',
    b: '{empty,"(,)"}',
  });
  for (const range of ["(,)", "empty", "[2000-01-01,)", "(,2000-01-01)", "[-infinity,infinity]"]) {
    const expected = range === "(,)";
    assert.equal(await db.value("SELECT are_infinite($1, $1)", range), [expected, expected]);
  }
});

test("the clock moves within a statement, and random bytes differ", async ({ db }) => {
  const sql = `SELECT a < b AND b <= c FROM (SELECT clock_timestamp() a, pg_sleep(0.01),
    read_clock() b, clock_timestamp() c) times`;
  assert.is(await db.value(sql), true);
  const draws = await db.column("SELECT draw_bytes(16) FROM generate_series(1, 200)");
  draws.push(await db.another((other) => other.value("SELECT draw_bytes(16)")));
  assert.is(new Set(draws.map((bytes) => bytes.toString("hex"))).size, 201);
  for (let index = 0; index < 16; index++)
    assert.ok(new Set(draws.map((bytes) => bytes[index])).size > 64);
  assert.is((await db.value("SELECT draw_bytes(0)")).length, 0);
  await db.fails("38000", /Invalid length/, "SELECT draw_bytes(-1)");
});

test.run();
