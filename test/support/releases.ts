// Databases that were made by a released install script.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as assert from "uvu/assert";
import { extensionFolder } from "../../loader/postgres/install.ts";
import { writeTree } from "../../loader/system/files.ts";
import { project } from "./database.ts";
import { ISSUER, tenantDatabase, tokenFor, VISIBLE_OWNERS } from "./tenants.ts";

export const RELEASED = join(project.root, "test/upgrade");

/** Makes a recorded install script available on a cluster. Gives the SQL that installs it. */
export function offerRelease(cluster, version) {
  const script = readFileSync(join(RELEASED, `pgjwt_wasm--${version}.sql`));
  // The current version gets a name of its own, so that it cannot hide the script just built.
  const name = version === project.version ? `recorded-${version}` : version;
  writeTree(extensionFolder(cluster.tree), {
    [`pgjwt_wasm--${name}.sql`]: script,
    ...(name !== version && { [`pgjwt_wasm--${name}--${version}.sql`]: "" }),
  });
  return `CREATE EXTENSION pgjwt_wasm VERSION '${name}'`;
}

/** With rows, a policy and grants. Two of the revocations are alike in every column. */
export async function storedBy(cluster, version) {
  const db = await tenantDatabase({ cluster, setUp: offerRelease(cluster, version) });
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
