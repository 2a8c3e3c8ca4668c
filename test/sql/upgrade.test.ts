// Every released version must update to exactly what a fresh install gives, and keep its data.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as assert from "uvu/assert";
import { extensionFolder } from "../../loader/postgres/install.ts";
import { listFiles, writeTree } from "../../loader/system/files.ts";
import { assertRefused, assertValid, newDatabase, project, sqlSuite } from "../support/database.ts";
import { ISSUER, issuerKey, tokenFor } from "../support/tenants.ts";

const test = sqlSuite("upgrades");
const RELEASED = join(project.root, "test/upgrade");

const DESCRIBE_MEMBERS = `
  SELECT concat_ws(E'\\n', pg_describe_object(classid, objid, 0), obj_description(objid),
    (SELECT concat(pg_get_functiondef(oid), proacl) FROM pg_proc WHERE (tableoid, oid) = (classid, objid)),
    (SELECT concat_ws(E'\\n', relacl, reloptions, relreplident, relrowsecurity, c.oid = ANY (extconfig),
       (SELECT array_agg((attname, atttypid::regtype, attcollation, attnotnull, pg_get_expr(adbin, adrelid)) ORDER BY attnum)
        FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum) WHERE attrelid = c.oid AND attnum > 0),
       ARRAY(SELECT pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid = c.oid
         UNION SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = c.oid
         UNION SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgrelid = c.oid ORDER BY 1))
     FROM pg_class c WHERE (c.tableoid, c.oid) = (classid, objid) OR ('pg_type'::regclass, reltype) = (classid, objid)))
  FROM pg_depend JOIN pg_extension e ON e.oid = refobjid AND extname = 'pgjwt_wasm'
  WHERE deptype = 'e' ORDER BY 1`;

/** The script gets a version name of its own, so that it cannot hide the current one. */
async function installReleased(cluster, version, script, alias) {
  writeTree(extensionFolder(cluster.tree), {
    [`pgjwt_wasm--${alias}.sql`]: script,
    [`pgjwt_wasm--${alias}--${version}.sql`]: "",
  });
  return newDatabase({ setUp: `CREATE EXTENSION pgjwt_wasm VERSION '${alias}'` });
}

for (const file of listFiles(RELEASED)) {
  const version = /--(.*)\.sql$/.exec(file)[1];
  const script = readFileSync(join(RELEASED, file), "utf8");

  test(`${version} updates to the fresh schema, with its rows`, async ({ db }) => {
    const old = await installReleased(db.cluster, version, script, `released-${version}`);
    await old.rows("SELECT jwt_trust($1, $2::text, $3)", ISSUER, issuerKey.text, {
      audience: "app",
    });
    await old.rows("SELECT jwt_revoke($1, subject => 'mallory')", ISSUER);
    await old.rows("ALTER EXTENSION pgjwt_wasm UPDATE");
    assert.equal(await old.column(DESCRIBE_MEMBERS), await db.column(DESCRIBE_MEMBERS));
    assertValid(await old.row("SELECT * FROM jwt_authenticate($1)", tokenFor("alice")));
    assertRefused(
      await old.row("SELECT * FROM jwt_authenticate($1)", tokenFor("mallory")),
      "revoked",
    );
    await old.close();
  });
}

test("the current version has its script on record", () => {
  assert.ok(
    listFiles(RELEASED).includes(`pgjwt_wasm--${project.version}.sql`),
    "see docs/releasing.md",
  );
});

test("the comparison notices each kind of change", async ({ db }) => {
  const fresh = await db.column(DESCRIBE_MEMBERS);
  const changes = [
    "ALTER FUNCTION jwt_subject() VOLATILE",
    "GRANT EXECUTE ON FUNCTION jwt_distrust TO PUBLIC",
    "GRANT SELECT ON jwt_issuers TO PUBLIC",
    "COMMENT ON FUNCTION jwt_logout IS NULL",
    "ALTER TYPE jwt_result ADD ATTRIBUTE extra int",
    "ALTER TABLE jwt_issuers ALTER enabled SET DEFAULT false",
    "DROP INDEX jwt_revocations_jti",
    "DROP TRIGGER jwt_check_issuer ON jwt_issuers",
    "ALTER EXTENSION pgjwt_wasm DROP FUNCTION jwt_issuer",
  ];
  for (const change of changes) {
    await db.rows(`BEGIN; ${change}`);
    assert.not.equal(await db.column(DESCRIBE_MEMBERS), fresh, change);
    await db.rows("ROLLBACK");
  }
});

test.run();
