// Reads a value of one of the extension's own types from JSON. The build writes the calls.

import { parseDecimal } from "./decimal";
import { raise } from "./errors";
import { Jsonb, JsonbKind } from "./jsonb";

function refuse(detail: string): void {
  raise("22P02", "invalid JSON for a value of this type", detail);
}

/** Whether the value is missing or is JSON's null. A nullable type reads both as null. */
export function isAbsent(json: Jsonb | null): bool {
  return !json || json.kind == JsonbKind.Null;
}

/**
 * Raises an error unless `json` is of this kind. `what` and `expected` go into the error's detail.
 */
export function expect(json: Jsonb | null, kind: JsonbKind, what: string, expected: string): Jsonb {
  if (!json || json.kind != kind) refuse(`${what} must be ${expected}.`);
  return json!;
}

export function readInteger<T>(json: Jsonb | null, what: string): T {
  const integer = expect(json, JsonbKind.Number, what, "a number").asInteger();
  if (<i64>(<T>integer) != integer) refuse(`${what} is out of range.`);
  return <T>integer;
}

export function readFloat<T>(json: Jsonb | null, what: string): T {
  return parseDecimal<T>(expect(json, JsonbKind.Number, what, "a number").toString());
}

export function readLabel(json: Jsonb | null, what: string, labels: string[]): i32 {
  const index = labels.indexOf(expect(json, JsonbKind.String, what, "a string").asString());
  if (index < 0) refuse(`${what} must be one of ${labels.join(", ")}.`);
  return index;
}

/**
 * Input may have only the members in `names`. A stored value may have others, since the class may
 * have lost a field after the value was stored.
 */
export function expectObject(
  json: Jsonb | null,
  what: string,
  names: string[],
  isInput: bool,
): Jsonb {
  const object = expect(json, JsonbKind.Object, what, "an object");
  for (let index = 0; isInput && index < object.length; index++) {
    if (!names.includes(object.keyAt(index))) refuse(`${what} has only ${names.join(", ")}.`);
  }
  return object;
}
