// Runs the uvu files that it is given, in one process, so that they can share a cluster.

import { resolve } from "node:path";
import { run } from "uvu/run";

const suites = process.argv.slice(2).map((name) => ({ name, file: resolve(name) }));
await run(suites, { bail: process.env.PGJWT_WASM_BAIL === "1" });
// Open connections would keep the process alive. Exiting also removes the clusters.
process.stdout.write("", () => process.exit());
