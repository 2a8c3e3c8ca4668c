// The compiler's options: this package's, under those in the project's own asconfig.json.

import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { type Project, TOOL_ROOT } from "../../project.ts";
import { messageOf, UserError } from "../../system/report.ts";
import type { CompileOptions } from "./options.ts";

export const CONFIG_FILE = "asconfig.json";

/** The options that a project may set. The host chooses the outputs, the runtime and the memory. */
const HONOURED = [
  "optimize",
  "optimizeLevel",
  "shrinkLevel",
  "converge",
  "runPasses",
  "noAssert",
  "uncheckedBehavior",
  "trapMode",
  "use",
  "path",
  "disable",
  "disableWarning",
  "pedantic",
];

type Options = Record<string, unknown>;

interface ConfigFile {
  extends?: string;
  entries?: string[];
  options?: Options;
  targets?: Record<string, Options>;
}

export interface CompilerConfig {
  /** The merged options, as the JSON that the compiler reads. */
  text: string;
  transforms: object[];
  /** The files whose change needs a new build, including an asconfig.json that does not exist yet. */
  inputs: string[];
}

const listOf = (value: unknown): string[] => [value ?? []].flat() as string[];

function readConfigFile(path: string): ConfigFile {
  try {
    return JSON.parse(readFileSync(path, "utf8").trimStart()) as ConfigFile;
  } catch (error) {
    throw new UserError(`${path} cannot be read: ${messageOf(error)}`);
  }
}

function locate(name: string, from: string): string {
  try {
    return createRequire(from).resolve(name);
  } catch {
    throw new UserError(`${from} names "${name}", which was not found. Is it installed?`);
  }
}

/** The options of each file that `path` extends, and then the options in `path` itself. */
function readLayers(path: string, target: string, inputs: string[]): Options[] {
  if (inputs.includes(path)) return [];
  inputs.push(path);
  if (!existsSync(path)) return [];
  const config = readConfigFile(path);
  const inherited = config.extends ? readLayers(locate(config.extends, path), target, inputs) : [];
  const own = [config.options ?? {}, config.targets?.[target] ?? {}].map((options) => ({
    ...options,
    transform: listOf(options.transform).map((name) => locate(name, path)),
    path: listOf(options.path).map((folder) => resolve(dirname(path), folder)),
  }));
  return [...inherited, ...own];
}

export async function compilerConfig(
  project: Project,
  { development: isDevelopment = false, tests }: CompileOptions,
): Promise<CompilerConfig> {
  const defaultsFile = join(TOOL_ROOT, CONFIG_FILE);
  const { entries, options: ours } = readConfigFile(defaultsFile);
  const inputs: string[] = [];
  const target = isDevelopment ? "debug" : "release";
  const layers = readLayers(join(project.root, CONFIG_FILE), target, inputs);
  const options: Options = { ...ours };
  for (const [name, value] of layers.flatMap((layer) => Object.entries(layer))) {
    if (!HONOURED.includes(name)) continue;
    options[name] = Array.isArray(value) ? [...listOf(options[name]), ...listOf(value)] : value;
  }
  if (isDevelopment) Object.assign(options, { optimize: false, optimizeLevel: 0, shrinkLevel: 0 });
  if (tests) options.noAssert = false;

  const transformFiles = [...new Set(layers.flatMap(({ transform }) => listOf(transform)))];
  const transforms: object[] = [];
  for (const file of transformFiles) {
    const module = (await import(pathToFileURL(file).href)) as { default?: object };
    transforms.push(module.default ?? module);
  }
  const text = JSON.stringify({ entries: project.root === TOOL_ROOT ? entries : [], options });
  return { text, transforms, inputs: [defaultsFile, ...inputs, ...transformFiles] };
}
