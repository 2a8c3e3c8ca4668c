// The types that a module has only if it uses them, its own among them.

import { join } from "node:path";
import * as assert from "uvu/assert";
import { writeTree } from "../../loader/system/files.ts";
import { runClient } from "../../loader/test/support/sql.ts";
import { fixtureSuite, newDatabase } from "./support/fixtures.ts";

const test = fixtureSuite("SDK's further types", "server");

/** In the order of the fields of the row type "each". */
const VALUES = {
  numeric: ["0", "-1.500", "NaN", `1${"0".repeat(300)}.${"1".repeat(300)}`],
  inet: ["192.0.2.1", "2001:db8::/32"],
  json: ['{"a":  1, "a": "é"}', "null"],
  date: ["-infinity", "infinity", "4714-11-24 BC", "5874897-12-31"],
  time: ["00:00", "24:00", "12:34:56.789012"],
  timestamp: ["-infinity", "1999-12-31 23:59:59.999999", "294276-12-31"],
  interval: ["0", "-1 year 2 days -00:00:00.000003", "178000000 years"],
  oid: ["0", "4294967295"],
  varchar: ["", "é"],
  int4range: ["empty", "(,)", "[-2147483648,5)"],
  int8range: ["[9223372036854775806,)"],
  numrange: ["(1.0,2.50]"],
  daterange: ["[2000-01-01,infinity]"],
  tsrange: ["(,2000-01-01]"],
  tstzrange: ["empty", "[2000-01-01,2001-01-01)"],
  mood: ["very_sad", "happy", "très 'content'"],
  point: ["(1.5,-2)"],
};

test("each type crosses both ways, as an argument and through a query", async ({ db }) => {
  const row = `ROW(${Object.keys(VALUES).map((type, index) => `$${index + 1}::${type}[]`)})::each`;
  const values = Object.values(VALUES).map((each) => [...each, null]);
  const expected = await db.value(`SELECT ${row}::text`, ...values);
  for (const echo of ["echo_each", "echo_through_query"]) {
    assert.is(await db.value(`SELECT ${echo}(${row})::text`, ...values), expected);
  }
});

test("PostgreSQL gets no value that it could not have made", async ({ db }) => {
  assert.is(await db.value("SELECT public.between(1, 3)"), "[2,4)");
  for (const [call, code] of [
    ["as_numeric('1,5')", "22P02"],
    ["as_date(2145031949)", "22008"],
    ["as_date(-2451546)", "22008"],
    ["as_time(-1)", "22008"],
    ["as_time(86400000001)", "22008"],
    ["between(3, 1)", "22000"],
    ["cheer('happy', 2)", "22P02"],
    ["cheer('happy', -2)", "22P02"],
    ["halve(6)", "23514"],
    ["limited('four', 1)", "22001"],
    ["limited('ok', 0)", "23514"],
    ["limited('ok', NULL)", "23514"],
    ["reverse_any(-1)", "22P02"],
    ["date_of(2100, 2, 29)", "38000"],
    ["date_of(2000, 13, 1)", "38000"],
    ["date_of(2000000000, 1, 1)", "38000"],
  ]) {
    await db.fails(code, /./, `SELECT public.${call}`);
  }
});

test("enums, domains, VARIADIC, any type, and an alias of a set", async ({ db }) => {
  const sql = `SELECT cheer() a, halve(8) b, limited('ok', 1)::text c, join_all('-', 'a', 'b') d,
    reverse_any(120) e, reverse_any('ab'::name) f, ARRAY(SELECT call()::text) g`;
  const expected = {
    a: "happy",
    b: 4,
    c: "(ok,1)",
    d: "a-b",
    e: 21,
    f: "ba",
    g: ["happy", "very_sad"],
  };
  assert.equal(await db.row(sql), expected);
  await db.rows("ALTER TYPE mood ADD VALUE 'new' BEFORE 'very_sad'");
  assert.is(await db.value("SELECT cheer('happy')"), "très 'content'");
  await db.fails("42804", /lacks in the module/, "SELECT cheer('new')");
  const latin1 = await newDatabase({
    encoding: "LATIN1",
    setUp: "CREATE EXTENSION fixture_server",
  });
  assert.is(await latin1.value("SELECT cheer(cheer('happy'), 0)"), "très 'content'");
  await latin1.close();
});

test("dates agree with PostgreSQL's", async ({ db }) => {
  const sql = `SELECT bool_and(rebuild_date(t) = t::date)
    FROM generate_series(timestamp '0402-01-01 BC', '2500-01-01', '37 days 7 hours') t`;
  assert.is(await db.value(sql), true);
  const made =
    "SELECT date_of(2000, 2, 29) = '2000-02-29' AND date_of(5874897, 12, 31) = '5874897-12-31'";
  assert.is(await db.value(made), true);
});

test("the builder makes the JSON that it is told to, whatever the texts", async ({ db }) => {
  assert.is(
    await db.value(
      "SELECT built($1, 1e300, '1.10') = $2",
      '"\\\n',
      String.raw`{"\"\\\n": "\"\\\n", "number": 1e300, "digits": 1.10,
      "list": [9223372036854775807, false, null, {"a": [1, null]}, [0.5]]}`,
    ),
    true,
  );
  await db.fails("22003", /NaN/, "SELECT built('', 'NaN', '1')");
  await db.fails("22P02", /not valid JSON/, `SELECT built('', 1, '1, "admin": true')`);
});

const PARCEL = {
  label: "é",
  isFragile: true,
  count: -3,
  serial: null,
  mood: "very_sad",
  parts: [{ weight: 0.5, extra: [1] }, null],
};

test("a type's text is JSON unless it has its own", async ({ db }) => {
  const echo = async (value) => JSON.parse(await db.value("SELECT $1::parcel::text", value));
  assert.equal(await echo(PARCEL), PARCEL);
  assert.equal(await echo({ ...PARCEL, serial: undefined }), PARCEL);
  const large = JSON.stringify(PARCEL).replace('"serial":null', '"serial":-9223372036854775808');
  assert.is(await db.value("SELECT $1::parcel::text", large), large);
  for (const [changes, cause] of [
    [{ label: null }, /label must be a string/],
    [{ count: 40000 }, /count is out of range/],
    [{ mood: "sad" }, /one of very_sad, happy/],
    [{ parts: [{ weight: "" }] }, /weight must be a number/],
    [{ lable: "" }, /has only label, isFragile/],
  ]) {
    await db.fails("22P02", cause, "SELECT $1::parcel", { ...PARCEL, ...changes });
  }
  await db.fails("22003", /not an integer/, "SELECT $1::parcel", { ...PARCEL, count: 1.5 });
  await db.fails("22P02", /not valid JSON/, "SELECT '{'::parcel");
});

test("a member that is absent, stored or typed in, takes its field's initialiser", async ({
  db,
}) => {
  // The cast gives the bytes that a release with fewer fields would have stored.
  await db.rows("CREATE CAST (jsonb AS grown) WITHOUT FUNCTION");
  const initial = {
    sizes: [0, 0],
    level: 3,
    note: "none",
    mood: "happy",
    wrapping: { paper: "BROWN" },
    total: 11,
    id: 1,
    bonus: 10,
    twin: null,
  };
  for (const cast of ["text::grown", "jsonb::grown"]) {
    const sql = `SELECT $1::${cast}::text`;
    const load = async (value) => JSON.parse(await db.value(sql, value));
    assert.equal(await load({ id: 1 }), initial);
    const given = { id: 1, level: 0, note: null, bonus: 1 };
    assert.equal(await load({ ...given, wrapping: {} }), { ...initial, ...given, total: 2 });
    await db.fails("22P02", /level must be a number/, sql, { id: 1, level: null });
    await db.fails("22P02", /id must be a number/, sql, {});
  }
});

test("compare and hash give operators, sorting, joins, indexes and groups", async ({ db }) => {
  const pairs = "unnest('{a,B,b}'::word[]) a, unnest('{A,b,c}'::word[]) b";
  for (const operator of ["<", "<=", "=", "<>", ">=", ">"]) {
    const sql = `SELECT bool_and((a ${operator} b) = (lower(a::text) ${operator} lower(b::text))) FROM ${pairs}`;
    assert.is(await db.value(sql), true, operator);
  }
  await db.rows(`CREATE TABLE words AS SELECT (CASE WHEN i % 2 = 0 THEN upper(w) ELSE w END)::word w
    FROM generate_series(0, 599) i, md5((i / 2)::text) w; ANALYZE words`);
  for (const method of ["Hash", "Merge"]) {
    const sql = "SELECT count(*)::int FROM words a JOIN words b USING (w)";
    await db.rows(
      `SET enable_nestloop = off; SET enable_hashjoin = ${method === "Hash"}; SET enable_mergejoin = ${method === "Merge"}`,
    );
    assert.match((await db.column(`EXPLAIN ${sql}`)).join(), `${method} Join`);
    assert.is(await db.value(sql), 1200);
  }
  await db.rows("RESET ALL");
  await db.fails("23505", /unique/, "CREATE UNIQUE INDEX ON words (w)");
  assert.equal(
    await db.column("SELECT amvalidate(oid) FROM pg_opclass WHERE opcname = 'word_ops'"),
    [true, true],
  );
  assert.equal(
    await db.row("SELECT # 'abc'::word a, NOT 'ab'::word ~= 'c' b, greatest_word('{a,C,b}') c"),
    { a: 3, b: true, c: "{a,C,b} C" },
  );
});

test("options make its comparisons leakproof, and give it min, max and a seeded hash", async ({
  db,
}) => {
  const leakproof = "SELECT proname FROM pg_proc WHERE proleakproof AND oid >= 16384 ORDER BY 1";
  assert.equal(
    await db.column(leakproof),
    "cmp eq ge gt hash hash_extended le lt ne".split(" ").map((part) => `word_${part}`),
  );
  const extremes = "SELECT min(w) a, max(w) b FROM unnest($1::word[]) w";
  assert.equal(await db.row(extremes, ["b", null, "C", "a"]), { a: "a", b: "C" });
  assert.equal(await db.row(extremes, []), { a: null, b: null });
  // Stored rows are partitioned by this hash, so it must stay what it is.
  const seed = 0x7a5b22367996dcfdn;
  const step = (bits, shift, factor) => BigInt.asUintN(64, (bits ^ (bits >> shift)) * factor);
  const start = BigInt.asUintN(64, seed + 97n * 0x9e3779b97f4a7c15n);
  const mixed = step(
    step(step(start, 30n, 0xbf58476d1ce4e5b9n), 27n, 0x94d049bb133111ebn),
    31n,
    1n,
  );
  assert.equal(
    await db.row(`SELECT word_hash_extended('A', 0) a, word_hash_extended('a', ${seed}) b`),
    {
      a: "97",
      b: String(BigInt.asIntN(64, mixed)),
    },
  );
});

test("a type's own code may run queries while values are read, but not under an index's lock", async ({
  db,
}) => {
  assert.is(await db.value("SELECT join_unruly('r', '{n,a,r,b}')"), "r narb");
  await db.rows("CREATE TABLE unruly_ones (u unruly); CREATE INDEX ON unruly_ones (u)");
  await db.fails("0A000", /page locked/, "INSERT INTO unruly_ones VALUES ('q'), ('q')");
  const endless =
    "TRUNCATE unruly_ones; SET LOCAL statement_timeout = 50; INSERT INTO unruly_ones VALUES ('l'), ('l')";
  await db.fails("57014", /statement timeout/, endless);
  await db.rows("TRUNCATE unruly_ones; INSERT INTO unruly_ones VALUES ('b'), ('a')");
});

test("values of its own types survive compression and a dump", async ({ db }) => {
  await db.rows(
    `CREATE TABLE kept AS SELECT '${JSON.stringify(PARCEL)}'::parcel p, repeat('é', 100000)::word w`,
  );
  await db.rows("CREATE INDEX ON kept (w)");
  const dump = await runClient(db, "pg_dump", ["--table=kept"]);
  const copy = await newDatabase({ setUp: "CREATE EXTENSION fixture_server" });
  writeTree(db.cluster.folder, { "dump.sql": dump });
  await runClient(copy, "psql", [
    "-v",
    "ON_ERROR_STOP=1",
    "-f",
    join(db.cluster.folder, "dump.sql"),
  ]);
  assert.equal(await copy.rows("TABLE kept"), await db.rows("TABLE kept"));
  await copy.close();
});

test("a type's binary form is its text in UTF-8, which COPY writes and reads", async ({ db }) => {
  const file = `'${db.cluster.serverFolder}/binary.copy'`;
  await db.rows(`CREATE TABLE sent AS SELECT 'é'::word w, '{a,NULL}'::word[] ws,
      '{"label": "ü", "parts": [null, {}]}'::parcel p;
    COPY sent TO ${file} (FORMAT binary); COPY sent FROM ${file} (FORMAT binary)`);
  const [first, second] = await db.column("SELECT sent::text FROM sent");
  assert.is(second, first);
  assert.equal(await db.value("SELECT word_send('é')"), Buffer.from("é"));
  assert.is(await db.value("SELECT $1::word::text", Buffer.from("é")), "é");
  for (const hex of ["ff", "6100"])
    await db.fails("22P03", /not text in UTF-8/, "SELECT $1::word", Buffer.from(hex, "hex"));
  await db.fails("22P02", /has only/, "SELECT $1::parcel", Buffer.from('{"other": 1}'));
  await db.fails("42883", /no binary input/, "SELECT $1::grown", Buffer.from('{"id": 1}'));
});

test("objects can have a schema of their own, which goes with the extension", async ({ db }) => {
  const rank = (place) => `'{"place": ${place}}'::apart.rank`;
  assert.equal(
    await db.row(`SELECT ${rank(1)} OPERATOR(further.<->) ${rank(4)} a, public.side_text('right') b,
      (SELECT further.tally('left') FROM (SELECT DISTINCT r FROM (VALUES (${rank(1)}), (${rank(1)})) v (r)) d) c`),
    { a: 3, b: "right", c: 1 },
  );
  await db.fails("23514", /size/, "SELECT (-1)::apart.size");
  const strays = await db.column(
    `SELECT proname FROM pg_proc WHERE proname ~ '^(rank_|tally)' AND pronamespace = 'public'::regnamespace`,
  );
  assert.equal(strays, []);
  await db.rows("BEGIN; DROP EXTENSION fixture_server CASCADE");
  assert.is(await db.value("SELECT to_regnamespace('apart')"), null);
  await db.rows("ROLLBACK");
});

test("arrays of numbers cross whole, and a NULL in one is refused", async ({ db }) => {
  for (const [type, ...values] of [
    ["smallint", "-32768", "32767", "-1"],
    ["integer", "-2147483648", "2147483647", "-1"],
    ["bigint", "-9223372036854775808", "9223372036854775807", "-1"],
    ["real", "3.4028235e+38", "-0", "NaN"],
    ["double precision", "5e-324", "-0", "-Infinity"],
  ]) {
    const reversed = `SELECT reversed($1::${type}[])::text`;
    assert.is(await db.value(reversed, values), `{${values.toReversed()}}`);
    assert.is(await db.value(reversed, []), "{}");
    await db.fails("22004", /null value/, reversed, [1, null]);
  }
});

test.run();
