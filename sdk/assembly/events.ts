// What a hook is given. sdk/c/hooks.c is the other side.

import { Bytes } from "./encoding/bytes";
import { raise } from "./errors";
import { Slot } from "./slot";
import { decodeText } from "./text";
import { Timestamp } from "./time";
import { readBoolean, readBytes, readParts, readString, readTimestamp } from "./wire";

/** The longest text that is copied unasked, in case the module keeps the event past its hook. */
const MAX_KEPT_TEXT = 64 << 10;

export class StatementEvent {
  private text: Bytes | null = null;
  private decoded: string | null = null;
  private isHookRunning: bool = true;

  /** @internal */
  constructor(
    private readonly textSlot: Slot,
    /** "SELECT", "INSERT", "UPDATE", "DELETE" or "MERGE". */
    readonly command: string,
    /** At the end of execution, how many rows the statement changed or returned. */
    readonly rows: i64,
    readonly time: Timestamp,
  ) {}

  /** All the text that the statement came in, other statements included. */
  get sql(): string {
    if (!this.text && this.isHookRunning) this.text = readBytes(this.textSlot);
    if (!this.text) raise("55000", "a statement's text of over 64 KiB must be read in its hook");
    if (this.decoded === null) this.decoded = decodeText(this.text!);
    return this.decoded!;
  }

  /** @internal */
  endHook(): void {
    if (!this.text && this.textSlot.length <= MAX_KEPT_TEXT) this.text = readBytes(this.textSlot);
    this.isHookRunning = false;
  }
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
  const time = readTimestamp(parts.plus(2));
  return new StatementEvent(slot.plus(1), readString(parts), parts.plus(1).bits, time);
}

export function readTransactionEvent(slot: Slot): TransactionEvent {
  const parts = readParts(slot);
  const time = readTimestamp(parts.plus(2));
  return new TransactionEvent(readBoolean(parts), <i32>parts.plus(1).bits, time);
}
