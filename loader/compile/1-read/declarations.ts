// What a module declares for SQL, as plain data that does not depend on the compiler's API.

/** Something at the top level of one of the project's files. */
export interface Declared {
  file: string;
  name: string;
  /** Whether `name` is already one of the file's exports. */
  isExport?: boolean;
}

export interface Scalar {
  sql: string;
  /**
   * How the host passes a value: the C name of a WasmKind or a WasmConversion (ext/host/slot.h).
   */
  marshalling: string;
  oid: string;
  /** The X of the functions readX and writeX in sdk/assembly/wire.ts. */
  codec: string;
  spelling: string;
  sdkFile?: string;
  /** For a class that only wraps the codec's value: the field that holds the value. */
  field?: string;
}

export type ValueType = { nullable: boolean } & (
  | ({ kind: "scalar" } & Scalar)
  | { kind: "box" | "array" | "deferred"; inner: ValueType }
  | { kind: "range"; inner: ValueType; sql: string }
  | { kind: "row"; row: RowType }
  | {
      kind: "enum";
      definition: EnumType;
      /** SQL may have an integer in its place. */ orInteger?: boolean;
    }
  | { kind: "base"; definition: BaseType }
  | { kind: "alias"; definition: AliasType }
);

/** The innermost type of an array, a Nullable or another wrapper. */
export const leafOf = (type: ValueType): ValueType => ("inner" in type ? leafOf(type.inner) : type);

export function hasJsonForm(type: ValueType): boolean {
  switch (type.kind) {
    case "scalar":
      return /^(bool|[if]\d+|String|Jsonb)$/.test(type.spelling);
    case "box":
    case "array":
      return hasJsonForm(type.inner);
    case "alias":
      return hasJsonForm(type.definition.inner);
    case "row":
      return type.row.fields.every((field) => hasJsonForm(field.type));
    case "base":
      return type.definition.json !== undefined;
    default:
      return type.kind === "enum";
  }
}

export interface SqlObject {
  sqlName: string;
  /** By default, the extension's schema. */
  schema?: string;
}

/** A type that the install script creates. */
export interface OwnType extends Declared, SqlObject {
  comment: string;
}

export interface RowField {
  name: string;
  type: ValueType;
  /**
   * Where the field's initial value is written, if anywhere: on a constructor's parameter, or on
   * the field.
   */
  initialiser?: "parameter" | "field";
}

export interface RowType extends OwnType {
  fields: RowField[];
}

export interface EnumType extends OwnType {
  members: string[];
  labels: string[];
}

export interface BaseType extends OwnType {
  /**
   * Whether the class has `parse` and `toString`. The next three flags are for `fromBytes` and
   * `toBytes`, for `compare`, and for `hash`.
   */
  hasTextForm: boolean;
  hasBytes: boolean;
  hasCompare: boolean;
  hasHash: boolean;
  hasBinaryForm: boolean;
  isLeakproof: boolean;
  hasExtendedHash: boolean;
  hasMinMax: boolean;
  /** The fields of the type's JSON form. Only a class with its own text and bytes can lack one. */
  json?: RowType;
}

/** A domain, or a type that exists already. */
export interface AliasType extends OwnType {
  inner: ValueType;
  existing?: string;
  check?: string;
}

export interface Argument {
  name: string;
  type: ValueType;
  /** An SQL expression. */
  default?: string;
}

/**
 * Gives the glue's name for a declaration, for a function of the SDK, or for the function that
 * converts a row to or from JSON.
 */
export interface Names {
  fromSdk(name: string, file: string): string;
  refer(declared: Declared): string;
  toJson(row: RowType): string;
  fromJson(row: RowType): string;
}

/**
 * The support functions of an aggregate. The one that serializes the state has the form `result`.
 */
export type AggregateForm = "add" | "remove" | "combine" | "restore" | "result";

/**
 * How a function is called. The install script leaves out `test` functions, and `direct` ones,
 * which only the project's own C calls.
 */
export type Form = "value" | "set" | "stream" | "trigger" | "direct" | "test" | AggregateForm;

export interface SqlFunction extends SqlObject {
  /** The function's C symbol is made from this name: see `symbolOf`. */
  exportName: string;
  form: Form;
  /** Writes the AssemblyScript that calls the function. In an aggregate, `args[0]` is the state. */
  call(args: string[], names: Names): string;
  /** The class of an aggregate's state. */
  state?: Declared;
  comment: string;
  arguments: Argument[];
  /** Undefined for void. For a set, the type of one row. */
  result?: ValueType;
  volatility: "immutable" | "stable" | "volatile";
  parallel: "safe" | "restricted" | "unsafe";
  strict: boolean;
  leakproof?: boolean;
  variadic?: boolean;
  securityDefiner?: boolean;
  searchPath?: string;
  cost?: number;
  rows?: number;
  operator?: Operator;
}

export interface Operator {
  name: string;
  commutator?: string;
  negator?: string;
  /** More clauses of CREATE OPERATOR. */
  hints?: string[];
}

export interface Aggregate extends SqlObject {
  comment: string;
  functions: Record<"add" | "result", SqlFunction> &
    Partial<Record<"remove" | "combine" | "serialize" | "deserialize", SqlFunction>>;
}

export interface SharedValue {
  constant: Declared;
  /** Only a SharedMap has a key. A Shared has none, and one entry. */
  key?: ValueType;
  value: ValueType;
  entries: number;
  bytes: number;
}

export interface TransactionState {
  constant: Declared;
  value: ValueType;
}

export interface Test extends Declared {
  line: number;
  symbol: string;
  /** The time limit. */
  seconds: number;
  /** If set, the test must fail with an error that has this SQLSTATE. */
  sqlstate?: string;
  /** If set, the test must fail with an error whose message contains this text. */
  message?: string;
}

/**
 * When a hook can run, and the class of its argument. The order is that of WasmMoment, in
 * sdk/c/capabilities.h.
 */
export const MOMENTS = {
  planningStart: "StatementEvent",
  planningEnd: "StatementEvent",
  executionStart: "StatementEvent",
  executionEnd: "StatementEvent",
  transactionStart: "TransactionEvent",
  beforeCommit: "TransactionEvent",
  transactionEnd: "TransactionEvent",
  subtransactionStart: "TransactionEvent",
  subtransactionEnd: "TransactionEvent",
};

export interface Hook {
  moment: keyof typeof MOMENTS;
  handler: Declared;
}

export interface Setting {
  /** The constant through which the module reads the setting. A worker's settings have none. */
  constant?: Declared;
  /** Without the extension's prefix. */
  name: string;
  description: string;
  kind: "boolean" | "integer" | "real" | "string" | "enum";
  /** For an enum, an index into `labels`. */
  initial: boolean | number | string;
  labels?: string[];
  min?: number;
  max?: number;
  unit?: string;
  changedBy: "user" | "superuser" | "reload";
}

export interface Worker {
  sqlName: string;
  isInEveryDatabase: boolean;
  /** The worker's interval. Unless it runs in every database, its database and its role follow. */
  settings: Setting[];
}

export interface Declarations {
  functions: SqlFunction[];
  /** The types that are marked @sqlType, whether or not anything uses them. */
  types: ValueType[];
  aggregates: Aggregate[];
  hooks: Hook[];
  settings: Setting[];
  workers: Worker[];
  shared: SharedValue[];
  transactionStates: TransactionState[];
  /** Always listed here, but only a build for tests has them in `functions` too. */
  tests: Test[];
  /**
   * The types that queries and triggers use. The guest names each to the host by its index here.
   */
  numberedTypes: ValueType[];
}

export function snakeCase(name: string): string {
  return name
    .replace(/([a-z0-9])([A-Z])/g, "$1_$2")
    .replace(/([A-Z])([A-Z][a-z])/g, "$1_$2")
    .toLowerCase();
}

/** Users' catalogs store this symbol, so it depends only on the export's name, not its position. */
export function symbolOf({ exportName }: Pick<SqlFunction, "exportName">): string {
  return `wasm_${exportName}`;
}

/** The export name of a function that the build makes for a class. */
export const partOf = ({ name }: Declared, part: string): string => `${name}__${part}`;

export const returnsSet = ({ form }: SqlFunction): boolean => form === "set" || form === "stream";

/** PostgreSQL treats RETURNS TABLE with one column as a set of that column's type. */
export function loneColumn(declared: SqlFunction): RowType["fields"][0] | undefined {
  const { result } = declared;
  const isLone = returnsSet(declared) && result?.kind === "row" && result.row.fields.length === 1;
  return isLone ? result.row.fields[0] : undefined;
}

/**
 * Numbers the guest's entry points, for the host to call. A stream takes two numbers: one to start
 * it, and one to get a row. `drop` frees a stream or an aggregate's state, and `callback` calls a
 * function by its address.
 */
export function numberEntries({ functions, hooks }: Declarations): {
  numbers: Map<SqlFunction | Hook, number>;
  drop: number;
  callback: number;
} {
  const numbers = new Map<SqlFunction | Hook, number>();
  let next = 0;
  for (const entry of [...functions, ...hooks]) {
    numbers.set(entry, next);
    next += "form" in entry && entry.form === "stream" ? 2 : 1;
  }
  return { numbers, drop: next, callback: next + 1 };
}

export const holdsObjects = ({ functions }: Declarations): boolean =>
  functions.some(({ form }) => form === "stream" || form === "add");
