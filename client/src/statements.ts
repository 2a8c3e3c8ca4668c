// Where a query's text begins and ends transactions. If this misreads a text, the worst that can
// follow is a statement that runs with no identity: a login never outlasts its transaction.

export type Kind =
  | "begin"
  /** COMMIT, ROLLBACK and the like. */
  | "end"
  /** The same with AND CHAIN, which begins the next transaction. */
  | "chain"
  /** COMMIT PREPARED and ROLLBACK PREPARED, which no transaction may hold. */
  | "outside"
  /** It needs no identity, and may have to come before the transaction's first snapshot. */
  | "setup"
  | "work";

export interface Statement {
  text: string;
  kind: Kind;
}

const KINDS: [RegExp, Kind][] = [
  [/^(begin|start transaction)\b/, "begin"],
  [/^(commit|rollback) prepared\b/, "outside"],
  [/^rollback (work |transaction )?to\b/, "work"],
  [/^(commit|end|rollback|abort) (work |transaction )?and chain\b/, "chain"],
  [/^(commit|end|rollback|abort)\b|^prepare transaction(?! as\b| \()\b/, "end"],
  [/^(set|lock)\b/, "setup"],
];
const TELLING_WORDS = 4;

/** The start of each token. Where a comment or a quoted text ends is for `endOf` to find. */
const TOKEN =
  /--|\/\*|e?'|"|\$(?:[a-z_\x80-\uffff][\w\x80-\uffff]*)?\$|[\w\x80-\uffff][\w$\x80-\uffff]*|\S/gi;

/** The whole text as one statement, unless it has several and some control transactions. */
export function splitAtTransactions(text: string): Statement[] {
  const statements = split(text);
  if (statements.length === 1) return statements;
  const isPlain = statements.every(({ kind }) => kind === "work" || kind === "setup");
  return isPlain ? [{ text, kind: "work" }] : statements;
}

function split(text: string): Statement[] {
  const statements: Statement[] = [];
  let start = 0;
  let words: string[] = [];
  let previous = "";
  /** In a function's BEGIN ATOMIC … END, a semicolon ends nothing. */
  let depth = 0;
  const finish = (end: number): void => {
    const opening = words.join(" ");
    const kind = KINDS.find(([pattern]) => pattern.test(opening))?.[1] ?? "work";
    if (words.length > 0) statements.push({ text: text.slice(start, end), kind });
    [start, words] = [end + 1, []];
  };

  TOKEN.lastIndex = 0;
  for (let match; (match = TOKEN.exec(text));) {
    const word = match[0].toLowerCase();
    TOKEN.lastIndex = endOf(match[0], text, TOKEN.lastIndex);
    if (word === "--" || word === "/*") continue;
    if (word === ";" && depth === 0) finish(match.index);
    else if (words.length < TELLING_WORDS) words.push(word);

    if (words[0] === "create" && previous === "begin" && word === "atomic") depth++;
    else if (depth > 0 && word === "case") depth++;
    else if (depth > 0 && word === "end") depth--;
    previous = word;
  }
  finish(text.length);
  return statements;
}

/** `from` is just past `opening`. A doubled quote reads as two texts in a row, which is as good. */
function endOf(opening: string, text: string, from: number): number {
  if (opening === "/*") return endOfNested(/\/\*|\*\//g, text, from);
  if (opening === "e'" || opening === "E'") return endOfFirst(/\\[^]|''|'/g, text, from, "'");
  if (opening === "--") return endOfFirst(/[\r\n]/g, text, from);
  if (!/^['"]|^\$.*\$$/s.test(opening)) return from;
  const closing = text.indexOf(opening, from);
  return closing < 0 ? text.length : closing + opening.length;
}

function endOfFirst(pattern: RegExp, text: string, from: number, wanted?: string): number {
  pattern.lastIndex = from;
  for (let match; (match = pattern.exec(text));) {
    if (wanted === undefined || match[0] === wanted) return pattern.lastIndex;
  }
  return text.length;
}

function endOfNested(marks: RegExp, text: string, from: number): number {
  marks.lastIndex = from;
  for (let depth = 1, match; (match = marks.exec(text));) {
    depth += match[0] === "/*" ? 1 : -1;
    if (depth === 0) return marks.lastIndex;
  }
  return text.length;
}
