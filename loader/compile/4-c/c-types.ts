// Writes a module's types as WasmType structures in C, which the host checks against the catalog.

import {
  type BaseType,
  partOf,
  snakeCase,
  symbolOf,
  type ValueType,
} from "../1-read/declarations.ts";
import { TIMESTAMPTZ } from "../1-read/scalars.ts";

/** A C string literal. Escapes are octal, since a hexadecimal one would swallow digits after it. */
export function cString(text: string): string {
  const escape = (byte: number): string =>
    /[\w .,:;()[\]/-]/.test(String.fromCharCode(byte))
      ? String.fromCharCode(byte)
      : `\\${byte.toString(8).padStart(3, "0")}`;
  return `"${Array.from(Buffer.from(text), escape).join("")}"`;
}

export const cList = (type: string, items: string[]): string =>
  items.length > 0 ? `(${type}[]){${items.join(", ")}}` : "NULL";

export const typeList = (types: string[]): string => cList("const WasmType *const", types);

/** A C array of the names in snake_case, which ends with NULL. */
export const nameList = (named: { name: string }[]): string =>
  cList("const char *const", [...named.map(({ name }) => cString(snakeCase(name))), "NULL"]);

/**
 * In a query or a Row, a string matches any SQL type, through that type's text form. In a result, the
 * host applies a modifier that an alias states.
 */
type Use = "argument" | "result" | "query";

/** As in numeric(10,3), and in interval day. */
const HAS_MODIFIER = /\(|^\s*interval\s+\w/i;

interface Description {
  marshalling: string;
  /** The name of PostgreSQL's macro without the suffix: "INT4" for INT4OID. */
  oid?: string;
  name: string;
  parts?: ValueType[];
  data?: string;
  partNames?: string;
}

export class CTypes {
  private readonly names = new Map<string, string>();
  readonly definitions: string[] = [];

  /** Defines the type's WasmType, and gives C for its address. */
  refer(type: ValueType | undefined, use: Use): string {
    const { marshalling, oid, name, parts = [], data, partNames } = describe(type, use);
    const isKind = marshalling.startsWith("KIND_");
    const members = [
      isKind ? marshalling : "KIND_CONVERTED",
      oid ? `${oid}OID` : "InvalidOid",
      cString(name),
      parts.length,
      typeList(parts.map((part) => this.refer(part, use))),
      ...(isKind ? [] : [`.conversion = &${marshalling}`]),
      ...(data ? [`.conversion_data = ${data}`] : []),
      ...(partNames ? [`.part_names = ${partNames}`] : []),
    ].join(", ");
    if (!this.names.has(members)) {
      const own = `type${this.names.size}`;
      this.names.set(members, own);
      this.definitions.push(`static const WasmType ${own} = {${members}};`);
    }
    return `&${this.names.get(members)}`;
  }
}

export const inputSymbol = (type: BaseType): string => symbolOf({ exportName: partOf(type, "in") });

/** The C name of the type's WasmKind, or of its WasmConversion. */
export const marshallingOf = (type: ValueType | undefined): string =>
  describe(type, "argument").marshalling;

function describe(type: ValueType | undefined, use: Use): Description {
  if (!type) return { marshalling: "KIND_VOID", oid: "VOID", name: "void" };
  switch (type.kind) {
    case "scalar": {
      const { marshalling, oid, sql: name } = type;
      if (use === "query" && type.spelling === "String")
        return { marshalling: "host_any_text_form", oid, name };
      return { marshalling, oid, name, parts: marshalling === "host_range" ? [TIMESTAMPTZ] : [] };
    }
    case "range":
      return {
        marshalling: "host_range",
        oid: type.sql.toUpperCase(),
        name: type.sql,
        parts: [type.inner],
      };
    case "array": {
      const { oid, name } = describe(type.inner, use);
      return {
        marshalling: "KIND_ARRAY",
        oid: oid && `${oid}ARRAY`,
        name: `${name}[]`,
        parts: [type.inner],
      };
    }
    case "row":
      return {
        marshalling: "KIND_ROW",
        name: type.row.sqlName,
        parts: type.row.fields.map((field) => field.type),
        partNames: nameList(type.row.fields),
      };
    case "enum": {
      const data = cList("const char *const", [...type.definition.labels.map(cString), "NULL"]);
      const marshalling = type.orInteger ? "host_enum_or_integer" : "host_enum";
      return { marshalling, name: type.definition.sqlName, data };
    }
    case "base":
      return {
        marshalling: "host_base_type",
        name: type.definition.sqlName,
        data: inputSymbol(type.definition),
      };
    case "alias": {
      const { existing, inner } = type.definition;
      if (use === "result" && existing && HAS_MODIFIER.test(existing)) {
        // The host reads only the modifier, so any name for the schema will do.
        const spelling = cString(existing.replaceAll("@extschema@", "extschema"));
        const plain = { ...type.definition, existing: existing.trim().split(/[\s(]/)[0] };
        return {
          marshalling: "host_modified",
          name: existing,
          parts: [{ ...type, definition: plain }],
          data: `&(WasmModifier){${spelling}}`,
        };
      }
      const isText = existing && inner.kind === "scalar" && inner.spelling === "String";
      return isText ? { marshalling: "host_any_text_form", name: existing } : describe(inner, use);
    }
    default:
      return describe(type.inner, use);
  }
}
