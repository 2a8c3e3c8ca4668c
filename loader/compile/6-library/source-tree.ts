// Gathers everything that plain `make` needs to build an extension, with no Node and no Wasm tools.

import { existsSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { libraryFileName, type Project, testFilesOf, TOOL_ROOT } from "../../project.ts";
import { remove } from "../../system/cleanup.ts";
import { type FileTree, fingerprint, listFiles, readTree, writeTree } from "../../system/files.ts";
import { withLock } from "../../system/lock.ts";
import { step } from "../../system/report.ts";
import type { CompileOptions } from "../3-wasm/options.ts";
import { isPlain } from "../4-c/capabilities.ts";
import { extensionFiles } from "../5-sql/extension-files.ts";
import type { ModuleNeeds } from "../module.ts";
import { compileInChildProcess } from "../start-compiler.ts";

export const needsOf = (sources: FileTree): ModuleNeeds =>
  JSON.parse(Buffer.from(sources["needs.json"]).toString()) as ModuleNeeds;

export async function sourceTree(
  project: Project,
  options: CompileOptions = {},
): Promise<FileTree> {
  const folder = join(project.buildDirectory, ["module", ...Object.keys(options)].join("-"));
  const { "functions.sql": generatedSql, ...module } = await withLock(folder, () =>
    cachedModule(project, options, folder),
  );
  const needed = needsOf(module).files;
  const capabilities = needed.map((name) => [
    `capabilities/${name}`,
    readFileSync(join(TOOL_ROOT, "sdk/c", name)),
  ]);
  const extraC = project.c.map((path) => readTree(join(project.root, path), basename(path)));
  const extraFiles: FileTree = Object.assign({}, ...extraC) as FileTree;
  const objects = Object.keys(extraFiles)
    .filter((path) => path.endsWith(".c"))
    .map((path) => path.replace(/c$/, "o"));
  return {
    ...module,
    ...extraFiles,
    ...readTree(join(TOOL_ROOT, "ext/host"), "host"),
    ...(Object.fromEntries(capabilities) as FileTree),
    Makefile: readFileSync(join(TOOL_ROOT, "ext/Makefile")),
    "extension.mk":
      `EXTENSION = ${project.name}\nLIBRARY = ${libraryFileName(project)}\nEXTRA_OBJS = ${objects.join(" ")}\n` +
      project.libraries.map(({ name }) => `EXTRA_LIBS += -l${name}\n`).join(""),
    "extension.h":
      `#define EXTENSION_NAME "${project.name}"\n` +
      `#define LIBRARY_NAME "${libraryFileName(project)}"\n` +
      `#define EXTENSION_VERSION "${project.version}"\n` +
      `#define WASM_MEMORY_SIZE ${project.memoryMiB << 20}\n` +
      `#define HAS_VERSIONED_LIBRARY ${Number(project.versionedLibrary)}\n` +
      `#define WASM_LEAF ${needed.includes("attempts.c") ? "" : "leaf"}\n` +
      (needed.length > 0 ? "#define HOST_HAS_PLAIN\n" : "") +
      (needed.every(isPlain) ? "" : "#define HOST_HAS_CAPABILITIES\n"),
    ...extensionFiles(project, Buffer.from(generatedSql).toString()),
  };
}

interface Stamp {
  inputs: string[];
  fingerprint: string;
}

/** Compiles only if a file that the last compilation read, or the pipeline itself, has changed. */
async function cachedModule(
  project: Project,
  options: CompileOptions,
  folder: string,
): Promise<FileTree> {
  const stampPath = `${folder}.json`;
  const stamp = readStamp(stampPath);
  const isFresh =
    existsSync(folder) && stamp?.fingerprint === fingerprintOf(project, options, stamp?.inputs);
  if (!isFresh) {
    const { files, inputs } = await step(`Compiling ${project.name} to Wasm`, () =>
      compileInChildProcess({ project, options }),
    );
    remove(stampPath);
    writeTree(folder, files);
    const fresh: Stamp = { inputs, fingerprint: fingerprintOf(project, options, inputs) };
    writeTree(project.buildDirectory, { [basename(stampPath)]: JSON.stringify(fresh) });
  }
  return readTree(folder);
}

function readStamp(path: string): Stamp | undefined {
  try {
    return JSON.parse(readFileSync(path, "utf8")) as Stamp;
  } catch {
    return undefined;
  }
}

function fingerprintOf(project: Project, options: CompileOptions, inputs: string[] = []): string {
  const files = [...inputs];
  if (options.tests) files.push(...testFilesOf(project).map((path) => join(project.root, path)));
  if (project.generator) {
    const folder = dirname(join(project.root, project.generator));
    files.push(...listFiles(folder).map((path) => join(folder, path)));
  }
  return fingerprint(
    // The code that compiles, and the versions of its packages.
    ...Object.entries(readTree(join(TOOL_ROOT, "loader/compile"))).flat(),
    readFileSync(join(TOOL_ROOT, "package.json")),
    JSON.stringify(project),
    ...files.flatMap((path) => [path, existsSync(path) ? readFileSync(path) : ""]),
  );
}
