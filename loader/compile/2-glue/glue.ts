// Writes the file that the compiler starts from, which imports the project's entry file. For each
// SQL function, it reads the arguments from their slots (ext/host/slot.h), calls the function, and
// writes the result to its slot.

import type { Sources } from "../3-wasm/compiler.ts";
import {
  type Declarations,
  holdsObjects,
  type Hook,
  loneColumn,
  MOMENTS,
  type Names,
  numberEntries,
  type SharedValue,
  type SqlFunction,
  type TransactionState,
  type ValueType,
} from "../1-read/declarations.ts";
import { GlueCode } from "./glue-code.ts";
import { jsonReader, jsonWriter } from "./glue-json.ts";
import { numberedValues, reader, rowOf, writeEach, writer } from "./glue-values.ts";

export const GLUE_FILE = "glue.ts";

const slot = (position: number): string => `changetype<Slot>(FRAME).plus(${position})`;

/** Brings in the project's memory model and `abort`, and exports what ext/host/guest.c calls. */
export function runtimePrelude(sources: Sources): string {
  return `
    import { endCall, endStartup, hasGarbage, resumeCall, suspendCall } from "pgjwt-wasm/sdk/runtime/${sources.project.memory}";
    import { getPlace, setPlace } from "pgjwt-wasm/sdk/runtime/host";
    import { abortToHost } from "pgjwt-wasm/sdk/errors";
    import { FRAME, Slot } from "pgjwt-wasm/sdk/slot";
    export function begin(): usize { endStartup(); return FRAME; }
    export function finish(): void { endCall(); }
    export function suspend(): u64 { return suspendCall(); }
    export function resume(mark: u64): void { resumeCall(mark); }
    @global function __abort(message: string | null = null, file: string | null = null,
      line: u32 = 0, column: u32 = 0): void { abortToHost(message, file, line); }
    @global @inline function __getLocation(): u32 { return getPlace(); }
    @global @inline function __setLocation(location: u32): void { setPlace(location); }
    @global @inline function __leave<T>(value: T, location: u32): T { setPlace(location); return value; }`;
}

export function addGlue(sources: Sources, module: Declarations): void {
  const code = new GlueCode(sources);
  code.use("* as wire", "sdk/wire");
  const { numbers, drop, callback } = numberEntries(module);
  const bodies = new Map<number, string>();
  for (const [entry, number] of numbers) {
    bodies.set(number, "form" in entry ? functionBody(code, entry) : hookBody(code, entry));
    if ("form" in entry && entry.form === "stream") bodies.set(number + 1, stepBody(code, entry));
  }
  if (holdsObjects(module)) {
    code.use("{ heldAs, hold }", "sdk/held");
    bodies.set(drop, `hold(${slot(1)}.bits, null);`);
  }
  if (sources.project.memory === "collected")
    bodies.set(callback, `changetype<(slot: Slot) => void>(<usize>${slot(1)}.bits)(${slot(2)});`);
  const shared = module.shared.map((each, number) => declareShared(code, each, number));
  const states = module.transactionStates.map((each, number) => declareState(code, each, number));
  const values = numberedValues(code, module.numberedTypes);
  const settings = module.settings.map(({ constant }, number) =>
    constant ? `${code.refer(constant)}.number = ${number};` : "",
  );
  const cases = [...bodies.keys()].map((number) => `case ${number}: call${number}(); break;`);
  sources.generated[GLUE_FILE] = [
    runtimePrelude(sources),
    ...sources.entries.map(
      (file) => `import ${JSON.stringify(`./${file.replace(/^\.\/|\.ts$/g, "")}`)};`,
    ),
    code.text,
    values,
    ...settings,
    ...shared,
    ...states,
    ...[...bodies].map(([number, body]) => `function call${number}(): void {\n${body}\n}`),
    `export function call(index: u32): bool {`,
    `switch (index) { ${cases.join("\n")} default: unreachable(); }`,
    `return hasGarbage(); }`,
  ].join("\n");
}

function formOf(code: GlueCode, type: ValueType): string {
  code.use("{ Form }", "sdk/json-form");
  return `new Form<${code.spell(type)}>(${jsonWriter(code, type)}, ${jsonReader(code, type)})`;
}

function declareState(
  code: GlueCode,
  { constant, value }: TransactionState,
  number: number,
): string {
  const own = code.refer(constant);
  return `${own}.number = ${number}; ${own}.form = ${formOf(code, value)};`;
}

function declareShared(
  code: GlueCode,
  { constant, key, value }: SharedValue,
  number: number,
): string {
  code.use("{ Store }", "sdk/shared");
  const own = code.refer(constant);
  return `${own}.declared = new Store<${code.spell(value)}>(${number}, ${formOf(code, value)}, ${own}.initial);
    ${key ? `${own}.keyForm = ${formOf(code, key)};` : ""}`;
}

function namesIn(code: GlueCode): Names {
  return {
    fromSdk: (name, file) => {
      code.use(`{ ${name} }`, `sdk/${file}`);
      return name;
    },
    refer: (declared) => code.refer(declared),
    toJson: (row) => jsonWriter(code, rowOf(row)),
    fromJson: (row) => jsonReader(code, rowOf(row)),
  };
}

function functionBody(code: GlueCode, declared: SqlFunction): string {
  const lines = declared.arguments.map(({ type }, position) => {
    if (declared.state && position === 0) return readState(code, declared);
    const own = slot(position + 1);
    // The result's slot starts out null, so returning early on a NULL argument gives NULL.
    const guard = type.nullable ? "" : `if (${own}.isNull) return;`;
    if (declared.form === "combine")
      return `${guard} const a1 = heldAs<${code.refer(declared.state!)}>(${own}.bits);`;
    return `${guard} const a${position} = ${reader(code, type)}(${own});`;
  });
  if (declared.form === "trigger") {
    code.use("{ Trigger }", "sdk/trigger");
    lines.push(`const a0 = new Trigger(<i32>${slot(1)}.bits, ${slot(2)}.bits);`);
  }
  const call = declared.call(
    lines.map((_, position) => `a${position}`),
    namesIn(code),
  );
  return [...lines, writeResult(code, declared, call)].join("\n");
}

/** Gets an aggregate's state. Its slot is null at a group's first row, and for an empty group. */
function readState(code: GlueCode, { state, form }: SqlFunction): string {
  const name = code.refer(state!);
  const own = slot(1);
  return `const a0 = ${own}.isNull ? new ${name}() : heldAs<${name}>(${own}.bits);
    ${form === "add" || form === "combine" ? `if (${own}.isNull) hold(${own}.bits, a0);` : ""}`;
}

function writeResult(code: GlueCode, declared: SqlFunction, call: string): string {
  const { form, result } = declared;
  const markDone = `wire.writeInteger(${slot(0)}, 0);`;
  if (!result || form === "add" || form === "combine") return `${call}; ${markDone}`;
  if (form === "remove") return `wire.writeBoolean(${slot(0)}, ${call});`;
  if (form === "stream" || form === "restore") return `hold(${slot(0)}.bits, ${call}); ${markDone}`;
  if (form !== "set") return `${writer(code, result)}(${slot(0)}, ${call});`;
  return `const slot = ${slot(0)}; const value = ${call}; ${writeEach(writeRow(code, declared))}`;
}

/** Writes one `row` of a set to the slot `part`. */
function writeRow(code: GlueCode, declared: SqlFunction): string {
  const column = loneColumn(declared);
  if (!column) return `${writer(code, declared.result!)}(part, row);`;
  return `if (row) ${writer(code, column.type)}(part, row.${column.name}); else part.isNull = true;`;
}

/**
 * Gets a stream's next row. In slot 2 the host says whether it wants a row, and the guest answers
 * whether it gave one.
 */
function stepBody(code: GlueCode, declared: SqlFunction): string {
  code.use("{ Stream }", "sdk/types");
  return `const stream = heldAs<Stream<${code.spell(declared.result!)}>>(${slot(1)}.bits);
    if (${slot(2)}.bits != 0 && stream.hasNext()) {
      const part = ${slot(0)}; const row = stream.next(); ${writeRow(code, declared)}
    } else { stream.close(); ${slot(2)}.bits = 0; }`;
}

function hookBody(code: GlueCode, { moment, handler }: Hook): string {
  code.use("* as events", "sdk/events");
  const event = MOMENTS[moment];
  return `const event = events.read${event}(${slot(1)}); ${code.refer(handler)}(event);
    ${event === "StatementEvent" ? "event.endHook();" : ""}`;
}
