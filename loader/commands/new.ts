import { existsSync, readdirSync } from "node:fs";
import type { Command } from "commander";
import { checkExtensionName, loadProject, TOOL_ROOT } from "../project.ts";
import { type FileTree, writeTree } from "../system/files.ts";
import { UserError } from "../system/report.ts";

export function addNewCommand(program: Command): void {
  program
    .command("new")
    .description("make a project for an extension of your own, in AssemblyScript")
    .argument("<name>", "the name of the extension and of its folder")
    .action((name: string) => {
      checkExtensionName(name);
      if (existsSync(name) && readdirSync(name).length > 0) {
        throw new UserError(`The folder ${name} exists and is not empty. Choose another name.`);
      }
      writeTree(name, projectFiles(name));
      console.log(`Made ${name}. Try:\n  cd ${name}\n  pgjwt-wasm run -c "SELECT hello_${name}()"`);
    });
}

function projectFiles(name: string): FileTree {
  const manifest = {
    name: name.replaceAll("_", "-"),
    version: "0.1.0",
    description: `The ${name} extension`,
    private: true,
    type: "module",
    scripts: { start: "pgjwt-wasm run", test: "pgjwt-wasm test" },
    devDependencies: { "pgjwt-wasm": `^${loadProject(TOOL_ROOT).version}` },
    postgresExtension: { name },
  };
  return {
    "package.json": `${JSON.stringify(manifest, null, 2)}\n`,
    ".gitignore": "/build/\nnode_modules/\n",
    "assembly/index.ts": `/** Says hello. */
@sql({ volatility: "immutable", parallel: "safe" })
export function hello_${name}(): string {
  return "Hello, ${name}";
}
`,
    "test/hello.test.ts": `import { connect } from "pgjwt-wasm/testing";
import { test } from "uvu";
import * as assert from "uvu/assert";

test("says hello", async () => {
  const client = await connect();
  const { rows } = await client.query("SELECT hello_${name}() AS greeting");
  assert.is(rows[0].greeting, "Hello, ${name}");
});

test.run();
`,
  };
}
