// The SQL functions that a base type's class stands for.

import { COMPARISONS, EXTREMES } from "./comparisons.ts";
import {
  type BaseType,
  type Operator,
  partOf,
  type SqlFunction,
  type ValueType,
} from "./declarations.ts";
import { BIGINT, BOOLEAN, BYTEA, CSTRING, INTEGER, MESSAGE } from "./scalars.ts";

export function baseTypeFunctions(definition: BaseType): SqlFunction[] {
  const { json, hasTextForm, hasBytes, hasCompare, hasHash } = definition;
  const self: ValueType = { kind: "base", nullable: false, definition };
  const make = (
    part: string,
    types: ValueType[],
    result: ValueType,
    call: SqlFunction["call"],
    operator?: Operator,
  ): SqlFunction => ({
    exportName: partOf(definition, part),
    sqlName: `${definition.sqlName}_${part}`,
    schema: definition.schema,
    form: "value",
    call,
    comment: "",
    arguments: types.map((type, index) => ({
      name: type === BIGINT ? "seed" : ["value", "other"][index],
      type,
    })),
    result,
    volatility: "immutable",
    parallel: "safe",
    strict: true,
    operator,
  });

  const parse: SqlFunction["call"] = ([text], names) =>
    hasTextForm
      ? `${names.refer(definition)}.parse(${text})`
      : `${names.fromJson(json!)}(Jsonb.parse(${text}), "The value", true)`;
  const print: SqlFunction["call"] = ([value], names) =>
    hasTextForm ? `${value}.toString()` : `${names.toJson(json!)}(${value})`;

  const functions = [make("in", [CSTRING], self, parse), make("out", [self], CSTRING, print)];
  if (definition.hasBinaryForm) {
    // Received bytes are untrusted, so they are parsed into a value, and never stored as they came.
    functions.push(
      make("recv", [MESSAGE], self, ([bytes], names) =>
        hasBytes
          ? `${names.refer(definition)}.fromBytes(${bytes})`
          : parse([`wire.fromUtf8(${bytes})`], names),
      ),
      make("send", [self], BYTEA, ([value], names) =>
        hasBytes ? `${value}.toBytes()` : `wire.asUtf8(${print([value], names)})`,
      ),
    );
  }
  if (!hasCompare) return functions;

  const forIndexes = hasHash ? [make("hash", [self], INTEGER, ([value]) => `${value}.hash()`)] : [];
  if (definition.hasExtendedHash) {
    forIndexes.push(
      make(
        "hash_extended",
        [self, BIGINT],
        BIGINT,
        ([value, seed], names) =>
          `${names.fromSdk("extendHash", "extended-hash")}(${value}.hash(), ${seed})`,
      ),
    );
  }
  forIndexes.push(make("cmp", [self, self], INTEGER, ([a, b]) => `${a}.compare(${b})`));
  for (const { part, test, estimate, ...operator } of COMPARISONS) {
    const hints = [`RESTRICT = ${estimate}sel`, `JOIN = ${estimate}joinsel`];
    if (part === "eq") hints.push("MERGES", ...(hasHash ? ["HASHES"] : []));
    const call = ([a, b]: string[]): string => `${a}.compare(${b}) ${test} 0`;
    forIndexes.push(make(part, [self, self], BOOLEAN, call, { ...operator, hints }));
  }
  functions.push(...forIndexes.map((each) => ({ ...each, leakproof: definition.isLeakproof })));
  for (const { part, operator } of definition.hasMinMax ? EXTREMES : []) {
    const call = ([a, b]: string[]): string => `${a}.compare(${b}) ${operator} 0 ? ${a} : ${b}`;
    functions.push(make(part, [self, self], self, call));
  }
  return functions;
}
