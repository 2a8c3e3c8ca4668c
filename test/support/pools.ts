// Suites whose tests get a pg.Pool, which connects directly or through PgBouncer.

import pg from "pg";
import * as assert from "uvu/assert";
import { sqlSuite } from "./database.ts";
import { startPgBouncer } from "./pgbouncer.ts";
import { makeStrict, requestDatabase } from "./requests.ts";

export const ROUTES = ["directly", "through PgBouncer"];
export const OWNERS =
  "SELECT coalesce(string_agg(DISTINCT owner, ' '), 'nobody') FROM public.notes WHERE id < 10";

const SET_UP = `CREATE SCHEMA "My Auth"; CREATE EXTENSION pgjwt_wasm SCHEMA "My Auth";
  GRANT USAGE ON SCHEMA "My Auth" TO PUBLIC; SET search_path = public, "My Auth";
  DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET log_parameter_max_length_on_error = -1', current_database()); END $$`;

export const valueOf = async (runner, sql, values) =>
  Object.values((await runner.query(sql, values)).rows[0])[0];

export const failureOf = (promise) =>
  promise.then(
    () => assert.unreachable("it did not fail"),
    (error) => error,
  );

export async function withClient(pool, work) {
  const client = await pool.connect();
  try {
    return await work(client);
  } finally {
    client.release();
  }
}

/** By default each test has one server connection. The other options are the pool's. */
export function poolSuite(name, route, isStrict = false) {
  const suite = sqlSuite(`${name}, ${route}${isStrict ? ", strict" : ""}`, async () => {
    const db = await requestDatabase({ setUp: SET_UP });
    if (isStrict) await makeStrict(db);
    return db;
  });
  const test = (title, body, { size = 1, ...options } = {}) =>
    suite(title, async ({ db }) => {
      await db.rows("TRUNCATE log");
      const bouncer = route === "directly" ? undefined : await startPgBouncer(db, size);
      const config = bouncer?.config ?? db.cluster.clientConfig(db.database, "app");
      const max = bouncer ? 3 * size : size;
      const pool = new pg.Pool({ ...config, max, ...options }).on("error", () => {});
      try {
        await body(pool, db);
        await pool.end();
      } finally {
        bouncer?.stop();
      }
    });
  return Object.assign(test, { run: suite.run });
}
