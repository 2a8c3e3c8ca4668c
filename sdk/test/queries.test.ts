import * as assert from "uvu/assert";
import { fixtureSuite } from "./support/fixtures.ts";

const test = fixtureSuite("SDK queries", "queries");

test.before.each(({ db }) =>
  db.rows(`DROP TABLE IF EXISTS items; CREATE TABLE items (id int, name varchar(9), price numeric(5, 2), tags text[]);
    INSERT INTO items VALUES (1, 'é', 1.5, '{a}'), (2, NULL, 2, '{}'), (3, 'c', 3, '{b,c}')`),
);

test("rows come typed, in a class or alone", async ({ db }) => {
  assert.equal(await db.rows("SELECT * FROM items_from(1)"), await db.rows("TABLE items"));
  assert.is(await db.value("SELECT (first_item('TABLE items ORDER BY id DESC')).price"), "3.00");
  assert.is(await db.value("SELECT first_item('TABLE items LIMIT 0')"), null);
  assert.is(await db.value("SELECT one_integer('SELECT 7')"), 7);
  const firsts = "SELECT first_integer('VALUES (7), (8)') a, first_integer('SELECT 7 LIMIT 0') b";
  assert.equal(await db.row(firsts), { a: 7, b: null });
  await db.rows(`CREATE TABLE "a ""b" AS SELECT`);
  assert.is(await db.value(`SELECT count_rows('a "b')`), "1");
});

test("rows of another shape are an error that says how", async ({ db }) => {
  for (const [sql, code, message] of [
    ["SELECT 1 WHERE false", "P0002", /no rows/],
    ["VALUES (1), (2)", "P0003", /more than one/],
    ["SELECT NULL::int", "22004", /null value/],
    ["SELECT count(*) FROM items", "42804", /"count" is bigint in SQL, and integer in the module/],
    ["SELECT 1, 2", "42804", /2 columns/],
    ["DELETE FROM items", "42804", /gives no rows/],
    ["SELECT 1; SELECT 2", "42601", /exactly one statement/],
    ["", "42601", /exactly one statement/],
    ["SELECT $1", "42P02", /\$1/],
    ["COMMIT", "0A000", /cannot control transactions/],
    ["COPY items TO STDOUT", "0A000", /copy/],
  ]) {
    await db.fails(code, message, "SELECT one_integer($1)", sql);
  }
});

test("parameters keep their types, and text stays text", async ({ db }) => {
  assert.is(
    await db.value("SELECT bound($1, '[1]')", "'); --"),
    `("'); --",[1],t,-2,3,0.5,0.25,"{1,2}",,4000000000) {text,jsonb,boolean,smallint,bigint,real,"double precision",integer[],integer,oid}`,
  );
  assert.match(await db.value("SELECT bound(NULL, '[1]')"), /^\(,\[1\]/);
});

test("only a volatile function writes, and it sees its own writes", async ({ db }) => {
  await db.fails("0A000", /not allowed in a non-volatile/, "SELECT read_sql('DELETE FROM items')");
  assert.equal(
    await db.row(
      "SELECT run_sql('DELETE FROM items WHERE id < 3') a, run_sql('TABLE items') b, read_sql('TABLE items') c",
    ),
    { a: "2", b: "1", c: "3" },
  );
  await db.rows("BEGIN; ALTER FUNCTION run_sql STABLE");
  await db.fails("0A000", /non-volatile/, "SELECT run_sql('DELETE FROM items')");
  await db.rows("ROLLBACK");
});

test("a kept plan that is run again to read has the same rights, limits and rows", async ({
  db,
}) => {
  const twice = async (sql) => {
    const attempt = () => db.value("SELECT read_prepared($1)", sql).catch(({ code }) => code);
    const first = await attempt();
    assert.is(await attempt(), first, sql);
    return first;
  };
  assert.is(await twice("SELECT sum_down(i) FROM generate_series(1, 6) i"), "1,3,6,10,15,21");
  assert.equal([await twice("SELECT 12"), await twice("SELECT 1")], ["12", "1"]);
  for (const sql of [
    "SELECT id FROM items FOR UPDATE",
    "WITH gone AS (DELETE FROM items RETURNING id) TABLE gone",
    "DELETE FROM items RETURNING id",
    "SELECT 1 INTO made",
  ]) {
    assert.is(await twice(sql), "0A000");
  }
  await db.rows(`CREATE ROLE reader; GRANT SELECT (id) ON items TO reader;
    ALTER TABLE items ENABLE ROW LEVEL SECURITY; CREATE POLICY odd ON items USING (id % 2 = 1)`);
  const both = async () => [
    await twice("SELECT id FROM items"),
    await twice("SELECT price FROM items LIMIT 1"),
  ];
  assert.equal(await both(), ["1,2,3", "1.50"]);
  await db.rows("SET ROLE reader");
  assert.equal(await both().finally(() => db.rows("RESET ROLE")), ["1,3", "42501"]);
});

test("a kept plan notices what changes within a transaction, and holds its locks", async ({
  db,
}) => {
  const read = async () => {
    const sql = "SELECT read_prepared('SELECT name FROM items WHERE name IS NOT NULL')";
    const first = await db.value(sql);
    assert.is(await db.value(sql), first);
    return first;
  };
  const isLocked = () =>
    db.value(`SELECT count(*) > 0 FROM pg_locks
      WHERE relation = 'items'::regclass AND pid = pg_backend_pid()`);
  for (const step of ["SELECT", "COMMIT; BEGIN; SAVEPOINT start", "ROLLBACK TO start"]) {
    await db.rows(`BEGIN; ${step}`);
    assert.not(await isLocked());
    assert.is(await read(), "é,c");
    assert.ok(await isLocked(), step);
  }
  await db.rows("CREATE SCHEMA other; CREATE TABLE other.items AS SELECT 'other' AS name");
  assert.is(await read(), "é,c");
  await db.rows("SET LOCAL search_path = other, public");
  assert.is(await read(), "other");
  await db.rows("ALTER TABLE items ALTER name TYPE int USING 7");
  assert.is(await read(), "7");
  await db.rows(`CREATE ROLE outsider; GRANT USAGE ON SCHEMA other TO outsider;
    GRANT SELECT ON items TO outsider; ALTER TABLE items ENABLE ROW LEVEL SECURITY`);
  assert.is(await read(), "7");
  await db.rows("SET LOCAL ROLE outsider");
  assert.is(await read(), "");
  await db.rows("ROLLBACK");
});

test("a kept plan gives the rows that a first run gives, however many and large", async ({
  db,
}) => {
  await db.rows(`INSERT INTO items SELECT i, nullif(i % 3, 0), i % 100, ARRAY[repeat(md5(i::text), i)]
    FROM generate_series(4, 300) i`);
  const stored = await db.rows("TABLE items ORDER BY id");
  for (let run = 0; run < 3; run++)
    assert.equal(await db.rows("SELECT * FROM items_from(1)"), stored);
});

test("taking the first row stops a SELECT, and lets a write finish", async ({ db }) => {
  const endless =
    "SELECT i, '', 1 / (2 - i)::numeric, '{}'::text[] FROM (SELECT generate_series(1, 9) i) s";
  assert.is(await db.value("SELECT (first_item($1)).id", endless), 1);
  await db.rows("SELECT first_item('DELETE FROM items RETURNING *')");
  assert.equal(await db.rows("TABLE items"), []);
});

test("a failed attempt undoes only itself", async ({ db }) => {
  const sql =
    "SELECT try_sql('UPDATE items SET id = 6 / (3 - id)', 'DELETE FROM items WHERE id = 1')";
  assert.is(await db.value(sql), "22012 1");
  assert.equal(await db.column("SELECT id FROM items"), [2, 3]);
  await db.fails("42P01", /absent/, "SELECT try_sql('SELECT', 'TABLE absent')");
});

test("a prepared plan is kept, and follows its table", async ({ db }) => {
  await db.rows(`CREATE FUNCTION planned() RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN RAISE NOTICE 'planned'; RETURN 1; END $$;
    ALTER TABLE items RENAME TO stored; CREATE VIEW items AS SELECT * FROM stored WHERE id >= planned();
    SET plan_cache_mode = force_generic_plan`);
  db.notices.length = 0;
  for (const id of [1, 2, 3])
    assert.is((await db.rows("SELECT * FROM items_from($1)", id)).length, 4 - id);
  assert.is(db.notices.length, 1);
  const plansIn = async (sql) => {
    db.notices.length = 0;
    await db.rows(sql);
    return db.notices.length;
  };
  const calls = "SELECT items_from(i % 3) FROM generate_series(1, 20) i";
  await db.rows("BEGIN; SET LOCAL plan_cache_mode = auto");
  assert.ok((await plansIn(calls)) < 10);
  const unbound = "SELECT read_prepared('SELECT id FROM items') FROM generate_series(1, 20)";
  assert.is(await plansIn(unbound), 1);
  assert.is(await plansIn(`SET LOCAL plan_cache_mode = force_custom_plan; ${calls}; COMMIT`), 20);
  await db.rows(
    "RESET plan_cache_mode; DROP VIEW items; ALTER TABLE stored RENAME TO items; ALTER TABLE items ALTER id TYPE bigint",
  );
  await db.fails("42804", /"id" is bigint/, "SELECT items_from(1)");
});

test("a loop of queries needs no more memory than one, also past the limit on plans", async ({
  db,
}) => {
  for (const isPrepared of [false, true, true]) {
    assert.is(
      await db.value("SELECT many_queries(3000, $1)", isPrepared),
      String(3000 * 20000 + 10890),
    );
  }
});

test("a cursor reads more than the memory holds, and is closed when it is done with", async ({
  db,
}) => {
  // An open query keeps its table from being altered.
  const alter = "SAVEPOINT s; ALTER TABLE items ADD extra int; ROLLBACK TO s";
  await db.rows("BEGIN");
  assert.is(
    await db.value(
      "SELECT sum_by_cursor('SELECT generate_series(1, 1000000) * 0 + 1 FROM items', 1000)",
    ),
    "3000000",
  );
  for (const count of [0, 2, 3]) {
    assert.is(
      (
        await db.rows(
          `SELECT stream_query('SELECT generate_series(1, ${count}) FROM items WHERE id = 1')`,
        )
      ).length,
      count,
    );
  }
  assert.equal(
    await db.column(
      "SELECT stream_query('SELECT generate_series(1, 2000000000) FROM items') LIMIT 3",
    ),
    [1, 2, 3],
  );
  await db.rows(alter);
  assert.equal(await db.row("SELECT next_kept('SELECT id FROM items') a, next_kept(NULL) b"), {
    a: 1,
    b: 2,
  });
  await db.fails("55006", /active queries/, alter);
  await db.rows("ROLLBACK TO s");
  await db.rows(
    "DECLARE left_open CURSOR FOR SELECT stream_query('SELECT generate_series(1, 9)'); FETCH left_open; COMMIT",
  );
  await db.fails("34000", /transaction has ended/, "SELECT next_kept(NULL)");
});

test("a cursor takes any statement that gives rows, and keeps its function's limits", async ({
  db,
}) => {
  const removed = "DELETE FROM items RETURNING id";
  for (const sql of [
    removed,
    `WITH gone AS (${removed}) TABLE gone`,
    "SELECT id FROM items FOR UPDATE",
  ]) {
    await db.fails("0A000", /non-volatile/, "SELECT stream_query($1)", sql);
    await db.rows("BEGIN");
    assert.equal(await db.column("SELECT stream_change($1)", sql), [1, 2, 3]);
    await db.rows("ROLLBACK");
  }
  await db.fails("42P11", /DELETE query as cursor/, "SELECT stream_change('DELETE FROM items')");
  await db.fails("55000", /its own query/, "SELECT next_kept('SELECT next_kept(NULL)')");
  for (const [name, ids] of [
    ["query", [1, 2, 3]],
    ["change", [3]],
  ]) {
    await db.rows("BEGIN");
    const sql = `SELECT stream_${name}('SELECT id FROM items') FROM run_sql('DELETE FROM items WHERE id < 3')`;
    assert.equal(await db.column(sql), ids);
    await db.rows("ROLLBACK");
  }
});

test("a function or a type that is moved to another schema goes on working", async ({ db }) => {
  await db.rows(
    `BEGIN; CREATE SCHEMA moved; CREATE SCHEMA far; CREATE TYPE moved.item AS (other text)`,
  );
  const sql = "SELECT moved.id_of(ROW(7, '', 1, '{}'))";
  assert.is(await db.value(`ALTER FUNCTION id_of SET SCHEMA moved; ${sql}`), 7);
  assert.is(await db.value(`ALTER TYPE item SET SCHEMA far; ${sql}`), 7);
  await db.rows("ROLLBACK");
});

test("fields or arguments in another order than the module's are an error", async ({ db }) => {
  const rename = (from, to) => `ALTER TYPE span RENAME ATTRIBUTE ${from} TO ${to}`;
  const copy = (args, result) =>
    `CREATE FUNCTION pg_temp.stale(${args}) RETURNS ${result} LANGUAGE c AS 'fixture_queries', 'wasm_spanOf'`;
  const swapped = [rename("low", "x"), rename("high", "low"), rename("x", "high")].join("; ");
  for (const sql of [
    `${swapped}; SELECT span_of(1, 2)`,
    `${swapped}; SELECT width_of(ROW(1, 2))`,
    `${copy("high int, low int", "span")}; SELECT pg_temp.stale(1, 2)`,
    `${copy("int, int, OUT high int, OUT low int", "record")}; SELECT pg_temp.stale(1, 2)`,
  ])
    await db.fails("42804", /"high" is number 1 in SQL, and number 2 in the module/, sql);
  await db.rows(`BEGIN; ${rename("low", "least")}; ${copy("a int, high int", "span")}`);
  assert.is(await db.value("SELECT width_of(pg_temp.stale(1, 3))"), 2);
  await db.rows("ROLLBACK");
});

test("so are a query's columns, though they may have other names, or one name twice", async ({
  db,
}) => {
  // A prepared query's second run takes the short path.
  for (const isCursor of [false, false, true]) {
    const read = `SELECT span_from($1, ${isCursor})::text`;
    for (const sql of ["SELECT 1 high, 2 low", "SELECT 1 high, 2 other"])
      await db.fails("42804", /"high" is number 1 in SQL, and number 2 in the module/, read, sql);
    for (const sql of ["SELECT 1, 2", "SELECT 1 low, 2 low", "SELECT 1 high, 2 high"])
      assert.is(await db.value(read, sql), "(1,2)");
  }
  for (const name of ["last_name", "lastName", '"lastName"']) {
    assert.is(await db.value("SELECT first_name_from($1)", `SELECT 1 AS last, 2 ${name}`), "1");
    await db.fails("42804", /number 2 in/, "SELECT first_name_from($1)", `SELECT 1 ${name}, 2`);
  }
});

test.run();
