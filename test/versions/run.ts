// `npm run check -- versions`: the suites on each version of PostgreSQL, and pg_upgrade to it from the
// oldest. It takes Debian's build where there is one, and otherwise conda-forge's.

import { availableParallelism } from "node:os";
import { join } from "node:path";
import { program } from "commander";
import { execa } from "execa";
import pLimit from "p-limit";
import { fromCondaForge } from "../shared/conda.ts";
import { positiveInteger } from "../../loader/commands/options.ts";
import { build } from "../../loader/compile/build.ts";
import { DEFAULT_TEST_PROCESSES } from "../../loader/parallel-tests.ts";
import { fetchServer, SUITES } from "../../loader/postgres/fetch-server.ts";
import {
  describeInstallation,
  findInstallations,
  NEWEST_MAJOR,
  OLDEST_MAJOR,
} from "../../loader/postgres/installation.ts";
import { loadProject, TOOL_ROOT } from "../../loader/project.ts";
import { toolHome } from "../../loader/system/home.ts";
import { runMain, step } from "../../loader/system/report.ts";

const MAJORS = Array.from({ length: NEWEST_MAJOR - OLDEST_MAJOR + 1 }, (_, i) => OLDEST_MAJOR + i);

async function obtain(major) {
  const installed = (await findInstallations()).find((each) => each.major === major);
  if (installed) return installed;
  if (major in SUITES) return fetchServer(String(major));
  // The server's user must be able to reach it, which it may not in the build cache.
  const parent = join(toolHome(), "conda-forge");
  return describeInstallation(await fromCondaForge("pg_config", [`postgresql=${major}`], parent));
}

await runMain(async () => {
  program
    .name("npm run check -- versions")
    .argument("[filters...]", "the suites", [
      "test/sql",
      "test/jwt",
      "test/client",
      "test/slow/faults",
      "test/slow/sync",
      "sdk/test",
    ])
    .option("--pg <majors...>", "the versions (default: all)")
    .option("--ends", "only the oldest and the newest")
    .option("--jobs <count>", "versions at a time", positiveInteger, availableParallelism())
    .parse();
  const { pg, ends, jobs } = program.opts();
  const majors = pg?.map(Number) ?? (ends ? [OLDEST_MAJOR, NEWEST_MAJOR] : MAJORS);
  const servers = [];
  for (const major of majors) servers.push(await obtain(major));
  const oldest = await obtain(OLDEST_MAJOR);
  // Every run uses this build, so none may be the one to make it.
  await build(loadProject(TOOL_ROOT), oldest);

  const testOn = async ({ pgConfig, version }) => {
    const args = [
      "bin/pgjwt-wasm.js",
      "test",
      `--pg-config=${pgConfig}`,
      `--jobs=${Math.ceil(DEFAULT_TEST_PROCESSES / Math.min(jobs, servers.length))}`,
      ...program.processedArgs[0],
    ];
    const env = { PGJWT_WASM_UPGRADE_FROM: oldest.pgConfig };
    const { all, failed } = await step(`Testing on PostgreSQL ${version}`, () =>
      execa(process.execPath, args, { cwd: TOOL_ROOT, env, all: true, reject: false }),
    );
    console.log(`${all}\n`);
    if (failed) process.exitCode = 1;
  };
  await pLimit(jobs).map(servers, testOn);
});
