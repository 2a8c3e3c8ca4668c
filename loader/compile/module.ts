// From AssemblyScript to the Wasm module, its C, and its SQL declarations.

import { join } from "node:path";
import type * as as from "assemblyscript";
import type { Project } from "../project.ts";
import type { FileTree } from "../system/files.ts";
import { capabilityFiles } from "./4-c/capabilities.ts";
import { compile, inspectProgram, Sources, STOP } from "./3-wasm/compiler.ts";
import type { CompileOptions } from "./3-wasm/options.ts";
import type { Declarations, Test } from "./1-read/declarations.ts";
import { entryPoints } from "./4-c/entry-points.ts";
import { enumCalls } from "./2-glue/enum-calls.ts";
import { addGlue, GLUE_FILE } from "./2-glue/glue.ts";
import { InitialiserMethods } from "./2-glue/initialisers.ts";
import { locationMarker } from "./2-glue/source-locations.ts";
import { callChecker } from "./1-read/check-calls.ts";
import { Problems } from "./1-read/problems.ts";
import { readModule } from "./1-read/read-module.ts";
import { type OwnTypes, TypeReader } from "./1-read/read-types.ts";
import { generateSchema } from "./5-sql/schema.ts";
import { translateToC } from "./4-c/wasm-to-c.ts";

/** What the rest of the build must know of a module. */
export interface ModuleNeeds {
  /** The files of sdk/c/ that the module needs. */
  files: string[];
  /** Whether some of the module works only if the server preloads the library. */
  wantsPreload: boolean;
  /** The settings that name the workers' databases. */
  databaseSettings: string[];
  tests: Test[];
}

export interface CompiledModule {
  files: FileTree;
  inputs: string[];
}

export async function compileModule(
  project: Project,
  options: CompileOptions,
): Promise<CompiledModule> {
  const sources = await Sources.of(project, options);
  const ownTypes: OwnTypes = new Map();
  const typesIn = (program: as.Program): TypeReader => new TypeReader(program, ownTypes);
  const problems = new Problems();
  const module = await inspectProgram(sources, (program) =>
    readModule(program, project, typesIn(program), Boolean(options.tests), problems),
  );
  // The sound functions are compiled all the same, since only that shows the mistakes in their calls.
  if (module.functions.length + module.hooks.length === 0) problems.report();

  const locationFiles: string[] = [];
  const transforms = [
    InitialiserMethods,
    enumCalls(module, typesIn),
    callChecker(problems, typesIn),
    typeFinder(module, typesIn, problems),
    ...(project.lineNumbers ? [locationMarker(locationFiles)] : []),
  ];
  let wasm: Uint8Array | undefined;
  while (!wasm) {
    addGlue(sources, module);
    // The compiler's own errors may only follow from these problems, which therefore come first.
    wasm = await compile(sources, GLUE_FILE, options, transforms).finally(() => problems.report());
  }

  const generatedC = {
    // A test's time limit must be able to stop any loop.
    ...(await translateToC(wasm, project.interruptLoops || Boolean(options.tests))),
    ...entryPoints(module, project.name, locationFiles),
  };
  const hasAliases = module.types.some(({ kind }) => kind === "alias");
  const needs: ModuleNeeds = {
    files: capabilityFiles(`${generatedC["functions.c"]}${generatedC["guest.inc.h"]}`, hasAliases),
    wantsPreload: module.hooks.length + module.workers.length > 0,
    databaseSettings: module.workers
      .filter((worker) => !worker.isInEveryDatabase)
      .map(({ settings: [, database] }) => `${project.name}.${database.name}`),
    tests: module.tests,
  };
  return {
    files: {
      ...generatedC,
      "constants.c": constantsAsC(sources.constants),
      "module.wasm": wasm,
      "functions.sql": generateSchema(module, project),
      "needs.json": JSON.stringify(needs),
    },
    inputs: [...sources.filesRead, ...sources.config.inputs, ...(await generatorFiles(project))],
  };
}

/**
 * A transform. Only compiling shows which types the queries and triggers use. If it finds new ones,
 * it stops the compiler, so that the glue can be written again with them.
 */
function typeFinder(
  module: Declarations,
  typesIn: (program: as.Program) => TypeReader,
  problems: Problems,
): object {
  const seen = new Set<string>();
  return class {
    declare readonly program: as.Program;

    afterCompile(): void {
      if (!problems.isEmpty) throw STOP;
      const { instances } = this.program.lookup("__typeNumber") as as.FunctionPrototype;
      const unseen = [...(instances ?? [])].filter(([key]) => !seen.has(key));
      for (const [key, { typeArguments }] of unseen) {
        seen.add(key);
        module.numberedTypes.push(typesIn(this.program).describe(typeArguments![0], undefined));
      }
      if (unseen.length > 0) throw STOP;
    }
  };
}

/** The generator and all that it imports, but for packages. */
async function generatorFiles({ root, generator }: Project): Promise<string[]> {
  if (!generator) return [];
  const { build } = await import("esbuild");
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: [join(root, generator)],
    bundle: true,
    packages: "external",
    platform: "node",
    format: "esm",
    write: false,
    metafile: true,
    logLevel: "silent",
  }).catch(() => ({ metafile: { inputs: {} } }));
  return Object.keys(metafile.inputs).map((path) => join(root, path));
}

function constantsAsC(constants: Uint8Array): string {
  const words = new BigUint64Array(1 + (constants.length >> 3));
  new Uint8Array(words.buffer).set(constants);
  const lines = Array.from(words, (word) => `0x${word.toString(16)},\n`);
  return `#include "host/guest.h"
const uint32_t host_constants_size = ${constants.length};
const uint64_t host_constants[] __attribute__((aligned(64))) = {\n${lines.join("")}};\n`;
}
