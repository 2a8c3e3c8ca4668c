import { raise } from "./errors";
import { Jsonb } from "./jsonb";
import { Json, Numeric } from "./text-forms";
import { Nullable } from "./types";

export class JsonbObject {
  private readonly members: string[] = [];

  /** Of two members with one key, the last counts. */
  set<T>(key: string, value: T, __enumLabels: string[] | null = null): JsonbObject {
    this.members.push(`${Jsonb.quote(key)}:${jsonText(value, __enumLabels)}`);
    return this;
  }

  toJsonb(): Jsonb {
    return Jsonb.parse(this.toString());
  }

  toString(): string {
    return `{${this.members.join(",")}}`;
  }
}

export class JsonbArray {
  private readonly elements: string[] = [];

  push<T>(value: T, __enumLabels: string[] | null = null): JsonbArray {
    this.elements.push(jsonText(value, __enumLabels));
    return this;
  }

  toJsonb(): Jsonb {
    return Jsonb.parse(this.toString());
  }

  toString(): string {
    return `[${this.elements.join(",")}]`;
  }
}

export function toJsonb<T>(value: T, __enumLabels: string[] | null = null): Jsonb {
  return Jsonb.parse(jsonText(value, __enumLabels));
}

/** Only the branch for T is compiled. With `labels`, an integer is a member of that enum. */
export function jsonText<T>(value: T, labels: string[] | null = null): string {
  if (isFloat<T>()) {
    if (!isFinite(value)) raise("22003", "JSON has no NaN or infinity");
    return value.toString();
  } else if (isInteger<T>()) {
    return labels ? Jsonb.quote(labels[<i32>value]) : value.toString();
  } else if (isNullable<T>()) {
    return changetype<usize>(value) ? jsonText(changetype<nonnull<T>>(value), labels) : "null";
  } else if (isString<T>()) {
    return Jsonb.quote(value);
  } else if (isArray<T>()) {
    const array = new JsonbArray();
    for (let index = 0; index < value.length; index++) array.push(value[index], labels);
    return array.toString();
  } else if (value instanceof Nullable) {
    return jsonText(value.value, labels);
  } else if (value instanceof Numeric || value instanceof Json) {
    // The text is unchecked, so parse it first. Otherwise it could inject into the enclosing JSON.
    return Jsonb.parse(value.text).toString();
  } else if (
    value instanceof Jsonb ||
    value instanceof JsonbObject ||
    value instanceof JsonbArray
  ) {
    return value.toString();
  } else {
    ERROR("JSON takes numbers, booleans, strings, Jsonb, Json, Numeric, builders and arrays.");
  }
}
