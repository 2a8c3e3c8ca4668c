// Compiles the shim and the module's C for PGlite. That needs no emcc: only clang, and headers.

import { appendFile } from "node:fs/promises";
import { join } from "node:path";
import { isPlain } from "../compile/4-c/capabilities.ts";
import { make } from "../compile/6-library/make.ts";
import { needsOf, sourceTree } from "../compile/6-library/source-tree.ts";
import { SUITES } from "../postgres/fetch-server.ts";
import { cacheFolder, libraryFileName, type Project, TOOL_ROOT } from "../project.ts";
import { unpackPackages } from "../system/apt.ts";
import { type FileTree, readTree } from "../system/files.ts";
import { findOnPath, run } from "../system/programs.ts";
import { UserError } from "../system/report.ts";
import { PGLITE_LINES } from "./releases.ts";

export interface PgliteBuild {
  project: Project;
  sources: FileTree;
  /** The library's path, by PostgreSQL's major version. */
  libraries: Map<number, string>;
}

export async function buildForPglite(project: Project, jobs?: number): Promise<PgliteBuild> {
  const missing = ["clang", "wasm-ld", "make"].filter((program) => !findOnPath(program));
  if (missing.length > 0) {
    throw new UserError(
      `A build for PGlite needs ${missing.join(" and ")}:\n  sudo apt-get install clang lld make`,
    );
  }
  const sources = await sourceTree(project);
  const capabilities = needsOf(sources).files.filter(
    (name) => name.endsWith(".c") && !isPlain(name),
  );
  if (capabilities.length > 0) {
    const names = capabilities.map((name) => name.slice(0, -2).replace("_", " ")).join(", ");
    throw new UserError(
      `In PGlite a module can only have plain functions of the basic types. ${project.name} needs more of the host: ${names}.`,
    );
  }

  const majors = PGLITE_LINES.map(({ major }) => major);
  const links: Record<string, string> = { emscripten: await emscriptenHeaders() };
  for (const major of majors) links[`headers-${major}`] = await serverHeaders(major);
  const port = readTree(join(TOOL_ROOT, "loader/pglite/port"), "pglite");
  const folder = join(project.buildDirectory, "pglite");
  await make({
    title: `Compiling ${project.name} for PGlite`,
    folder,
    files: { ...sources, ...port, Makefile: port["pglite/Makefile"] },
    links,
    variables: { MAJORS: majors.join(" "), EXTRA_CFLAGS: process.env.EXTRA_CFLAGS ?? "" },
    toolchain: await run("clang", ["--version"]),
    jobs,
  });
  const libraryFor = (major: number): string =>
    join(folder, `${major}/${libraryFileName(project)}.so`);
  return { project, sources, libraries: new Map(majors.map((each) => [each, libraryFor(each)])) };
}

async function emscriptenHeaders(): Promise<string> {
  const target = join(cacheFolder(), "emscripten");
  await unpackPackages(target, { suites: ["forky"], packages: ["emscripten"] });
  return join(target, "usr/share/emscripten/system");
}

async function serverHeaders(major: number): Promise<string> {
  const target = join(cacheFolder(), `pglite-headers-${major}`);
  const within = `usr/include/postgresql/${major}/server`;
  await unpackPackages(target, {
    suites: SUITES[major],
    packages: [`postgresql-server-dev-${major}`],
    finish: (root) => appendFile(join(root, within, "pg_config.h"), '#include "pglite_config.h"\n'),
  });
  return join(target, within);
}
