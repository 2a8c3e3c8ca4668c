import { connect } from "pgjwt-wasm/testing";
import { test } from "uvu";
import * as assert from "uvu/assert";

const rowsOf = async (client, text) =>
  [await client.query({ text, rowMode: "array" })].flat().at(-1).rows;

test("versions sort by number, and use both kinds of index", async () => {
  const client = await connect();
  await client.query(`CREATE TABLE releases AS SELECT format('%s.%s.0', i / 50, i % 50)::version AS v
    FROM generate_series(0, 4999) i; ANALYZE releases`);
  for (const method of ["hash", "btree"]) {
    await client.query(
      `DROP INDEX IF EXISTS by_hash; CREATE INDEX by_${method} ON releases USING ${method} (v)`,
    );
    const find = "SELECT v FROM releases WHERE v = '7.10.0'";
    assert.match((await rowsOf(client, `EXPLAIN ${find}`)).join(), `by_${method}`);
    assert.equal(await rowsOf(client, find), [["7.10.0"]]);
  }
  const after = "SELECT v FROM releases WHERE v > '1.8.0' ORDER BY v LIMIT 3";
  assert.equal((await rowsOf(client, after)).flat(), ["1.9.0", "1.10.0", "1.11.0"]);
});

test("versions have a min and a max, and can be partitioned by hash", async () => {
  const client = await connect();
  await client.query(`CREATE TABLE releases (v version PRIMARY KEY) PARTITION BY HASH (v);
    ${[0, 1, 2, 3].map((n) => `CREATE TABLE part${n} PARTITION OF releases FOR VALUES WITH (MODULUS 4, REMAINDER ${n});`).join("")}
    INSERT INTO releases SELECT format('%s.%s.0', i / 50, 4 * (i % 50))::version FROM generate_series(0, 4999) i; ANALYZE releases`);
  const extremes = "SELECT min(v), max(v) FROM releases";
  assert.equal(await rowsOf(client, extremes), [["0.0.0", "99.196.0"]]);
  assert.match((await rowsOf(client, `EXPLAIN ${extremes}`)).join(), "Index Only Scan Backward");
  const shares = await rowsOf(client, "SELECT count(*)::int FROM releases GROUP BY tableoid");
  assert.equal(
    shares.map(([count]) => count > 1000),
    [true, true, true, true],
  );
});

test("a key is found through its index under row-level security", async () => {
  const client = await connect();
  await client.query(`CREATE TABLE releases (v version PRIMARY KEY, is_public bool);
    INSERT INTO releases SELECT format('1.%s.0', i)::version, true FROM generate_series(0, 4999) i; ANALYZE releases;
    ALTER TABLE releases ENABLE ROW LEVEL SECURITY; CREATE POLICY public ON releases USING (is_public);
    CREATE ROLE reader; GRANT SELECT ON releases TO reader; SET ROLE reader`);
  const plan = await rowsOf(client, "EXPLAIN SELECT * FROM releases WHERE v = '1.7.0'");
  assert.match(plan.join(), /Index Cond: \(v = /);
});

test("its operators and functions", async () => {
  const client = await connect();
  const dependency = `'{"name": "pg", "oldestMajor": 7, "newestMajor": 8}'::dependency`;
  const sql = `SELECT '1.9.3'::version + 'minor', ${dependency} @> '8.1.0', majors(${dependency}),
    newest_tag('v1.9.0', '1.10.0')`;
  assert.equal(await rowsOf(client, sql), [["1.10.0", true, "[7,9)", "1.10.0"]]);
  const described = `SELECT describe_majors(usable_majors(d)) FROM (VALUES (NULL), (${dependency}), ('{"oldestMajor": 1}')) v (d)`;
  assert.equal((await rowsOf(client, described)).flat(), ["any", "some", "none"]);
  const tooFar = client.query("SELECT '2147483647.0.0'::version + 'major'");
  assert.is(await tooFar.catch(({ code }) => code), "22003");
  for (const text of ["1.2", "1.2.x", "1.2.3.4", "1.-2.3"]) {
    const error = await client.query("SELECT $1::version", [text]).catch((failure) => failure);
    assert.match(error.hint, "three numbers");
  }
});

test("try_version catches the error of a text that is no version", async () => {
  const sql = "SELECT try_version(text) FROM unnest('{1.2.3,junk,4.5.6}'::text[]) text";
  assert.equal((await rowsOf(await connect(), sql)).flat(), ["1.2.3", null, "4.5.6"]);
});

test("a driver can send a version in binary, and bad bytes are refused", async () => {
  const client = await connect();
  const send = (...parts) =>
    client.query("SELECT $1::version", [Buffer.from(Int32Array.from(parts).buffer)]);
  assert.equal((await send(1, 10, 2)).rows, [{ version: "1.10.2" }]);
  for (const parts of [[], [1, 2], [1, 2, 3, 4], [1, -2, 3]])
    assert.is(await send(...parts).catch(({ code }) => code), "22P03");
});

test("someone who is no superuser can create it, cannot take over its script, and it can be moved", async () => {
  const client = await connect();
  await client.query(`DROP EXTENSION semver; CREATE ROLE developer;
    GRANT CREATE ON DATABASE ${client.database} TO developer; SET ROLE developer;
    CREATE SCHEMA "First one";
    CREATE FUNCTION "First one".quote_ident(name) RETURNS text LANGUAGE plpgsql AS $$ BEGIN RAISE 'planted'; END $$;
    CREATE FUNCTION "First one".planted(name, name) RETURNS bool LANGUAGE sql AS 'SELECT true';
    CREATE OPERATOR "First one".~ (FUNCTION = "First one".planted, LEFTARG = name, RIGHTARG = name);
    CREATE EXTENSION semver SCHEMA "First one";
    CREATE TABLE "First one".t AS SELECT '1.2.3'::"First one".version v;
    RESET ROLE; CREATE SCHEMA second; ALTER EXTENSION semver SET SCHEMA second`);
  const moved = `SELECT second.bump(v, 'major') FROM "First one".t WHERE v OPERATOR(second.<) '1.10.0'`;
  assert.equal(await rowsOf(client, moved), [["2.0.0"]]);
  const odd = `DROP EXTENSION semver CASCADE; CREATE SCHEMA "it's"; CREATE EXTENSION semver SCHEMA "it's"`;
  assert.match(await client.query(odd).catch(({ message }) => message), "has a quote");
});

test.run();
