// Runs the uvu files that it is given, in one process, so that they can share a cluster.

import { resolve } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { run } from "uvu/run";

// When a hook throws, uvu drops the error, skips the suite's tests and still exits with 0. Its
// totals are the only sign of that, and it only prints them.
let printed = "";
const write = process.stdout.write.bind(process.stdout);
process.stdout.write = (...args: unknown[]): boolean => {
  printed = (printed + String(args[0])).slice(-1000);
  return Reflect.apply(write, undefined, args) as boolean;
};

const suites = process.argv.slice(2).map((name) => ({ name, file: resolve(name) }));
await run(suites, { bail: process.env.PGJWT_WASM_BAIL === "1" });

if (!process.exitCode && !/Total: +(\d+)\s+Passed: +\1\s/.test(stripVTControlCharacters(printed))) {
  console.error("Some tests did not run, because a before or after hook threw an error.");
  process.exitCode = 1;
}
// Open connections would keep the process alive. Exiting also removes the clusters.
write("", () => process.exit());
