// The JSON form of stored and shared values. The build writes the calls.

import { OBJECT, TOTAL_OVERHEAD } from "rt/common";
import { parseDecimal } from "./decimal";
import { Bytes } from "./encoding/bytes";
import { raise } from "./errors";
import { Jsonb, JsonbKind } from "./jsonb";
import { jsonText } from "./jsonb-builder";
import { toUtf8 } from "./text";

/** A number in jsonb has no negative zero, so that is stored as a string. */
@lazy
const NEGATIVE_ZERO = '"-0"';

/** Converts between a value and its JSON. The build writes `toJson` and `fromJson`. */
export class Form<T> {
  constructor(
    private readonly toJson: (value: T) => string,
    private readonly fromJson: (json: Jsonb | null, what: string, isInput: bool) => T,
  ) {}

  encode(value: T): Bytes {
    const json = this.toJson(value);
    // Refuse JSON that cannot be read back, such as a NUL. Once stored, it would fail every reader.
    Jsonb.parse(json);
    return toUtf8(json);
  }

  decode(bytes: Bytes): T {
    return this.fromJson(Jsonb.parse(bytes.toString()), "The value", false);
  }

  /** Even the initial value is encoded and decoded, so that each caller gets its own copy. */
  decodeOr(bytes: Bytes | null, initial: T): T {
    return this.decode(bytes ? bytes : this.encode(initial));
  }
}

export function writeFloat<T>(value: T): string {
  return value == 0 && 1 / value < 0 ? NEGATIVE_ZERO : jsonText(value);
}

export function writeNullableJsonb(value: Jsonb | null): string {
  if (value && value.kind == JsonbKind.Null) {
    const detail = "It would be read back as null. Store null, or use a Jsonb that cannot be null.";
    raise("22023", "JSON's null cannot be stored as a Jsonb | null", detail);
  }
  return jsonText(value);
}

/** Only the fields of T are stored, so a subclass with more would lose them. */
export function refuseSubclass<T>(value: T): void {
  if (changetype<OBJECT>(changetype<usize>(value) - TOTAL_OVERHEAD).rtSize > offsetof<T>())
    raise(
      "42804",
      `a subclass of ${nameof<T>()} has fields that cannot be stored as ${nameof<T>()}`,
    );
}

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
  if (json && json.kind == JsonbKind.String && json.toString() == NEGATIVE_ZERO) return <T>-0.0;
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
