// Lays out generated source. Prettier would add seconds to every build, and the generators need only
// indentation and the wrapping of long lines.

/** Nested lists of lines; `false` stands for a line that is left out. */
export type Code = string | false | Code[];

const WIDTH = 100;
/** A long line is broken after a comma, an assignment or one of the operators that bind loosely. */
const BREAK = /(?<=,| =| \+| &&| \|\|) /;

const linesOf = (code: Code): string[] =>
  Array.isArray(code) ? code.flatMap(linesOf) : code === false ? [] : [code];

function wrap(indent: string, line: string): string[] {
  const [first, ...rest] = line.split(BREAK);
  const lines = [indent + first];
  for (const piece of rest) {
    if (lines.at(-1)!.length + 1 + piece.length <= WIDTH) lines[lines.length - 1] += ` ${piece}`;
    else lines.push(`${indent}    ${piece}`);
  }
  return lines;
}

/** A line that ends with "{" opens a block, and one that starts with "}" closes it. */
export function render(...code: Code[]): string {
  let depth = 0;
  const lines = linesOf(code).flatMap((line) => {
    if (line.startsWith("}")) depth--;
    const wrapped = line ? wrap("  ".repeat(depth), line) : [""];
    if (line.endsWith("{")) depth++;
    return wrapped;
  });
  return `${lines.join("\n").trimEnd()}\n`;
}

export const block = (head: string, ...body: Code[]): Code => [`${head} {`, body, "}"];

/** A function or a class, with a blank line before it. */
export const declaration = (head: string, ...body: Code[]): Code => ["", block(head, body)];
