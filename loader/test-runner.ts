// Runs uvu files in one process, so that they can share a cluster. The files are the arguments, or
// else come one at a time from parallel-tests.ts.

import { resolve } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { getEachMessage } from "execa";
import { run } from "uvu/run";
import { END_OF_FILE } from "./parallel-tests.ts";

// When a hook throws, uvu drops the error, skips the suite's tests and still exits with 0. Its
// totals are the only sign of that, and it only prints them.
let printed = "";
const write = process.stdout.write.bind(process.stdout);
process.stdout.write = (...args: unknown[]): boolean => {
  printed = (printed + String(args[0])).slice(-1000);
  return Reflect.apply(write, undefined, args) as boolean;
};

async function runFiles(names: string[]): Promise<void> {
  const suites = names.map((name) => ({ name, file: resolve(name) }));
  await run(suites, { bail: process.env.PGJWT_WASM_BAIL === "1" });
  const hasRunAll = /Total: +(\d+)\s+Passed: +\1\s/.test(stripVTControlCharacters(printed));
  if (process.exitCode || hasRunAll) return;
  console.log("Some tests did not run, because a before or after hook threw an error.");
  process.exitCode = 1;
}

if (process.argv.length > 2) await runFiles(process.argv.slice(2));
else {
  for await (const file of getEachMessage()) {
    if (file === null) break;
    // uvu would run the earlier files again.
    Object.assign(globalThis, { UVU_QUEUE: [] });
    printed = "";
    await runFiles([file as string]);
    // The parent takes the verdict from the totals.
    process.exitCode = 0;
    write(`\n${END_OF_FILE}\n`);
  }
}
// Open connections would keep the process alive. Exiting also removes the clusters.
write("", () => process.exit());
