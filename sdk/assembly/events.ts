// What a hook is given. sdk/c/hooks.c is the other side.

import { Slot } from "./slot";
import { Timestamp } from "./time";
import { readBoolean, readParts, readString, readTimestamp } from "./wire";

export class StatementEvent {
  /** @internal */
  constructor(
    /** All the text that the statement came in, other statements included. */
    readonly sql: string,
    /** "SELECT", "INSERT", "UPDATE", "DELETE" or "MERGE". */
    readonly command: string,
    /** At the end of execution, how many rows the statement changed or returned. */
    readonly rows: i64,
    readonly time: Timestamp,
  ) {}
}

export class TransactionEvent {
  /** @internal */
  constructor(
    /** Set only when a transaction or a subtransaction ends. False after PREPARE TRANSACTION. */
    readonly isCommitted: bool,
    /** 0 for a transaction, and 1 or more for a subtransaction. */
    readonly depth: i32,
    readonly time: Timestamp,
  ) {}
}

export function readStatementEvent(slot: Slot): StatementEvent {
  const parts = readParts(slot);
  const time = readTimestamp(parts.plus(3));
  return new StatementEvent(readString(parts), readString(parts.plus(1)), parts.plus(2).bits, time);
}

export function readTransactionEvent(slot: Slot): TransactionEvent {
  const parts = readParts(slot);
  const time = readTimestamp(parts.plus(2));
  return new TransactionEvent(readBoolean(parts), <i32>parts.plus(1).bits, time);
}
