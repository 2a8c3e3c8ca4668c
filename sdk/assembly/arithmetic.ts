// Calls the routines behind SQL's own operators. sdk/c/arithmetic.c lists them.
//
// This file, calendar, time, text-forms and wire import each other because their types do:
// Timestamp and LocalTimestamp convert to each other, and their methods call `calculate`, which
// reads and writes those same types. The circle is harmless: no top-level code depends on it.

import { CalendarDate, Interval } from "./calendar";
import { Slot } from "./slot";
import { Numeric } from "./text-forms";
import {
  allocateSlots,
  readInterval,
  readString,
  writeDouble,
  writeInteger,
  writeInterval,
  writeString,
} from "./wire";

@external("host", "calculate")
declare function hostCalculate(slots: Slot): void;

/** A routine that has one operand ignores `right`. */
export function calculate<Result, Left, Right>(routine: string, left: Left, right: Right): Result {
  const mark = markKept();
  const slots = allocateSlots(3);
  writeString(slots, routine);
  writeOperand(slots.plus(1), left);
  writeOperand(slots.plus(2), right);
  hostCalculate(slots);
  const result = readResult<Result>(slots);
  releaseKept(mark);
  return result;
}

/** In this function and in `readResult`, only the branch for T is compiled. */
function writeOperand<T>(slot: Slot, value: T): void {
  if (isFloat<T>()) writeDouble(slot, value);
  else if (isInteger<T>()) writeInteger(slot, value);
  else if (isString<T>()) writeString(slot, value);
  else if (value instanceof Numeric) writeString(slot, value.text);
  else if (value instanceof Interval) writeInterval(slot, value);
  else if (value instanceof CalendarDate) writeInteger(slot, value.days);
  else writeInteger(slot, value.microseconds);
}

function readResult<T>(slot: Slot): T {
  if (isInteger<T>()) return <T>slot.bits;
  else if (idof<T>() == idof<Numeric>()) return changetype<T>(new Numeric(readString(slot)));
  else if (idof<T>() == idof<Interval>()) return changetype<T>(readInterval(slot));
  else if (idof<T>() == idof<CalendarDate>()) return instantiate<T>(<i32>slot.bits);
  else return instantiate<T>(slot.bits);
}
