// Small readers of the compiler's syntax tree.

import * as as from "assemblyscript";
import { UserError } from "../../system/report.ts";

export type Literal = string | number | boolean | null | { [name: string]: Literal };

/** `node` is undefined only for a type that was found through a query or a trigger's row. */
export function errorAt(node: as.Node | undefined, problem: string): UserError {
  if (!node) return new UserError(`In a query or a trigger's row, ${problem}`);
  const { source, start } = node.range;
  return new UserError(`${source.normalizedPath}:${source.lineAt(start)}: ${problem}`);
}

export function childrenOf(node: as.Node): as.Node[] {
  return Object.values(node)
    .flat()
    .filter((child) => child instanceof as.Node);
}

/** Gives undefined for an expression that is not a literal. */
export function literalOf(node: as.Node): Literal | undefined {
  if (node instanceof as.StringLiteralExpression) return node.value;
  if (node instanceof as.TrueExpression) return true;
  if (node instanceof as.FalseExpression) return false;
  if (node instanceof as.NullExpression) return null;
  if (node instanceof as.ObjectLiteralExpression) {
    const members = node.names.map((name, index) => [name.text, literalOf(node.values[index])]);
    const isLiteral = members.every(([, value]) => value !== undefined);
    return isLiteral ? (Object.fromEntries(members) as Literal) : undefined;
  }
  const digits = numberTextOf(node);
  return digits === undefined ? undefined : Number(digits);
}

/** A number as SQL would write it. An i64 keeps digits that a JavaScript number would lose. */
export function numberTextOf(node: as.Node): string | undefined {
  const text = node.range.toString().replace(/[_\s]/g, "");
  if (/^-?\d+(\.\d*)?(e[+-]?\d+)?$/i.test(text)) return text;
  return /^0[xob][\da-f]+$/i.test(text) ? BigInt(text).toString() : undefined;
}

const knownComments = new WeakMap<as.Source, as.Range[]>();

/** A file's comments, in order. Only the parser can tell a comment from the inside of a string. */
export function commentsIn(source: as.Source): as.Range[] {
  let comments = knownComments.get(source);
  if (comments) return comments;
  // The parser meets a comment again each time that it backtracks.
  const byStart = new Map<number, as.Range>();
  const parser = new as.Parser();
  parser.onComment = (_kind, _text, range): void => void byStart.set(range.start, range);
  parser.parseFile(source.text, source.normalizedPath, false);
  comments = [...byStart.values()].sort((a, b) => a.start - b.start);
  knownComments.set(source, comments);
  return comments;
}

export function docCommentOf(declaration: as.DeclarationStatement): string {
  const starts = [declaration, ...(declaration.decorators ?? [])].map((node) => node.range.start);
  const start = Math.min(...starts);
  const { source } = declaration.range;
  const comment = commentsIn(source).findLast(({ end }) => end <= start);
  const before = comment ? source.text.slice(comment.start, start) : "";
  const body =
    /\/\*\*((?:(?!\*\/)[^])*)\*\/\s*(?:export\s*)?(?:const\s*)?$/.exec(before)?.[1] ?? "";
  return body
    .split("\n")
    .map((line) => line.replace(/^\s*\* ?/, "").trim())
    .join("\n")
    .trim();
}

/** Gives undefined unless the whole text is one expression. */
export function parseExpression(text: string): as.Expression | undefined {
  const parser = new as.Parser();
  const source = new as.Source(as.SourceKind.User, "expression.ts", text);
  const tokenizer = new as.Tokenizer(source, parser.diagnostics);
  const expression = parser.parseExpression(tokenizer);
  const isWhole = tokenizer.peek() === as.Token.EndOfFile && parser.diagnostics.length === 0;
  return isWhole ? (expression ?? undefined) : undefined;
}

/** False for the standard library, the SDK and other packages. */
export const isInProject = (node: as.Node): boolean => !node.range.source.isLibrary;

export const isHidden = (member: as.Element): boolean =>
  member.isAny(as.CommonFlags.Private | as.CommonFlags.Protected);

/** Removes the file's path that the compiler prints before each class's name. */
export const withoutPaths = (types: string): string => types.replace(/[~\w./-]*\//g, "");
