// A sound database, and changes to it that jwt_doctor() must find.

import * as assert from "uvu/assert";
import { clusterWithFewRoles } from "./database.ts";
import { tenantDatabase } from "./tenants.ts";

export const CLOSE_PUBLIC = "REVOKE CREATE ON SCHEMA public FROM PUBLIC;";

export const patient = async () =>
  tenantDatabase({
    cluster: await clusterWithFewRoles(),
    setUp: `CREATE SCHEMA "My Auth"; CREATE EXTENSION pgjwt_wasm SCHEMA "My Auth";
      GRANT USAGE ON SCHEMA "My Auth" TO PUBLIC; SET search_path = "My Auth", public;
      ${CLOSE_PUBLIC}`,
  });

/** Some of the servers that the tests run on are older than the minimum. */
export const findings = (db, schema = "") =>
  db.rows(`SELECT * FROM ${schema}jwt_doctor() WHERE problem <> 'old_server'`);

export async function assertHealthy(db) {
  const schema = await db.value(
    "SELECT extnamespace::regnamespace || '.' FROM pg_extension WHERE extname = 'pgjwt_wasm'",
  );
  assert.equal(await findings(db, schema), []);
}

export const mendOf = ({ detail }) => /run: (.*)$/is.exec(detail)[1];

export async function withChange(db, change, work) {
  try {
    await db.rows(`BEGIN; ${change}`);
    await work(await findings(db));
  } finally {
    await db.rows("ROLLBACK");
  }
}

export const assertSound = (db, change) =>
  withChange(db, change, (rows) => assert.equal(rows, [], change));

/** The change gives rows of these problems alone, and the SQL in their details cures it. */
export const assertMended = (db, change, problems, pattern) =>
  withChange(db, change, async (rows) => {
    assert.equal([...new Set(rows.map((row) => row.problem))], [problems].flat(), change);
    assert.match(rows.map(({ object, detail }) => `${object}: ${detail}`).join("\n"), pattern);
    for (const mend of new Set(rows.map(mendOf)))
      await db.rows(mend.replace(/BEGIN;|COMMIT;/g, ""));
    assert.equal(await findings(db), [], change);
  });
