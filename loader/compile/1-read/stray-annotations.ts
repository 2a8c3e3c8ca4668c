// Refuses an annotation that is written where it has no effect. Prose may still mention one.

import * as as from "assemblyscript";
import { ANNOTATION_NAMES, annotationOf } from "./annotations.ts";
import type { Problems } from "./problems.ts";
import { commentsIn, errorAt } from "./syntax.ts";

const NAMES = ANNOTATION_NAMES.join("|");
const TAG = new RegExp(String.raw`(?<![\w/@])@(${NAMES})\b(?:\s*\(\s*(?:\{[^]*?\}\s*)?\))?`, "gi");
const QUOTED = /(`+)[^`]+\1/g;
const COMMENTED_OUT_CODE =
  /^[\s*/]*(?:export\s+)?(?:function\s+\w+\s*[(<]|(?:class|enum)\s+\w+.*\{|(?:type|const)\s+\w+\s*[=:])/m;
const AT_SENTENCE_START = /(?:^|[.!?]|\n\s*\n|@\w+)\s*$/;
/** Another tag may follow on the line, and so may options that TAG did not match. */
const AT_LINE_END = /^[ \t\r]*(?:$|\n|@)|^\(/;

type Owner = as.Statement | undefined;

export function refuseStrayAnnotations(source: as.Source, problems: Problems): void {
  if (source.text.search(TAG) < 0) return;
  const statements = withMembers(source.statements).filter(({ range }) => range.source === source);
  for (const member of statements.filter(isInstanceMember))
    problems.collect(() => refuseOnMember(member));
  for (const comment of paragraphsOf(source))
    problems.collect(() => refuseInComment(comment, statements));
}

function refuseOnMember({ decorators }: as.DeclarationStatement): void {
  const stray = decorators?.find(({ name }) => name.range.toString().search(TAG) === 0);
  if (stray) throw errorAt(stray, `${stray.name.range.toString()} cannot be on a class's member.`);
}

function refuseInComment(comment: as.Range, statements: as.Statement[]): void {
  const text = withoutMarks(comment.toString());
  const tag = [...text.matchAll(TAG)].find((each) => standsAlone(text, each));
  if (!tag || isExcused(comment, statements)) return;
  const start = comment.start + tag.index;
  throw errorAt(
    as.Node.createEmptyStatement(rangeIn(comment.source, start, start)),
    `@${tag[1]} has no effect here. It must start a line of the /** doc comment */ that comes ` +
      "directly before a top-level declaration, or be a decorator. If you only mention it, put it in backticks.",
  );
}

function rangeIn(source: as.Source, start: number, end: number): as.Range {
  return Object.assign(new as.Range(start, end), { source });
}

/** The file's comments. A run of line comments counts as one. */
function paragraphsOf(source: as.Source): as.Range[] {
  const paragraphs: as.Range[] = [];
  const startsLine = ({ start }: as.Range): boolean =>
    /^\s*\/\/$/.test(source.text.slice(source.text.lastIndexOf("\n", start) + 1, start + 2));
  for (const comment of commentsIn(source)) {
    const start = comment.start;
    const end = start + comment.toString().trimEnd().length;
    const last = paragraphs.at(-1);
    const isNextLine = last && /^[ \t\r]*\n[ \t]*$/.test(source.text.slice(last.end, start));
    if (isNextLine && startsLine(last) && startsLine(comment)) last.end = end;
    else paragraphs.push(rangeIn(source, start, end));
  }
  return paragraphs;
}

/** Blanks the comment's delimiters and masks text in backticks, without moving any character. */
function withoutMarks(comment: string): string {
  return comment
    .replace(/\*+\/$|^[ \t]*(?:\/\/+|\/?\*+)/gm, (marks) => " ".repeat(marks.length))
    .replace(QUOTED, (quoted) => "x".repeat(quoted.length));
}

/**
 * A tag is meant as an annotation if it starts a sentence and ends its line. Being alone on a line
 * is not enough, since prose may wrap just before a mention.
 */
function standsAlone(text: string, tag: RegExpExecArray): boolean {
  const before = text.slice(0, tag.index);
  const after = text.slice(tag.index + tag[0].length);
  return (
    AT_SENTENCE_START.test(before) && AT_LINE_END.test(after) && !COMMENTED_OUT_CODE.test(after)
  );
}

/** The statements in source order, with each class or namespace followed by its members. */
function withMembers(statements: as.Statement[]): as.Statement[] {
  return statements.flatMap((each) =>
    each instanceof as.ClassDeclaration || each instanceof as.NamespaceDeclaration
      ? [each, ...withMembers(each.members)]
      : [each],
  );
}

const isInstanceMember = (node: Owner): node is as.DeclarationStatement =>
  node instanceof as.DeclarationStatement && node.is(as.CommonFlags.Instance);

/** A comment is prose if it is in a function's body, or on a declaration that has an annotation. */
function isExcused({ source, start }: as.Range, statements: as.Statement[]): boolean {
  const holds = ({ range }: as.Node): boolean => range.start <= start && start < range.end;
  const around = statements.findLast(holds);
  if (around instanceof as.FunctionDeclaration && around.body && holds(around.body)) return true;
  const trailed = statements.find(
    ({ range }) => range.end <= start && /^[ \t;]*$/.test(source.text.slice(range.end, start)),
  );
  const next = statements.find(({ range }) => range.start > start);
  const isNextInside = !around || (next && next.range.start < around.range.end);
  return isAnnotated(trailed ?? (isNextInside ? next : around));
}

function isAnnotated(owner: Owner): boolean {
  if (owner instanceof as.VariableStatement) return owner.declarations.some(isAnnotated);
  if (!(owner instanceof as.DeclarationStatement)) return false;
  return !owner.is(as.CommonFlags.Instance) && annotationOf(owner) !== undefined;
}
