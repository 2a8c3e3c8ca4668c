// Two releases of one extension on the same server.

import { readdirSync } from "node:fs";
import * as assert from "uvu/assert";
import { extensionFiles } from "../compile/5-sql/extension-files.ts";
import { build } from "../compile/build.ts";
import { extensionFolder, installFiles, uninstallFiles } from "../postgres/install.ts";
import { startThrowawayCluster } from "../postgres/throwaway.ts";
import { loadProject } from "../project.ts";
import { writeTree } from "../system/files.ts";
import { scratchFolder } from "./support/cli.ts";
import { createDatabase, installation, Session, sessionSuite } from "./support/sql.ts";

const root = scratchFolder();

async function release(version, more) {
  const postgresExtension = { name: "twice", libraryName: "pg_twice", versionedLibrary: true };
  writeTree(root, {
    "package.json": JSON.stringify({ version, postgresExtension }),
    "assembly/index.ts": `import { Setting, Shared } from "pgjwt-wasm/sdk";
      @sqlType({ binary: ${version !== "1.0.0"} }) class Own { n: i32 = 1; }
      @sqlType enum Mood { Sad, Glad }
      @sqlSetting({ unit: "ms" }) const a = new Setting<i32>(1);
      @sqlSetting const b = new Setting<f64>(0.5);
      @sqlSetting const c = new Setting<bool>(false);
      @sqlSetting const d = new Setting<string>("d");
      @sqlSetting const e = new Setting<Mood>(Mood.Sad);
      @sqlShared const calls = new Shared<i32>(0);
      @sql export function describe(own: Own): string {
        calls.set(calls.get() + own.n);
        return \`${version} \${calls.get()} \${a.value} \${b.value} \${c.value} \${d.value} \${e.value}\`;
      }
      ${more}`,
  });
  return build(loadProject(root), await installation(), { compile: { development: true } });
}

const test = sessionSuite("a versioned library", async () => {
  const cluster = await startThrowawayCluster([
    await release("1.0.0", "@sql export function retired(): void {}"),
  ]);
  const db = await Session.open(cluster, await createDatabase(cluster, "UTF8"));
  await db.rows("CREATE EXTENSION twice; CREATE TABLE kept AS SELECT '{}'::own own");
  writeTree(root, {
    "sql/upgrades/twice--1.0.0--2.0.0.sql": `CREATE FUNCTION newer() RETURNS int LANGUAGE c AS 'MODULE_PATHNAME', 'wasm_newer';
      DROP FUNCTION retired; CREATE TABLE seeded AS SELECT describe('{}');
      CREATE FUNCTION own_recv(internal) RETURNS own LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'wasm_Own__recv';
      CREATE FUNCTION own_send(own) RETURNS bytea LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'wasm_Own__send';
      ALTER TYPE own SET (RECEIVE = own_recv, SEND = own_send)`,
  });
  installFiles(
    await release(
      "2.0.0",
      "@sqlSetting const f = new Setting<i32>(0); @sql export function newer(): i32 { return f.value; }",
    ),
    cluster.tree,
  );
  return db;
});

const DESCRIBE = "SELECT describe(own) FROM kept";

test("each database keeps its release until it is updated, even in an open connection", async ({
  db,
}) => {
  assert.match(await db.another((fresh) => fresh.value(DESCRIBE)), /^1.0.0 1 /);
  for (const version of ["1.0.0", "2.0.0"]) {
    const name = await createDatabase(db.cluster, "UTF8");
    const sql = `CREATE EXTENSION twice VERSION '${version}'; SELECT left(describe('{"n": 0}'), 5)`;
    const other = await Session.open(db.cluster, name);
    assert.is(await other.value(sql), version);
    await other.close();
  }

  await db.rows(
    "SET twice.f = 6; SET twice.a = '2s'; SET twice.b = 2.5; SET twice.c = on; SET twice.d = x; SET twice.e = glad",
  );
  assert.is(await db.value(DESCRIBE), "1.0.0 2 2000 2.5 true x 1");
  await db.rows("ALTER EXTENSION twice UPDATE");
  assert.is(await db.value("TABLE seeded"), "2.0.0 3 2000 2.5 true x 1");
  assert.is(await db.value("SELECT newer()"), 6);
  await db.rows("RESET ALL");
  assert.is(await db.value(DESCRIBE), "2.0.0 4 1 0.5 false d 0");
  const libraries = "SELECT DISTINCT probin FROM pg_proc WHERE probin ~ 'twice'";
  assert.equal(await db.column(libraries), ["$libdir/pg_twice-2.0.0"]);
});

test("a type that gains a binary form keeps its stored values", async ({ db }) => {
  const sent = await db.value("SELECT own_send(own) FROM kept");
  assert.equal(await db.column("SELECT own::text FROM kept UNION SELECT $1::own::text", sent), [
    '{"n":1}',
  ]);
});

test("a later release keeps that switch in each earlier upgrade script", () => {
  const files = extensionFiles({ ...loadProject(root), version: "3.0.0" }, "");
  assert.match(files["twice--1.0.0--2.0.0.sql"].toString(), /^DO [^]*pg_get_functiondef/);
});

test("uninstall removes every release", ({ db: { cluster } }) => {
  const ours = () =>
    [cluster.tree.pkglibdir, extensionFolder(cluster.tree)]
      .flatMap((folder) => readdirSync(folder))
      .filter((name) => name.includes("twice"));
  assert.is(ours().length, 8);
  uninstallFiles(loadProject(root), cluster.tree);
  assert.equal(ours(), []);
});

test.run();
