/** One SQL value on its way in or out. ext/host/slot.h describes the contents for each type. */
@unmanaged
export class Slot {
  bits: i64;
  length: i32;
  isNull: bool;

  @inline
  plus(count: i32): Slot {
    return changetype<Slot>(changetype<usize>(this) + <usize>count * SLOT_SIZE);
  }
}

export const SLOT_SIZE = 16;
/** PostgreSQL's FUNC_MAX_ARGS. */
const MAX_ARGUMENTS = 100;

/** The slots of a call: the result, and then the arguments. */
export const FRAME = memory.data((1 + MAX_ARGUMENTS) * SLOT_SIZE, 16);
