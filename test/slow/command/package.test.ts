// Each package of pgjwt_wasm is unpacked into a private server, and then used.

import { cpSync, mkdtempSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { basename, join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { provideLibcurl } from "../../../command/sync-build.ts";
import { Cluster } from "../../../loader/postgres/cluster.ts";
import { systemPath } from "../../../loader/postgres/fetch-server.ts";
import { serverHeaders } from "../../../loader/postgres/prerequisites.ts";
import { serverHeaders } from "../../../loader/postgres/prerequisites.ts";
import { listFiles, writeTree } from "../../../loader/system/files.ts";
import { findOnPath, run } from "../../../loader/system/programs.ts";
import { cli, scratchFolder } from "../../../loader/test/support/cli.ts";
import { installation, once, project, Session } from "../../support/database.ts";
import { keyFor } from "../../support/keys.ts";
import { WITH_SYNC } from "../../support/sync.ts";

const release = `pgjwt_wasm-${project.version}`;

const packages = once(async () => {
  await provideLibcurl(await installation());
  const out = scratchFolder();
  // The default home knows which servers were fetched.
  await cli(["package", "--out", out], {
    cwd: project.root,
    env: { PGJWT_WASM_HOME: process.env.PGJWT_WASM_HOME },
  });
  return (pattern) =>
    join(
      out,
      readdirSync(out).find((name) => pattern.test(name)),
    );
});

async function emptyCluster() {
  const cluster = Cluster.throwaway(await installation());
  cluster.prepare();
  return cluster;
}

async function assertWorksFrom(root) {
  const cluster = await emptyCluster();
  const real = cluster.installation;
  for (const folder of ["pkglibdir", "sharedir"]) {
    cpSync(join(root, systemPath(real, real[folder])), cluster.tree[folder], { recursive: true });
  }
  await cluster.start();
  const db = await Session.open(cluster, "postgres");
  await db.rows(WITH_SYNC);
  const key = keyFor("RS256");
  assert.is((await db.verify(key.token(), key.text, "RS256")).valid, true);
  cluster.dispose();
}

test("the tarball holds the root-relative tree", async () => {
  const find = await packages();
  const root = scratchFolder();
  await run("tar", ["-xzf", find(/-pg\d+.*\.tar\.gz$/), "-C", root]);
  assert.equal(listFiles(root), listFiles(find(/-pg\d+-\w+-\w+$/)));
  await assertWorksFrom(root);
  const library = join(
    root,
    listFiles(root).find((path) => path.endsWith("/pgjwt_wasm.so")),
  );
  const needed = (await run("objdump", ["-p", library])).match(/(?<=NEEDED +)\S+/g);
  assert.equal(
    needed.filter((name) => !/^(lib[cm]\.so|ld-)/.test(name)),
    [],
  );
});

test("without libcurl's headers the build goes on, and says what it left out", async () => {
  const CPATH = scratchFolder();
  writeTree(CPATH, { "curl/curl.h": "#error not installed" });
  const env = { CPATH, PGJWT_WASM_HOME: process.env.PGJWT_WASM_HOME };
  assert.match(
    await cli(["build"], { cwd: project.root, env }),
    /pgjwt_wasm_sync is left out.*libcurl[^]*pgjwt_wasm.so/,
  );
});

(findOnPath("dpkg-deb") ? test : test.skip)("the .deb", async () => {
  const deb = (await packages())(/\.deb$/);
  const { major } = await installation();
  const config = readFileSync(
    join(await serverHeaders(await installation()), "pg_config.h"),
    "utf8",
  );
  const [, version] = /define PG_VERSION "(\S+?)[ "]/.exec(config);
  assert.is(
    await run("dpkg-deb", ["--field", deb, "Depends"]),
    `postgresql-${major} (>= ${version.replace(/[a-z].*|\.0$/, "~")}), libc6`,
  );
  assert.is(await run("dpkg-deb", ["--field", deb, "Recommends"]), "libcurl4");
  const root = scratchFolder();
  await run("dpkg-deb", ["--extract", deb, root]);
  await assertWorksFrom(root);
});

/** A PATH with the usual build tools, and no Node. */
function pathWithoutNode() {
  const folder = scratchFolder();
  const tools = "sh make gcc cc as ld install mkdir rm ln sed diff cat dirname pwd awk perl".split(
    " ",
  );
  for (const path of tools.map(findOnPath).filter(Boolean))
    symlinkSync(path, join(folder, basename(path)));
  return folder;
}

test("the source archive passes make, make install and make installcheck without Node", async () => {
  const cluster = await emptyCluster();
  const scratch = mkdtempSync(join(cluster.folder, "source-"));
  await run("tar", ["-xzf", (await packages())(new RegExp(`^${release}.tar.gz$`)), "-C", scratch]);
  const cwd = join(scratch, release);
  const { name, version, provides } = JSON.parse(readFileSync(join(cwd, "META.json"), "utf8"));
  assert.equal([name, version], ["pgjwt_wasm", project.version]);
  assert.ok(listFiles(cwd).includes(provides.pgjwt_wasm.file));

  symlinkSync(await serverHeaders(cluster.installation), join(cwd, "headers"));
  await cluster.start();
  const { CPATH, LIBRARY_PATH } = process.env;
  const options = {
    cwd,
    env: { ...cluster.environment(), CPATH, LIBRARY_PATH, PATH: pathWithoutNode() },
    extendEnv: false,
  };
  const make = (...args) =>
    run(
      "make",
      [`PG_CONFIG=${cluster.installation.pgConfig}`, "includedir_server=headers", ...args],
      options,
    );
  // The other tests have the optimised build, which takes four times as long.
  await make("-j2", "DEVELOPMENT=yes");
  await make("install", "DEVELOPMENT=yes", `DESTDIR=${join(cluster.folder, "tree")}`);
  assert.match(await make("installcheck"), /All 1 tests passed/);
  await make(
    "-j2",
    "-C",
    "pgjwt_wasm_sync",
    "includedir_server=../headers",
    "DEVELOPMENT=yes",
    "install",
    `DESTDIR=${join(cluster.folder, "tree")}`,
  );
  await cluster.query(WITH_SYNC);
  cluster.dispose();
});

const UNWANTED =
  /(^|\/)build\/|^assembly\/generated\/|^(loader|sdk|sync)\/test\/|^test\/(?!regress)/;

test("npm's tarball has all that the command needs, and no tests or build output", async () => {
  const [{ files }] = JSON.parse(
    await run("npm", ["pack", "--dry-run", "--json"], { cwd: project.root }),
  );
  const packed = files.map(({ path }) => path);
  for (const folder of "assembly bin command ext kernels loader sdk sql sync test/regress".split(
    " ",
  )) {
    const paths = listFiles(join(project.root, folder)).map((path) => join(folder, path));
    for (const path of paths) assert.is(packed.includes(path), !UNWANTED.test(path), path);
  }
  assert.not.ok(packed.some((path) => UNWANTED.test(path)));
});

test.run();
