// Writes the functions between a base type's fields and JSON.

import type { ValueType } from "../1-read/declarations.ts";
import { type Assignment, type GlueCode, nonNull } from "./glue-code.ts";
import { initialiserMethod } from "./initialisers.ts";

const quote = (value: string | string[]): string => JSON.stringify(value);

function useJson(code: GlueCode): void {
  code.use("{ Jsonb }", "sdk/jsonb");
  code.use("{ JsonbKind }", "sdk/jsonb");
  code.use("{ jsonText }", "sdk/jsonb-builder");
  code.use("* as form", "sdk/json-form");
}

/** In JSON, an alias is the type that it stands for, and a base type is its fields. */
function underlying(type: ValueType): ValueType {
  const { nullable } = type;
  if (type.kind === "alias") return underlying({ ...type.definition.inner, nullable });
  return type.kind === "base" ? { kind: "row", row: type.definition.json!, nullable } : type;
}

/** Writes a function that turns a value into JSON text, and gives the function's name. */
export function jsonWriter(code: GlueCode, declared: ValueType): string {
  useJson(code);
  const type = underlying(declared);
  const write = (part: ValueType, value: string): string => `${jsonWriter(code, part)}(${value})`;
  const spelled = code.spell(type);
  return code.helper("json", `(value: ${spelled}): string`, () => {
    if (spelled === "Jsonb | null") return "return form.writeNullableJsonb(value);";
    if (type.nullable) return `return value !== null ? ${write(nonNull(type), "value!")} : "null";`;
    switch (type.kind) {
      case "enum":
        return `return jsonText(${quote(type.definition.labels)}[value]);`;
      case "box":
        return `return ${write(type.inner, "value.value")};`;
      case "array":
        return `const parts = new Array<string>(value.length);
          for (let i = 0; i < parts.length; i++) parts[i] = ${write(type.inner, "value[i]")};
          return "[" + parts.join(",") + "]";`;
      case "row": {
        const members = type.row.fields.map(
          ({ name, type: field }) =>
            `${quote(`${quote(name)}:`)} + ${write(field, `value.${name}`)}`,
        );
        return `form.refuseSubclass<${spelled}>(value); return "{" + ${members.join(' + "," + ')} + "}";`;
      }
      default:
        return `return ${spelled.startsWith("f") ? "form.writeFloat" : "jsonText"}(value);`;
    }
  });
}

/**
 * Writes a function that turns JSON into a value, and gives the function's name. That function also
 * takes the value's name for errors, and whether the JSON is a user's input or was stored.
 */
export function jsonReader(code: GlueCode, declared: ValueType): string {
  useJson(code);
  const type = underlying(declared);
  const read = (part: ValueType, json: string, what = "what"): string =>
    `${jsonReader(code, part)}(${json}, ${what}, isInput)`;
  const expect = (kind: string, expected: string): string =>
    `form.expect(json, JsonbKind.${kind}, what, "${expected}")`;
  const spelled = code.spell(type);
  return code.helper(
    "json",
    `(json: Jsonb | null, what: string, isInput: bool): ${spelled}`,
    () => {
      if (type.nullable)
        return `return form.isAbsent(json) ? null : ${read(nonNull(type), "json")};`;
      switch (type.kind) {
        case "enum":
          return `return form.readLabel(json, what, ${quote(type.definition.labels)});`;
        case "box":
          return `return new ${spelled}(${read(type.inner, "json")});`;
        case "array":
          return `const list = ${expect("Array", "an array")}; const array = new ${spelled}(list.length);
          for (let i = 0; i < array.length; i++) array[i] = ${read(type.inner, "list.at(i)")};
          return array;`;
        case "row": {
          const { fields } = type.row;
          const member = (name: string): string => `member_${name}`;
          const lookUps = fields.map(
            ({ name }) => `const ${member(name)} = object.get(${quote(name)});`,
          );
          const given = fields.map(({ name, type: field, initialiser }): Assignment => [
            name,
            read(field, member(name), quote(`The member ${name}`)),
            initialiser && `${member(name)} !== null`,
          ]);
          // An initialiser may read other fields. So absent members get their initial values last,
          // in the order in which a constructor would set them.
          const absent = ["parameter", "field"]
            .flatMap((kind) => fields.filter(({ initialiser }) => initialiser === kind))
            .map(({ name }): Assignment => [
              name,
              `row.${initialiserMethod(name)}()`,
              `${member(name)} === null`,
            ]);
          const names = quote(fields.map(({ name }) => name));
          return [
            `const object = form.expectObject(json, what, ${names}, isInput);`,
            ...lookUps,
            code.makeRow(spelled, [...given, ...absent]),
          ].join("\n");
        }
      }
      if (spelled === "Jsonb") return 'return json ? json : Jsonb.parse("null");';
      if (spelled === "String") return `return ${expect("String", "a string")}.asString();`;
      if (spelled === "bool") return `return ${expect("Boolean", "true or false")}.asBoolean();`;
      return `return form.read${spelled.startsWith("f") ? "Float" : "Integer"}<${spelled}>(json, what);`;
    },
  );
}
