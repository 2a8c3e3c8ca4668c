import { join } from "node:path";
import type { Command } from "commander";
import { type Build, build } from "../compile/build.ts";
import { selectOrFetchInstallation } from "../postgres/fetch-server.ts";
import { findInstallations } from "../postgres/installation.ts";
import { runModuleTests } from "../postgres/module-tests.ts";
import { regressFilesOf, runRegress } from "../postgres/regress.ts";
import { adviceOnMissingRecords, checkUpgrades } from "../postgres/upgrade-check.ts";
import { findProject } from "../project.ts";
import { DEFAULT_TEST_PROCESSES, runInParallel, TEST_RUNNER } from "../parallel-tests.ts";
import { listFiles } from "../system/files.ts";
import { runInForeground } from "../system/programs.ts";
import { progress, UserError } from "../system/report.ts";
import { type BuildFlags, withBuildOptions } from "./options.ts";

export function addTestCommand(program: Command): void {
  withBuildOptions(program.command("test"))
    .description("run the project's tests on throwaway clusters; --pg all tries each version")
    .argument("[filters...]", "run only the files whose paths contain one of these")
    .action(test);
}

async function test(filters: string[], flags: BuildFlags): Promise<void> {
  const project = findProject();
  const suites = project.tests
    .flatMap((folder) => listFiles(join(project.root, folder)).map((path) => join(folder, path)))
    .filter((path) => path.endsWith(".test.ts"));
  const isChosen = (path: string): boolean =>
    filters.length > 0
      ? filters.some((filter) => path.includes(filter))
      : !project.slowTests.some((start) => path.startsWith(start));
  const files = suites.filter(isChosen);
  // Each may need what those before it have made.
  const allRegress = regressFilesOf(project);
  const regressFiles = allRegress.slice(0, allRegress.map(isChosen).lastIndexOf(true) + 1);

  const all = flags.pg === "all" ? await findInstallations() : [];
  const selection = flags.pg === "all" ? {} : flags;
  const installations = all.length > 0 ? all : [await selectOrFetchInstallation(selection)];
  const outcomes: string[] = [];
  for (const installation of installations) {
    const built = await build(project, installation, { jobs: flags.jobs });
    progress(`Testing on PostgreSQL ${installation.version}`);
    const passes = await runModuleTests(built, isChosen, flags.jobs);
    if (regressFiles.length > 0) passes.push(await runRegress(built, regressFiles));
    if (files.length > 0) passes.push(await runSuites(built, files, flags.jobs));
    if (passes.length === 0) {
      const folders = project.tests.map((folder) => join(project.root, folder)).join(", ");
      throw new UserError(
        `No *.test.ts file in ${folders} matches, and no @sqlTest or pg_regress file does.`,
      );
    }
    if (filters.length === 0) passes.push(await checkUpgrades(built));
    const passed = passes.every(Boolean);
    if (!passed) process.exitCode = 1;
    outcomes.push(`PostgreSQL ${installation.version}: ${passed ? "passed" : "FAILED"}`);
  }
  if (filters.length === 0) adviceOnMissingRecords(project).forEach(progress);
  if (filters.length === 0 && files.length < suites.length) {
    progress(`Left out, as no filter names them: ${project.slowTests.join(", ")}`);
  }
  progress(outcomes.join("\n"));
}

async function runSuites(
  { project, installation }: Build,
  files: string[],
  jobs: number = DEFAULT_TEST_PROCESSES,
): Promise<boolean> {
  const options = { cwd: project.root, env: { PG_CONFIG: installation.pgConfig } };
  if (project.parallelTests && jobs > 1 && files.length > 1)
    return runInParallel(files, jobs, options);
  return (await runInForeground(process.execPath, [...TEST_RUNNER, ...files], options)) === 0;
}
