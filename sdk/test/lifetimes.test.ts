// Each thing that the host keeps for a query, against each way in which its owner can go.

import * as assert from "uvu/assert";
import { fixtureSuite } from "./support/fixtures.ts";
import { times } from "./support/random.ts";

const test = fixtureSuite("SDK lifetimes", "queries");
const LAST = 12;
const ALL = times(LAST, (index) => index + 1);
const NUMBERS = "SELECT n FROM numbers";

/** Each gives the numbers from 1 to LAST, and holds something between its rows. */
const HOLDERS = {
  "a stream": `SELECT (counting(${LAST})).number`,
  "a set": `SELECT up_to(${LAST})`,
  "a stream over a cursor": `SELECT stream_query('${NUMBERS}')`,
  "a cursor over a stream over a cursor": `SELECT stream_query($s$SELECT stream_query('${NUMBERS}')$s$)`,
  "a cursor over a write": "SELECT stream_change('UPDATE numbers SET n = n RETURNING n')",
  "a cursor in a global": `SELECT next_kept(CASE i WHEN 1 THEN '${NUMBERS}' END) FROM generate_series(1, ${LAST}) i`,
  "an aggregate's state": "SELECT cardinality(collect(n, '') OVER (ORDER BY n)) FROM numbers",
  "a moving aggregate's state":
    "SELECT total(n) OVER (ORDER BY n ROWS CURRENT ROW)::int FROM numbers",
  "a combined aggregate's state": "SELECT total(share)::int FROM parted GROUP BY n ORDER BY n",
  "a cursor from an attempt": `SELECT stream_attempted('${NUMBERS}')`,
  "a stream over held rows": `SELECT stream_held_rows('${NUMBERS}')`,
  "a cursor over rows": `SELECT integer_named(stream_rows('${NUMBERS}'), 'n')`,
  "a row in an aggregate's state": "SELECT last_of_rows(numbers) OVER (ORDER BY n) FROM numbers",
  "a row in a global": `SELECT integer_named(CASE WHEN swap_row(ROW(i)) IS NULL OR i > 0 THEN swap_row(NULL) END, 'f1')
    FROM generate_series(1, ${LAST}) i`,
  "a stream beside caught errors": `SELECT after_catching((counting(${LAST})).number)`,
};

test.before(async ({ db }) => {
  // Each partition is aggregated apart, and the states are then combined.
  await db.rows(`CREATE TABLE parted (n int, side int, share int) PARTITION BY LIST (side);
    CREATE TABLE lone PARTITION OF parted FOR VALUES IN (0); CREATE TABLE other PARTITION OF parted DEFAULT;
    INSERT INTO parted SELECT n, i % 2, (i = 1)::int * n FROM generate_series(1, ${LAST}) n, generate_series(1, 40) i;
    SET enable_partitionwise_aggregate = on; ANALYZE parted`);
});

test("the plan for a combined state does combine", async ({ db }) => {
  assert.match(
    (await db.column(`EXPLAIN ${HOLDERS["a combined aggregate's state"]}`)).join(),
    "Finalize",
  );
});

test.before.each(async ({ db }) => {
  await db.rows(`SET client_min_messages = warning; DROP TABLE IF EXISTS numbers, seen;
    CREATE TABLE numbers AS SELECT generate_series(1, ${LAST}) n; CREATE TABLE seen (n int)`);
});

/** Nothing may be left open or leak, and the module must still answer. */
async function assertSound(db, holder) {
  await db.rows("ALTER TABLE numbers ALTER n SET STATISTICS -1");
  assert.equal([await db.column(holder), db.notices.splice(0)], [ALL, []]);
}

for (const [name, holder] of Object.entries(HOLDERS)) {
  const declare = `DECLARE c NO SCROLL CURSOR FOR ${holder}`;

  test(`${name}, in a loop that commits or rolls back`, async ({ db }) => {
    // The order of the server's portals follows their names, which count up.
    for (let round = 0; round < 40; round++) {
      const end = round % 2 ? "COMMIT" : "ROLLBACK";
      await db.rows(`DO $$ DECLARE m int; got int[]; BEGIN
        FOR m IN ${holder} LOOP got := got || m; ${end}; END LOOP; INSERT INTO seen SELECT unnest(got); END $$`);
      assert.equal(await db.column("DELETE FROM seen RETURNING n"), ALL);
    }
    await assertSound(db, holder);
  });

  test(`${name}, under a cursor that is held or dropped at the commit`, async ({ db }) => {
    for (let round = 0; round < 20; round++) {
      const held = `DECLARE held_${round} NO SCROLL CURSOR WITH HOLD FOR ${holder}`;
      await db.rows(`BEGIN; ${held}; FETCH 3 held_${round}; COMMIT`);
      assert.equal(await db.column(`FETCH ALL held_${round}`), ALL.slice(3));
    }
    for (const end of ["COMMIT", "ROLLBACK", "CLOSE ALL; COMMIT"])
      await db.rows(`BEGIN; ${declare}; FETCH 3 c; ${end}`);
    await assertSound(db, holder);
  });

  test(`${name}, across savepoints`, async ({ db }) => {
    await db.rows(
      `BEGIN; SAVEPOINT s; ${declare}; FETCH c; RELEASE s; SAVEPOINT t; FETCH 4 c; ROLLBACK TO t`,
    );
    assert.equal(await db.column("FETCH ALL c"), ALL.slice(5));
    await db.rows(`CLOSE c; SAVEPOINT u; ${declare}; FETCH c; ROLLBACK TO u; COMMIT`);
    // What it opened in the savepoint is gone, so it goes on only if it opened nothing.
    await db.rows(`BEGIN; ${declare}; SAVEPOINT s; FETCH c; ROLLBACK TO s; SAVEPOINT t`);
    const rest = await db.column("FETCH ALL c").catch(({ code }) => code);
    assert.equal(rest, name.includes("cursor") ? "34000" : ALL.slice(1));
    await db.rows("ROLLBACK TO t; COMMIT");
    await assertSound(db, holder);
  });

  test(`${name}, through an error or a cancel`, async ({ db }) => {
    for (const [code, fault] of [
      ["22012", "1 / (n - 5) IS NULL"],
      ["38000", "fail('trap') = ''"],
      ["57014", "pg_cancel_backend(pg_backend_pid()) AND pg_sleep(5) IS NULL"],
    ]) {
      const failing = `SELECT n FROM (${holder} OFFSET 0) held (n) WHERE CASE n WHEN 5 THEN ${fault} ELSE true END`;
      for (const query of [failing, `SELECT stream_change($outer$${failing}$outer$)`]) {
        await db.fails(code, /./, query);
        await db.fails(
          code,
          /./,
          `DO $$ DECLARE m int; BEGIN FOR m IN ${query} LOOP COMMIT; END LOOP; END $$`,
        );
        await db.rows(`BEGIN; DECLARE c NO SCROLL CURSOR FOR ${query}; FETCH c; SAVEPOINT s`);
        await db.fails(code, /./, "FETCH ALL c");
        await db.rows("ROLLBACK TO s; ALTER TABLE seen ALTER n SET STATISTICS -1; COMMIT");
        await assertSound(db, holder);
      }
    }
  });
}

test("a cursor whose fetch fails lets go of its table when the savepoint is rolled back", async ({
  db,
}) => {
  await db.rows("BEGIN; SELECT next_kept('SELECT 1 / (2 - n) FROM numbers'); SAVEPOINT s");
  await db.fails("22012", /division/, "SELECT next_kept(NULL)");
  await db.rows("ROLLBACK TO s; TRUNCATE numbers; COMMIT");
  assert.equal([await db.rows(NUMBERS), db.notices], [[], []]);
});

test.run();
