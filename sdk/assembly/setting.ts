import { Slot } from "./slot";
import { allocateSlots, readDouble, readString } from "./wire";

@external("host", "read_setting")
declare function hostRead(number: i32, answer: Slot): void;

/** One of the server's settings. Declare it as a constant that is marked @sqlSetting. */
export class Setting<T> {
  /** @internal The glue sets this, once the module's own start-up code has run. */
  number: i32 = -1;

  constructor(readonly defaultValue: T) {}

  get value(): T {
    assert(this.number >= 0, "a Setting must be marked @sqlSetting, and be read within a call");
    const mark = markKept();
    const answer = allocateSlots(1);
    hostRead(this.number, answer);
    const value = readAnswer<T>(answer);
    releaseKept(mark);
    return value;
  }
}

function readAnswer<T>(answer: Slot): T {
  if (isString<T>()) return changetype<T>(readString(answer));
  else if (isFloat<T>()) return <T>readDouble(answer);
  else return <T>answer.bits;
}
