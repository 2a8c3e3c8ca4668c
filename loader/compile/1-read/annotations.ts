// Reads @sql and the other annotations. An annotation is either a decorator or a line of the doc
// comment. tsc accepts only the doc comment.

import * as as from "assemblyscript";
import { docCommentOf, errorAt, type Literal, literalOf, parseExpression } from "./syntax.ts";

/** For each annotation, what it can be put on: in words for errors, and then as syntax classes. */
const ANNOTATIONS: Record<string, [string, ...(abstract new (...args: never[]) => as.Node)[]]> = {
  sql: ["a function", as.FunctionDeclaration],
  sqlHook: ["a function", as.FunctionDeclaration],
  sqlWorker: ["a function", as.FunctionDeclaration],
  sqlTest: ["a function", as.FunctionDeclaration],
  calledFromC: ["a function", as.FunctionDeclaration],
  sqlType: [
    "a class, an enum or an alias",
    as.ClassDeclaration,
    as.EnumDeclaration,
    as.TypeDeclaration,
  ],
  sqlAggregate: ["a class", as.ClassDeclaration],
  sqlSetting: ["a constant", as.VariableDeclaration],
  sqlShared: ["a constant", as.VariableDeclaration],
  sqlTransactionState: ["a constant", as.VariableDeclaration],
};

export const ANNOTATION_NAMES = Object.keys(ANNOTATIONS);

/**
 * Names that look like a misspelled annotation, and so are an error. Other unknown decorators are
 * left alone, since a transform may want them.
 */
const MEANT_FOR_US = /^(s+q+l|s?ql$|sq$|slq|qsl)/i;
const TAG = /^@(\w+)((?:(?!^@)[^])*)/gm;
const MAX_NAME_BYTES = 63;

export type Rule = [expected: string, test: (value: Literal) => boolean];

const isText = (value: Literal): boolean => typeof value === "string" && value !== "";
export const oneOf = (...choices: Literal[]): Rule => [
  choices.map((choice) => JSON.stringify(choice)).join(" or "),
  (value) => choices.includes(value),
];
export const TEXT: Rule = ["a string", isText];
export const FLAG = oneOf(true, false);
export const NUMBER: Rule = ["a number", (value) => typeof value === "number"];
export const POSITIVE: Rule = [
  "a positive number",
  (value) => typeof value === "number" && value > 0,
];
export const SQL_NAME: Rule = [
  'a name with no dot in it. For a schema, use the option "schema", or "schema" in package.json',
  (value) => isText(value) && !(value as string).includes("."),
];
export const SCHEMA: Rule = [
  "up to 63 lowercase letters, digits and underscores, and not start with pg_",
  (value) => typeof value === "string" && /^(?!pg_)[a-z_][a-z0-9_]{0,62}$/.test(value),
];
export const wholeNumberUpTo = (most: number): Rule => [
  `a whole number from 1 to ${most}`,
  (value) => Number.isInteger(value) && Number(value) >= 1 && Number(value) <= most,
];
export const textsByName = (what: string): Rule => [
  `an object of ${what}`,
  (value) => typeof value === "object" && value !== null && Object.values(value).every(isText),
];

export class Annotation {
  constructor(
    readonly name: string,
    private readonly args: (as.Expression | undefined)[],
    private readonly location: as.Node,
  ) {}

  get namesSchema(): boolean {
    const [argument] = this.args;
    const { schema, searchPath } = Object(argument && literalOf(argument)) as Record<
      string,
      string
    >;
    return schema !== undefined || /@extschema@/.test(searchPath);
  }

  options<T extends object>(rules: Record<keyof T, Rule>): Partial<T> {
    const fail = (problem: string): Error => errorAt(this.location, problem);
    const [argument] = this.args;
    const options = this.args.length === 0 ? {} : argument && literalOf(argument);
    if (typeof options !== "object" || options === null || this.args.length > 1) {
      throw fail(`@${this.name} takes one object of literals.`);
    }
    for (const [name, value] of Object.entries(options)) {
      if (!Object.hasOwn(rules, name)) {
        const known = Object.keys(rules).join(", ");
        const cure = known ? `Its options are ${known}.` : "It takes none.";
        throw fail(`@${this.name} has no option "${name}". ${cure}`);
      }
      const [expected, test] = rules[name as keyof T];
      if (!test(value)) throw fail(`the option "${name}" must be ${expected}.`);
    }
    return options as Partial<T>;
  }
}

const isOurs = (name: string): boolean =>
  Object.hasOwn(ANNOTATIONS, name) || MEANT_FOR_US.test(name);

function decoratorsOf({ decorators }: as.DeclarationStatement): Annotation[] {
  return (decorators ?? [])
    .map((node) => new Annotation(node.name.range.toString().slice(1), node.args ?? [], node))
    .filter(({ name }) => isOurs(name));
}

function tagsOf(declaration: as.DeclarationStatement): Annotation[] {
  return [...docCommentOf(declaration).matchAll(TAG)]
    .filter(([, name]) => isOurs(name))
    .map(([, name, rest]) => {
      const call = parseExpression(`annotation${rest}`);
      const args = call instanceof as.CallExpression ? call.args : rest.trim() ? [undefined] : [];
      return new Annotation(name, args, declaration.name);
    });
}

export function annotationOf(declaration: as.DeclarationStatement): Annotation | undefined {
  const decorators = decoratorsOf(declaration);
  const [annotation, second] = decorators.length > 0 ? decorators : tagsOf(declaration);
  if (!annotation) return undefined;
  const fail = (problem: string): Error => errorAt(declaration.name, problem);
  if (!Object.hasOwn(ANNOTATIONS, annotation.name)) {
    const known = ANNOTATION_NAMES.filter((name) => name.startsWith("sql"));
    throw fail(`there is no @${annotation.name}. The annotations are @${known.join(", @")}.`);
  }
  if (second) throw fail(`it cannot be both @${annotation.name} and @${second.name}.`);
  const [target, ...kinds] = ANNOTATIONS[annotation.name];
  if (!kinds.some((kind) => declaration instanceof kind)) {
    throw fail(`@${annotation.name} is for ${target}.`);
  }
  return annotation;
}

/** ALTER EXTENSION SET SCHEMA would update neither a "schema" option nor a search path. */
export function refuseFixedSchema(declaration: as.DeclarationStatement): void {
  if (!annotationOf(declaration)?.namesSchema) return;
  throw errorAt(
    declaration.name,
    'a relocatable extension cannot have the option "schema", or @extschema@ in a search path.',
  );
}

/** The doc comment, without its annotation. */
export function commentOf(declaration: as.DeclarationStatement): string {
  const comment = docCommentOf(declaration);
  if (decoratorsOf(declaration).length > 0) return comment;
  return comment.replace(TAG, (tag, name: string) => (isOurs(name) ? "" : tag)).trim();
}

/** Refuses a name that PostgreSQL would truncate. */
export function checkedName(name: string, location: as.Node): string {
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  throw errorAt(location, `the SQL name ${name} is over ${MAX_NAME_BYTES} bytes.`);
}
