// Reads a function's annotation and its signature.

import * as as from "assemblyscript";
import {
  annotationOf,
  checkedName,
  commentOf,
  FLAG,
  oneOf,
  POSITIVE,
  type Rule,
  SCHEMA,
  SQL_NAME,
  TEXT,
  textsByName,
} from "./annotations.ts";
import {
  type Argument,
  type Form,
  snakeCase,
  type SqlFunction,
  type ValueType,
} from "./declarations.ts";
import type { TypeReader } from "./read-types.ts";
import { sqlLiteral } from "../5-sql/schema.ts";
import { errorAt, literalOf, numberTextOf } from "./syntax.ts";

const MAX_ARGUMENTS = 100;

export interface FunctionOptions extends Pick<
  SqlFunction,
  | "schema"
  | "volatility"
  | "parallel"
  | "strict"
  | "variadic"
  | "securityDefiner"
  | "searchPath"
  | "cost"
  | "rows"
> {
  name: string;
  /** Another export, whose SQL name, comment and settings this one shares. */
  overloads: string;
  /** SQL expressions, by argument name. */
  defaults: Record<string, string>;
  operator: string;
  commutator: string;
  negator: string;
}

const OPERATOR: Rule = [
  "an operator's name, such as + or <->",
  (value) => typeof value === "string" && /^(?!.*(--|\/\*))[-+*/<>=~!@#%^&|`?]{1,63}$/.test(value),
];

export const FUNCTION_RULES: Record<keyof FunctionOptions, Rule> = {
  name: SQL_NAME,
  schema: SCHEMA,
  overloads: TEXT,
  volatility: oneOf("immutable", "stable", "volatile"),
  parallel: oneOf("safe", "restricted", "unsafe"),
  strict: FLAG,
  variadic: FLAG,
  securityDefiner: FLAG,
  searchPath: TEXT,
  cost: POSITIVE,
  rows: POSITIVE,
  defaults: textsByName("SQL expressions"),
  operator: OPERATOR,
  commutator: OPERATOR,
  negator: OPERATOR,
};

export interface Export {
  /** The entry file. */
  file: string;
  name: string;
  prototype: as.FunctionPrototype;
}

export function readFunction(
  { file, name: exportName, prototype }: Export,
  own: Partial<FunctionOptions>,
  exports: Map<string, as.FunctionPrototype>,
  types: TypeReader,
): SqlFunction {
  const fail = (problem: string): Error => errorAt(prototype.declaration.name, problem);
  const base = own.overloads ? exports.get(own.overloads) : prototype;
  const inherited = base && annotationOf(base.declaration);
  if (!inherited || (own.overloads && inherited.name !== "sql"))
    throw fail("overloads must name an @sql export.");
  const { name, overloads, defaults, operator, commutator, negator, ...options } = {
    ...(own.overloads && inherited.options<FunctionOptions>(FUNCTION_RULES)),
    ...own,
  };
  if (!/^\w+$/.test(exportName)) throw fail("the name may have only ASCII letters, digits and _.");
  if (prototype.typeParameterNodes?.length) throw fail("an SQL function cannot be generic.");

  const { form, args, result } = readSignature(prototype, defaults, types);
  const stray = Object.keys(defaults ?? {}).find((each) => !args.some(({ name }) => name === each));
  if (stray) throw fail(`there is a default for "${stray}", which is not an argument.`);
  if (args.some((argument, index) => !argument.default && args[index - 1]?.default)) {
    throw fail("every argument after one with a default needs a default too.");
  }
  if (options.rows && form !== "set" && form !== "stream") {
    throw fail('"rows" is only for a function that returns SetOf or a Stream.');
  }
  if (options.variadic && args.at(-1)?.type.kind !== "array") {
    throw fail("the last argument of a variadic function must be an array.");
  }
  if (operator && args.length !== 1 && args.length !== 2)
    throw fail("an operator has one argument or two.");
  if (!operator && (commutator || negator))
    throw fail("only an operator has a commutator or a negator.");

  const isDirect = annotationOf(prototype.declaration)!.name === "calledFromC";
  if (isDirect && form !== "value")
    throw fail("a function that C calls must return one value or one row.");
  return {
    volatility: "volatile",
    parallel: "unsafe",
    strict: form !== "trigger" && args.every(({ type }) => !type.nullable),
    ...options,
    exportName,
    form: isDirect ? "direct" : form,
    call: (values, names) =>
      `${names.refer({ file, name: exportName, isExport: true })}(${values.join()})`,
    sqlName: checkedName(name ?? snakeCase(overloads ?? exportName), prototype.declaration.name),
    comment: commentOf(prototype.declaration) || commentOf(base.declaration),
    arguments: args,
    result,
    operator: operator ? { name: operator, commutator, negator } : undefined,
  };
}

/** The SDK's name for the class of the only parameter, if there is just one. */
export function loneParameter(prototype: as.FunctionPrototype, types: TypeReader): string {
  const { parameters } = prototype.functionTypeNode;
  if (parameters.length !== 1) return "";
  return types.sdkName(
    types.resolve({ node: parameters[0].type, context: prototype }).classReference,
  );
}

export function readSignature(
  prototype: as.FunctionPrototype,
  defaults: Record<string, string> | undefined,
  types: TypeReader,
): { form: Form; args: Argument[]; result: SqlFunction["result"] } {
  const { parameters, returnType } = prototype.functionTypeNode;
  if (parameters.length > MAX_ARGUMENTS) {
    throw errorAt(prototype.declaration.name, "PostgreSQL allows at most 100 arguments.");
  }
  const isTrigger = loneParameter(prototype, types) === "sdk/trigger/Trigger";
  const args = isTrigger
    ? []
    : parameters.map((node) => readArgument(node, prototype, defaults ?? {}, types));
  const { form, result } = types.readResult({ node: returnType, context: prototype });
  if (!isTrigger) return { form, args, result };
  if (form !== "value" || (result && (result.kind !== "scalar" || result.sql !== "boolean"))) {
    throw errorAt(returnType, "a trigger returns void, or a bool that says whether to go on.");
  }
  return { form: "trigger", args, result };
}

function readArgument(
  node: as.ParameterNode,
  prototype: as.FunctionPrototype,
  defaults: Record<string, string>,
  types: TypeReader,
): Argument {
  if (node.parameterKind === as.ParameterKind.Rest) {
    throw errorAt(
      node,
      "a rest parameter is not supported. Take an array, with { variadic: true }.",
    );
  }
  const name = node.name.text;
  const type = types.read({ node: node.type, context: prototype });
  if (Object.hasOwn(defaults, name)) return { name, type, default: defaults[name] };
  return { name, type, default: node.initializer ? defaultOf(node.initializer, type) : undefined };
}

/** The index of the enum member that an expression such as `Mood.Happy` names, or else -1. */
export function memberOf(expression: as.Expression, type: ValueType): number {
  if (type.kind !== "enum" || !(expression instanceof as.PropertyAccessExpression)) return -1;
  return type.definition.members.indexOf(expression.property.text);
}

function defaultOf(initializer: as.Expression, type: ValueType): string {
  const member = memberOf(initializer, type);
  if (type.kind === "enum" && member >= 0) return sqlLiteral(type.definition.labels[member]);
  const value = literalOf(initializer);
  if (typeof value === "number") return numberTextOf(initializer)!;
  if (typeof value === "string") return sqlLiteral(value);
  if (typeof value === "boolean" || value === null) return String(value);
  throw errorAt(initializer, "a default must be a literal, or SQL in @sql({ defaults }).");
}
