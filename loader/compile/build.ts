// The whole pipeline: AssemblyScript → Wasm → C → a library for one PostgreSQL installation.

import { existsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import pLimit from "p-limit";
import type { Installation } from "../postgres/installation.ts";
import { missingLibrary, requireBuildTools, serverHeaders } from "../postgres/prerequisites.ts";
import { companionsOf, libraryFileName, type Project } from "../project.ts";
import { type FileTree, fingerprint } from "../system/files.ts";
import { progress } from "../system/report.ts";
import type { CompileOptions } from "./3-wasm/options.ts";
import { makeWithPgxs } from "./6-library/make.ts";
import { extensionScripts } from "./5-sql/extension-files.ts";
import { needsOf, sourceTree } from "./6-library/source-tree.ts";

export interface BuildOptions {
  jobs?: number;
  /** A Debian architecture to take the headers of, when cross-compiling. */
  architecture?: string;
  /** Variables for make, such as CC. */
  variables?: Record<string, string>;
  compile?: CompileOptions;
}

export interface Build {
  project: Project;
  installation: Installation;
  /** The folder of the server's headers that it was compiled against. */
  headers: string;
  sources: FileTree;
  /** Paths of the files for pkglibdir, and for the extension folder of sharedir. */
  library: string;
  scripts: string[];
  /** Those that were built with it. */
  companions?: Build[];
}

/** These reach make from the environment, as they would with a Makefile of one's own. */
const ENVIRONMENT_VARIABLES = ["CC", "EXTRA_CFLAGS"];

export async function build(
  project: Project,
  installation: Installation,
  options: BuildOptions = {},
): Promise<Build> {
  const inherited = ENVIRONMENT_VARIABLES.filter((name) => process.env[name]);
  const variables: Record<string, string> = {
    ...Object.fromEntries(inherited.map((name) => [name, process.env[name]!])),
    ...(options.compile?.development && { DEVELOPMENT: "yes" }),
    ...options.variables,
  };
  requireBuildTools(variables.CC ?? installation.compiler);

  const jobs = options.jobs ?? availableParallelism();
  const limit = pLimit(jobs);
  const [headers, sources] = await Promise.all([
    limit(() => serverHeaders(installation, options.architecture)),
    limit(() => sourceTree(project, options.compile)),
  ]);

  const flavour = fingerprint(JSON.stringify([installation.pgConfig, variables, options.compile]));
  const folder = join(project.buildDirectory, `pg${installation.major}-${flavour.slice(0, 8)}`);
  const title = `Compiling ${project.name} for PostgreSQL ${installation.major}`;
  await makeWithPgxs({ title, folder, files: sources, installation, headers, variables, jobs });

  const libraries = [".so", ".dylib"].map((suffix) =>
    join(folder, libraryFileName(project) + suffix),
  );
  return {
    project,
    installation,
    headers,
    sources,
    library: libraries.find((path) => existsSync(path))!,
    scripts: extensionScripts(sources).map((name) => join(folder, name)),
  };
}

/** A companion is optional, so one whose libraries are missing is left out. */
export async function buildWithCompanions(
  project: Project,
  installation: Installation,
  options: BuildOptions = {},
): Promise<Build> {
  const built = await build(project, installation, options);
  const compiler = options.variables?.CC ?? (process.env.CC || installation.compiler);
  const companions: Build[] = [];
  for (const companion of companionsOf(project)) {
    const missing = await missingLibrary(companion.libraries, compiler);
    if (!missing) companions.push(await build(companion, installation, options));
    else
      progress(
        `${companion.name} is left out. It needs the development files of lib${missing.name}, with ${missing.header}.`,
      );
  }
  return { ...built, companions };
}

/** The server's settings under which a module's hooks and workers run. Most modules need none. */
export function preloadSettings(
  { project, sources }: Build,
  database?: string,
): Record<string, string> {
  const { wantsPreload, databaseSettings } = needsOf(sources);
  if (!wantsPreload) return {};
  const workers = database
    ? databaseSettings.map((name): [string, string] => [name, database])
    : [];
  return { shared_preload_libraries: libraryFileName(project), ...Object.fromEntries(workers) };
}
