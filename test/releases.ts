// `npm run test:releases`: builds 0.1.0's own library from the git history, and updates a database
// under a connection that still has it loaded.

import { symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import * as assert from "uvu/assert";
import { installFiles } from "../loader/postgres/install.ts";
import { cacheFolder } from "../loader/project.ts";
import { temporaryDirectory } from "../loader/system/cleanup.ts";
import { run } from "../loader/system/programs.ts";
import { runMain, step } from "../loader/system/report.ts";
import { extensionBuild, project, Session, sharedCluster } from "./support/database.ts";
import { assertWorksAsStored, storedBy } from "./support/releases.ts";
import { waitsForLock } from "./support/servers.ts";
import { tokenFor, VISIBLE_OWNERS } from "./support/tenants.ts";

const COMMIT = "2f0aacfb0fde66cfce586f1279dc39027976c1a9";

async function buildRelease({ pgConfig }) {
  const root = temporaryDirectory(join(tmpdir(), "pgjwt-wasm-release-")).path;
  const archive = join(root, "release.tar");
  await run("git", ["archive", `--output=${archive}`, COMMIT], { cwd: project.root });
  await run("tar", ["-xf", archive, "--exclude=package-lock.json"], { cwd: root });
  symlinkSync(join(project.root, "node_modules"), join(root, "node_modules"));
  await run("mkdir", ["-p", join(root, "build"), cacheFolder()]);
  symlinkSync(cacheFolder(), join(root, "build/cache"));
  const library = await run(
    process.execPath,
    ["bin/pgjwt-wasm.js", "build", "--pg-config", pgConfig],
    { cwd: root },
  );
  const recorded = join(project.root, "test/upgrade/pgjwt_wasm--0.1.0.sql");
  await run("cmp", [recorded, join(dirname(library), "pgjwt_wasm--0.1.0.sql")]);
  return { library, scripts: [] };
}

await runMain(async () => {
  const cluster = await sharedCluster();
  installFiles(
    await step("Building 0.1.0", () => buildRelease(cluster.installation)),
    cluster.tree,
  );
  const db = await storedBy(cluster, "0.1.0");
  const app = await Session.open(cluster, db.database, "app");
  await app.rows("SELECT jwt_login($1, false)", tokenFor("alice"));

  installFiles(await extensionBuild(), cluster.tree);
  await db.fails("42883", /could not find function/, "ALTER EXTENSION pgjwt_wasm UPDATE");
  await db.another(async (admin) => {
    await admin.rows("BEGIN; ALTER EXTENSION pgjwt_wasm UPDATE");
    const refused = app.fails("28000", /revoked/, "SELECT jwt_login($1)", tokenFor("mallory"));
    await waitsForLock(db);
    await admin.rows("COMMIT");
    await refused;
  });
  assert.equal(await app.column(VISIBLE_OWNERS), ["alice"]);
  await app.fails("42883", /could not find function/, "SELECT jwt_version()");
  await db.fails(
    "42883",
    /could not find function/,
    "GRANT ALL ON ALL TABLES IN SCHEMA public TO app",
  );
  await assertWorksAsStored(db);
  console.log("A connection with 0.1.0's library keeps logging in rightly through the update.");
  process.exit();
});
