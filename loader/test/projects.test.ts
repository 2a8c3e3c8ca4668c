// A project as its author meets it: in an editor, with packages, and with a compiler that hangs.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { writeTree } from "../system/files.ts";
import { run } from "../system/programs.ts";
import { cli, cliFails, newProject, scratchFolder, startCli } from "./support/cli.ts";
import { TOOL_ROOT } from "../project.ts";
import { eventually } from "./support/sql.ts";

const typecheck = (here) =>
  run(
    process.execPath,
    [join(TOOL_ROOT, "node_modules/typescript/bin/tsc"), "--project", "assembly"],
    here,
  );

test("tsc accepts a new project, knows the SDK, and finds a mistake", async () => {
  const here = await newProject({
    "assembly/more.ts": 'import { query } from "pgjwt-wasm/sdk";\nquery("").run();',
  });
  await typecheck(here);
  writeTree(here.cwd, { "assembly/more.ts": 'import { query } from "pgjwt-wasm/sdk";\nquery(1);' });
  assert.match(
    await typecheck(here).catch(({ message }) => message),
    /more.ts\(2,7\).*not assignable/,
  );
});

test("npm installs a package beside the tool, and its bare name imports it", async () => {
  const library = scratchFolder();
  writeTree(library, {
    "package.json": '{"name": "as-answer", "version": "1.0.0"}',
    "assembly/index.ts": 'export * from "./answer";',
    "assembly/answer.ts": "export const answer = (): i32 => 42;",
  });
  const here = await newProject({
    "assembly/index.ts":
      'import { answer } from "as-answer";\n@sql export function f(): i32 { return answer(); }',
  });
  await run("npm", ["install", "--offline", "--ignore-scripts", "--no-audit", library], here);
  assert.ok(existsSync(join(here.cwd, "node_modules/pgjwt-wasm/command/main.ts")));
  assert.match(await cli(["run", "-c", "SELECT f()"], here), /42/);
});

test("asconfig.json is honoured, with what it extends, its targets and its transforms", async () => {
  const transform = (name) => `import { FunctionDeclaration } from "assemblyscript";
    import { Transform } from "assemblyscript/transform";
    export default class extends Transform {
      afterParse({ sources }) {
        const all = sources.flatMap(({ statements }) => statements);
        for (const each of all) if (each instanceof FunctionDeclaration && each.name.text === "f") each.signature.parameters[0].name.text = "${name}";
      }
    }`;
  const here = await newProject({
    "assembly/index.ts":
      "@custom @sql export function f(a: i32): i32 { return FROM_BASE + FROM_TARGET; }",
    "config/base.json": JSON.stringify({
      options: { use: ["FROM_BASE=40"], transform: ["./rename.js"] },
    }),
    "config/rename.js": transform("renamed"),
    "asconfig.json": JSON.stringify({
      extends: "./config/base.json",
      options: { bindings: "esm", runtime: "stub", importMemory: true },
      targets: {
        debug: { use: ["FROM_TARGET=2"], outFile: "build/debug.wasm" },
        release: { use: ["FROM_TARGET=1"] },
      },
    }),
  });
  assert.match(await cli(["schema"], here), '"renamed" integer');
  writeTree(here.cwd, { "config/rename.js": transform("again") });
  assert.match(await cli(["run", "-c", "SELECT f(again => 0)"], here), /42/);
  assert.match(await cli(["schema"], here), '"again" integer');
  writeTree(here.cwd, { "asconfig.json": '{"options": {"transform": ["absent"]}}' });
  assert.match(await cliFails(["schema"], here), /names "absent", which was not found/);
});

test("time in which the compiler does not run, as on a busy machine, is not counted", async () => {
  const compileSeconds = 20;
  const files = {
    "pause.js": `import fs from "fs";
      import { sleepSync } from ${JSON.stringify(join(TOOL_ROOT, "loader/system/cleanup.ts"))};
      export default { afterParse() { if (!fs.existsSync("paused")) { sleepSync(${1000 * compileSeconds}); fs.writeFileSync("paused", ""); } } };`,
    "asconfig.json": '{"options": {"transform": ["./pause.js"]}}',
  };
  const here = await newProject(files, { compileSeconds });
  assert.match(await cli(["schema"], here), "CREATE FUNCTION");
  assert.ok(existsSync(join(here.cwd, "paused")));
});

test("a compiler that hangs has a time limit, and stops at Ctrl-C", async () => {
  const files = {
    "hang.js":
      'import fs from "fs"; export default { afterParse() { fs.writeFileSync("pid", `${process.pid}`); for (;;); } };',
    "asconfig.json": '{"options": {"transform": ["./hang.js"]}}',
  };
  assert.match(
    await cliFails(["build"], await newProject(files, { compileSeconds: 1 })),
    /did not finish in 1 s of processor time.*calls itself.*compileSeconds/,
  );

  const here = await newProject(files);
  const { child } = await startCli(["build"], here);
  const pidFile = join(here.cwd, "pid");
  await eventually("it hangs", () => existsSync(pidFile) && readFileSync(pidFile).length > 0);
  child.kill("SIGINT");
  assert.is((await child).signal, "SIGINT");
  const status = `/proc/${readFileSync(pidFile)}/cmdline`;
  await eventually(
    "the compiler is gone",
    () => !existsSync(status) || readFileSync(status).length === 0,
  );
});

test("the examples pass their tests, and use every capability between them", async () => {
  const folder = join(TOOL_ROOT, "sdk/examples");
  // A companion extension is the example of this one, and has its own suites.
  const used = new Set(["launcher.c"]);
  for (const name of readdirSync(folder).filter((each) => !each.endsWith(".json"))) {
    const here = { cwd: join(folder, name) };
    assert.match(await cli(["test"], here), /Passed: +[1-9]/);
    for (const file of JSON.parse(readFileSync(join(here.cwd, "build/module/needs.json"))).files)
      used.add(file);
  }
  assert.equal([...used].sort(), readdirSync(join(TOOL_ROOT, "sdk/c")).sort());
});

test.run();
