// Module hooks that let Node 20 run the TypeScript as it is. Unlike a general loader, they leave
// JavaScript alone, which saves seconds on loading the AssemblyScript compiler.

import { readFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { transform } from "esbuild";

/** An extension's tests may import these without installing anything. */
const LENT_PACKAGES = /^(pgjwt-wasm|uvu|pg)(\/|$)/;
/** A transform must see the very compiler that runs it, and not a copy of its own. */
const COMPILER = /^assemblyscript(\/|$)/;

export function resolve(specifier, context, next) {
  const isLent =
    (LENT_PACKAGES.test(specifier) && context.parentURL?.endsWith(".ts")) ||
    COMPILER.test(specifier);
  return next(specifier, isLent ? { ...context, parentURL: import.meta.url } : context);
}

export async function load(url, context, next) {
  if (!url.startsWith("file:") || !url.endsWith(".ts")) return next(url, context);
  const { code } = await transform(await readFile(fileURLToPath(url), "utf8"), {
    loader: "ts",
    target: "node20",
    sourcefile: url,
    sourcemap: "inline",
  });
  return { format: "module", source: code, shortCircuit: true };
}
