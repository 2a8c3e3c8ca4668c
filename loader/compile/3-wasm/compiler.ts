// Runs the AssemblyScript compiler on files that it is handed. The compiler sees only relative
// paths, so the Wasm does not depend on where it was built.

import { existsSync, readFileSync } from "node:fs";
import { dirname, join, posix, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { Function as CompiledFunction, type Program } from "assemblyscript";
import asc from "assemblyscript/asc";
import binaryen from "assemblyscript/binaryen";
import { type Project, testFilesOf, TOOL_ROOT } from "../../project.ts";
import type { FileTree } from "../../system/files.ts";
import { UserError } from "../../system/report.ts";
import { type CompilerConfig, compilerConfig, CONFIG_FILE } from "./asconfig.ts";
import type { CompileOptions } from "./options.ts";

const TOOL_PACKAGE = "node_modules/pgjwt-wasm/";
const PACKAGE_INDEX = /(^|\/)node_modules\/(@[^/]+\/)?[^/]+\/index\.ts$/;
const CONSTANTS_FILE = "constants.bin";
const PAGES_PER_MIB = 16;

function patchLibrary(file: string, from: string, to: string): void {
  const source = asc.libraryFiles[file];
  if (!source.includes(from)) throw new Error(`The compiler's ${file} lacks "${from}".`);
  asc.libraryFiles[file] = source.replace(from, to);
}

// runtime/arena.ts takes the place of the stub runtime.
asc.libraryFiles["rt/index-stub"] = "";
// The collector does not say how much it holds, and runtime/collected.ts needs to know.
patchLibrary(
  "rt/itcms",
  "function interrupt(",
  "@global function __heapBytes(): usize { return total; } $&",
);
// A Row's bytes are in the host, and sdk/assembly/row.ts counts them as the heap's.
patchLibrary(
  "rt/itcms",
  "function interrupt(",
  "@global function __addToHeapBytes(bytes: isize): void { total += bytes; } $&",
);
patchLibrary(
  "rt/itcms",
  "total -= obj.size;",
  "$& __beforeFree(changetype<usize>(obj) + TOTAL_OVERHEAD, obj.rtId);",
);
// The memory cannot grow, so the allocator must collect before it gives up.
patchLibrary(
  "rt/tlsf",
  "let block = searchBlock(root, payloadSize);",
  "$& if (!block) { __collect(); block = searchBlock(root, payloadSize); }",
);
// The collector allocates and frees through runtime/spares.ts, which reuses freed blocks.
patchLibrary("rt/itcms", "__alloc(OBJECT_OVERHEAD + size)", "__takeSpare(OBJECT_OVERHEAD + size)");
patchLibrary("rt/itcms", "__free(changetype<usize>(obj)", "__keepSpare(changetype<usize>(obj)");

/** A project's AssemblyScript: what is on disk, under what was generated. */
export class Sources {
  /** The files on disk that the compiler has asked for. */
  readonly filesRead = new Set<string>();
  readonly generated: Record<string, string> = {};
  /** Text that is added to the end of a file. */
  readonly appendices = new Map<string, string>();
  /** What the module can copy from with `readConstants`. */
  constants: Uint8Array = new Uint8Array();

  private constructor(
    readonly project: Project,
    readonly config: CompilerConfig,
    /** The project's entry file, and in a build for tests, also the test files. */
    readonly entries: string[],
  ) {}

  static async of(project: Project, options: CompileOptions = {}): Promise<Sources> {
    const entries = [project.entry, ...(options.tests ? testFilesOf(project) : [])];
    const sources = new Sources(project, await compilerConfig(project, options), entries);
    if (project.generator) {
      const url = pathToFileURL(join(project.root, project.generator)).href;
      const generator = (await import(url)) as { default: () => FileTree };
      const { [CONSTANTS_FILE]: constants, ...files } = generator.default();
      if (constants) sources.constants = Buffer.from(constants);
      Object.assign(sources.generated, files);
    }
    return sources;
  }

  read(name: string): string | null {
    const path = posix.normalize(name);
    const text = Object.hasOwn(this.generated, path) ? this.generated[path] : this.readStored(path);
    return text === null ? null : text + (this.appendices.get(path) ?? "");
  }

  private readStored(path: string): string | null {
    if (path === CONFIG_FILE) return this.config.text;
    // "pgjwt-wasm/…" is always this very package, so a project needs no install step.
    const file = path.startsWith(TOOL_PACKAGE)
      ? join(TOOL_ROOT, path.slice(TOOL_PACKAGE.length).replace(/^sdk\//, "sdk/assembly/"))
      : resolve(this.project.root, path);
    if (!existsSync(file))
      return PACKAGE_INDEX.test(path) ? packageIndex(dirname(file)) : formerSdkFile(path);
    this.filesRead.add(file);
    return readFileSync(file, "utf8").replace(/^\uFEFF/, "");
  }
}

/** Up to 0.2.0 the SDK's files were under assembly/, and a project may name them there. */
function formerSdkFile(path: string): string | null {
  const name = new RegExp(`^${TOOL_PACKAGE}assembly/(?:sdk/)?(.+)\\.ts$`).exec(path)?.[1];
  const isSdkFile = name && existsSync(join(TOOL_ROOT, "sdk/assembly", `${name}.ts`));
  return isSdkFile ? `export * from "pgjwt-wasm/sdk/${name}";` : null;
}

/** The compiler looks for a package's index.ts alone, and most have their code in assembly/. */
function packageIndex(folder: string): string | null {
  const manifest = join(folder, "package.json");
  if (!existsSync(manifest)) return null;
  const { ascMain = "assembly/index.ts" } = JSON.parse(readFileSync(manifest, "utf8")) as {
    ascMain?: string;
  };
  if (!existsSync(join(folder, ascMain))) return null;
  return `export * from ${JSON.stringify(`./${posix.normalize(ascMain).replace(/\.ts$/, "")}`)};`;
}

/** Keeps the optimiser from copying a function that is marked `@noinline` into its callers. */
class NoInline {
  declare readonly program: Program;

  afterCompile(module: binaryen.Module): void {
    for (const [name, element] of this.program.instancesByName) {
      const decorators = element instanceof CompiledFunction ? element.declaration.decorators : [];
      if (!decorators?.some((each) => each.name.range.toString() === "@noinline")) continue;
      binaryen.setPassArgument("no-inline", name);
      module.runPasses(["no-inline"]);
    }
    binaryen.clearPassArguments();
  }
}

/** A transform throws this to end the compiler's run with no error. */
export const STOP = new Error("stopped");

/** Gives undefined if a transform threw STOP. */
export async function compile(
  sources: Sources,
  entry: string,
  options: CompileOptions = {},
  transforms: object[] = [],
): Promise<Uint8Array | undefined> {
  const flags = ["--outFile", "module.wasm"];
  if (options.checked) flags.push("--use", "CHECKED_BUILD=1");
  if (options.named) flags.push("--debug");
  flags.push("--use", "abort=__abort");
  let wasm: Uint8Array | undefined;
  await runCompiler(sources, [entry, ...flags], [...transforms, NoInline], (name, contents) => {
    if (name === "module.wasm") wasm = contents as Uint8Array;
  });
  return wasm;
}

/** Shows `inspect` the program once its declarations are known, and compiles nothing. */
export async function inspectProgram<T>(
  sources: Sources,
  inspect: (program: Program) => T,
): Promise<T> {
  let result: T | undefined;
  const transform = {
    afterInitialize(program: Program): never {
      result = inspect(program);
      throw STOP;
    },
  };
  await runCompiler(sources, [...sources.entries, "--noEmit"], [transform], () => {});
  return result!;
}

async function runCompiler(
  sources: Sources,
  flags: string[],
  transforms: object[],
  writeFile: asc.APIOptions["writeFile"],
): Promise<void> {
  const { memory, memoryMiB } = sources.project;
  const pages = String(memoryMiB * PAGES_PER_MIB);
  // By default, the collector goes through a small heap's roots after every kilobyte.
  const runtime =
    memory === "arena"
      ? ["--runtime", "stub"]
      : [
          "--runtime",
          "incremental",
          "--stackSize",
          String(1 << 20),
          "--use",
          `ASC_GC_GRANULARITY=${32 << 10}`,
        ];
  const common = ["--initialMemory", pages, "--maximumMemory", pages];
  // Warning 217 only says that a recursive call cannot be inlined.
  const quiet = ["--noColors", "--disableWarning", "217"];
  const base = ["--baseDir", sources.project.root];
  const { error, stderr } = await asc.main([...flags, ...runtime, ...common, ...quiet, ...base], {
    transforms: [...sources.config.transforms, ...transforms] as never,
    writeFile,
    readFile: (name) => sources.read(name),
    listFiles: () => [],
  });
  if (error instanceof UserError) throw error;
  if (error && error !== STOP) {
    throw new UserError(`AssemblyScript did not compile:\n${stderr.toString() || error.message}`);
  }
}
