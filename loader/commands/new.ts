import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import type { Command } from "commander";
import { checkExtensionName, TOOL_ROOT } from "../project.ts";
import { type FileTree, writeTree } from "../system/files.ts";
import { UserError } from "../system/report.ts";

export function addNewCommand(program: Command): void {
  program
    .command("new")
    .description("make a project for an extension of your own, in AssemblyScript")
    .argument("<name>", "the name of the extension and of its folder")
    .option("--bgworker", "give it a background worker")
    .action((name: string, { bgworker }: { bgworker?: boolean }) => {
      checkExtensionName(name);
      if (existsSync(name) && readdirSync(name).length > 0) {
        throw new UserError(`The folder ${name} exists and is not empty. Choose another name.`);
      }
      writeTree(name, projectFiles(name, bgworker));
      // npm install would make the same link. With it, an editor finds the SDK at once.
      mkdirSync(join(name, "node_modules"));
      symlinkSync(TOOL_ROOT, join(name, "node_modules/pgjwt-wasm"));
      console.log(`Made ${name}. Try:\n  cd ${name}\n  pgjwt-wasm run -c "SELECT hello_${name}()"`);
    });
}

/**
 * Where a new project gets this package from: a URL or a path. A version number would not do,
 * because the name pgjwt-wasm in npm's registry does not belong to this package.
 */
function toolOrigin(): string {
  const record = join(dirname(TOOL_ROOT), ".package-lock.json");
  const { packages } = JSON.parse(existsSync(record) ? readFileSync(record, "utf8") : "{}") as {
    packages?: Record<string, { resolved?: string }>;
  };
  const origin = packages?.[`node_modules/${basename(TOOL_ROOT)}`]?.resolved;
  if (origin && !origin.startsWith("file:")) return origin;
  const tarball = origin && resolve(TOOL_ROOT, "../..", origin.slice("file:".length));
  return `file:${tarball && existsSync(tarball) ? tarball : TOOL_ROOT}`;
}

const asJson = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;

const WORKER_IMPORTS = `import { Counter, log, LogLevel, query } from "pgjwt-wasm/sdk";

`;

const WORKER = `
/**
 * A process of its own calls this every ten seconds. "pgjwt-wasm run" preloads the library for it.
 * @sqlWorker({ seconds: 10 })
 */
export function tick(): void {
  const sessions = query("SELECT count(*) FROM pg_stat_activity").one<i64>();
  log(LogLevel.Log, \`turn \${new Counter("turns").add()} found \${sessions} sessions\`);
}

/**
 * How often the worker has been called since the server started.
 * @sql
 */
export function turns(): i64 {
  return new Counter("turns").value;
}
`;

function projectFiles(name: string, hasWorker = false): FileTree {
  const manifest = {
    name: name.replaceAll("_", "-"),
    version: "0.1.0",
    description: `The ${name} extension`,
    private: true,
    type: "module",
    scripts: { start: "pgjwt-wasm run", test: "pgjwt-wasm test" },
    devDependencies: { "pgjwt-wasm": toolOrigin() },
    postgresExtension: { name },
  };
  return {
    "package.json": asJson(manifest),
    "asconfig.json": asJson({ options: { transform: [] } }),
    "assembly/tsconfig.json": asJson({
      extends: "pgjwt-wasm/sdk/tsconfig.json",
      include: ["**/*.ts"],
    }),
    ".gitignore": "/build/\nnode_modules/\n",
    "assembly/index.ts": `${hasWorker ? WORKER_IMPORTS : ""}/**
 * Says hello.
 * @sql({ volatility: "immutable", parallel: "safe" })
 */
export function hello_${name}(): string {
  return "Hello, ${name}";
}
${hasWorker ? WORKER : ""}
/** @sqlTest */
export function saysHello(): void {
  assert(hello_${name}() == "Hello, ${name}");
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
