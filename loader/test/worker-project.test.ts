// `get`, databases by name, and each kind of test, on a project that `new --bgworker` makes.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { extensionFiles } from "../compile/5-sql/extension-files.ts";
import { loadProject } from "../project.ts";
import { writeTree } from "../system/files.ts";
import { cli, cliFails, home, scratchFolder } from "./support/cli.ts";
import { eventually } from "./support/sql.ts";

const parent = scratchFolder();
const here = { cwd: join(parent, "ticker") };

test("its worker runs in the database that run is given, and connect makes another", async () => {
  await cli(["new", "--bgworker", "ticker"], { cwd: parent });
  const { cluster } = await home();
  const database = `host=it's "odd"`;
  await cli(["start"]);
  assert.match(
    await cli(
      ["run", database, "-c", "SELECT current_database() || ' | ' || hello_ticker()"],
      here,
    ),
    `${database} | Hello`,
  );
  await eventually(
    "it has had a turn",
    async () => (await cluster.query("SELECT turns()::int", [], database))[0].turns > 0,
  );
  assert.not.ok(await cluster.hasDatabase("ticker"));
  const input = "SELECT 'in ' || current_database()";
  assert.match(await cli(["connect", "other"], { ...here, stdin: "pipe", input }), "in other");
  assert.match(await cliFails(["connect", "x".repeat(64)], here), /1 to 63 bytes/);
  await cli(["stop"]);
});

test("get prints a property", async () => {
  const get = (property) => cli(["get", property], here);
  const values = await Promise.all(["extname", "default_version", "trusted", "schema"].map(get));
  assert.equal(values, ["ticker", "0.1.0", "false", ""]);
  assert.match(await cli(["get", "git_hash"]), /^[0-9a-f]{40}$/);
  assert.match(await cliFails(["get", "toString"], here), /no property.*module_pathname/);
});

test("settings reach the control file, and a relocatable script cannot name its schema", () => {
  const project = { ...loadProject(here.cwd), superuser: false, requires: ["a", "b"] };
  assert.match(
    extensionFiles(project, "")["ticker.control"],
    /requires = 'a, b'\n[^]*superuser = false/,
  );
  writeTree(here.cwd, { "own.sql": "-- No @extschema@ here.\nSELECT @extschema@.f();" });
  assert.throws(
    () => extensionFiles({ ...project, relocatable: true, sql: ["own.sql"] }, ""),
    /^own.sql:2: /,
  );
});

test("tests in AssemblyScript pass and fail as they should, and each is rolled back", async () => {
  writeTree(here.cwd, {
    "asconfig.json": '{"options": {"noAssert": true}}',
    "assembly/more.test.ts": `import { attempt, query, raise } from "pgjwt-wasm/sdk";
      let calls = 0;
      function create(): void { query("CREATE TABLE t ()").run(); assert(++calls == 1); }
      /** @sqlTest */ function first(): void { create(); }
      /** @sqlTest */ function second(): void { create(); }
      /** @sqlTest */ function untrue(): void { assert(calls > 0, "never called"); }
      /** @sqlTest({ sqlstate: "22012", message: "by zero" }) */ function expected(): void { query("SELECT 1 / 0").run(); }
      /** @sqlTest({ sqlstate: "22012" }) */ function otherCode(): void { raise("22023", "no"); }
      /** @sqlTest({ message: "yes" }) */ function otherMessage(): void { raise("22023", "no"); }
      /** @sqlTest({ message: "yes" }) */ function noError(): void {}
      function spin(_note: string): void { while (calls == 0); }
      /** @sqlTest({ seconds: 1, sqlstate: "57014" }) */ function endless(): void { attempt(spin, "").finally(spin).run(); }`,
  });
  const output = await cliFails(["test", "assembly/"], here);
  assert.equal(
    Object.fromEntries(
      [...output.matchAll(/^assembly\S+ (\w+): (\w+)$/gm)].map(([, ...pair]) => pair),
    ),
    {
      ...{ saysHello: "passed", first: "passed", second: "passed", expected: "passed" },
      ...{ untrue: "FAILED", otherCode: "FAILED", otherMessage: "FAILED", noError: "FAILED" },
      endless: "FAILED",
    },
  );
  assert.match(output, /more.test.ts:6 untrue: FAILED\n.*never called/);
  assert.match(output, /endless: FAILED\n.*did not end in 1 s/);
  assert.not.match(await cli(["test", "second"], here), /first|Total/);
  assert.match(
    await cliFails(["test", "nothing of the kind"], here),
    /no @sqlTest or pg_regress file/,
  );

  for (const [folder, hasTests] of [
    ["module", false],
    ["module-development-tests", true],
  ]) {
    const entryPoints = readFileSync(join(here.cwd, "build", folder, "functions.c"), "utf8");
    assert.is(entryPoints.includes("saysHello"), hasTests);
  }
});

test("pg_regress files run, and a difference is shown", async () => {
  const sql = "CREATE EXTENSION ticker;\nSELECT hello_ticker();\n";
  writeTree(here.cwd, { "test/regress/sql/greet.sql": sql });
  assert.match(await cliFails(["test", "regress"], here), /^\+ Hello, ticker[^]*copy it to/m);
  const output = readFileSync(join(here.cwd, "build/regress/greet.out"));
  writeTree(here.cwd, { "test/regress/expected/greet.out": output });
  const later = "DROP EXTENSION ticker;\n";
  writeTree(here.cwd, {
    "test/regress/sql/later.sql": later,
    "test/regress/expected/later.out": later,
  });
  await cli(["test", "later"], here);
  writeTree(here.cwd, { "test/regress/sql/$(id).sql": sql });
  assert.match(await cliFails(["test", "regress"], here), /use only letters/);
});

test.run();
