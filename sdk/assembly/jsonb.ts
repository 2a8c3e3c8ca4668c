import { BytesBuilder } from "./encoding/builder";
import { toDatabaseEncoding } from "./encoding/database-encoding";
import { JsonType } from "./encoding/json/layout";
import { JsonParser } from "./encoding/json/parser";
import { printJson, printJsonString } from "./encoding/json/printer";
import { JsonValue } from "./encoding/json/value";
import { parseDecimal } from "./decimal";
import { raise } from "./errors";
import { decodeText, toUtf8 } from "./text";

export enum JsonbKind {
  Null,
  Boolean,
  Number,
  String,
  Array,
  Object,
}

/** SQL's jsonb, which is read in place and never changes. Make one with `Jsonb.parse` or `toJsonb`. */
export class Jsonb {
  /** @internal */
  constructor(/** @internal */ readonly value: JsonValue) {}

  static parse(json: string): Jsonb {
    const parser = new JsonParser();
    const value = parser.parse(toUtf8(json));
    if (!value) raise("22P02", "invalid input for type jsonb", `The text ${parser.fault}.`);
    return new Jsonb(value!);
  }

  /** The text as a JSON string, to be put into what `parse` reads. */
  static quote(text: string): string {
    return printJsonString(new BytesBuilder(), toUtf8(text)).finish().toString();
  }

  get kind(): JsonbKind {
    const value = this.value;
    if (value.isContainer) return value.isObject ? JsonbKind.Object : JsonbKind.Array;
    if (value.isString) return JsonbKind.String;
    if (value.isNumber) return JsonbKind.Number;
    return value.type == JsonType.Null ? JsonbKind.Null : JsonbKind.Boolean;
  }

  /** The number of elements or members; 0 for a scalar. */
  get length(): i32 {
    return this.value.count;
  }

  /** An array's element, or the value of an object's member. */
  at(index: i32): Jsonb {
    return new Jsonb(this.value.at(index));
  }

  keyAt(index: i32): string {
    return decodeText(this.value.keyAt(index));
  }

  /** Gives null if there is no such member, or if this is not an object. */
  get(key: string): Jsonb | null {
    const stored = toDatabaseEncoding(toUtf8(key));
    const member = stored ? this.value.getByKey(stored) : null;
    return member ? new Jsonb(member) : null;
  }

  asString(): string {
    this.expect(JsonbKind.String, "string");
    return decodeText(this.value.bytes);
  }

  /** Rounds as `::float8` does. Use `toString` to get every digit. */
  asNumber(): f64 {
    this.expect(JsonbKind.Number, "number");
    return parseDecimal<f64>(this.toString());
  }

  asInteger(): i64 {
    this.expect(JsonbKind.Number, "number");
    const digits = this.toString();
    const integer = i64.parse(digits);
    if (integer.toString() != digits) raise("22003", "jsonb value is not an integer of 64 bits");
    return integer;
  }

  asBoolean(): bool {
    this.expect(JsonbKind.Boolean, "boolean");
    return this.value.type == JsonType.True;
  }

  /** Compact JSON. */
  toString(): string {
    const text = new BytesBuilder();
    printJson(text, this.value, i32.MAX_VALUE);
    return decodeText(text.finish());
  }

  private expect(kind: JsonbKind, name: string): void {
    if (this.kind != kind) raise("22023", `jsonb value is not a ${name}`);
  }
}
