// A function of the extension is closed unless sql/privileges.sql lists it as open.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as assert from "uvu/assert";
import { extensionFolder } from "../../loader/postgres/install.ts";
import { newDatabase, project, sqlSuite } from "../support/database.ts";
import { stageRelease } from "../support/releases.ts";
import { tenantDatabase } from "../support/tenants.ts";

const test = sqlSuite("grants by default", tenantDatabase);
const PRIVILEGES_SQL = readFileSync(join(project.root, "sql/privileges.sql"), "utf8");

/** Stages the install script with `sql` put in before privileges.sql. Gives the SQL that installs it. */
function offerWith(cluster, sql) {
  const scriptOf = (version) => join(extensionFolder(cluster.tree), `pgjwt_wasm--${version}.sql`);
  const script = readFileSync(scriptOf(project.version), "utf8");
  assert.ok(script.endsWith(PRIVILEGES_SQL), "privileges.sql must come last");
  writeFileSync(
    scriptOf("extended"),
    script.slice(0, -PRIVILEGES_SQL.length) + sql + PRIVILEGES_SQL,
  );
  return "CREATE EXTENSION pgjwt_wasm VERSION 'extended'";
}

const callableBy = (db, role, signatures) =>
  db.column(
    "SELECT f FROM unnest($2::text[]) f WHERE has_function_privilege($1, f, 'EXECUTE')",
    role,
    signatures,
  );

test("a new function is closed to PUBLIC, default privileges and schema-wide grants", async ({
  db: { cluster },
}) => {
  const functions = [
    "jwt_forget_everyone()",
    "unprefixed()",
    "_jwt_sync_anything()",
    // New overloads of open functions.
    "jwt_login(text, boolean, integer)",
    "jwt_revoke(uuid)",
  ];
  const procedure = "jwt_tidy_up()";
  const install = offerWith(
    cluster,
    functions.map((f) => `CREATE FUNCTION ${f} RETURNS int LANGUAGE sql AS 'SELECT 1';`).join("") +
      `CREATE PROCEDURE ${procedure} LANGUAGE sql AS 'SELECT 1';`,
  );
  const db = await newDatabase({
    setUp: `ALTER DEFAULT PRIVILEGES GRANT ALL ON ROUTINES TO app; ${install}`,
  });
  const open = "jwt_login(text, boolean)";
  const all = [...functions, procedure, open];
  for (const role of ["public", "app"]) assert.equal(await callableBy(db, role, all), [open]);

  await db.rows("GRANT ALL ON ALL ROUTINES IN SCHEMA public TO PUBLIC, app");
  for (const role of ["public", "app"]) assert.equal(await callableBy(db, role, all), [open]);

  await db.rows("GRANT EXECUTE ON FUNCTION jwt_forget_everyone TO app");
  assert.equal(await callableBy(db, "app", all), ["jwt_forget_everyone()", open]);
  await db.close();
});

test("each entry of the open list names a function, and PUBLIC may call it", async ({ db }) => {
  const listed = PRIVILEGES_SQL.match(/(?<=^ +\(').*(?='\),?$)/gm);
  assert.equal(
    await db.column("SELECT f::text FROM unnest($1::regprocedure[]) f ORDER BY 1", listed),
    await db.column(`SELECT oid::regprocedure::text FROM pg_proc
      WHERE proname ~ '^_?jwt_' AND has_function_privilege('public', oid, 'EXECUTE') ORDER BY 1`),
  );
});

test("0.3.0's functions have the privileges that 0.3.0 gave them, however it is installed", async ({
  db: { cluster },
}) => {
  const setUp = `CREATE SCHEMA "My Auth"; SET quote_all_identifiers = on;
    ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO app`;
  const privilegesAfter = async (install) => {
    const db = await newDatabase({ setUp: `${setUp}; ${install} SCHEMA "My Auth"` });
    const rows = await db.column(`
      SELECT concat_ws(' ', oid::regprocedure, proacl, initprivs, name)
      FROM pg_proc LEFT JOIN pg_init_privs ON (classoid, objoid) = (pg_proc.tableoid, oid)
      LEFT JOIN "My Auth"._jwt_closed_objects() ON (catalog, object) = (pg_proc.tableoid, oid)
      -- The parts of the doctor differ between releases, and only the doctor calls them.
      WHERE proname ~ '^_?jwt_' AND obj_description(oid) !~ '^Internal.*jwt_doctor'
        AND proname !~ '^_jwt_list_(grantees|guarded_tables|serving_roles)$'`);
    await db.close();
    return rows;
  };
  const released = await privilegesAfter(stageRelease(cluster, "0.3.0"));
  const fresh = await privilegesAfter("CREATE EXTENSION pgjwt_wasm");
  assert.equal(
    released.filter((row) => !fresh.includes(row)),
    [],
  );
});

test("a function that an administrator adds to the extension keeps its grants, and is guarded", async ({
  db: { cluster },
}) => {
  const db = await newDatabase({
    setUp: `${stageRelease(cluster, "0.3.0")};
      CREATE FUNCTION own() RETURNS int LANGUAGE sql AS 'SELECT 1';
      ALTER EXTENSION pgjwt_wasm ADD FUNCTION own();
      ALTER EXTENSION pgjwt_wasm UPDATE`,
  });
  assert.equal(await callableBy(db, "public", ["own()"]), ["own()"]);
  await db.rows(`REVOKE ALL ON FUNCTION own FROM PUBLIC;
    GRANT ALL ON ALL FUNCTIONS IN SCHEMA public TO app`);
  assert.equal(await callableBy(db, "app", ["own()"]), []);
  assert.match(db.notices.at(-1).hint, "public.own()");
  await db.close();
});

test.run();
