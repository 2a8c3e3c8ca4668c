import type { Command } from "commander";
import { fetchServer } from "../postgres/fetch-server.ts";
import { installCommand } from "../postgres/install-hints.ts";
import {
  describeInstallation,
  findInstallations,
  hasServer,
  type Installation,
  registerInstallations,
  selectInstallation,
} from "../postgres/installation.ts";
import { hasHeaders, missingBuildTools } from "../postgres/prerequisites.ts";
import { hasApt } from "../system/apt.ts";

export function addInitCommand(program: Command): void {
  program
    .command("init")
    .description("register the installed PostgreSQL versions, and report what is missing")
    .option("--pg-config <path>", "register this installation")
    .option("--fetch <versions...>", "on Debian, first fetch private copies of these versions")
    .action(async ({ pgConfig, fetch = [] }: { pgConfig?: string; fetch?: string[] }) => {
      for (const major of fetch) await fetchServer(major);
      const found = pgConfig ? [await describeInstallation(pgConfig)] : await findInstallations();
      // With none found, this fails and says how to get one.
      const installations = found.length > 0 ? found : [await selectInstallation()];
      registerInstallations(installations);
      for (const installation of installations) report(installation);
    });
}

function report(installation: Installation): void {
  const { major, version, pgConfig, compiler } = installation;
  console.log(`PostgreSQL ${version}\n  ${pgConfig}`);
  const problems = [
    !hasServer(installation) && `the server: ${installCommand("server", major)}`,
    !hasApt() && !hasHeaders(installation) && `its headers: ${installCommand("headers", major)}`,
    ...missingBuildTools(compiler).map((tool) => `${tool}: ${installCommand("compiler")}`),
  ].filter(Boolean);
  for (const problem of problems) console.log(`  Missing ${problem}`);
  if (problems.length > 0) process.exitCode = 1;
  else if (hasHeaders(installation)) console.log("  Ready.");
  else console.log("  Ready. Its headers are missing, so a build fetches them into its cache.");
}
