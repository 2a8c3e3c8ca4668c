// Translates the module with wasm2c, and points its checks at ext/host/wasm-rt.h. Each rewrite
// fails the build if its pattern is missing, so another wasm2c cannot silently drop a check.

import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { temporaryDirectory } from "../../system/cleanup.ts";
import type { FileTree } from "../../system/files.ts";
import { UserError } from "../../system/report.ts";

const WASM2C = createRequire(import.meta.url).resolve("wabt/bin/wasm2c");

const MACRO_REWRITES: [from: string, to: string][] = [
  [
    "#define MEM_ADDR(mem, addr, n) &((mem)->data[addr])",
    "#define MEM_ADDR(mem, addr, n) WASM_ADDRESS(addr)",
  ],
  [
    "  if (UNLIKELY(a + (uint64_t)sizeof(t) > mem->size)) \\\n    TRAP(OOB);",
    "  WASM_CHECK_ACCESS(a, t);",
  ],
  // These keep a dead load alive so that a guard page sees it. Our checks are explicit.
  ['#define FORCE_READ_INT(var) __asm__("" ::"r"(var));', "#define FORCE_READ_INT(var)"],
  ['#define FORCE_READ_FLOAT(var) __asm__("" ::"r"(var));', "#define FORCE_READ_FLOAT(var)"],
];

const FUNCTION_BODY = /^ {2}FUNC_PROLOGUE;$[^]*?^}$/gm;
const CALL = /\bw2c_guest_\w+\(instance|\bCALL_INDIRECT\(/;
const LOOP_LABEL = /^ *var_L\d+: $/gm;
const EXPORT_DECLARATION = /^\w+\*? (w2c|wasm2c)_guest_\w+\(/gm;
const FUNCTION = /^\w+ w2c_guest_\w+\(.*\) \{$[^]*?^}$/gm;
const CLEAR_OR_PRODUCT = /(= \d+ull;\n +)?w2c_host_(?:clear|mac)\((?=instance)/g;
const BACKWARD_JUMP = /goto var_L\d+;/;
/** Registers that the host lends to a function. Each kind has its header in ext/host/. */
const LENT_REGISTERS = ["lanes", "quads"];

export async function translateToC(wasm: Uint8Array, interruptLoops: boolean): Promise<FileTree> {
  refuseForeignImports(wasm);
  const folder = temporaryDirectory(join(tmpdir(), "pgjwt-wasm-c-"));
  const input = join(folder.path, "guest.wasm");
  writeFileSync(input, wasm);
  await runWasm2c([input, "--module-name=guest", `--output=${join(folder.path, "guest.inc.c")}`]);
  const read = (name: string): string => readFileSync(join(folder.path, name), "utf8");
  const files = {
    "guest.inc": rewriteC(read("guest.inc.c"), interruptLoops),
    // Only guest.c calls the exports. Static, they let gcc treat the instance's address as a constant.
    "guest.inc.h": read("guest.inc.h").replace(EXPORT_DECLARATION, "static $&"),
  };
  folder.cleanup.run();
  return files;
}

/** It is a program in JavaScript, and a thread for it starts far sooner than a process. */
async function runWasm2c(argv: string[]): Promise<void> {
  const [exitCode] = (await once(new Worker(WASM2C, { argv, execArgv: [] }), "exit")) as [number];
  // It has written the cause to standard error.
  if (exitCode !== 0) throw new Error("wasm2c could not translate the module.");
}

export function rewriteC(source: string, interruptLoops: boolean): string {
  for (const [from, to] of MACRO_REWRITES) {
    if (!source.includes(from)) throw unexpectedOutput(from);
    source = source.replace(from, to);
  }
  if (!source.match(FUNCTION_BODY)) throw unexpectedOutput("FUNC_PROLOGUE;");
  if (!CALL.test(source)) throw unexpectedOutput("w2c_guest_…(instance");
  source = exportedAs("inline", source).reduce(inlineEverywhere, simplifyProducts(source));
  source = LENT_REGISTERS.reduce(lendRegisters, source);
  source = exportedAs("bmi", source).reduce(copyForBmi, source);
  return source.replace(FUNCTION_BODY, (body) => addPolls(body, interruptLoops));
}

/**
 * Halves gcc's work on unrolled arithmetic; ext/host/wide.h says how. A product keeps its shortcuts
 * if it is the first since a sum was cleared, or if its factor is a literal.
 */
function simplifyProducts(source: string): string {
  let isFirst = false;
  return source.replace(CLEAR_OR_PRODUCT, (call, literal?: string) => {
    const hasShortcut = isFirst || literal !== undefined;
    isFirst = call.endsWith("clear(");
    return hasShortcut ? call : call.replace("w2c_host_mac", "wide_mac_plain");
  });
}

/** The C names of the functions that the module exports as PREFIX_…, to have them treated specially. */
function exportedAs(prefix: string, source: string): string[] {
  const wrapper = String.raw`^/\* export: '${prefix}_\w+' \*/$[^]*?\b(w2c_guest_\w+)\(instance`;
  return Array.from(source.matchAll(new RegExp(wrapper, "gm")), ([, name]) => name);
}

function inlineEverywhere(source: string, name: string): string {
  const declaration = new RegExp(`^static (?=\\w+ ${name}\\()`, "m");
  if (!declaration.test(source)) throw unexpectedOutput(`static void ${name}(`);
  return source.replace(declaration, "WASM_IMPORT ");
}

/** Compiles a function with no result twice: for any processor, and for one with x86's BMI. */
function copyForBmi(source: string, name: string): string {
  const head = new RegExp(`^void ${name}\\((.*)\\) \\{$`, "m");
  const [, parameters] = head.exec(source) ?? [];
  if (!parameters) throw unexpectedOutput(`void ${name}(`);
  const names = parameters.replace(/\w+\*? (?=\w)/g, "");
  return source.replace(head, `WASM_WITH_BMI(${name}, (${parameters}), (${names})) {`);
}

function lendRegisters(source: string, kind: string): string {
  const macro = `WASM_${kind.toUpperCase()}`;
  const call = new RegExp(`w2c_host_${kind}_(\\w+)\\(instance->w2c_host_instance`, "g");
  const lent = source.replace(FUNCTION, (definition) => {
    const rewritten = definition.replace(call, `${macro}($1`);
    if (rewritten === definition) return definition;
    return `${macro}_TARGET ${rewritten.replace("FUNC_PROLOGUE;", `$&\n  ${macro}_PROLOGUE`)}`;
  });
  const use = lent === source ? "" : `#define WASM_USES_${kind.toUpperCase()}\n`;
  return `${use}#include "${kind}.h"\n${lent}`;
}

/** Only a function that calls another can recurse, so only it needs to look at the stack. */
function addPolls(body: string, interruptLoops: boolean): string {
  if (BACKWARD_JUMP.test(body) && !body.match(LOOP_LABEL)) throw unexpectedOutput("var_L0:");
  if (CALL.test(body)) body = body.replace("FUNC_PROLOGUE", "WASM_POLL_WITH_STACK()");
  return interruptLoops ? body.replace(LOOP_LABEL, "$&WASM_POLL();") : body;
}

function unexpectedOutput(pattern: string): Error {
  return new UserError(`wasm2c's output lacks a pattern that the build relies on:\n${pattern}`);
}

function refuseForeignImports(wasm: Uint8Array): void {
  const foreign = WebAssembly.Module.imports(new WebAssembly.Module(Buffer.from(wasm)))
    .filter((entry) => entry.module !== "host")
    .map((entry) => `${entry.module}.${entry.name}`);
  if (foreign.length > 0) {
    throw new UserError(
      `The module needs ${foreign.join(", ")}, which the sandbox does not have. In place of console, Date.now() and Math.random(), use the SDK's notice(), clockTimestamp() and randomBytes().`,
    );
  }
}
