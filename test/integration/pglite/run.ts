// `npm run check -- pglite [FILTER…]`: the packed package for PGlite, in Node and in Chromium.
// A filter picks from the titles of the runs, such as "Node" or "19".

import { availableParallelism } from "node:os";
import { join } from "node:path";
import { execa } from "execa";
import pLimit from "p-limit";
import { installDependencies } from "../../../bin/install-dependencies.js";
import { TEST_RUNNER } from "../../../loader/parallel-tests.ts";
import { TOOL_ROOT } from "../../../loader/project.ts";
import { findOnPath, run } from "../../../loader/system/programs.ts";
import { runMain, step, UserError } from "../../../loader/system/report.ts";
import { installPacked } from "../install-packed.ts";
import { NEWEST } from "./releases.js";
import { SUITES } from "./suites.js";

const folder = join(TOOL_ROOT, "test/integration/pglite");
/** PGlite cannot be interrupted, and answers some faults by looping. */
const HANG_MILLISECONDS = 20 * 60_000;

const RUNS = [
  { title: "the package", files: [join(folder, "package.test.js")] },
  ...["Node", "Chromium"].flatMap((place) =>
    NEWEST.map(({ name, major }) => ({
      title: `SQL suites on PostgreSQL ${major}, in ${place}`,
      files: [join(folder, "substitute.js"), ...SUITES.map((each) => `test/${each}.test.ts`)],
      env: { PGLITE_RELEASE: name, PGLITE_MAJOR: String(major), PGLITE_PLACE: place },
    })),
  ),
];

async function runSuites({ title, files, env }) {
  const { all, failed } = await execa(process.execPath, [...TEST_RUNNER, ...files], {
    cwd: TOOL_ROOT,
    env,
    all: true,
    reject: false,
    timeout: HANG_MILLISECONDS,
  });
  console.log(`${all}\nPGlite, ${title}: ${failed ? "FAILED" : "passed"}\n`);
  if (failed) process.exitCode = 1;
}

await runMain(async () => {
  const filters = process.argv.slice(2);
  const runs = RUNS.filter(
    ({ title }) => filters.length === 0 || filters.some((filter) => title.includes(filter)),
  );
  if (runs.length === 0) throw new UserError("No run's title matches.");
  if (!findOnPath(process.env.CHROMIUM ?? "chromium")) {
    throw new UserError("This needs chromium on the PATH, or its path in CHROMIUM.");
  }
  installDependencies(new URL("./", import.meta.url));
  await step("Packing the package for PGlite", () =>
    installPacked(join(folder, "node_modules/pgjwt-wasm-pglite"), (out) =>
      run(process.execPath, ["bin/pgjwt-wasm.js", "package", "--target=pglite", `--out=${out}`], {
        cwd: TOOL_ROOT,
      }),
    ),
  );
  await step("Testing", () => pLimit(availableParallelism()).map(runs, runSuites));
});
