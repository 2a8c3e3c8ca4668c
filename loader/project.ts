// An extension's project: a package.json with a "postgresExtension" member.

import { constants, existsSync, readFileSync } from "node:fs";
import { dirname, join, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { canAccess, fingerprint, listFiles } from "./system/files.ts";
import { toolHome } from "./system/home.ts";
import { messageOf, UserError } from "./system/report.ts";

/** Where this package is, with the host and the SDK. It is also the project of pgjwt_wasm. */
export const TOOL_ROOT = resolve(fileURLToPath(import.meta.url), "../..");

/** In `sql`, marks where the SQL generated from the annotations goes. By default it comes first. */
export const GENERATED_SQL = "@generated";

export interface Library {
  /** As in -lNAME. */
  name: string;
  header: string;
  /** A function that only a new enough version of the library has. */
  symbol: string;
  /** The Debian package that has the library at run time. */
  debian: string;
}

const DEFAULTS = {
  name: "",
  /** By default, the extension's. */
  libraryName: "",
  entry: "assembly/index.ts",
  /** A Node module whose default export gives more AssemblyScript files, by path. */
  generator: "",
  memory: "collected" as "collected" | "arena",
  memoryMiB: 64,
  /** Off is faster, and safe only where every loop is short, or checks for a cancel by itself. */
  interruptLoops: true,
  /** Off is a little faster, and a trap then names no line. */
  lineNumbers: true,
  compileSeconds: 120,
  /** The only schema that the extension can be created in. */
  schema: "",
  /** `relocatable`, `trusted` and `superuser` go into the control file. */
  relocatable: false,
  trusted: false,
  superuser: true,
  /** Whether the library's name has the version in it, so that releases can be installed side by side. */
  versionedLibrary: false,
  sql: [] as string[],
  /** Folders of C that is linked in beside the host. */
  c: [] as string[],
  /** The system's libraries that the C in `c` links against. */
  libraries: [] as Library[],
  /** Extensions that must be created first. */
  requires: [] as string[],
  /** Folders of other projects that are built and packaged with this one, if their libraries are there. */
  companions: [] as string[],
  /** Folders in which `test` looks for suites. */
  tests: ["test"],
  /** Starts of the paths of suites that `test` runs only if a filter picks them. */
  slowTests: [] as string[],
  /** Whether `test` shares the suites out among several processes, each with its own cluster. */
  parallelTests: false,
};

export type Project = typeof DEFAULTS & {
  root: string;
  buildDirectory: string;
  version: string;
  description: string;
  license: string;
  author: string;
};

/** A name is used in C, make, SQL and file names. 57 leaves room for "hello_". */
const NAME = /^[a-z][a-z0-9_]{0,56}$/;
const NAME_RULE = "up to 57 lowercase letters, digits and underscores, starting with a letter";

export function checkExtensionName(name: string): void {
  if (!NAME.test(name))
    throw new UserError(`"${name}" cannot name an extension. Use ${NAME_RULE}.`);
}

/** Whether a project is an installed or read-only copy, in whose folder a build must not write. */
export const isInstalled = (root: string): boolean =>
  root.split(sep).includes("node_modules") || !canAccess(root, constants.W_OK);

/** The project in or above a folder. Outside any, it is pgjwt_wasm. */
export function findProject(start = process.cwd()): Project {
  for (let folder = start; folder !== dirname(folder); folder = dirname(folder)) {
    if (readManifest(folder).postgresExtension) return loadProject(folder);
  }
  return loadProject(TOOL_ROOT);
}

export function loadProject(root: string): Project {
  const manifest = readManifest(root);
  const settings = { ...DEFAULTS, ...(manifest.postgresExtension as object) };
  const invalid = (problem: string): UserError =>
    new UserError(`${join(root, "package.json")}: ${problem}`);

  for (const [name, value] of Object.entries(settings)) {
    const example: unknown = DEFAULTS[name as keyof typeof DEFAULTS];
    if (example === undefined) throw invalid(`postgresExtension has the unknown member "${name}".`);
    if (value?.constructor !== example?.constructor) {
      throw invalid(`postgresExtension.${name} must be like ${JSON.stringify(example)}.`);
    }
  }
  checkExtensionName(settings.name);
  if (!NAME.test(libraryNameOf(settings)))
    throw invalid(`postgresExtension.libraryName must be ${NAME_RULE}.`);
  for (const name of settings.requires) checkExtensionName(name);
  for (const library of settings.libraries) {
    const words = [library?.name, library?.header, library?.symbol, library?.debian];
    if (words.every((word) => typeof word === "string" && /^\w[\w./+-]*$/.test(word))) continue;
    throw invalid(
      "each of postgresExtension.libraries needs a name, a header, a symbol and a debian.",
    );
  }
  if (!["collected", "arena"].includes(settings.memory)) {
    throw invalid('postgresExtension.memory must be "collected" or "arena".');
  }
  const { memoryMiB } = settings;
  if (!Number.isInteger(memoryMiB) || memoryMiB < 4 || memoryMiB > 512) {
    throw invalid("postgresExtension.memoryMiB must be a whole number from 4 to 512.");
  }
  if (!(settings.compileSeconds > 0 && settings.compileSeconds <= 86_400)) {
    throw invalid("postgresExtension.compileSeconds must be above 0, and at most 86400.");
  }
  if (!/^([a-z_][a-z0-9_]{0,62})?$/.test(settings.schema)) {
    throw invalid(
      "postgresExtension.schema must be up to 63 lowercase letters, digits and underscores.",
    );
  }
  if (settings.schema && settings.relocatable) {
    throw invalid("a relocatable extension cannot have postgresExtension.schema.");
  }
  const text = (value: unknown, fallback: string): string =>
    typeof value === "string" && value ? value : fallback;
  const version = text(manifest.version, "");
  if (!/^\d+\.\d+\.\d+(-[a-z0-9.]+)?$/i.test(version)) throw invalid("version must be like 0.1.0.");

  return {
    ...settings,
    root,
    buildDirectory: isInstalled(root)
      ? join(toolHome(), "build", `${settings.name}-${fingerprint(root)}`)
      : join(root, "build"),
    version,
    description: text(manifest.description, settings.name).replace(/\s+/g, " "),
    license: text(manifest.license, "unknown"),
    author: text(manifest.author, `The ${settings.name} contributors`).replace(/\s+/g, " "),
  };
}

export const libraryNameOf = ({ name, libraryName }: typeof DEFAULTS): string =>
  libraryName || name;

/** The library's file, without its suffix. */
export const libraryFileName = (project: Project): string =>
  libraryNameOf(project) + (project.versionedLibrary ? `-${project.version}` : "");

/** The files of tests that the entry file need not import. They are in its folder, or under it. */
export function testFilesOf({ root, entry }: Project): string[] {
  return listFiles(join(root, dirname(entry)))
    .filter((path) => path.endsWith(".test.ts"))
    .map((path) => join(dirname(entry), path))
    .filter((path) => readFileSync(join(root, path), "utf8").includes("@sqlTest"));
}

export const companionsOf = ({ root, companions }: Project): Project[] =>
  companions.map((folder) => loadProject(join(root, folder)));

/** For what is fetched from the system's packages. Every project shares it. */
export const cacheFolder = (): string => join(loadProject(TOOL_ROOT).buildDirectory, "cache");

function readManifest(folder: string): Record<string, unknown> {
  const path = join(folder, "package.json");
  if (!existsSync(path)) return {};
  try {
    return JSON.parse(readFileSync(path, "utf8").trimStart()) as Record<string, unknown>;
  } catch (error) {
    throw new UserError(`${path} is not valid JSON: ${messageOf(error)}`);
  }
}
