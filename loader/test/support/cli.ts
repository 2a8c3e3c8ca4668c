// Runs the real command, with a home of its own.

import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import * as assert from "uvu/assert";
import { cleanUpOnExit, temporaryDirectory } from "../../system/cleanup.ts";
import { writeTree } from "../../system/files.ts";
import { Cluster } from "../../postgres/cluster.ts";
import { TOOL_ROOT } from "../../project.ts";
import { installation, once } from "./sql.ts";

/** The name has a space, which every command must cope with. */
export function scratchFolder() {
  const { path } = temporaryDirectory("/tmp/pgjwt wasm test-");
  chmodSync(path, 0o755);
  return path;
}

export const home = once(async () => {
  const path = scratchFolder();
  process.env.PGJWT_WASM_HOME = path;
  const cluster = Cluster.lasting(await installation());
  cleanUpOnExit(() => cluster.stop());
  delete process.env.PGJWT_WASM_HOME;
  return { path, cluster };
});

export async function startCli(args, { env, ...options } = {}) {
  const environment = { PGJWT_WASM_HOME: (await home()).path, ...env };
  const command = [join(TOOL_ROOT, "bin/pgjwt-wasm.js"), ...args];
  const settings = { all: true, reject: false, stdin: "ignore", env: environment, ...options };
  return { child: execa(process.execPath, command, settings) };
}

/** Gives all that it printed. */
export async function cli(args, options, exitCode = 0) {
  const result = await (await startCli(args, options)).child;
  assert.is(
    result.exitCode,
    exitCode,
    `${args.join(" ")} exited with ${result.exitCode}:\n${result.all}`,
  );
  assert.not.match(result.all, /^\s+at .*:\d+/m);
  return result.all;
}

export const cliFails = (args, options) => cli(args, options, 1);

/** Gives the options that run a command in it. */
export async function newProject(files = {}, settings = {}) {
  const parent = scratchFolder();
  await cli(["new", "mine"], { cwd: parent });
  const cwd = join(parent, "mine");
  const manifest = JSON.parse(readFileSync(join(cwd, "package.json"), "utf8"));
  Object.assign(manifest.postgresExtension, settings);
  writeTree(cwd, { ...files, "package.json": JSON.stringify(manifest) });
  return { cwd };
}
