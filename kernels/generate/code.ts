/** Nested lists of lines; `false` stands for a line that is left out. */
export type Code = string | false | Code[];

export function render(...code: Code[]): string {
  return code.flatMap((part) => (Array.isArray(part) ? render(...part) : part || [])).join("\n");
}
