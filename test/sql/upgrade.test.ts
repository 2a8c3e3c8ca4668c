// Every released version must update to exactly what a fresh install gives, and keep its data.

import { cpSync } from "node:fs";
import { dirname, join } from "node:path";
import * as assert from "uvu/assert";
import { build } from "../../loader/compile/build.ts";
import { describeSchema, schemaDifferences } from "../../loader/postgres/compare-schemas.ts";
import { selectInstallation } from "../../loader/postgres/installation.ts";
import { serverUser } from "../../loader/postgres/server-user.ts";
import { startThrowawayCluster } from "../../loader/postgres/throwaway.ts";
import { recordedVersions } from "../../loader/postgres/upgrade-check.ts";
import { run } from "../../loader/system/programs.ts";
import {
  newDatabase,
  project,
  runClient,
  Session,
  sqlSuite,
  startCluster,
} from "../support/database.ts";
import { readPage } from "../support/manual.ts";
import { assertWorksAsStored, stageRelease, storedBy } from "../support/releases.ts";
import { waitsForLock } from "../support/servers.ts";
import { assertClosed, ISSUER, tokenFor } from "../support/tenants.ts";

const test = sqlSuite("upgrades");
const UPDATE = "ALTER EXTENSION pgjwt_wasm UPDATE";
const EARLIER_RELEASES = recordedVersions(project).filter((each) => each !== project.version);

const schemaOf = (db) => describeSchema((sql) => db.rows(sql));

for (const version of recordedVersions(project)) {
  test(`${version} updates to the fresh schema`, async ({ db }) => {
    const old = await newDatabase({ setUp: `${stageRelease(db.cluster, version)}; ${UPDATE}` });
    assert.equal(schemaDifferences(await schemaOf(old), await schemaOf(db)), []);
    await old.close();
  });

  test(`${version}'s rows, policies and grants work before the update and after`, async ({
    db,
  }) => {
    const old = await storedBy(db.cluster, version);
    await assertWorksAsStored(old);
    await old.rows(UPDATE);
    await assertWorksAsStored(old);
    await old.close();
  });
}

test("the update rewrites no table, and a login that waits for it gets the true answer", async ({
  db,
}) => {
  const old = await storedBy(db.cluster, "0.1.0");
  const files =
    "SELECT pg_relation_filenode(name) FROM unnest('{jwt_issuers,jwt_revocations}'::regclass[]) name";
  const before = await old.column(files);
  await old.another(async (app) => {
    await old.rows(`BEGIN; ${UPDATE}`);
    const refused = app.fails("28000", /revoked/, "SELECT jwt_login($1)", tokenFor("mallory"));
    await waitsForLock(old);
    await old.rows("COMMIT");
    await refused;
  }, "app");
  assert.equal(await old.column(files), before);
  await old.close();
});

test("the update from 0.3.0 waits for a request that signs out, with no deadlock", async ({
  db,
}) => {
  const old = await storedBy(db.cluster, "0.3.0");
  await old.another(async (request) => {
    await request.rows(`BEGIN; SELECT jwt_login('${tokenFor("bob")}')`);
    const update = old.rows(UPDATE);
    await old.another(waitsForLock);
    await request.rows(`SELECT jwt_revoke('${ISSUER}', subject => 'bob'); COMMIT`);
    await update;
  });
  await old.fails("28000", /revoked/, "SELECT jwt_login($1)", tokenFor("bob"));
  await old.close();
});

test("the indexes that the update builds hide nothing from an older snapshot", async ({ db }) => {
  const old = await storedBy(db.cluster, "0.1.0");
  await old.another(async (reader) => {
    await reader.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
    await old.rows(UPDATE);
    await reader.rows("SET enable_seqscan = off");
    // As 0.1.0's library does, which does not ask the planner whether an index is safe to use.
    await old.rows(
      "UPDATE pg_index SET indcheckxmin = false WHERE indrelid = 'jwt_revocations'::regclass",
    );
    const count = "SELECT count(*)::int FROM jwt_revocations WHERE issuer = $1 AND jti = 'twice'";
    assert.match((await reader.column(`EXPLAIN ${count}`, ISSUER)).join(), "jwt_revocations_jti");
    assert.is(await reader.value(count, ISSUER), 2);
  });
  await old.close();
});

test("under REPEATABLE READ it works, or says that a revocation came meanwhile", async ({ db }) => {
  const old = await storedBy(db.cluster, "0.1.0");
  await old.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
  await old.another((other) => other.rows("SELECT jwt_revoke($1, 'late')", ISSUER));
  await old.fails("40001", /a revocation was added/, UPDATE);
  await old.rows(`ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ; ${UPDATE}; COMMIT`);
  assert.is(await old.value("SELECT count(id)::int FROM jwt_revocations"), 4);
  await old.close();
});

test("a UUID that was revoked before the update is revoked in every spelling", async ({ db }) => {
  const old = await storedBy(db.cluster, "0.2.0");
  const uuid = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
  await old.rows("SELECT jwt_revoke($1, subject => $2)", ISSUER, uuid.toUpperCase());
  await old.rows(UPDATE);
  await old.fails("28000", /revoked/, "SELECT jwt_login($1)", tokenFor(uuid));
  await old.close();
});

test("a revocation that comes during the update does not deadlock with it", async ({ db }) => {
  const old = await storedBy(db.cluster, "0.2.0");
  await old.another((gate) =>
    old.another(async (revoker) => {
      await gate.rows("BEGIN; LOCK jwt_revocations IN ROW EXCLUSIVE MODE");
      const update = old.rows(UPDATE);
      await waitsForLock(old);
      const revocation = revoker.rows("SELECT jwt_revoke($1, 'meanwhile')", ISSUER);
      await waitsForLock(old, 2);
      await Promise.all([gate.rows("COMMIT"), update, revocation]);
    }),
  );
  await old.fails("28000", /revoked/, "SELECT jwt_login($1)", tokenFor("a", { jti: "meanwhile" }));
  await old.close();
});

test("an update in a schema that was renamed says so", async ({ db }) => {
  for (const version of ["0.2.0", "0.3.0"]) {
    const old = await storedBy(db.cluster, version);
    if (version === "0.3.0") await old.rows("ALTER EVENT TRIGGER jwt_after_alter_schema DISABLE");
    await old.rows("ALTER SCHEMA public RENAME TO renamed");
    await old.fails("55000", /has been renamed/, UPDATE);
    await old.rows(`ALTER SCHEMA renamed RENAME TO public; ${UPDATE}`);
    await old.close();
  }
});

test("an administrator's grants and owners outlast the update, and a dump after it", async ({
  db: { cluster },
}) => {
  const old = await storedBy(cluster, "0.3.0");
  await old.rows(`GRANT EXECUTE ON FUNCTION jwt_distrust, jwt_accept_logout TO operator;
    REVOKE EXECUTE ON FUNCTION jwt_login, jwt_stats FROM PUBLIC, pg_monitor`);
  const grants = `SELECT concat_ws(' ', oid::regprocedure, ARRAY(SELECT unnest(proacl)::text ORDER BY 1))
    FROM pg_proc WHERE proname ~ '^jwt_(revoke|distrust|accept_logout|login|stats)$' ORDER BY 1`;
  const before = await old.column(grants);
  await old.rows("ALTER FUNCTION jwt_prune_revocations OWNER TO operator");
  await old.rows(UPDATE);
  assert.equal(await old.column(grants), before);
  const owner = "SELECT proowner::regrole FROM pg_proc WHERE proname = 'jwt_prune_revocations'";
  assert.is(await old.value(owner), "operator");

  const file = `--file=${join(cluster.folder, "updated.sql")}`;
  await runClient(old, "pg_dump", [file]);
  const restored = await newDatabase({ setUp: "" });
  await runClient(restored, "psql", ["-X", "--set=ON_ERROR_STOP=1", file]);
  assert.equal(await restored.column(grants), before);
  await Promise.all([old.close(), restored.close()]);
});

test("a lease that spans the update from 0.3.0 is undone", async ({ db }) => {
  const old = await storedBy(db.cluster, "0.3.0");
  const had = `SELECT ARRAY(SELECT relname::text FROM pg_class WHERE relnamespace = pg_my_temp_schema()
    UNION ALL SELECT name FROM pg_prepared_statements
    UNION ALL SELECT objid::text FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid())`;
  const make = (name, lock) =>
    `CREATE TEMP TABLE ${name} (); PREPARE ${name} AS SELECT; SELECT pg_advisory_lock(${lock})`;
  await old.another(async (app) => {
    await app.rows(make("kept", 1));
    await app.rows(`SELECT jwt_lease('${tokenFor("alice")}'); ${make("leftover", 2)}`);
    await old.rows(UPDATE);
    await app.rows("SELECT jwt_release()");
    assert.equal(await app.value(had), ["kept", "kept", "1"]);
  }, "app");
  await old.close();
});

test("the update runs no planted code, and default privileges open nothing", async ({ db }) => {
  const old = await storedBy(db.cluster, "0.1.0");
  const lookAlikes = [
    "format(text, text, text, text)",
    "format(text, text, text)",
    "sha256(bytea)",
    "substr(bytea, int, int)",
    "convert_to(text, text)",
    "aclexplode(aclitem[])",
    "planted(oid, int)",
  ];
  for (const signature of lookAlikes)
    await old.rows(
      `CREATE FUNCTION ${signature} RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RAISE ''ran''; END'`,
    );
  await old.rows(`CREATE OPERATOR = (FUNCTION = planted, LEFTARG = oid, RIGHTARG = int);
    ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO app; SET search_path = public, pg_catalog`);
  await old.rows(`BEGIN; ${UPDATE}`);
  assert.is(await old.value("SHOW search_path"), "public, pg_catalog");
  await old.rows("COMMIT; GRANT ALL ON ALL TABLES IN SCHEMA public TO app; SELECT jwt_doctor()");
  await old.another(assertClosed, "app");
  const opened = await old.column(`SELECT name FROM _jwt_closed_objects()
    WHERE kind <> 'TABLE' AND has_function_privilege('app', object, 'EXECUTE')`);
  assert.equal(opened, []);
  await old.close();
});

test("the functions that only 0.1.0's library uses say so", async ({ db }) => {
  for (const call of ["_jwt_claimed_issuer('')", "_jwt_identify('', '', '{}', now())"])
    await db.fails("0A000", /only for the library of pgjwt_wasm 0.1.0/, `SELECT ${call}`);
});

for (const version of EARLIER_RELEASES) {
  test(`a dump of ${version} restores, by COPY or by INSERT`, async ({ db: { cluster } }) => {
    const old = await storedBy(cluster, version);
    const file = `--file=${join(cluster.folder, `${version}.sql`)}`;
    const inserts = "--rows-per-insert=1000";
    for (const style of [[], [inserts], [inserts, "--column-inserts"]]) {
      await runClient(old, "pg_dump", [...style, file]);
      const restored = await newDatabase({ setUp: "" });
      await runClient(restored, "psql", ["-X", "--set=ON_ERROR_STOP=1", file]);
      assert.is(
        await restored.value("SELECT extversion FROM pg_extension WHERE extname = 'pgjwt_wasm'"),
        project.version,
      );
      await assertWorksAsStored(restored);
      await restored.close();
    }
    await old.close();
  });
}

/** `npm run check -- versions` names another major version. Otherwise it is this one. */
const oldServer = await selectInstallation({ pgConfig: process.env.PGJWT_WASM_UPGRADE_FROM });

test(`pg_upgrade carries databases over from ${oldServer.major}, updated or not`, async () => {
  const from = await startThrowawayCluster([await build(project, oldServer)]);
  const to = await startCluster();
  const databases = [];
  for (const version of EARLIER_RELEASES) {
    const [kept, updated] = [await storedBy(from, version), await storedBy(from, version)];
    await updated.rows(UPDATE);
    databases.push(kept, updated);
  }
  for (const db of databases) await db.close();

  const tool = (cluster, name, ...args) =>
    run(join(dirname(cluster.tree.postgres), name), args, {
      ...serverUser(),
      cwd: to.serverFolder,
    });
  for (const cluster of [from, to]) {
    const { installation, tree, dataDirectory } = cluster;
    const isTool = (path) =>
      path === installation.bindir || /\/(pg_|psql|vacuumdb|initdb)[^/]*$/.test(path);
    cpSync(installation.bindir, dirname(tree.postgres), { recursive: true, filter: isTool });
    // A throwaway is stopped without a checkpoint, and pg_upgrade wants a clean stop.
    await tool(cluster, "pg_ctl", "stop", "-D", dataDirectory);
    // From 18 they are on by default, and the two clusters must agree.
    if (installation.major >= 18)
      await tool(cluster, "pg_checksums", "--disable", "-D", dataDirectory);
  }
  await tool(
    to,
    "pg_upgrade",
    `--old-bindir=${dirname(from.tree.postgres)}`,
    `--new-bindir=${dirname(to.tree.postgres)}`,
    `--old-datadir=${from.dataDirectory}`,
    `--new-datadir=${to.dataDirectory}`,
    "--username=postgres",
    ...(to.installation.major >= 15 ? ["--no-sync"] : []),
  );

  await to.start();
  for (const { database } of databases) {
    const db = await Session.open(to, database);
    await assertWorksAsStored(db);
    await db.rows(UPDATE);
    await db.rows("GRANT ALL ON ALL TABLES IN SCHEMA public TO app");
    await assertWorksAsStored(db);
    await db.close();
  }
  for (const cluster of [from, to]) cluster.dispose();
});

test("each version that the changelog shows as released has its script on record", () => {
  const released = readPage("CHANGELOG.md").match(/(?<=^## )[0-9.]+$/gm);
  assert.equal(
    recordedVersions(project).sort(),
    released.sort(),
    "see docs/internals/releasing.md",
  );
});

test.run();
