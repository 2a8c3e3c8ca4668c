// Finds the entry file's exports that are annotated with @sql, through the compiler's API.

import * as as from "assemblyscript";
import { UserError } from "../system/report.ts";
import { inspectProgram, type Sources } from "./compiler.ts";
import { type Argument, snakeCase, type SqlFunction } from "./declarations.ts";
import { TypeReader } from "./read-types.ts";
import { sqlLiteral } from "./schema.ts";
import { docCommentOf, errorAt, type Literal, literalOf, numberTextOf } from "./syntax.ts";

const MAX_ARGUMENTS = 100;
const MAX_NAME_BYTES = 63;
const CALLED_FROM_C = "@calledFromC";

interface Annotation {
  name?: string;
  /** Another export, whose SQL name, comment and settings this one shares. */
  overloads?: string;
  volatility?: SqlFunction["volatility"];
  parallel?: SqlFunction["parallel"];
  strict?: boolean;
  cost?: number;
  rows?: number;
  /** SQL expressions, by argument name. */
  defaults?: Record<string, string>;
}

type Rule = [expected: string, test: (value: Literal) => boolean];
const isString = (value: Literal): boolean => typeof value === "string" && value !== "";
const oneOf = (...choices: Literal[]): Rule => [
  choices.map((choice) => JSON.stringify(choice)).join(" or "),
  (value) => choices.includes(value),
];
const POSITIVE: Rule = ["a positive number", (value) => typeof value === "number" && value > 0];

const RULES: Record<keyof Annotation, Rule> = {
  name: ["a string", isString],
  overloads: ["the name of another export", isString],
  volatility: oneOf("immutable", "stable", "volatile"),
  parallel: oneOf("safe", "restricted", "unsafe"),
  strict: oneOf(true, false),
  cost: POSITIVE,
  rows: POSITIVE,
  defaults: [
    "an object of SQL expressions",
    (value) => typeof value === "object" && value !== null && Object.values(value).every(isString),
  ],
};

export function readFunctions(sources: Sources): Promise<SqlFunction[]> {
  const { entry } = sources.project;
  const sdkPrefix = sources
    .toolImport("")
    .replace(/^\.\//, "")
    .replace(/^pgjwt/, "~lib/pgjwt");
  return inspectProgram(sources, entry, (program) => {
    const exports = exportsOf(program.filesByName.get(entry.replace(/^\.\/|\.ts$/g, ""))!);
    refuseUnexported(program, new Set(exports.values()));
    const types = new TypeReader(program, sdkPrefix);
    const functions = [...exports]
      .filter(([, prototype]) => decoratorOf(prototype.declaration))
      .map(([name, prototype]) => readFunction(name, prototype, exports, types));
    if (functions.length === 0) throw new UserError(`${entry} exports no function marked @sql.`);
    return functions;
  });
}

function exportsOf(file: as.File, seen = new Set<as.File>()): Map<string, as.FunctionPrototype> {
  if (seen.has(file)) return new Map();
  seen.add(file);
  const own = [...(file.exports ?? [])].filter(
    (pair): pair is [string, as.FunctionPrototype] => pair[1] instanceof as.FunctionPrototype,
  );
  return new Map([
    ...(file.exportsStar ?? []).flatMap((star) => [...exportsOf(star, seen)]),
    ...own,
  ]);
}

function refuseUnexported(program: as.Program, exported: Set<as.Element>): void {
  for (const element of program.elementsByName.values()) {
    if (!(element instanceof as.FunctionPrototype) || exported.has(element)) continue;
    if (decoratorOf(element.declaration) && !element.internalName.startsWith("~lib/")) {
      throw errorAt(element.declaration.name, `the entry file must export ${element.name}.`);
    }
  }
}

function decoratorOf(declaration: as.DeclarationStatement): as.DecoratorNode | undefined {
  return declaration.decorators?.find(({ name }) =>
    ["@sql", CALLED_FROM_C].includes(name.range.toString()),
  );
}

function annotationOf(prototype: as.FunctionPrototype): Annotation {
  const decorator = decoratorOf(prototype.declaration)!;
  const [argument, ...extra] = decorator.args ?? [];
  const options = argument ? literalOf(argument) : {};
  if (typeof options !== "object" || options === null || extra.length > 0) {
    throw errorAt(decorator, "@sql takes one object of literals.");
  }
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(RULES, name)) {
      const known = Object.keys(RULES).join(", ");
      throw errorAt(decorator, `@sql has no option "${name}". Its options are ${known}.`);
    }
    const [expected, test] = RULES[name as keyof Annotation];
    if (!test(value)) throw errorAt(decorator, `the option "${name}" must be ${expected}.`);
  }
  return options;
}

function readFunction(
  exportName: string,
  prototype: as.FunctionPrototype,
  exports: Map<string, as.FunctionPrototype>,
  types: TypeReader,
): SqlFunction {
  const fail = (problem: string): Error => errorAt(prototype.declaration.name, problem);
  const own = annotationOf(prototype);
  const base = exports.get(own.overloads ?? exportName);
  if (!base || !decoratorOf(base.declaration)) throw fail("overloads must name an @sql export.");
  const annotation = { ...annotationOf(base), ...own };
  const sqlName = annotation.name ?? snakeCase(own.overloads ?? exportName);
  if (!/^\w+$/.test(exportName)) throw fail("the name may have only ASCII letters, digits and _.");
  if (Buffer.byteLength(sqlName) > MAX_NAME_BYTES) throw fail("the SQL name is over 63 bytes.");
  if (prototype.typeParameterNodes?.length) throw fail("an SQL function cannot be generic.");

  const { parameters, returnType } = prototype.functionTypeNode;
  if (parameters.length > MAX_ARGUMENTS) throw fail("PostgreSQL allows at most 100 arguments.");
  const args = parameters.map((node) => readArgument(node, prototype, annotation, types));
  const stray = Object.keys(annotation.defaults ?? {}).find((n) => !args.some((a) => a.name === n));
  if (stray) throw fail(`there is a default for "${stray}", which is not an argument.`);
  if (args.some((argument, index) => !argument.default && args[index - 1]?.default)) {
    throw fail("every argument after one with a default needs a default too.");
  }

  const setOf =
    returnType instanceof as.NamedTypeNode && returnType.name.identifier.text === "SetOf"
      ? returnType.typeArguments?.[0]
      : undefined;
  if (annotation.rows && !setOf) throw fail('"rows" is only for a function that returns SetOf.');
  if (setOf && returnType.isNullable) throw fail("a set cannot be null. Return an empty one.");
  const isVoid = returnType.range.toString() === "void";
  return {
    exportName,
    isCalledFromC: decoratorOf(prototype.declaration)!.name.range.toString() === CALLED_FROM_C,
    sqlName,
    comment: docCommentOf(prototype.declaration) || docCommentOf(base.declaration),
    arguments: args,
    result: isVoid ? undefined : types.read(setOf ?? returnType, prototype),
    returnsSet: setOf !== undefined,
    volatility: annotation.volatility ?? "volatile",
    parallel: annotation.parallel ?? "unsafe",
    strict: annotation.strict ?? args.every((argument) => !argument.type.nullable),
    cost: annotation.cost,
    rows: annotation.rows,
  };
}

function readArgument(
  node: as.ParameterNode,
  prototype: as.FunctionPrototype,
  { defaults = {} }: Annotation,
  types: TypeReader,
): Argument {
  if (node.parameterKind === as.ParameterKind.Rest) {
    throw errorAt(node, "a rest parameter is not supported. Take an array.");
  }
  const name = node.name.text;
  const type = types.read(node.type, prototype);
  if (Object.hasOwn(defaults, name)) return { name, type, default: defaults[name] };
  return { name, type, default: node.initializer ? defaultOf(node.initializer) : undefined };
}

function defaultOf(initializer: as.Expression): string {
  const value = literalOf(initializer);
  if (typeof value === "number") return numberTextOf(initializer)!;
  if (typeof value === "string") return sqlLiteral(value);
  if (typeof value === "boolean" || value === null) return String(value);
  throw errorAt(initializer, "a default must be a literal, or SQL in @sql({ defaults }).");
}
