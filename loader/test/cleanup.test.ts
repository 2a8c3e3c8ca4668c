import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { TOOL_ROOT } from "../project.ts";
import { scratchFolder } from "./support/cli.ts";

/** A program that waits, and has a folder to delete when it ends. */
async function startProgram(moreCode = "") {
  const code = `
    import { cleanUpOnExit, temporaryDirectory } from "./loader/system/cleanup.ts";
    const { path } = temporaryDirectory(process.argv[1]);
    ${moreCode}
    console.log(path);
    setInterval(() => {}, 1000);`;
  const args = ["--import", "./bin/typescript.js", "--input-type=module", "--eval", code];
  const child = spawn(process.execPath, [...args, join(scratchFolder(), "work-")], {
    cwd: TOOL_ROOT,
    stdio: ["ignore", "pipe", "inherit"],
  });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const nextLine = async () => (await lines.next()).value;
  const folder = await nextLine();
  assert.ok(existsSync(folder));
  return { child, folder, nextLine, exit: once(child, "exit") };
}

for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
  test(`a second ${signal}, as npm passes on, does not cut the cleaning short`, async () => {
    // The worst moments for it are when a listener has just gone, and while the cleaning runs.
    const { child, folder, exit } = await startProgram(`
      const repeat = () => process.kill(process.pid, "${signal}");
      process.on("removeListener", (event) => event === "${signal}" && repeat());
      cleanUpOnExit(repeat);`);
    child.kill(signal);
    assert.equal(await exit, [null, signal]);
    assert.not.ok(existsSync(folder));
  });
}

test("a program that handles Ctrl-C for a while goes on, and cleans up after the next", async () => {
  const { child, folder, nextLine, exit } = await startProgram(`
    process.on("SIGINT", function handle() {
      setImmediate(() => (process.off("SIGINT", handle), console.log("handled")));
    });`);
  child.kill("SIGINT");
  assert.is(await nextLine(), "handled");
  assert.ok(existsSync(folder));
  child.kill("SIGINT");
  assert.equal(await exit, [null, "SIGINT"]);
  assert.not.ok(existsSync(folder));
});

test.run();
