import { join, resolve } from "node:path";
import { type Command, Option } from "commander";
import { installScriptName, sourceTree } from "../compile/source-tree.ts";
import { createPackages } from "../packaging/package.ts";
import { buildForTarget, TARGET_NAMES } from "../packaging/targets.ts";
import { installFiles, uninstallFiles } from "../postgres/install.ts";
import { selectInstallation, type Selection } from "../postgres/installation.ts";
import { findProject } from "../project.ts";
import { progress } from "../system/report.ts";
import { type BuildFlags, buildSelected, withBuildOptions, withServerOptions } from "./options.ts";

export function addBuildCommands(program: Command): void {
  withBuildOptions(program.command("build"))
    .description("compile what has changed, and print the library's path")
    .action(async (flags: BuildFlags) => console.log((await buildSelected(flags)).library));
  withBuildOptions(program.command("install"))
    .description("build, and copy the extension into a PostgreSQL installation")
    .action(async (flags: BuildFlags) => {
      const built = await buildSelected(flags);
      console.log(installFiles(built, built.installation).join("\n"));
      progress(`Installed. In each database, run: CREATE EXTENSION ${built.project.name};`);
    });
  withServerOptions(program.command("uninstall"))
    .description("remove the extension's files from an installation (DROP EXTENSION first)")
    .action(async (flags: Selection) => {
      const { name } = findProject();
      const removed = uninstallFiles(name, await selectInstallation(flags));
      console.log(removed.length > 0 ? removed.join("\n") : `${name} is not installed.`);
    });
  program
    .command("schema")
    .description("print the install SQL")
    .action(async () => {
      const project = findProject();
      process.stdout.write((await sourceTree(project))[installScriptName(project)]);
    });
  withBuildOptions(program.command("package"))
    .description("write a root-relative tree, a tarball, a .deb and a source archive")
    .option("-o, --out <folder>", "where to write them (default: build/package)")
    .addOption(new Option("--target <triplet>", "cross-compile").choices(TARGET_NAMES))
    .action(async (flags: BuildFlags & { out?: string; target?: string }) => {
      const project = findProject();
      const installation = await selectInstallation(flags);
      const built = await buildForTarget(project, installation, flags.target, flags.jobs);
      const base = project.buildDirectory.startsWith(project.root) ? project.root : ".";
      const out = resolve(flags.out ?? join(base, "build/package"));
      console.log((await createPackages(built, out)).join("\n"));
    });
}
