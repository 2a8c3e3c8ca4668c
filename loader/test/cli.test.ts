// The commands, on a project that `new` makes.

import {
  appendFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { layOutPrivateTree } from "../postgres/private-tree.ts";
import { cleanUpOnExit, remove } from "../system/cleanup.ts";
import { writeTree } from "../system/files.ts";
import { cli, cliFails, home, scratchFolder, startCli } from "./support/cli.ts";
import { loadProject, TOOL_ROOT } from "../project.ts";
import { eventually, installation } from "./support/sql.ts";

const parent = scratchFolder();
const here = { cwd: join(parent, "demo") };
const isRunning = async () => /: running, socket in \//.test(await cli(["status"]));
const answer = (sql) => cli(["run", "-c", sql], here);

test("--help, --version and mistakes", async () => {
  assert.is(await cli(["--version"]), loadProject(TOOL_ROOT).version);
  const help = await cli(["--help"]);
  for (const name of "init run start stop status connect install uninstall schema get package test keys new".split(
    " ",
  )) {
    assert.match(help, new RegExp(`^  ${name} `, "m"));
  }
  assert.match(await cliFails(["strat"]), /Did you mean start/);
  assert.match(await cliFails(["start", "--pg", "12"]), /12 was not found.*init --pg-config/);
  assert.match(
    await cliFails(["install", "--pg-config", "/no/such"]),
    /Give the path of pg_config/,
  );
  assert.match(await cliFails(["build", "--jobs", "0"]), /whole number/);
});

test("init registers an installation, and reports what is missing", async () => {
  const { pgConfig } = await installation();
  assert.match(await cli(["init", "--pg-config", pgConfig]), /Ready/);
  assert.match(readFileSync(join((await home()).path, "installations.json"), "utf8"), pgConfig);
  assert.match(
    await cliFails(["init", "--pg-config", pgConfig], { env: { PATH: "/nowhere" } }),
    /Missing make/,
  );
});

test("new makes a project that runs and passes its test, with nothing installed", async () => {
  await cli(["new", "demo"], { cwd: parent });
  assert.match(await cliFails(["new", "demo"], { cwd: parent }), /not empty/);
  assert.match(await cliFails(["new", "../Demo"], { cwd: parent }), /cannot name/);
  assert.match(await answer("SELECT hello_demo()"), /Compiling[^]*Hello, demo/);
  assert.not.ok(await isRunning());
  assert.match(await cli(["test"], here), /Passed: +1/);
  assert.match(await cli(["schema"], here), /CREATE FUNCTION "hello_demo"/);
  assert.match(await cli(["package", "--jobs", "1"], here), /build\/package\/demo-0.1.0.tar.gz/);
});

test("the example in the docs works", async () => {
  const page = readFileSync(join(TOOL_ROOT, "sdk/README.md"), "utf8");
  appendFileSync(join(here.cwd, "assembly/index.ts"), /```ts\n([^]*?)```/.exec(page)[1]);
  assert.match(await answer("SELECT * FROM split_words('two words')"), /1 \| two\n +2 \| words/);
});

test("a failing test, or a failing hook, fails the command", async () => {
  const throwing = '() => { throw new Error("no"); }';
  for (const body of [`test("x", ${throwing})`, `test.before(${throwing}); test("x", () => {})`]) {
    writeTree(here.cwd, { "test/bad.test.ts": `import { test } from "uvu"; ${body}; test.run();` });
    assert.is((await (await startCli(["test", "bad"], here)).child).exitCode, 1);
  }
});

test("run skips what is unchanged, picks up what is, and drops nothing of the user's", async () => {
  assert.not.match(await answer("SELECT 1"), /Compiling/);
  const addFunction = (name) =>
    appendFileSync(
      join(here.cwd, "assembly/index.ts"),
      `@sql export function ${name}(): i32 { return 42; }\n`,
    );
  addFunction("second");
  assert.match(await answer("CREATE VIEW mine AS SELECT second(); TABLE mine"), /42/);
  addFunction("third");
  assert.match(
    await cliFails(["run", "-c", "SELECT third()"], here),
    /view public.mine depends[^]*DROP EXTENSION demo CASCADE/,
  );
  assert.not.ok(await isRunning());
  await cli(["connect"], { ...here, stdin: "pipe", input: "DROP VIEW mine" });
  await cli(["stop"]);
  assert.match(await answer("SELECT third()"), /42/);
});

test("run installs nothing that the database's SQL does not fit", async () => {
  const source = join(here.cwd, "assembly/index.ts");
  const before = readFileSync(source, "utf8");
  const define = (type) =>
    writeFileSync(
      source,
      `${before}@sql export function twice(a: ${type}): ${type} { return 2 * a; }`,
    );
  define("i32");
  await answer("CREATE VIEW doubled AS SELECT twice(21)");
  define("f64");
  assert.match(await cliFails(["run", "-c", "TABLE doubled"], here), /view public.doubled depends/);
  assert.match(
    await cli(["connect"], { ...here, stdin: "pipe", input: "TABLE doubled; DROP VIEW doubled" }),
    /42/,
  );
  await cli(["stop"]);
  writeFileSync(source, before);
});

test("run preloads a module that has a worker, for as long as it has one", async () => {
  const source = join(here.cwd, "assembly/index.ts");
  const before = readFileSync(source, "utf8");
  await cli(["start"]);
  writeFileSync(source, `${before}@sqlWorker({ seconds: 60 }) export function tick(): void {}`);
  assert.match(
    await answer(
      "SELECT current_setting('shared_preload_libraries'), current_setting('demo.tick_database')",
    ),
    /demo +\| demo/,
  );
  assert.ok(await isRunning());
  writeFileSync(source, `${before}@sql export function fourth(): i32 { return 44; }`);
  assert.match(
    await answer("SELECT fourth() || current_setting('shared_preload_libraries') || '.'"),
    /44\./,
  );
  await cli(["stop"]);
});

test("the lasting cluster keeps its data, and run leaves a running one running", async () => {
  await cli(["start"]);
  await answer("CREATE TABLE kept AS SELECT 'still here'");
  assert.ok(await isRunning());
  assert.match(await answer("SHOW listen_addresses"), /-\n *\n\(1 row/);
  await cli(["stop"]);
  assert.not.ok(await isRunning());
  assert.match(await answer("TABLE kept"), /still here/);
});

test("failing SQL, or Ctrl-C at any stage, leaves no server running", async () => {
  assert.match(await cliFails(["run", "-c", "SELECT 1/0"], here), /division by zero/);
  const { cluster } = await home();
  const stages = [
    () => existsSync(join(cluster.dataDirectory, "postmaster.pid")),
    () =>
      cluster.query("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'").then(
        (rows) => rows.length,
        () => 0,
      ),
  ];
  for (const isReached of stages) {
    assert.not.ok(cluster.isRunning);
    const { child } = await startCli(["run", "-c", "SELECT pg_sleep(100)"], here);
    await eventually("the stage is reached", isReached);
    child.kill("SIGINT");
    assert.is((await child).signal, "SIGINT");
  }
  assert.not.ok(cluster.isRunning);
});

test("install and uninstall touch exactly the extension's files, and a failure none", async () => {
  // A pg_config that names a private copy of the installation.
  const real = await installation();
  const root = scratchFolder();
  const [lib, share] = [real.pkglibdir, real.sharedir].map((path) => join(root, path));
  layOutPrivateTree(root, real);
  const pgConfig = `/tmp/pgjwt-wasm-pg_config-${process.pid}`;
  cleanUpOnExit(() => remove(pgConfig));
  const overrides = `BINDIR = /nowhere\nPKGLIBDIR = ${lib}\nSHAREDIR = ${share}`;
  writeFileSync(
    pgConfig,
    `#!/bin/sh\n[ $# = 0 ] && echo '${overrides}'\nexec '${real.pgConfig}' "$@"\n`,
    { mode: 0o755 },
  );
  const ours = () =>
    [lib, join(share, "extension")]
      .flatMap((folder) => readdirSync(folder))
      .filter((name) => name.startsWith("demo"));

  const extensions = join(share, "extension");
  renameSync(extensions, `${extensions}.away`);
  writeFileSync(extensions, "in the way");
  await cliFails(["install", "--pg-config", pgConfig], here);
  remove(extensions);
  renameSync(`${extensions}.away`, extensions);
  assert.equal(ours(), []);

  await cli(["install", "--pg-config", pgConfig], here);
  assert.equal(ours(), ["demo.so", "demo--0.1.0.sql", "demo.control"]);
  writeTree(extensions, { "demo_other.control": "" });
  await cli(["uninstall", "--pg-config", pgConfig], here);
  assert.equal(ours(), ["demo_other.control"]);
});

function editManifest(edit) {
  const path = join(here.cwd, "package.json");
  const manifest = JSON.parse(readFileSync(path, "utf8"));
  edit(manifest);
  writeFileSync(path, JSON.stringify(manifest));
}

test("run reloads over the rows that the script seeded, and over no others", async () => {
  const { cluster } = await home();
  const execute = (sql) => cluster.query(sql, [], "demo");
  const seed = (label, at = "now()") =>
    writeTree(here.cwd, {
      "sql/seed.sql": `CREATE TABLE seeds (label text, at timestamptz);
        INSERT INTO seeds VALUES ('${label}', ${at}), ('other', NULL);`,
    });
  editManifest(({ postgresExtension }) => (postgresExtension.sql = ["sql/seed.sql"]));
  await cli(["start"]);
  seed("first");
  await answer("VACUUM (FULL, FREEZE) seeds");
  seed("second", "NULL");
  assert.match(await answer("TABLE seeds"), /second/);

  seed("third");
  for (const change of [
    "INSERT INTO seeds VALUES ('other', NULL)",
    "UPDATE seeds SET label = 'mine' WHERE label = 'other'",
    "DELETE FROM seeds",
  ]) {
    await execute(change);
    const rows = await execute("TABLE seeds");
    assert.match(await cliFails(["run", "-c", ""], here), /table public.seeds have been added/);
    assert.equal(await execute("TABLE seeds"), rows);
    await execute("TRUNCATE seeds; INSERT INTO seeds VALUES ('second', NULL), ('other', NULL)");
  }
  assert.match(await answer("TABLE seeds"), /third/);
  await cli(["stop"]);
});

test("test compares each recorded release, once updated, with a fresh install", async () => {
  remove(join(here.cwd, "test/bad.test.ts"));
  const addition = "CREATE VIEW labels AS SELECT label FROM seeds;";
  const upgrade = (sql) => writeTree(here.cwd, { "sql/upgrades/demo--0.1.0--0.2.0.sql": sql });
  editManifest((manifest) => (manifest.version = "0.2.0"));
  const released = await cli(["schema"], { ...here, stderr: "ignore" });
  appendFileSync(join(here.cwd, "sql/seed.sql"), addition);
  upgrade("");
  assert.match(
    await cli(["test"], here),
    /from 0.1.0 was not checked.*test\/upgrade\/demo--0.1.0.sql/,
  );

  writeTree(here.cwd, { "test/upgrade/demo--0.1.0.sql": released });
  assert.match(await cliFails(["test"], here), /view public.labels is missing after the update/);
  await cli(["test", "hello"], here);
  upgrade(addition);
  assert.match(await cli(["test"], here), /demo--0.1.0.sql updates to the fresh schema/);
});

test.run();
