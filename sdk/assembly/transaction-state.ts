// Values that the host keeps for a transaction, as JSON. sdk/c/transaction_state.c is the other side.

import { Bytes } from "./encoding/bytes";
import { Form } from "./json-form";
import { Slot } from "./slot";
import { allocateSlots, readBytes } from "./wire";

@external("host", "read_transaction_state")
declare function hostRead(number: i32, answer: Slot): void;

@external("host", "write_transaction_state")
declare function hostWrite(number: i32, start: usize, length: i32): void;

@lazy
const UNDECLARED =
  "a TransactionState must be marked @sqlTransactionState, and be used within a call";

/** A value that lasts until the transaction ends. Rolling back a savepoint undoes a later `set`. */
export class TransactionState<T> {
  /** @internal The glue sets this and `form`, once the module's own start-up code has run. */
  number: i32 = -1;
  /** @internal */
  form: Form<T> | null = null;

  constructor(private readonly initial: T) {}

  get(): T {
    const form = assert(this.form, UNDECLARED);
    const mark = markKept();
    const answer = allocateSlots(1);
    hostRead(this.number, answer);
    const bytes: Bytes | null = answer.isNull ? null : readBytes(answer);
    releaseKept(mark);
    return form.decodeOr(bytes, this.initial);
  }

  set(value: T): void {
    const bytes = assert(this.form, UNDECLARED).encode(value);
    hostWrite(this.number, bytes.start, bytes.length);
  }
}
