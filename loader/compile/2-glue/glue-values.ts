// Writes the functions that read each type from a slot (ext/host/slot.h), and write it to one.

import { leafOf, type RowType, type ValueType } from "../1-read/declarations.ts";
import { type GlueCode, nonNull } from "./glue-code.ts";
import { jsonReader, jsonWriter } from "./glue-json.ts";

export const rowOf = (row: RowType): ValueType => ({ kind: "row", nullable: false, row });

const isNumber = (code: GlueCode, type: ValueType): boolean => /^[if]\d+$/.test(code.spell(type));

/**
 * Reads an element, a field or a column. Even in a strict function it can be NULL, so this checks.
 */
export function readPart(code: GlueCode, type: ValueType, slot: string): string {
  return `${reader(code, type)}(${type.nullable ? slot : `wire.nonNull(${slot})`})`;
}

export function reader(code: GlueCode, type: ValueType): string {
  if (type.kind === "alias")
    return reader(code, { ...type.definition.inner, nullable: type.nullable });
  const spelled = code.spell(type);
  return code.helper("slot", `(slot: Slot): ${spelled}`, () => {
    if (type.nullable) return `return slot.isNull ? null : ${reader(code, nonNull(type))}(slot);`;
    switch (type.kind) {
      case "scalar": {
        const value = `wire.read${type.codec}(slot)`;
        if (!type.field) return `return <${spelled}>${value};`;
        return `return new ${spelled}(${type.field === "days" ? "<i32>" : ""}${value});`;
      }
      case "enum":
        return "return <i32>slot.bits;";
      case "base":
        return type.definition.hasBytes
          ? `return wire.readOwnType<${spelled}>(slot, (bytes) => ${spelled}.fromBytes(bytes));`
          : `return ${jsonReader(code, rowOf(type.definition.json!))}(wire.readJsonb(slot), "The value", false);`;
      case "box":
        return `return new ${spelled}(${reader(code, type.inner)}(slot));`;
      case "deferred":
        return `return new ${spelled}(slot, ${reader(code, type.inner)});`;
      case "range":
        return `return wire.readRange<${code.spell(type.inner)}>(slot, ${reader(code, type.inner)});`;
      case "array":
        if (isNumber(code, type.inner))
          return `return wire.readNumbers<${code.spell(type.inner)}>(slot);`;
        return `const parts = wire.readParts(slot); const array = new ${spelled}(slot.length);
          for (let i = 0; i < slot.length; i++) array[i] = ${readPart(code, type.inner, "parts.plus(i)")};
          return array;`;
      case "row": {
        const values = type.row.fields.map(({ name, type: field }, index): [string, string] => [
          name,
          readPart(code, field, `parts.plus(${index})`),
        ]);
        return `const parts = wire.readParts(slot);\n${code.makeRow(spelled, values)}`;
      }
    }
  });
}

export function writer(code: GlueCode, type: ValueType): string {
  if (type.kind === "alias")
    return writer(code, { ...type.definition.inner, nullable: type.nullable });
  return code.helper("slot", `(slot: Slot, value: ${code.spell(type)}): void`, () => {
    if (type.nullable) {
      return `if (changetype<usize>(value)) ${writer(code, nonNull(type))}(slot, value!); else slot.isNull = true;`;
    }
    switch (type.kind) {
      case "scalar":
        return `wire.write${type.codec}(slot, value${type.field ? `.${type.field}` : ""});`;
      case "enum":
        return "wire.writeInteger(slot, value);";
      case "base":
        return type.definition.hasBytes
          ? "wire.writeUint8Array(slot, value.toBytes());"
          : `wire.writeJsonb(slot, Jsonb.parse(${jsonWriter(code, rowOf(type.definition.json!))}(value)));`;
      case "box":
        return `${writer(code, type.inner)}(slot, value.value);`;
      case "deferred":
        return `${writer(code, type.inner)}(slot, value.fetch());`;
      case "range":
        return `wire.writeRange<${code.spell(type.inner)}>(slot, value, ${writer(code, type.inner)});`;
      case "array":
        if (isNumber(code, type.inner)) return "wire.writeNumbers(slot, value);";
        return writeEach(`${writer(code, type.inner)}(part, row);`);
      case "row":
        return [
          `const parts = wire.writeParts(slot, ${type.row.fields.length});`,
          ...type.row.fields.map(
            ({ name, type: field }, index) =>
              `${writer(code, field)}(parts.plus(${index}), value.${name});`,
          ),
        ].join("\n");
    }
  });
}

/** Runs `statement` for each `row` of the array `value`, and its slot `part` within `slot`. */
export function writeEach(statement: string): string {
  return `const parts = wire.writeParts(slot, value.length);
    for (let i = 0; i < value.length; i++) {
      const part = parts.plus(i); const row = value[i]; ${statement} }`;
}

/** Writes a compile-time test of whether the type parameter T is `type`. */
function isType(code: GlueCode, type: ValueType): string {
  const spelled = code.spell(nonNull(type));
  if (/^(bool|[fiu]\d+)$/.test(spelled)) {
    const traits = ["isBoolean", "isFloat", "isSigned", "sizeof"];
    return `!isReference<T>() && ${traits.map((trait) => `${trait}<T>() == ${trait}<${spelled}>()`).join(" && ")}`;
  }
  return `isReference<T>() && idof<T>() == idof<${spelled}>() && isNullable<T>() == ${type.nullable}`;
}

/**
 * Writes the generic functions through which queries and triggers pass a value of any type T. Only
 * T's own branch is compiled.
 */
export function numberedValues(code: GlueCode, types: ValueType[]): string {
  const branches = (statement: (type: ValueType, number: number) => string): string =>
    [...types.entries()]
      // An enum is passed by the branch for i32. Only its type number differs: see enum-calls.ts.
      .filter(([, type]) => leafOf(type).kind !== "enum")
      .map(([number, type]) => `if (${isType(code, type)}) { ${statement(type, number)} } else `)
      .join("\n") + "{ return unreachable(); }";
  return `
    @global function __typeNumber<T>(): i32 { ${branches((_, number) => `return ${number};`)} }
    @global function __readValue<T>(slot: Slot): T {
      ${branches((type) => `return ${readPart(code, type, "slot")};`)} }
    @global function __writeValue<T>(slot: Slot, value: T): void {
      ${branches((type) => `${writer(code, type)}(slot, value);`).replace("return unreachable", "unreachable")} }`;
}
