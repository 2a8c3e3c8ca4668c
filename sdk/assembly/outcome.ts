// An error as a value.

import { raise } from "./errors";
import { Slot } from "./slot";
import { Nullable } from "./types";
import { readParts, readString } from "./wire";

export class QueryError {
  /** @internal */
  constructor(
    readonly sqlstate: string,
    readonly message: string,
    readonly detail: string,
    readonly hint: string,
  ) {}
}

export function readError(answer: Slot): QueryError {
  const parts = readParts(answer);
  return new QueryError(
    readString(parts),
    readString(parts.plus(1)),
    readString(parts.plus(2)),
    readString(parts.plus(3)),
  );
}

export class Outcome<T> {
  /** @internal The result is in a Nullable, because no field can be of a T that is void. */
  constructor(
    private readonly result: Object | null,
    readonly error: QueryError | null,
  ) {}

  /** The result. If there was an error, reading this raises it. */
  get value(): T {
    const error = this.error;
    if (error) raise(error.sqlstate, error.message, error.detail, error.hint);
    if (!isVoid<T>()) return changetype<Nullable<T>>(this.result).value;
  }
}
