import { Slot } from "./slot";
import { allocateSlots, writeString } from "./wire";

const enum Change {
  Add,
  Replace,
}

@external("host", "find_counter")
declare function hostFind(name: Slot): i32;

/** Gives the previous value. */
@external("host", "change_counter")
declare function hostChange(number: i32, change: Change, operand: i64): i64;

/** A number that all connections share. It starts at 0, and a rollback does not undo its changes. */
export class Counter {
  private number: i32 = -1;

  constructor(readonly name: string) {}

  get value(): i64 {
    return this.add(0);
  }

  /** Gives the new value. */
  add(amount: i64 = 1): i64 {
    return this.change(Change.Add, amount) + amount;
  }

  /** Gives the previous value. */
  replace(value: i64): i64 {
    return this.change(Change.Replace, value);
  }

  private change(change: Change, operand: i64): i64 {
    if (this.number < 0) {
      const mark = markKept();
      const name = allocateSlots(1);
      writeString(name, this.name);
      this.number = hostFind(name);
      releaseKept(mark);
    }
    return hostChange(this.number, change, operand);
  }
}
