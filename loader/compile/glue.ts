// Writes the module's real entry file, which moves values between slots and the SQL functions.

import type { Sources } from "./compiler.ts";
import { loneColumn, type RowType, type SqlFunction, type ValueType } from "./declarations.ts";

const GLUE_FILE = "glue.ts";

/** Brings in the project's memory model and `abort`, and exports what ext/host/guest.c calls. */
export function runtimePrelude(sources: Sources): string {
  const from = (path: string): string => `from "${sources.toolImport(path)}";`;
  return `
    import { endCall, endStartup, hasGarbage } ${from(`runtime/${sources.project.memory}`)}
    import { abortToHost } ${from("sdk/errors")}
    import { FRAME, Slot } ${from("sdk/slot")}
    export function begin(): usize { endStartup(); return FRAME; }
    export function finish(): void { endCall(); }
    @global function __abort(message: string | null = null, file: string | null = null,
      line: u32 = 0, column: u32 = 0): void { abortToHost(message, file, line); }`;
}

/** Adds the glue to `sources`, and gives its path. A function's number is its place in the list. */
export function addGlue(sources: Sources, functions: SqlFunction[]): string {
  const glue = new GlueWriter(sources);
  const bodies = functions.map((declared, index) => glue.caller(declared, index));
  const names = functions.map(({ exportName }, index) => `${exportName} as user${index}`);
  const cases = functions.map((_, index) => `case ${index}: call${index}(); break;`);
  sources.generated[GLUE_FILE] = [
    runtimePrelude(sources),
    `import * as wire from "${sources.toolImport("sdk/wire")}";`,
    `import { Deferred, Nullable } from "${sources.toolImport("sdk/types")}";`,
    `import { ${names.join()} } from "${importPath(sources.project.entry)}";`,
    ...glue.imports,
    ...glue.helpers.values(),
    ...bodies,
    `export function call(index: u32): bool {`,
    `switch (index) { ${cases.join("\n")} default: unreachable(); }`,
    `return hasGarbage(); }`,
  ].join("\n");
  return GLUE_FILE;
}

const importPath = (file: string): string => `./${file.replace(/^\.\/|\.ts$/g, "")}`;
const nonNull = (type: ValueType): ValueType => ({ ...type, nullable: false });

class GlueWriter {
  readonly imports = new Set<string>();
  readonly helpers = new Map<string, string>();
  private readonly helperNames = new Map<string, string>();
  private readonly rowNames = new Map<RowType, string>();

  constructor(private readonly sources: Sources) {}

  caller(declared: SqlFunction, index: number): string {
    const slot = (position: number): string => `changetype<Slot>(FRAME).plus(${position})`;
    const lines = declared.arguments.map(({ type }, position) => {
      // The result's slot starts out null, which is what a NULL for a non-null argument gives.
      const guard =
        declared.strict || type.nullable ? "" : `if (${slot(position + 1)}.isNull) return;`;
      return `${guard} const a${position} = ${this.reader(type)}(${slot(position + 1)});`;
    });
    const call = `user${index}(${lines.map((_, position) => `a${position}`).join()})`;
    const { result } = declared;
    if (!result) lines.push(`${call};`, `wire.writeInteger(${slot(0)}, 0);`);
    else if (!declared.returnsSet) lines.push(`${this.writer(result)}(${slot(0)}, ${call});`);
    else {
      const column = loneColumn(declared);
      const writeRow = column
        ? `if (row) ${this.writer(column.type)}(part, row.${column.name}); else part.isNull = true;`
        : `${this.writer(result)}(part, row);`;
      lines.push(`const slot = ${slot(0)}; const value = ${call};`, writeEach(writeRow));
    }
    return `function call${index}(): void {\n${lines.join("\n")}\n}`;
  }

  private spell(type: ValueType): string {
    if (type.nullable) return `${this.spell(nonNull(type))} | null`;
    if (type.kind === "row") return this.rowName(type.row);
    if (type.kind !== "scalar") {
      const generic = { box: "Nullable", array: "Array", deferred: "Deferred" }[type.kind];
      return `${generic}<${this.spell(type.inner)}>`;
    }
    if (type.sdkFile) {
      this.imports.add(
        `import { ${type.spelling} } from "${this.sources.toolImport(type.sdkFile)}";`,
      );
    }
    return type.spelling;
  }

  /** The class need not be exported: its file is given one more export. */
  private rowName(row: RowType): string {
    let name = this.rowNames.get(row);
    if (!name) {
      name = `__Row${this.rowNames.size}`;
      this.rowNames.set(row, name);
      const alias = `\nexport { ${row.className} as ${name} };`;
      this.sources.generated[row.file] = this.sources.read(row.file) + alias;
      this.imports.add(`import { ${name} } from "${importPath(row.file)}";`);
    }
    return name;
  }

  private helper(signature: string, body: () => string): string {
    let name = this.helperNames.get(signature);
    if (!name) {
      name = `convert${this.helperNames.size}`;
      this.helperNames.set(signature, name);
      this.helpers.set(name, `function ${name}${signature} {\n${body()}\n}`);
    }
    return name;
  }

  /** An element or a field, which can be NULL even in a strict function. */
  private readPart(type: ValueType, slot: string): string {
    return `${this.reader(type)}(${type.nullable ? slot : `wire.nonNull(${slot})`})`;
  }

  private reader(type: ValueType): string {
    const spelled = this.spell(type);
    return this.helper(`(slot: Slot): ${spelled}`, () => {
      if (type.nullable) return `return slot.isNull ? null : ${this.reader(nonNull(type))}(slot);`;
      switch (type.kind) {
        case "scalar":
          return `return <${spelled}>wire.read${type.codec}(slot);`;
        case "box":
          return `return new ${spelled}(${this.reader(type.inner)}(slot));`;
        case "deferred":
          return `return new ${spelled}(slot, ${this.reader(type.inner)});`;
        case "array":
          return `const parts = wire.readParts(slot); const array = new ${spelled}(slot.length);
            for (let i = 0; i < slot.length; i++) array[i] = ${this.readPart(type.inner, "parts.plus(i)")};
            return array;`;
        case "row":
          return [
            `const parts = wire.readFields(slot, ${type.row.fields.length});`,
            `const row = wire.createRow<${spelled}>();`,
            ...type.row.fields.map(({ name, type: field }, index) => {
              const value = this.readPart(field, `parts.plus(${index})`);
              return `wire.setField(row, offsetof<${spelled}>("${name}"), ${value});`;
            }),
            `return row;`,
          ].join("\n");
      }
    });
  }

  private writer(type: ValueType): string {
    return this.helper(`(slot: Slot, value: ${this.spell(type)}): void`, () => {
      if (type.nullable) {
        return `if (value) ${this.writer(nonNull(type))}(slot, value); else slot.isNull = true;`;
      }
      switch (type.kind) {
        case "scalar":
          return `wire.write${type.codec}(slot, value);`;
        case "box":
          return `${this.writer(type.inner)}(slot, value.value);`;
        case "deferred":
          return `${this.writer(type.inner)}(slot, value.fetch());`;
        case "array":
          return writeEach(`${this.writer(type.inner)}(part, row);`);
        case "row":
          return [
            `const parts = wire.writeParts(slot, ${type.row.fields.length});`,
            ...type.row.fields.map(
              ({ name, type: field }, index) =>
                `${this.writer(field)}(parts.plus(${index}), value.${name});`,
            ),
          ].join("\n");
      }
    });
  }
}

/** Runs `statement` for each `row` of the array `value`, and its slot `part` within `slot`. */
function writeEach(statement: string): string {
  return `const parts = wire.writeParts(slot, value.length);
    for (let i = 0; i < value.length; i++) {
      const part = parts.plus(i); const row = value[i]; ${statement} }`;
}
