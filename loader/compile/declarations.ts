// What a module offers to SQL, independent of the compiler that read it.

/** The names of the `read…` and `write…` functions in assembly/sdk/wire.ts. */
export type Codec = string;

export type ValueType = { nullable: boolean } & (
  | { kind: "scalar"; sql: string; codec: Codec; spelling: string; sdkFile?: string }
  | { kind: "box" | "array" | "deferred"; inner: ValueType }
  | { kind: "row"; row: RowType }
);

export interface RowType {
  /** The class, and the file that declares it. */
  className: string;
  file: string;
  comment: string;
  fields: { name: string; type: ValueType }[];
}

export interface Argument {
  name: string;
  type: ValueType;
  /** An SQL expression. */
  default?: string;
}

export interface SqlFunction {
  exportName: string;
  /** Marked `@calledFromC` in place of `@sql`: the project's own C calls it, and SQL cannot. */
  isCalledFromC: boolean;
  sqlName: string;
  comment: string;
  arguments: Argument[];
  /** Undefined for void. For a set, the type of one row. */
  result?: ValueType;
  returnsSet: boolean;
  volatility: "immutable" | "stable" | "volatile";
  parallel: "safe" | "restricted" | "unsafe";
  strict: boolean;
  cost?: number;
  rows?: number;
}

export function snakeCase(name: string): string {
  return name
    .replace(/([a-z0-9])([A-Z])/g, "$1_$2")
    .replace(/([A-Z])([A-Z][a-z])/g, "$1_$2")
    .toLowerCase();
}

/** Stored in users' catalogs, so it follows the export's name and never its position. */
export function symbolOf(sqlFunction: SqlFunction): string {
  return `wasm_${sqlFunction.exportName}`;
}

/** PostgreSQL takes a table with one column for a set of that column's type. */
export function loneColumn({ returnsSet, result }: SqlFunction): RowType["fields"][0] | undefined {
  const isLone = returnsSet && result?.kind === "row" && result.row.fields.length === 1;
  return isLone ? result.row.fields[0] : undefined;
}
