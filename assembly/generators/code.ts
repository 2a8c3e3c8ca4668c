/** Nested lists of lines; `false` stands for a line that is left out. */
export type Code = string | false | Code[];

export function render(...code: Code[]): string {
  return code.flatMap((part) => (Array.isArray(part) ? render(...part) : part || [])).join("\n");
}

/** The integers from `first` up to, but not including, `end`. */
export function range(first: number, end: number): number[] {
  return Array.from({ length: Math.max(0, end - first) }, (_, index) => first + index);
}
