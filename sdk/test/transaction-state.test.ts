import * as assert from "uvu/assert";
import { IN_WORKERS } from "../../loader/test/support/sql.ts";
import { fixtureSuite } from "./support/fixtures.ts";

const test = fixtureSuite("SDK transaction state", "server");
const note = (text) => `SELECT add_note('${text}')`;
const NOTES = "SELECT read_notes()";

test("a veto outlasts an error that resets the module", async ({ db }) => {
  await db.rows(`CREATE TABLE t (n int)`);
  await db.rows(`BEGIN; INSERT INTO t VALUES (1); ${note("veto")}; SAVEPOINT s`);
  await db.fails("38000", /unreachable/, note("fail"));
  await db.rows("ROLLBACK TO s");
  await db.fails("25000", /vetoed/, "COMMIT");
  assert.equal([await db.rows("TABLE t"), await db.value(NOTES)], [[], []]);
});

test("it ends with the transaction, and no other connection sees it", async ({ db }) => {
  for (const end of ["COMMIT", "ROLLBACK", "COMMIT AND CHAIN"]) {
    assert.equal(await db.value(`BEGIN; ${note("é")}; ${NOTES}`), ["é"]);
    assert.equal(await db.another((other) => other.value(NOTES)), []);
    assert.equal(await db.value(`${end}; ${NOTES}`), []);
  }
  await db.rows("ROLLBACK");
  await db.rows(`DO $$ BEGIN PERFORM add_note('a'); COMMIT; ASSERT read_notes() = '{}'; END $$`);
});

test("a savepoint or an attempt undoes what was set within it", async ({ db }) => {
  for (const [steps, expected] of [
    [`SAVEPOINT s; ${note("a")}; ROLLBACK TO s`, ""],
    [`${note("a")}; SAVEPOINT s; ${note("b")}; ${note("c")}; ROLLBACK TO s; ${note("d")}`, "ad"],
    [`${note("a")}; SAVEPOINT s; SAVEPOINT t; ${note("b")}; RELEASE s`, "ab"],
    [
      `${note("a")}; SAVEPOINT s; ${note("b")}; SAVEPOINT t; ${note("c")}; RELEASE t; ROLLBACK TO s`,
      "a",
    ],
    [`SAVEPOINT s; ${note("a")}; RELEASE s; SAVEPOINT t; ROLLBACK TO t`, "a"],
    ["SELECT attempt_note('a'), attempt_note('fail'), attempt_note('b')", "ab"],
  ]) {
    assert.equal(await db.value(`BEGIN; ${steps}; ${NOTES}`), [...expected], steps);
    await db.rows("ROLLBACK");
  }
});

test("where it would be another transaction's or process's, it is an error", async ({ db }) => {
  await db.fails("38000", /must be marked @sqlTransactionState/, "SELECT use_undeclared_state()");
  await db.rows("CREATE TABLE many AS SELECT generate_series(1, 100) n");
  await db.fails(
    "25000",
    /parallel worker/,
    `${IN_WORKERS}; SELECT n FROM many WHERE n = cardinality(read_notes())`,
  );
  await db.another(async (session) => {
    await session.rows(`${NOTES}; SET fixture_server.hooks = state`);
    await session.rows(NOTES);
    assert.match(session.notices[0].message, /in a hook that is delivered late/);
  });
});

test.run();
