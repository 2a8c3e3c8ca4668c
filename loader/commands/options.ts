// Options that several commands share.

import { type Command, InvalidArgumentError, Option } from "commander";
import { type Build, buildWithCompanions } from "../compile/build.ts";
import { selectInstallation, type Selection } from "../postgres/installation.ts";
import { findProject } from "../project.ts";

export interface BuildFlags extends Selection {
  jobs?: number;
}

export function positiveInteger(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError("Give a whole number above 0.");
  return Number(text);
}

export function withServerOptions(command: Command): Command {
  return command
    .addOption(new Option("--pg <version>", "PostgreSQL's major version").conflicts("pgConfig"))
    .option("--pg-config <path>", "the pg_config of the PostgreSQL installation");
}

export function withBuildOptions(command: Command): Command {
  return withServerOptions(command).option(
    "-j, --jobs <count>",
    "build steps, or test processes, to run side by side (default: enough for every core)",
    positiveInteger,
  );
}

export async function buildSelected(flags: BuildFlags): Promise<Build> {
  return buildWithCompanions(findProject(), await selectInstallation(flags), { jobs: flags.jobs });
}
