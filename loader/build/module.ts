// From AssemblyScript to the Wasm module, its C, and its SQL declarations.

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
      "module.wasm": wasm,
      "functions.sql": generateSchema(functions.filter((each) => !each.isCalledFromC)),
    },
    inputs: [...sources.filesRead],
  };
}
