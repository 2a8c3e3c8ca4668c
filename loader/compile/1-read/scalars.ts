// The built-in SQL types, and how values of each pass between the host and the guest.

import type { Scalar, ValueType } from "./declarations.ts";

type Row = [sql: string, oid: string, marshalling: string, codec: string, field?: string];

/** By the compiler's own name for the type. */
const BUILT_IN: Record<string, Row> = {
  bool: ["boolean", "BOOL", "KIND_BOOLEAN", "Boolean"],
  i16: ["smallint", "INT2", "KIND_INT2", "Integer"],
  i32: ["integer", "INT4", "KIND_INT4", "Integer"],
  i64: ["bigint", "INT8", "KIND_INT8", "Integer"],
  f32: ["real", "FLOAT4", "KIND_FLOAT4", "Real"],
  f64: ["double precision", "FLOAT8", "KIND_FLOAT8", "Double"],
  "~lib/string/String": ["text", "TEXT", "KIND_TEXT", "String"],
  "~lib/typedarray/Uint8Array": ["bytea", "BYTEA", "KIND_BYTEA", "Uint8Array"],
};

/** By the file's name after "pgjwt-wasm/", and the class's. */
const SDK_CLASSES: Record<string, Row> = {
  "sdk/jsonb/Jsonb": ["jsonb", "JSONB", "KIND_JSONB", "Jsonb"],
  "sdk/row/Row": ["record", "RECORD", "host_any_row", "Row"],
  "sdk/uuid/Uuid": ["uuid", "UUID", "KIND_UUID", "Uuid"],
  "sdk/time/Timestamp": ["timestamptz", "TIMESTAMPTZ", "KIND_TIMESTAMP", "Timestamp"],
  "sdk/time/TimestampRange": ["tstzrange", "TSTZRANGE", "host_range", "TimestampRange"],
  "sdk/types/Utf8": ["text", "TEXT", "KIND_TEXT", "Utf8"],
  "sdk/encoding/bytes/Bytes": ["bytea", "BYTEA", "KIND_BYTEA", "Bytes"],
  "sdk/text-forms/Numeric": ["numeric", "NUMERIC", "host_text_form", "String", "text"],
  "sdk/text-forms/Inet": ["inet", "INET", "host_text_form", "String", "text"],
  "sdk/text-forms/Json": ["json", "JSON", "host_text_form", "String", "text"],
  "sdk/calendar/CalendarDate": ["date", "DATE", "host_date", "Integer", "days"],
  "sdk/calendar/Time": ["time", "TIME", "host_time", "Integer", "microseconds"],
  "sdk/calendar/LocalTimestamp": [
    "timestamp",
    "TIMESTAMP",
    "KIND_TIMESTAMP",
    "Integer",
    "microseconds",
  ],
  "sdk/calendar/Interval": ["interval", "INTERVAL", "host_interval", "Interval"],
};

/** By the type of their bounds. */
export const RANGES: Record<string, string> = {
  integer: "int4range",
  bigint: "int8range",
  numeric: "numrange",
  date: "daterange",
  timestamp: "tsrange",
  timestamptz: "tstzrange",
};

function scalar([sql, oid, marshalling, codec, field]: Row, spelling: string): Scalar {
  return { sql, oid, marshalling, codec, field, spelling };
}

export function findScalar(name: string, sdkName: string): Scalar | undefined {
  const spelling = name.split("/").at(-1)!;
  if (Object.hasOwn(BUILT_IN, name)) return scalar(BUILT_IN[name], spelling);
  if (!Object.hasOwn(SDK_CLASSES, sdkName)) return undefined;
  return {
    ...scalar(SDK_CLASSES[sdkName], spelling),
    sdkFile: sdkName.slice(0, -spelling.length - 1),
  };
}

const plain = (definition: Scalar): ValueType => ({
  kind: "scalar",
  nullable: false,
  ...definition,
});

export const BOOLEAN = plain(findScalar("bool", "")!);
export const INTEGER = plain(findScalar("i32", "")!);
export const BIGINT = plain(findScalar("i64", "")!);
export const BYTEA = plain(findScalar("~lib/typedarray/Uint8Array", "")!);
export const TIMESTAMPTZ = plain(findScalar("Timestamp", "sdk/time/Timestamp")!);
export const OID = plain(scalar(["oid", "OID", "host_oid", "Integer"], "u32"));
export const VARCHAR = plain(scalar(["varchar", "VARCHAR", "host_text_form", "String"], "String"));
export const CSTRING = plain(scalar(["cstring", "CSTRING", "host_text_form", "String"], "String"));
/** An aggregate's state. The guest gets a handle instead of the pointer. */
export const INTERNAL = plain(scalar(["internal", "INTERNAL", "KIND_INT8", "Integer"], "i64"));
/** The argument of a type's receive function: the bytes that a client has sent in binary format. */
export const MESSAGE = plain(
  scalar(["internal", "INTERNAL", "host_message", "Uint8Array"], "Uint8Array"),
);
