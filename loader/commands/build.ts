import { join, resolve } from "node:path";
import { type Command, Option } from "commander";
import { controlOf, installScriptName } from "../compile/5-sql/extension-files.ts";
import { sourceTree } from "../compile/6-library/source-tree.ts";
import { createPackages } from "../packaging/package.ts";
import { buildForTarget, TARGET_NAMES } from "../packaging/targets.ts";
import { buildForPglite } from "../pglite/build.ts";
import { createPglitePackage } from "../pglite/package.ts";
import { installFiles, uninstallFiles } from "../postgres/install.ts";
import { selectInstallation, type Selection } from "../postgres/installation.ts";
import { companionsOf, findProject, type Project } from "../project.ts";
import { run } from "../system/programs.ts";
import { progress, UserError } from "../system/report.ts";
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
      const { name, schema } = built.project;
      const choice = schema ? "" : " [SCHEMA name]";
      progress(`Installed. In each database, run: CREATE EXTENSION ${name}${choice};`);
    });
  withServerOptions(program.command("uninstall"))
    .description("remove the extension's files from an installation (DROP EXTENSION first)")
    .action(async (flags: Selection) => {
      const [project, installation] = [findProject(), await selectInstallation(flags)];
      const removed = [project, ...companionsOf(project)].flatMap((each) =>
        uninstallFiles(each, installation),
      );
      console.log(removed.length > 0 ? removed.join("\n") : `${project.name} is not installed.`);
    });
  program
    .command("schema")
    .description("print the install SQL")
    .action(async () => {
      const project = findProject();
      process.stdout.write((await sourceTree(project))[installScriptName(project)]);
    });
  program
    .command("get")
    .description("print a property of the control file, the extension's name (extname) or git_hash")
    .argument("<property>", "such as default_version")
    .action(async (property: string) => console.log(await propertyOf(findProject(), property)));
  withBuildOptions(program.command("package"))
    .description("write a tree, a tarball, a .deb, a source archive and, from 18, an OCI image")
    .option("-o, --out <folder>", "where to write them (default: build/package)")
    .addOption(
      new Option("--target <target>", "cross-compile, or write the npm package for PGlite").choices(
        [...TARGET_NAMES, "pglite"],
      ),
    )
    .action(async (flags: PackageFlags) => console.log((await createForTarget(flags)).join("\n")));
}

async function propertyOf(project: Project, property: string): Promise<string> {
  if (property === "git_hash") return run("git", ["rev-parse", "HEAD"], { cwd: project.root });
  const known: Record<string, unknown> = { ...controlOf(project), extname: project.name };
  if (Object.hasOwn(known, property)) return String(known[property]);
  const names = [...Object.keys(known), "git_hash"].join(", ");
  throw new UserError(`There is no property "${property}". They are ${names}.`);
}

interface PackageFlags extends BuildFlags {
  out?: string;
  target?: string;
}

async function createForTarget(flags: PackageFlags): Promise<string[]> {
  const project = findProject();
  const base = project.buildDirectory.startsWith(project.root) ? project.root : ".";
  const out = resolve(flags.out ?? join(base, "build/package"));
  if (flags.target !== "pglite") {
    const installation = await selectInstallation(flags);
    return createPackages(
      await buildForTarget(project, installation, flags.target, flags.jobs),
      out,
    );
  }
  if (flags.pg ?? flags.pgConfig) {
    throw new UserError("PGlite's package serves all its versions, so it takes no server.");
  }
  return createPglitePackage(await buildForPglite(project, flags.jobs), out);
}
