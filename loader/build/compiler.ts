// Runs the AssemblyScript compiler on files that it is handed. The compiler sees only relative
// paths, so the Wasm does not depend on where it was built.

import { existsSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { pathToFileURL } from "node:url";
import type { Program } from "assemblyscript";
import asc from "assemblyscript/asc";
import { type Project, TOOL_ROOT } from "../project.ts";
import { UserError } from "../system/report.ts";

const TOOL_PACKAGE = "node_modules/pgjwt-wasm/";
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
// The memory cannot grow, so the allocator must collect before it gives up.
patchLibrary(
  "rt/tlsf",
  "let block = searchBlock(root, payloadSize);",
  "$& if (!block) { __collect(); block = searchBlock(root, payloadSize); }",
);

/** A project's AssemblyScript: what is on disk, under what was generated. */
export class Sources {
  /** The files on disk that the compiler has asked for. */
  readonly filesRead = new Set<string>();
  readonly generated: Record<string, string> = {};

  private constructor(readonly project: Project) {}

  static async of(project: Project): Promise<Sources> {
    const sources = new Sources(project);
    if (project.generator) {
      const url = pathToFileURL(join(project.root, project.generator)).href;
      const generator = (await import(url)) as { default: () => Record<string, string> };
      Object.assign(sources.generated, generator.default());
    }
    return sources;
  }

  /** How a file at the project's root imports one of this package's, such as "sdk/wire". */
  toolImport(path: string): string {
    return this.project.root === TOOL_ROOT ? `./assembly/${path}` : `pgjwt-wasm/assembly/${path}`;
  }

  read(name: string): string | null {
    const path = posix.normalize(name);
    if (Object.hasOwn(this.generated, path)) return this.generated[path];
    // "pgjwt-wasm/…" is always this very package, so a project needs no install step.
    if (path === `${TOOL_PACKAGE}sdk.ts`) return 'export * from "./assembly/sdk/index";';
    const file = path.startsWith(TOOL_PACKAGE)
      ? join(TOOL_ROOT, path.slice(TOOL_PACKAGE.length))
      : join(this.project.root, path);
    if (!existsSync(file)) return null;
    this.filesRead.add(file);
    return readFileSync(file, "utf8").replace(/^\uFEFF/, "");
  }
}

export interface CompileOptions {
  /** Marks the arena for the address sanitizer. */
  checked?: boolean;
  /** Keeps function names, for profiles and stack traces. */
  named?: boolean;
}

export async function compile(
  sources: Sources,
  entry: string,
  options: CompileOptions = {},
): Promise<Uint8Array> {
  const flags = ["--outFile", "module.wasm", "--optimizeLevel", "3", "--shrinkLevel", "0"];
  if (options.checked) flags.push("--use", "CHECKED_BUILD=1");
  if (options.named) flags.push("--debug");
  flags.push("--use", "abort=__abort");
  let wasm: Uint8Array = new Uint8Array();
  await runCompiler(sources, [entry, ...flags], {
    writeFile: (_name, contents) => void (wasm = contents as Uint8Array),
  });
  return wasm;
}

/** Shows `inspect` the program once its declarations are known, and compiles nothing. */
export async function inspectProgram<T>(
  sources: Sources,
  entry: string,
  inspect: (program: Program) => T,
): Promise<T> {
  const done = new Error("inspected");
  let outcome: () => T = () => {
    throw new Error("the compiler did not initialise the program");
  };
  const transform = {
    afterInitialize(program: Program): never {
      try {
        const result = inspect(program);
        outcome = () => result;
      } catch (error) {
        outcome = () => {
          throw error;
        };
      }
      throw done;
    },
  };
  await runCompiler(sources, [entry, "--noEmit"], { transforms: [transform as never] }, done);
  return outcome();
}

async function runCompiler(
  sources: Sources,
  flags: string[],
  hooks: Parameters<typeof asc.main>[1],
  expected?: Error,
): Promise<void> {
  const { memory, memoryMiB } = sources.project;
  const pages = String(memoryMiB * PAGES_PER_MIB);
  const runtime =
    memory === "arena"
      ? ["--runtime", "stub"]
      : ["--runtime", "incremental", "--stackSize", String(1 << 20)];
  const common = [
    "--exportStart",
    "initialize",
    "--initialMemory",
    pages,
    "--maximumMemory",
    pages,
  ];
  // 217 says that a recursive call is not inlined, which is as it should be.
  const quiet = ["--noColors", "--disableWarning", "217"];
  const { error, stderr } = await asc.main([...flags, ...runtime, ...common, ...quiet], {
    ...hooks,
    readFile: (name) => sources.read(name),
    listFiles: () => [],
  });
  if (error && error !== expected) {
    throw new UserError(`AssemblyScript did not compile:\n${stderr.toString() || error.message}`);
  }
}
