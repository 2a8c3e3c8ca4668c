// Queries. sdk/c/queries.c is the other side. The build writes __readValue and __writeValue,
// for each type that they are used with.

import { Bytes } from "./encoding/bytes";
import { raise } from "./errors";
import { Outcome, readError } from "./outcome";
import { Slot } from "./slot";
import { encodeText, toUtf8 } from "./text";
import { NOT_ENUM, typeNumber } from "./type-number";
import { Nullable, Stream } from "./types";
import { allocateSlots, readParts, point, writeInteger } from "./wire";

@external("host", "query")
declare function hostQuery(
  slots: Slot,
  parameterCount: i32,
  flags: i32,
  rowType: i32,
  limit: i32,
): i64;

@external("host", "fetch_from_cursor")
declare function hostFetch(cursor: i64, count: i32, rowType: i32, answer: Slot): void;

@external("host", "close_cursor")
declare function hostClose(cursor: i64): void;

const enum Flag {
  IsPrepared = 1,
  Catches = 2,
  OpensCursor = 4,
}

const NO_ROWS = -1;
const FAILED = -1;

/** A statement that is planned each time that it runs. */
export function query(sql: string): Query {
  return new Query(encodeText(toUtf8(sql)), 0, 0);
}

/** A statement whose plan the connection keeps. */
export function prepare(sql: string): Query {
  return new Query(encodeText(toUtf8(sql)), Flag.IsPrepared, 0);
}

/** For a name that goes into a statement's text. */
export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** A statement, with the parameters bound so far. It is immutable, so many calls can share it. */
export class Query {
  /** @internal */
  @inline
  constructor(
    /** @internal */ readonly text: Bytes,
    /** @internal */ readonly flags: i32,
    /** @internal */ readonly parameterCount: i32,
  ) {}

  /** Gives the query with one more parameter. */
  bind<T>(value: T, __enumType: i32 = NOT_ENUM): Query {
    return new Parameter<T>(this, value, typeNumber<T>(__enumType));
  }

  /** Gives the number of rows that the statement changed or returned. */
  run(): i64 {
    const mark = markKept();
    const count = this.send(this.request(), 0, NO_ROWS, 0);
    releaseKept(mark);
    return count;
  }

  all<T>(__enumType: i32 = NOT_ENUM): T[] {
    const mark = markKept();
    const rows = readRows<T>(this.fetchRows(typeNumber<T>(__enumType), 0));
    releaseKept(mark);
    return rows;
  }

  first<T>(__enumType: i32 = NOT_ENUM): T | null {
    const mark = markKept();
    const answer = this.fetchRows(typeNumber<T>(__enumType), 1);
    const row = answer.length > 0 ? __readValue<T>(readParts(answer)) : null;
    releaseKept(mark);
    return row;
  }

  /** Raises an error unless there is exactly one row. */
  one<T>(__enumType: i32 = NOT_ENUM): T {
    const mark = markKept();
    const answer = this.fetchRows(typeNumber<T>(__enumType), 2);
    if (answer.length == 0) raise("P0002", "query returned no rows");
    if (answer.length > 1) raise("P0003", "query returned more than one row");
    const row = __readValue<T>(readParts(answer));
    releaseKept(mark);
    return row;
  }

  /** As `run`, but an error undoes only this statement, and is given as a value. */
  tryRun(): Outcome<i64> {
    const mark = markKept();
    const request = this.request();
    const count = this.send(request, Flag.Catches, NO_ROWS, 0);
    const outcome = new Outcome<i64>(
      new Nullable<i64>(count),
      count == FAILED ? readError(request) : null,
    );
    releaseKept(mark);
    return outcome;
  }

  tryAll<T>(__enumType: i32 = NOT_ENUM): Outcome<T[]> {
    const mark = markKept();
    const request = this.request();
    const outcome =
      this.send(request, Flag.Catches, typeNumber<T>(__enumType), 0) == FAILED
        ? new Outcome<T[]>(null, readError(request))
        : new Outcome<T[]>(new Nullable<T[]>(readRows<T>(request)), null);
    releaseKept(mark);
    return outcome;
  }

  /** The cursor lasts until it is closed, or the transaction ends. */
  cursor<T>(batchSize: i32 = 100, __enumType: i32 = NOT_ENUM): Cursor<T> {
    assert(batchSize > 0, "a cursor's batch must have a row at least");
    const mark = markKept();
    const number = this.send(this.request(), Flag.OpensCursor, NO_ROWS, 0);
    releaseKept(mark);
    return new Cursor<T>(number, batchSize, typeNumber<T>(__enumType));
  }

  /** @internal Each parameter takes two slots: its type's number, and its value. */
  writeParameters(_slots: Slot): void {}

  /** Runs the query, and gives the slot that holds its rows. */
  private fetchRows(rowType: i32, limit: i32): Slot {
    const request = this.request();
    this.send(request, 0, rowType, limit);
    return request;
  }

  /** The slots for the host: the text, and then the parameters. The answer overwrites the first. */
  private request(): Slot {
    const slots = allocateSlots(1 + 2 * this.parameterCount);
    point(slots, this.text.start, this.text.length);
    this.writeParameters(slots.plus(1));
    return slots;
  }

  private send(request: Slot, flags: i32, rowType: i32, limit: i32): i64 {
    return hostQuery(request, this.parameterCount, this.flags | flags, rowType, limit);
  }
}

class Parameter<T> extends Query {
  constructor(
    private readonly earlier: Query,
    private readonly value: T,
    private readonly type: i32,
  ) {
    super(earlier.text, earlier.flags, earlier.parameterCount + 1);
  }

  writeParameters(slots: Slot): void {
    this.earlier.writeParameters(slots);
    const own = slots.plus(2 * this.earlier.parameterCount);
    writeInteger(own, this.type);
    __writeValue<T>(own.plus(1), this.value);
  }
}

function readRows<T>(answer: Slot): T[] {
  const parts = readParts(answer);
  const rows = new Array<T>(answer.length);
  for (let index = 0; index < rows.length; index++) rows[index] = __readValue<T>(parts.plus(index));
  return rows;
}

/** A query's rows, which it fetches a batch at a time. A function can also return one. */
export class Cursor<T> extends Stream<T> {
  private batch: T[] = [];
  private position: i32 = 0;
  private isOpen: bool = true;
  /** An error leaves this set. The host has moved past the batch, so its other rows are lost. */
  private isReadingBatch: bool = false;

  /** @internal */
  constructor(
    private readonly number: i64,
    private readonly batchSize: i32,
    private readonly rowType: i32,
  ) {
    super();
  }

  hasNext(): bool {
    if (this.position == this.batch.length && this.isOpen) this.fetchBatch();
    return this.position < this.batch.length;
  }

  next(): T {
    assert(this.hasNext(), "the cursor has no more rows");
    return this.batch[this.position++];
  }

  close(): void {
    this.position = this.batch.length;
    this.release();
  }

  private fetchBatch(): void {
    if (this.isReadingBatch) {
      hostClose(this.number);
      raise("34000", "the cursor was closed, because one of its rows could not be read");
    }
    const mark = markKept();
    const answer = allocateSlots(1);
    hostFetch(this.number, this.batchSize, this.rowType, answer);
    this.isReadingBatch = true;
    this.batch = readRows<T>(answer);
    this.isReadingBatch = false;
    this.position = 0;
    releaseKept(mark);
    if (this.batch.length < this.batchSize) this.release();
  }

  private release(): void {
    if (this.isOpen) hostClose(this.number);
    this.isOpen = false;
  }
}
