// `npm run check -- mutants`: takes each check in checks.txt out in turn, or plants a fault in each routine
// of the cryptography, and expects a test to fail. A copy of the project is built once, with a switch
// at each place that the environment throws.

import {
  appendFileSync,
  cpSync,
  existsSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { basename, join } from "node:path";
import { program } from "commander";
import { execa } from "execa";
import pLimit from "p-limit";
import { selectInstallation } from "../../loader/postgres/installation.ts";
import { cacheFolder, TOOL_ROOT } from "../../loader/project.ts";
import { temporaryDirectory } from "../../loader/system/cleanup.ts";
import { runMain, step, UserError } from "../../loader/system/report.ts";
import { VECTORS } from "../support/vectors.ts";
import { fileOfSuite, linesOf, locate, readChecks } from "./list.ts";
import { plantedFaults } from "./planted.ts";

const FAILURE_MARK = "✘";
const HANG_MILLISECONDS = 5 * 60_000;

const NOT_COPIED = [".git", "build", "node_modules"];

const C_SWITCH = `
#ifndef MUTANT_H
#define MUTANT_H
#include <stdlib.h>
static inline bool mutant(int id) {
  static int chosen = -1;
  if (chosen < 0) chosen = atoi(getenv("PGJWT_WASM_MUTANT"));
  return id == chosen;
}
#endif
`;
const C_IMPORT = `
#ifndef MUTANT_IMPORT_H
#define MUTANT_IMPORT_H
WASM_IMPORT uint32_t w2c_host_mutant(struct w2c_host *h, uint32_t id) { return mutant(id); }
#endif
`;
const GUEST_SWITCH = `\n@global @external("host", "mutant") declare function mutant(id: i32): bool;\n`;

function switchedCheck(original, value, isOn) {
  // Forcing a condition still evaluates it, because some also read their input.
  if (value === "true") return `(!!(${original}) || ${isOn})`;
  if (value === "false") return `(!!(${original}) && !${isOn})`;
  return `(!${isOn} ? ${original} : ${value})`;
}

function addSwitches(source, checks) {
  const located = checks
    .map((check) => [...(check.place ?? locate(source, check)), check])
    .sort(([a], [b]) => b - a);
  for (const [start, end, { id, value, switched }] of located) {
    const isOn = `mutant(${id})`;
    const code = switched?.(isOn) ?? switchedCheck(source.slice(start, end), value, isOn);
    source = source.slice(0, start) + code + source.slice(end);
  }
  return source;
}

function copyWithSwitches(checks) {
  const root = temporaryDirectory(join(tmpdir(), "pgjwt-wasm-mutants-")).path;
  // Tests read the docs and the examples too, so only what is made or fetched is left out.
  const isSource = (path) => path === TOOL_ROOT || !NOT_COPIED.includes(basename(path));
  cpSync(TOOL_ROOT, root, { recursive: true, filter: isSource });
  symlinkSync(join(TOOL_ROOT, "node_modules"), join(root, "node_modules"));
  if (existsSync(cacheFolder()))
    cpSync(cacheFolder(), join(root, "build/cache"), { recursive: true, verbatimSymlinks: true });
  for (const file of new Set(checks.map((check) => check.file))) {
    const source = readFileSync(join(root, file), "utf8");
    writeFileSync(
      join(root, file),
      addSwitches(
        source,
        checks.filter((check) => check.file === file),
      ),
    );
  }
  for (const header of ["ext/host/guest.h", "ext/connect/port.h"])
    appendFileSync(join(root, header), C_SWITCH);
  appendFileSync(join(root, "ext/host/wide.h"), C_IMPORT);
  appendFileSync(join(root, "sdk/assembly/runtime/host.ts"), GUEST_SWITCH);
  return root;
}

await runMain(async () => {
  program
    .name("npm run check -- mutants")
    .argument("[filters...]", "try only those whose file or text contains one of these")
    .option("--planted [seed]", "plant a fault in each routine of the cryptography")
    .parse();
  const [filters, { planted }] = [program.args, program.opts()];
  const checks = (planted ? plantedFaults(planted === true ? "1" : planted) : readChecks())
    .map((check, index) => ({ ...check, id: index + 1 }))
    .filter(
      ({ file, pattern }) =>
        filters.length === 0 || filters.some((text) => `${file} ${pattern}`.includes(text)),
    );
  const cwd = copyWithSwitches(checks);
  const pgConfigs = new Map();
  const runSuites = (id, suites, major) => {
    const args = [
      "--import",
      "./bin/typescript.js",
      "loader/test-runner.ts",
      ...suites.map(fileOfSuite),
    ];
    const child = execa(process.execPath, args, {
      cwd,
      env: {
        PG_CONFIG: pgConfigs.get(major),
        PGJWT_WASM_MUTANT: String(id),
        PGJWT_WASM_BAIL: "1",
        PGJWT_WASM_VECTORS: VECTORS,
      },
      all: true,
      reject: false,
      timeout: id === 0 ? undefined : HANG_MILLISECONDS / (planted ? 5 : 1),
    });
    // uvu would go on to the end of the suite.
    if (id > 0) child.stdout.on("data", (data) => data.includes(FAILURE_MARK) && child.kill());
    return child;
  };

  for (const major of new Set(checks.map((check) => check.major))) {
    pgConfigs.set(major, (await selectInstallation({ pg: major })).pgConfig);
    const suites = checks.flatMap((check) => (check.major === major ? check.suites : []));
    const control = await step("Running the suites with every check in place", () =>
      runSuites(0, [...new Set(suites)], major),
    );
    if (control.failed) throw new UserError(`They fail even so:\n${control.all}`);
  }

  const harmless = linesOf("harmless.txt").map((line) => line.trim());
  const survivors = [];
  await step(`Trying ${checks.length} changes`, () =>
    pLimit(availableParallelism()).map(checks, async ({ id, file, suites, major, pattern }) => {
      for (const suite of suites) {
        const { all, failed, timedOut } = await runSuites(id, [suite], major);
        if (timedOut) console.log(`Taken for a failure, as ${suite} hung: ${file}: ${pattern}`);
        // A fault in the module's start-up fails a suite's hook, before any test.
        if (timedOut || all.includes(FAILURE_MARK) || (planted && all.includes("hook threw")))
          return;
        if (failed) {
          // The run fails, but goes on to its end, since it is long.
          console.log(`${suite} broke down without a verdict on ${pattern}:\n${all}`);
          process.exitCode = 1;
        }
      }
      const isHarmless = harmless.includes(pattern);
      survivors.push(isHarmless);
      console.log(
        `${isHarmless ? "Known to be harmless" : "No test noticed"}: ${file}: ${pattern}`,
      );
    }),
  );
  console.log(`${checks.length - survivors.length} of ${checks.length} changes made a test fail.`);
  if (survivors.includes(false)) process.exitCode = 1;
});
