import { connect } from "pgjwt-wasm/testing";
import { test } from "uvu";
import * as assert from "uvu/assert";

const rowsOf = async (client, text) =>
  [await client.query({ text, rowMode: "array" })].flat().at(-1).rows;

test("percentile agrees with percentile_disc, by group and in a window", async () => {
  const client = await connect();
  await client.query(
    "CREATE TABLE t AS SELECT i % 7 AS g, (i * 7919 % 1000)::float8 AS v FROM generate_series(1, 10000) i",
  );
  for (const fraction of [0, 0.5, 0.95, 1]) {
    const by = (aggregate) => rowsOf(client, `SELECT g, ${aggregate} FROM t GROUP BY g ORDER BY g`);
    assert.equal(
      await by(`percentile(v, ${fraction})`),
      await by(`percentile_disc(${fraction}) WITHIN GROUP (ORDER BY v)`),
    );
  }
  const running =
    "SELECT percentile(v, 0.5) OVER (ORDER BY n) FROM unnest('{NULL,9,1,5}'::int[]) WITH ORDINALITY u (v, n)";
  assert.equal((await rowsOf(client, running)).flat(), [null, 9, 1, 5]);
});

test("extremes, percentages, weekdays and time slots", async () => {
  const client = await connect();
  assert.equal(
    await rowsOf(client, "SELECT extremes(a)::text FROM unnest('{2.50,-1,NULL}'::numeric[]) a"),
    [['{"count":2,"range":[-1,2.50]}']],
  );
  assert.equal(await rowsOf(client, "SELECT percentage(2, 3)"), [["66.67"]]);
  const days = await rowsOf(client, "SELECT weekdays('[2026-12-18,)')::text LIMIT 2");
  assert.equal(days.flat(), ["2026-12-18", "2026-12-21"]);
  assert.equal(await rowsOf(client, "SELECT time_slot('1999-12-31 10:44', '15 min')"), [
    ["10:30:00"],
  ]);
});

test("mean agrees with avg in a parallel plan", async () => {
  const client = await connect();
  await client.query(`CREATE TABLE t AS SELECT i % 7 AS g, nullif(i % 1000, 3) / 8.0 AS v FROM generate_series(1, 50000) i;
    ANALYZE t; SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0`);
  for (const rest of ["", "GROUP BY g ORDER BY g", "WHERE abs(v) < 0"]) {
    const by = (aggregate) => `SELECT ${aggregate}(v) FROM t ${rest}`;
    const plan = (await rowsOf(client, `EXPLAIN ANALYZE ${by("mean")}`)).join();
    assert.match(plan, /Finalize \w*Aggregate.*Workers Launched: [1-9].*Partial \w*Aggregate/);
    assert.equal(await rowsOf(client, by("mean")), await rowsOf(client, by("avg")));
  }
});

test("mean agrees with avg in a moving window", async () => {
  const client = await connect();
  const by = (aggregate, values) =>
    `SELECT ${aggregate}(v) OVER (ORDER BY n ROWS 2 PRECEDING) FROM unnest('${values}'::numeric[]) WITH ORDINALITY u (v, n)`;
  for (const values of ["{1,2,NULL,NULL,NULL,6,7,8}", "{1,NaN,3,4,5,6}"])
    assert.equal(await rowsOf(client, by("mean", values)), await rowsOf(client, by("avg", values)));
});

test("month_end is in a schema of its own, and heeds the time zone", async () => {
  const sql = `SELECT calendar.month_end('2028-01-31 23:30Z', zone)::text FROM unnest('{UTC,Asia/Tokyo}'::text[]) zone`;
  assert.equal((await rowsOf(await connect(), sql)).flat(), ["2028-01-31", "2028-02-29"]);
});

test.run();
