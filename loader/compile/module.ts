// From AssemblyScript to the Wasm module, its C, and its SQL declarations.

import { join } from "node:path";
import { build } from "esbuild";
import type { Project } from "../project.ts";
import type { FileTree } from "../system/files.ts";
import { compile, type CompileOptions, Sources } from "./compiler.ts";
import { entryPoints } from "./entry-points.ts";
import { addGlue } from "./glue.ts";
import { readFunctions } from "./read-functions.ts";
import { generateSchema } from "./schema.ts";
import { translateToC } from "./wasm-to-c.ts";

export async function compileModule(
  project: Project,
  options: CompileOptions,
): Promise<{ files: FileTree; inputs: string[] }> {
  const sources = await Sources.of(project);
  const functions = await readFunctions(sources);
  const wasm = await compile(sources, addGlue(sources, functions), options);
  return {
    files: {
      ...(await translateToC(wasm, project.interruptLoops)),
      ...entryPoints(functions),
      "constants.c": constantsAsC(sources.constants),
      "module.wasm": wasm,
      "functions.sql": generateSchema(functions.filter((each) => !each.isCalledFromC)),
    },
    inputs: [...sources.filesRead, ...(await generatorFiles(project))],
  };
}

/** The generator and all that it imports, but for packages. */
async function generatorFiles({ root, generator }: Project): Promise<string[]> {
  if (!generator) return [];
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
const uint32_t wasm_constants_size = ${constants.length};
const uint64_t wasm_constants[] __attribute__((aligned(64))) = {\n${lines.join("")}};\n`;
}
