import * as assert from "uvu/assert";
import { fixtureSuite } from "./support/fixtures.ts";

const test = fixtureSuite("SDK triggers", "queries");

async function heard(db, sql) {
  db.notices.length = 0;
  await db.rows(sql);
  return db.notices.map(({ message }) => message);
}

test("a trigger knows its event, its table and its rows", async ({ db }) => {
  await db.rows(`CREATE TABLE "é" (gone int, n int); INSERT INTO "é" VALUES (0, 1);
    ALTER TABLE "é" DROP gone, ADD added text DEFAULT 'since';
    CREATE TRIGGER a BEFORE INSERT OR UPDATE OR DELETE ON "é" FOR EACH ROW EXECUTE FUNCTION describe_event('x', 'y');
    CREATE TRIGGER b AFTER TRUNCATE OR UPDATE ON "é" EXECUTE FUNCTION describe_event();
    CREATE VIEW v AS SELECT 5 AS n; CREATE TRIGGER c INSTEAD OF DELETE ON v FOR EACH ROW EXECUTE FUNCTION describe_event()`);
  const sql = `UPDATE "é" SET n = 2; DELETE FROM "é"; INSERT INTO "é" VALUES (3, NULL); TRUNCATE "é"; DELETE FROM v`;
  const events = (await heard(db, sql)).map((text) => JSON.parse(text));
  const row = (n, added = "since") => ({ n, added });
  assert.equal(events[0], {
    event: "BEFORE UPDATE ROW",
    where: "a public.é",
    arguments: ["x", "y"],
    columns: ["n", "added"],
    rows: [row(1), row(2)],
  });
  assert.equal(
    events.slice(1).map(({ event, rows }) => [event, ...rows]),
    [
      ["AFTER UPDATE STATEMENT", null, null],
      ["BEFORE DELETE ROW", row(2), null],
      ["BEFORE INSERT ROW", null, row(3, null)],
      ["AFTER TRUNCATE STATEMENT", null, null],
      ["INSTEAD OF DELETE ROW", { n: 5 }, null],
    ],
  );
});

test("a trigger changes or skips a row", async ({ db }) => {
  await db.rows(`CREATE TABLE numbers (n int); INSERT INTO numbers VALUES (-1);
    CREATE TRIGGER t BEFORE INSERT OR UPDATE OR DELETE ON numbers FOR EACH ROW EXECUTE FUNCTION quadruple();
    INSERT INTO numbers VALUES (1), (NULL), (-2), (2); UPDATE numbers SET n = n + 1 WHERE n = 4`);
  assert.equal(await db.column("SELECT n FROM numbers ORDER BY n"), [-1, 8, 20]);
  await db.rows("DELETE FROM numbers");
  assert.equal(await db.column("TABLE numbers"), [-1]);
  await db.rows("ALTER TABLE numbers ALTER n TYPE bigint");
  await db.fails("42804", /"n" is bigint in SQL, and integer/, "INSERT INTO numbers VALUES (1)");
});

test("what is set obeys its column's type, modifier and domain", async ({ db }) => {
  await db.rows(`CREATE DOMAIN needed AS text NOT NULL CHECK (VALUE <> 'bad');
    CREATE TABLE typed (short varchar(3), money numeric(4, 1), list varchar(2)[], at timestamp(0), d needed DEFAULT 'x')`);
  const assigning = (args, timing = "BEFORE") => `DROP TRIGGER IF EXISTS t ON typed;
    CREATE TRIGGER t ${timing} INSERT ON typed FOR EACH ROW EXECUTE FUNCTION assign(${args});
    INSERT INTO typed DEFAULT VALUES RETURNING typed::text`;
  assert.is(await db.value(assigning("money, '1.26'")), "(,1.3,,,x)");
  assert.is(
    await db.value(assigning("at, '2000-01-01 00:00:00.6'")),
    '(,,,"2000-01-01 00:00:01",x)',
  );
  assert.is(await db.value(assigning("list, '{ab}'")), "(,,{ab},,x)");
  for (const [args, code] of [
    ["short, 'four'", "22001"],
    ["list, '{abc}'", "22001"],
    ["money, 'much'", "22P02"],
    ["d, 'bad'", "23514"],
    ["d", "23502"],
    ["ctid, '(0,1)'", "42703"],
  ]) {
    await db.fails(code, /./, assigning(args));
  }
  await db.fails("39P01", /only the new row/, assigning("short", "AFTER"));
  await db.fails(
    "39P01",
    /only the new row/,
    `CREATE TRIGGER u BEFORE DELETE ON typed FOR EACH ROW EXECUTE FUNCTION assign(short); DELETE FROM typed`,
  );
});

test("a trigger can fire itself", async ({ db }) => {
  await db.rows(`CREATE TABLE cascading (n int, note text);
    CREATE TRIGGER t BEFORE INSERT ON cascading FOR EACH ROW EXECUTE FUNCTION cascade(); INSERT INTO cascading VALUES (2)`);
  assert.equal(await db.column("SELECT note FROM cascading"), ["0 of 0", "1 of 1", "2 of 2"]);
});

test("one prepared query serves the transition tables of any table", async ({ db }) => {
  for (const [name, columns, values, expected] of [
    ["pairs", "x int, y int", "(1, 2), (3, 4)", "(1,2)(3,4)"],
    ["words", "word text", "('one')", "(one)"],
  ]) {
    await db.rows(`CREATE TABLE ${name} (${columns});
      CREATE TRIGGER t AFTER INSERT ON ${name} REFERENCING NEW TABLE added EXECUTE FUNCTION show_added()`);
    assert.equal(await heard(db, `INSERT INTO ${name} VALUES ${values}`), [expected]);
  }
  // A cursor could outlast the table.
  await db.rows(
    "CREATE TRIGGER u AFTER INSERT ON words REFERENCING NEW TABLE added EXECUTE FUNCTION open_added()",
  );
  await db.fails("42P01", /"added"/, "INSERT INTO words VALUES ('two')");
});

test("a trigger and its rows serve only in their call", async ({ db }) => {
  await db.fails("39P01", /only be called as a trigger/, "SELECT quadruple()");
  await db.rows(`CREATE TABLE kept (n int); CREATE TRIGGER t AFTER INSERT ON kept FOR EACH ROW EXECUTE FUNCTION keep_row();
    INSERT INTO kept VALUES (1)`);
  await db.fails("39P01", /outside its call/, "SELECT read_kept_row()");
  for (const argument of ["", "table"])
    await db.fails(
      "39P01",
      /outside its call/,
      `CREATE TRIGGER u AFTER INSERT ON kept FOR EACH ROW EXECUTE FUNCTION read_first_call(${argument && `'${argument}'`});
      INSERT INTO kept VALUES (1), (2)`,
    );
});

test.run();
