// Settings: those that the module declares, and those of its workers.

import * as as from "assemblyscript";
import { annotationOf, commentOf, NUMBER, oneOf, type Rule } from "./annotations.ts";
import { type Setting, snakeCase, type Worker } from "./declarations.ts";
import { memberOf } from "./read-functions.ts";
import type { TypeReader } from "./read-types.ts";
import { errorAt, literalOf } from "./syntax.ts";

export const MAX_INTEGER = 2 ** 31 - 1;

/** PostgreSQL's GUC flag for each unit. */
export const UNITS: Record<string, string> = {
  B: "GUC_UNIT_BYTE",
  kB: "GUC_UNIT_KB",
  MB: "GUC_UNIT_MB",
  ms: "GUC_UNIT_MS",
  s: "GUC_UNIT_S",
  min: "GUC_UNIT_MIN",
};

const KINDS: Record<string, Setting["kind"]> = {
  boolean: "boolean",
  integer: "integer",
  "double precision": "real",
  text: "string",
};

type Options = Required<Pick<Setting, "name" | "min" | "max" | "unit" | "changedBy">>;

const RULES: Record<keyof Options, Rule> = {
  name: ["lowercase letters, digits and _", (value) => /^[a-z_][a-z0-9_]*$/.test(String(value))],
  min: NUMBER,
  max: NUMBER,
  unit: oneOf(...Object.keys(UNITS)),
  changedBy: oneOf("user", "superuser", "reload"),
};

export function readSetting(element: as.DeclaredElement, types: TypeReader): Setting {
  const declaration = element.declaration as as.VariableDeclaration;
  const fail = (problem: string): Error => errorAt(declaration.name, problem);
  const options = annotationOf(declaration)!.options<Options>(RULES);
  const made = types.constructionOf(element, "sdk/setting/Setting");
  if (!made) throw fail("write a setting as in: const limit = new Setting<i32>(100).");

  const type = types.read({ node: made.typeArguments![0], context: element.parent });
  const kind =
    type.kind === "enum" ? "enum" : type.kind === "scalar" && !type.nullable && KINDS[type.sql];
  if (!kind)
    throw fail(
      "a setting is a bool, an i32, an f64, a string, or an enum that is marked @sqlType.",
    );
  const initial = kind === "enum" ? memberOf(made.args[0], type) : literalOf(made.args[0]);
  if (initial === undefined || typeof initial === "object" || (kind === "enum" && initial === -1)) {
    throw fail("a setting's default must be a literal, or a member of its enum.");
  }
  const { min, max, unit } = options;
  if (kind !== "integer" && kind !== "real" && (min ?? max ?? unit) !== undefined) {
    throw fail("only a number has a min, a max or a unit.");
  }
  const isInteger = (limit = 0): boolean =>
    Number.isInteger(limit) && Math.abs(limit) <= MAX_INTEGER;
  if (kind === "integer" && !(isInteger(min) && isInteger(max)))
    throw fail("min and max must fit an i32.");
  if (Number(initial) < (min ?? -Infinity) || Number(initial) > (max ?? Infinity)) {
    throw fail("the default must be from min to max.");
  }
  return {
    name: snakeCase(element.name),
    changedBy: "user",
    ...options,
    constant: { file: declaration.range.source.normalizedPath, name: element.name },
    description: commentOf(declaration).replace(/\s+/g, " "),
    kind,
    initial,
    labels: type.kind === "enum" ? type.definition.labels : undefined,
  };
}

/** With no `database`, the worker runs in every database. */
export function workerFor(
  exportName: string,
  sqlName: string,
  database: string | undefined,
  seconds: number,
): Worker {
  const setting = (name: string, description: string, initial: string | number): Setting => ({
    name: `${snakeCase(exportName)}_${name}`,
    description: `${description} ${sqlName}().`,
    kind: typeof initial === "string" ? "string" : "integer",
    initial,
    changedBy: "reload",
  });
  const milliseconds = Math.min(Math.ceil(1000 * seconds), MAX_INTEGER);
  const settings: Setting[] = [
    { ...setting("interval", "How often a worker calls", milliseconds), min: 1, unit: "ms" },
  ];
  if (database !== undefined) {
    settings.push(
      setting("database", "The database in which a worker calls", database),
      setting("role", "The role, if not the first superuser, as which a worker calls", ""),
    );
  }
  return { sqlName, isInEveryDatabase: database === undefined, settings };
}
