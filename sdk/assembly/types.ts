import { Bytes } from "./encoding/bytes";
import { Slot } from "./slot";

/** As a result type, makes the function return a set: one row for each element. */
export type SetOf<T> = T[];

/** As a result type, makes the function return a set whose rows are made one at a time. */
export abstract class Stream<T> {
  abstract hasNext(): bool;

  /** Called once after each `hasNext` that gave true. */
  abstract next(): T;

  /** Called when no more rows are wanted, but not after an error. */
  close(): void {}
}

export type Varchar = string;
export type Oid = u32;

/** Lets a number or a boolean be SQL's NULL: write `Nullable<i32> | null`. */
export class Nullable<T> {
  constructor(readonly value: T) {}
}

/** SQL's text as UTF-8 that is not checked, for code that has no use for a `string`. */
export class Utf8 {
  constructor(readonly bytes: Bytes) {}
}

/** An argument that is neither unpacked nor copied until it is fetched, within the same call. */
export class Deferred<T> {
  constructor(
    private readonly slot: Slot,
    private readonly read: (slot: Slot) => T,
  ) {}

  /** Its size in the database, before any compression. */
  get byteLength(): i32 {
    return this.slot.length;
  }

  fetch(): T {
    return this.read(this.slot);
  }
}
