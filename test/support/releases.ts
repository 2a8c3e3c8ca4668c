// Databases that were made by a released install script.

import * as assert from "uvu/assert";
import { stageRecordedScript } from "../../loader/postgres/upgrade-check.ts";
import { project } from "./database.ts";
import { ISSUER, tenantDatabase, tokenFor, VISIBLE_OWNERS } from "./tenants.ts";

export const stageRelease = (cluster, version) => stageRecordedScript(cluster, project, version);

/** With rows, a policy and grants. Two of the revocations are alike in every column. */
export async function storedBy(cluster, version) {
  const db = await tenantDatabase({ cluster, setUp: stageRelease(cluster, version) });
  await db.rows(`
    DO $$ BEGIN CREATE ROLE operator LOGIN; EXCEPTION WHEN duplicate_object THEN END $$;
    GRANT SELECT, UPDATE (keys) ON jwt_issuers TO operator;
    GRANT INSERT, DELETE ON jwt_revocations TO operator;
    GRANT EXECUTE ON FUNCTION jwt_revoke TO operator;
    SELECT jwt_revoke('${ISSUER}', subject => 'mallory');
    INSERT INTO jwt_revocations SELECT '${ISSUER}', 'twice', NULL, '2020-01-01Z', 'infinity' FROM generate_series(1, 2)`);
  return db;
}

export async function assertWorksAsStored(db) {
  assert.is(await db.value("SELECT count(*)::int FROM jwt_revocations"), 3);
  await db.another(async (app) => {
    await app.rows("SELECT jwt_login($1, false)", tokenFor("alice"));
    assert.equal(await app.column(VISIBLE_OWNERS), ["alice"]);
    for (const token of [tokenFor("mallory"), tokenFor("alice", { jti: "twice" })])
      await app.fails("28000", /revoked/, "SELECT jwt_login($1)", token);
    await app.fails("42501", /permission denied/, "TABLE jwt_issuers");
  }, "app");
  const work = `BEGIN; UPDATE jwt_issuers SET keys = keys; SELECT jwt_revoke('${ISSUER}', 'a');
    INSERT INTO jwt_revocations VALUES ('${ISSUER}', 'b', NULL, now(), 'infinity');
    DELETE FROM jwt_revocations; ROLLBACK`;
  await db.another((operator) => operator.rows(work), "operator");
}
