// `npm run check -- releases`: takes each release from the git history, and tries what it made on today's
// code: its projects, its client, its trust file, and an update under a connection that has its library.

import { symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import pg from "pg";
import * as assert from "uvu/assert";
import { urlOf } from "../shared/token-connections.ts";
import { installFiles } from "../../loader/postgres/install.ts";
import { cacheFolder } from "../../loader/project.ts";
import { remove, temporaryDirectory } from "../../loader/system/cleanup.ts";
import { run } from "../../loader/system/programs.ts";
import { runMain, step } from "../../loader/system/report.ts";
import { extensionBuild, project, Session, sharedCluster } from "../support/database.ts";
import { PAM, store, trustFileOf } from "../support/auth-methods.ts";
import { assertWorksAsStored, storedBy } from "../support/releases.ts";
import { makeStrict } from "../support/requests.ts";
import { waitsForLock } from "../support/servers.ts";
import { tenantDatabase, tokenFor, VISIBLE_OWNERS } from "../support/tenants.ts";

const COMMITS = {
  "0.1.0": "2f0aacfb0fde66cfce586f1279dc39027976c1a9",
  "0.2.0": "20f6b123bf52d73fa1585b51d4936e8b6d1f0552",
  "0.3.0": "aae87e77c6fca664e6615fc0f0c35ecefaaa198f",
};

const OLD_PROJECTS = [
  "benchmarks/trivial",
  "test/host/fixtures/types",
  "test/host/fixtures/faults",
];

/** Where each release kept the extensions that it wrote with the SDK. */
const FOLDERS = {
  "0.1.0": { projects: OLD_PROJECTS },
  "0.2.0": { projects: [...OLD_PROJECTS, "test/host/fixtures/hostile"], examples: "examples" },
  "0.3.0": {
    projects: [
      "benchmarks/sdk/routines",
      ...["faults", "hostile", "queries", "server", "types"].map(
        (name) => `sdk/test/fixtures/${name}`,
      ),
    ],
    examples: "sdk/examples",
  },
};

const UPDATE = "ALTER EXTENSION pgjwt_wasm UPDATE";

const tool = (root, cwd, ...args) =>
  run(process.execPath, [join(root, "bin/pgjwt-wasm.js"), ...args], { cwd });

async function unpackRelease(version) {
  const root = temporaryDirectory(join(tmpdir(), "pgjwt-wasm-release-")).path;
  const archive = join(root, "release.tar");
  await run("git", ["archive", `--output=${archive}`, COMMITS[version]], { cwd: project.root });
  await run("tar", ["-xf", archive, "--exclude=package-lock.json"], { cwd: root });
  symlinkSync(join(project.root, "node_modules"), join(root, "node_modules"));
  await run("mkdir", ["-p", join(root, "build"), cacheFolder()]);
  symlinkSync(cacheFolder(), join(root, "build/cache"));
  return root;
}

/**
 * The hostile fixture names the SDK's own files, at their places in its release. It also uses the
 * host's headers and calls the imports for triggers directly, and those are no part of the promise.
 */
async function leaveOutInternals(fixture) {
  await run("npm", ["pkg", "delete", "postgresExtension.c"], { cwd: fixture });
  await run("sed", ["-i", "/if (which == .*) trigger/d", "assembly/imports.ts"], { cwd: fixture });
}

async function assertProjectsStillBuild(root, release, folders) {
  await tool(root, root, "new", "template");
  for (const folder of ["template", ...folders]) {
    const cwd = join(root, folder);
    const outcomes = [];
    for (const version of [root, project.root]) {
      remove(join(cwd, "build"));
      const library = await tool(version, cwd, "build");
      const symbols = await run("nm", ["--dynamic", "--defined-only", "--just-symbols", library]);
      outcomes.push([symbols, await tool(version, cwd, "schema")]);
    }
    assert.equal(outcomes[1], outcomes[0], folder);
  }
  console.log(`${release}'s projects build unchanged, with the same SQL and the same symbols.`);
}

async function assertExamplesStillPass(release, folder) {
  for (const name of ["audit", "janitor", "semver", "statistics"])
    await tool(project.root, join(folder, name), "test");
  console.log(`${release}'s examples pass their own tests.`);
}

async function buildRelease(root, version, { pgConfig }) {
  const library = await tool(root, root, "build", "--pg-config", pgConfig);
  const script = `pgjwt_wasm--${version}.sql`;
  await run("cmp", [join(project.root, "test/upgrade", script), join(dirname(library), script)]);
  return { library, scripts: [] };
}

async function assertClientStillWorks(root, release) {
  const { withToken } = await import(pathToFileURL(join(root, "client/src/index.ts")));
  const db = await tenantDatabase();
  await makeStrict(db);
  const pool = new pg.Pool({ ...db.cluster.clientConfig(db.database, "app"), max: 1 });
  for (const owner of ["alice", "bob", undefined]) {
    const { rows } = await withToken(pool, owner && tokenFor(owner)).query(VISIBLE_OWNERS);
    assert.equal(rows, owner ? [{ owner }] : []);
  }
  const refusal = await withToken(pool, "junk")
    .query(VISIBLE_OWNERS)
    .catch((error) => error);
  assert.is(refusal.reason, "malformed_token");
  await Promise.all([pool.end(), db.close()]);
  console.log(`${release}'s client works with today's extension, on a strict connection.`);
}

async function assertTrustFileStillWorks(root, release) {
  const db = await storedBy(await PAM.cluster(), release);
  await store(db);
  const url = `--database-url=${urlOf(db.cluster, db.database)}`;
  await tool(root, root, "keys", "export", url, trustFileOf(db));
  for (const sql of ["SELECT", UPDATE]) {
    await db.rows(sql);
    assert.is(await PAM.queryOnce(db, tokenFor("alice"), VISIBLE_OWNERS), "alice");
    await PAM.assertRefused(db, tokenFor("mallory"), "revoked");
  }
  console.log(`A trust file that ${release} wrote opens connections, before the update and after.`);
}

/** Gives a database of that release, and a connection that keeps its library after today's is installed. */
async function connectionWithOldLibrary(root, version) {
  const cluster = await sharedCluster();
  const old = await step(`Building ${version}`, () =>
    buildRelease(root, version, cluster.installation),
  );
  installFiles(old, cluster.tree);
  const db = await storedBy(cluster, version);
  const app = await Session.open(cluster, db.database, "app");
  await app.rows("SELECT jwt_login($1, false)", tokenFor("alice"));

  installFiles(await extensionBuild(), cluster.tree);
  return { db, app };
}

async function assertRequestsGoOnUnderOldLibrary(root, version) {
  const { db, app } = await connectionWithOldLibrary(root, version);
  await db.another((admin) => admin.rows(UPDATE));
  await app.rows("BEGIN");
  await app.rows("SELECT jwt_begin($1)", tokenFor("bob"));
  assert.equal(await app.column(VISIBLE_OWNERS), ["bob"]);
  await app.rows("COMMIT");
  await app.fails("28000", /revoked/, "SELECT jwt_begin($1)", tokenFor("mallory"));
  await db.rows("GRANT ALL ON ALL TABLES IN SCHEMA public TO app");
  await assertWorksAsStored(db);
  console.log(`A connection with ${version}'s library keeps serving requests after the update.`);
}

async function assertUpdatesUnderOldLibrary(root, version) {
  const { db, app } = await connectionWithOldLibrary(root, version);
  await db.fails("42883", /could not find function/, UPDATE);
  await db.another(async (admin) => {
    await admin.rows(`BEGIN; ${UPDATE}`);
    const refused = app.fails("28000", /revoked/, "SELECT jwt_login($1)", tokenFor("mallory"));
    await waitsForLock(db);
    await admin.rows("COMMIT");
    await refused;
  });
  assert.equal(await app.column(VISIBLE_OWNERS), ["alice"]);
  await app.fails("42883", /could not find function/, "SELECT jwt_begin(NULL)");
  const grant = "GRANT ALL ON ALL TABLES IN SCHEMA public TO app";
  if (version === "0.1.0") await db.fails("42883", /could not find function/, grant);
  else await db.rows(grant);
  await assertWorksAsStored(db);
  console.log(
    `A connection with ${version}'s library keeps logging in rightly through the update.`,
  );
}

await runMain(async () => {
  const roots = {};
  for (const release in COMMITS) roots[release] = await unpackRelease(release);
  for (const release of ["0.2.0", "0.3.0"]) {
    await assertClientStillWorks(roots[release], release);
    await assertTrustFileStillWorks(roots[release], release);
  }
  for (const [release, { projects, examples }] of Object.entries(FOLDERS)) {
    const root = roots[release];
    for (const folder of projects.filter((path) => path.endsWith("/hostile")))
      await leaveOutInternals(join(root, folder));
    await step(`Building ${release}'s projects`, () =>
      assertProjectsStillBuild(root, release, projects),
    );
    if (!examples) continue;
    await step(`Testing ${release}'s examples`, () =>
      assertExamplesStillPass(release, join(root, examples)),
    );
  }
  for (const release of ["0.1.0", "0.2.0"])
    await assertUpdatesUnderOldLibrary(roots[release], release);
  await assertRequestsGoOnUnderOldLibrary(roots["0.3.0"], "0.3.0");
  process.exit();
});
