// "pgjwt-wasm/sdk", for editors and tsc. The code is in sdk/assembly/.

// Messages

export enum LogLevel {
  Debug5,
  Debug4,
  Debug3,
  Debug2,
  Debug1,
  Log,
  Info,
  Notice,
  Warning,
  /** Ends the connection. */
  Fatal,
}

/** Ends the call with an ERROR. The module's globals start afresh afterwards. */
export function raise(sqlstate: string, message: string, detail?: string, hint?: string): void;
export function log(level: LogLevel, message: string, detail?: string, hint?: string): void;
export function notice(message: string, detail?: string, hint?: string): void;

// Types

/** Lets a number, a boolean or an enum be SQL's NULL: write `Nullable<i32> | null`. */
export class Nullable<T> {
  constructor(value: T);
  readonly value: T;
}

export type Varchar = string;
export type Oid = u32;

/** As a result type, makes the function return a set: one row for each element. */
export type SetOf<T> = T[];

/** As a result type, makes the function return a set whose rows are made one at a time. */
export abstract class Stream<T> {
  abstract hasNext(): bool;
  /** Called once after each `hasNext` that gave true. */
  abstract next(): T;
  /** Called when no more rows are wanted, but not after an error. */
  close(): void;
}

export class Numeric {
  constructor(text: string);
  static fromInteger(value: i64): Numeric;
  static fromNumber(value: f64): Numeric;
  readonly text: string;
  toNumber(): f64;
  toString(): string;
  plus(other: Numeric): Numeric;
  minus(other: Numeric): Numeric;
  times(other: Numeric): Numeric;
  dividedBy(other: Numeric): Numeric;
  modulo(other: Numeric): Numeric;
  power(exponent: Numeric): Numeric;
  /** Negative if this is less than `other`, 0 if they are equal, and otherwise positive. */
  compare(other: Numeric): i32;
  round(decimals?: i32): Numeric;
  truncate(decimals?: i32): Numeric;
  negated(): Numeric;
  abs(): Numeric;
  sqrt(): Numeric;
  /** Rounds, as a cast to bigint does. */
  toInteger(): i64;
}

export class Inet {
  constructor(text: string);
  readonly text: string;
  toString(): string;
}

export class Uuid {
  constructor(bytes: Uint8Array);
  static parse(text: string): Uuid | null;
  readonly bytes: Uint8Array;
  toString(): string;
}

/** The time at this moment, as SQL's clock_timestamp() gives it. */
export function clockTimestamp(): Timestamp;
/** From the server's own source, which is fit for secrets. */
export function randomBytes(count: i32): Uint8Array;

/** SQL's timestamptz. */
export class Timestamp {
  /** Since 2000-01-01 00:00 UTC. The least and greatest i64 are the infinities. */
  constructor(microseconds: i64);
  static fromUnixMilliseconds(milliseconds: i64): Timestamp;
  readonly microseconds: i64;
  readonly isFinite: bool;
  toUnixMilliseconds(): i64;
  plus(interval: Interval): Timestamp;
  minus(interval: Interval): Timestamp;
  since(other: Timestamp): Interval;
  /** As `since`, but in years and months too, as SQL's age gives it. */
  age(birth: Timestamp): Interval;
  /** As SQL's date_trunc. */
  truncate(unit: string): Timestamp;
  atTimeZone(zone: string): LocalTimestamp;
}

/** SQL's timestamp. */
export class LocalTimestamp {
  /** Since 2000-01-01 00:00. The least and greatest i64 are the infinities. */
  constructor(microseconds: i64);
  readonly microseconds: i64;
  readonly isFinite: bool;
  readonly date: CalendarDate;
  readonly time: Time;
  plus(interval: Interval): LocalTimestamp;
  minus(interval: Interval): LocalTimestamp;
  since(other: LocalTimestamp): Interval;
  /** As `since`, but in years and months too, as SQL's age gives it. */
  age(birth: LocalTimestamp): Interval;
  /** As SQL's date_trunc. */
  truncate(unit: string): LocalTimestamp;
  atTimeZone(zone: string): Timestamp;
}

/** SQL's date. */
export class CalendarDate {
  /** Since 2000-01-01. The least and greatest i32 are the infinities. */
  constructor(days: i32);
  /** Months count from 1, and the year 0 is 1 BC. */
  static of(year: i32, month: i32, day: i32): CalendarDate;
  readonly days: i32;
  readonly isFinite: bool;
  readonly year: i32;
  readonly month: i32;
  readonly day: i32;
  plusDays(days: i32): CalendarDate;
  daysSince(other: CalendarDate): i32;
  plus(interval: Interval): LocalTimestamp;
  minus(interval: Interval): LocalTimestamp;
  at(time: Time): LocalTimestamp;
}

export class Time {
  /** Since midnight. */
  constructor(microseconds: i64);
  readonly microseconds: i64;
  plus(interval: Interval): Time;
  minus(interval: Interval): Time;
  since(other: Time): Interval;
}

export class Interval {
  constructor(months: i32, days: i32, microseconds: i64);
  readonly months: i32;
  readonly days: i32;
  readonly microseconds: i64;
  plus(other: Interval): Interval;
  minus(other: Interval): Interval;
  times(factor: f64): Interval;
  dividedBy(divisor: f64): Interval;
  /** Negative if this is less than `other`, 0 if they are equal, and otherwise positive. */
  compare(other: Interval): i32;
  negated(): Interval;
  /** As SQL's justify_interval. */
  justified(): Interval;
}

export class Bound<T> {
  constructor(value: T, isInclusive: bool);
  readonly value: T;
  readonly isInclusive: bool;
}

/** A null bound means that the range is unbounded on that side. */
export class Range<T> {
  constructor(lower: Bound<T> | null, upper: Bound<T> | null, isEmpty?: bool);
  static empty<T>(): Range<T>;
  /** The range that holds every value. */
  static infinite<T>(): Range<T>;
  readonly lower: Bound<T> | null;
  readonly upper: Bound<T> | null;
  readonly isEmpty: bool;
  /** Whether it is unbounded on both sides. */
  readonly isInfinite: bool;
}

/** SQL's tstzrange, as `Range<Timestamp>` is. */
export class TimestampRange {
  constructor(
    lower: Timestamp | null,
    upper: Timestamp | null,
    includesLower?: bool,
    includesUpper?: bool,
    isEmpty?: bool,
  );
  static empty(): TimestampRange;
  static infinite(): TimestampRange;
  readonly lower: Timestamp | null;
  readonly upper: Timestamp | null;
  readonly includesLower: bool;
  readonly includesUpper: bool;
  readonly isEmpty: bool;
  readonly isInfinite: bool;
}

// JSON

/** SQL's json, exactly as it was written. */
export class Json {
  constructor(text: string);
  readonly text: string;
  toJsonb(): Jsonb;
  toString(): string;
}

export enum JsonbKind {
  Null,
  Boolean,
  Number,
  String,
  Array,
  Object,
}

export class Jsonb {
  private constructor();
  static parse(json: string): Jsonb;
  /** The text as a JSON string. */
  static quote(text: string): string;
  readonly kind: JsonbKind;
  /** The number of elements or members; 0 for a scalar. */
  readonly length: i32;
  /** An array's element, or the value of an object's member. */
  at(index: i32): Jsonb;
  keyAt(index: i32): string;
  /** Gives null if there is no such member, or if this is not an object. */
  get(key: string): Jsonb | null;
  asString(): string;
  asNumber(): f64;
  asInteger(): i64;
  asBoolean(): bool;
  toString(): string;
}

/**
 * Takes numbers, booleans, strings, Jsonb, Json, Numeric, builders and arrays. So do the builders.
 */
export function toJsonb<T>(value: T): Jsonb;

export class JsonbObject {
  set<T>(key: string, value: T): JsonbObject;
  toJsonb(): Jsonb;
  toString(): string;
}

export class JsonbArray {
  push<T>(value: T): JsonbArray;
  toJsonb(): Jsonb;
  toString(): string;
}

// Rows

/** A value of any composite type, or a record. */
export class Row {
  private constructor();
  /** A row of a table's or a composite type, with every column NULL. The name is SQL's. */
  static of(type: string): Row;
  static ofOid(type: Oid): Row;
  /** For a query's row, it is the OID of `record`. */
  readonly typeOid: Oid;
  /** Dropped columns are left out. */
  readonly columns: Column[];
  get<T>(column: string): T;
  getAt<T>(position: i32): T;
  /** Of a trigger's rows, only the new row of a BEFORE or INSTEAD OF trigger can be set. */
  set<T>(column: string, value: T): void;
  setAt<T>(position: i32, value: T): void;
  toJsonb(): Jsonb;
}

export class Column {
  private constructor();
  readonly name: string;
  /** Counts from 1, and a dropped column keeps its number. */
  readonly position: i32;
  /** As SQL writes it, with its modifier: "numeric(10,3)". */
  readonly type: string;
  readonly typeOid: Oid;
  /** As in pg_attribute's atttypmod, or -1 for none. */
  readonly modifier: i32;
  /** False for a table's column that is NOT NULL. */
  readonly isNullable: bool;
}

// Queries

/** A statement that is planned each time that it runs. */
export function query(sql: string): Query;
/** A statement whose plan the connection keeps. */
export function prepare(sql: string): Query;
/** For a name that goes into a statement's text. */
export function quoteName(name: string): string;

/** A statement, with the parameters bound so far. It is immutable, so many calls can share it. */
export class Query {
  private constructor();
  /** Gives the query with one more parameter. */
  bind<T>(value: T): Query;
  /** Gives the number of rows that the statement changed or returned. */
  run(): i64;
  all<T>(): T[];
  first<T>(): T | null;
  /** Raises an error unless there is exactly one row. */
  one<T>(): T;
  /** As `run`, but an error undoes only this statement, and is given as a value. */
  tryRun(): Outcome<i64>;
  tryAll<T>(): Outcome<T[]>;
  /** The cursor lasts until it is closed, or the transaction ends. */
  cursor<T>(batchSize?: i32): Cursor<T>;
}

export class Cursor<T> extends Stream<T> {
  private constructor();
  hasNext(): bool;
  next(): T;
  close(): void;
}

export class Outcome<T> {
  private constructor();
  readonly error: QueryError | null;
  /** The result. If there was an error, reading this raises it. */
  readonly value: T;
}

/** A field that the error does not have is empty. */
export class QueryError {
  private constructor();
  readonly sqlstate: string;
  readonly message: string;
  readonly detail: string;
  readonly hint: string;
  /** The functions and statements that were running, one to a line. */
  readonly context: string;
  readonly schema: string;
  readonly table: string;
  readonly column: string;
  readonly dataType: string;
  readonly constraint: string;
  /** Raises the error again, with all its fields. */
  rethrow(): void;
}

// Catching errors

/** AssemblyScript has no closures, so `work` is given what it needs as its argument. */
export function attempt<A, R = void>(work: (argument: A) => R, argument: A): Attempt<A, R>;

export class Attempt<A, R> {
  private constructor();
  /**
   * Catches an SQLSTATE, or a whole class given by its two characters. Call it again to add more.
   */
  catching(sqlstate: string): Attempt<A, R>;
  catchingAny(): Attempt<A, R>;
  /**
   * `cleanUp` runs however the work ends. An error may have reset the module's globals by then, so
   * pass what it needs in `note`.
   */
  finally(cleanUp: (note: string) => void, note?: string): Attempt<A, R>;
  /**
   * An error undoes what the work wrote to the database. An error that is not caught is rethrown.
   */
  run(): Outcome<R>;
}

// Triggers

/** Valid only during the call of the trigger function that received it. */
export class Trigger {
  private constructor();
  /** "INSERT", "UPDATE", "DELETE" or "TRUNCATE". */
  readonly operation: string;
  /** "BEFORE", "AFTER" or "INSTEAD OF". */
  readonly timing: string;
  readonly isForRow: bool;
  readonly name: string;
  readonly schema: string;
  readonly table: string;
  readonly arguments: string[];
  readonly columns: string[];
  readonly oldRow: Row | null;
  readonly newRow: Row | null;
}

/** Another name for Row. */
export type TableRow = Row;

// The server

/** Declare it as a constant that is marked `@sqlSetting`. */
export class Setting<T> {
  constructor(defaultValue: T);
  readonly defaultValue: T;
  readonly value: T;
}

/** A number that all connections share. It starts at 0, and a rollback does not undo its changes. */
export class Counter {
  constructor(name: string);
  readonly name: string;
  readonly value: i64;
  /** Gives the new value. */
  add(amount?: i64): i64;
  /** Gives the previous value. */
  replace(value: i64): i64;
}

/** A value that all connections share. Declare it as a constant that is marked `@sqlShared`. */
export class Shared<T> {
  constructor(initial: T);
  get(): T;
  set(value: T): void;
  /**
   * Stores and returns the result of `change`. If another process changes the value meanwhile,
   * `change` is called again.
   */
  update<A>(change: (value: T, argument: A) => T, argument: A): T;
}

/** Like Shared, with a value for each key. A key that is absent has the initial value. */
export class SharedMap<K, V> {
  constructor(initial: V);
  has(key: K): bool;
  get(key: K): V;
  set(key: K, value: V): void;
  update<A>(key: K, change: (value: V, argument: A) => V, argument: A): V;
  /** Says whether the key was there. */
  delete(key: K): bool;
  /** In no particular order. */
  keys(): K[];
}

/**
 * A value that lasts until the transaction ends. Declare it as a constant that is marked
 * `@sqlTransactionState`. Rolling back a savepoint undoes a later `set`.
 */
export class TransactionState<T> {
  constructor(initial: T);
  get(): T;
  set(value: T): void;
}

export class StatementEvent {
  private constructor();
  /** All the text that the statement came in, other statements included. */
  readonly sql: string;
  /** "SELECT", "INSERT", "UPDATE", "DELETE" or "MERGE". */
  readonly command: string;
  /** At the end of execution, how many rows the statement changed or returned. */
  readonly rows: i64;
  readonly time: Timestamp;
}

export class TransactionEvent {
  private constructor();
  /** Set only when a transaction or a subtransaction ends. False after PREPARE TRANSACTION. */
  readonly isCommitted: bool;
  /** 0 for a transaction, and 1 or more for a subtransaction. */
  readonly depth: i32;
  readonly time: Timestamp;
}
