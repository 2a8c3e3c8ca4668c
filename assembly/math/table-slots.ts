// The memory for keys' tables. A slot holds either one large table, or the small tables of many keys.
// A large table knows whose it is, so a key that is parsed again finds its own.

import { Bytes, reserve } from "pgjwt-wasm/sdk/unstable";
import { TABLE_SIZE } from "./point-table";

const SLOT_COUNT = 24;
/** An X and a Y of P-521. */
const MAX_OWNER_SIZE = 2 * 9 * 8;

/** Their pages cost nothing until a table is filled. */
const MEMORY = reserve(SLOT_COUNT * (MAX_OWNER_SIZE + TABLE_SIZE));
const SLOTS = new StaticArray<Slot>(SLOT_COUNT);
/** Counts the uses of all tables. */
let clock: u64 = 0;
/** The slot that takes the next small table, if it has room. */
let sharedSlot: Slot | null = null;

export class Slot {
  /** Counts the times that it was emptied, so that a key can tell whether its table is still here. */
  generation: u64 = 0;
  /** On the clock. It is 0 until the slot is first used. */
  lastUse: u64 = 0;
  private kind: Object | null = null;
  /** The bytes that small tables take. */
  private filled: i32 = 0;

  constructor(private readonly start: usize) {}

  get entries(): usize {
    return this.start + MAX_OWNER_SIZE;
  }

  @inline
  noteUse(): void {
    this.lastUse = ++clock;
  }

  /** `kind` is a group's order and `owner` an affine X and Y, or they are an algorithm and a key's hash. */
  isFor(kind: Object, owner: Bytes): bool {
    return this.kind == kind && owner.equals(new Bytes(this.start, owner.length));
  }

  /** While a large table is being filled, it is nobody's. */
  empty(): void {
    this.kind = null;
    this.filled = 0;
    this.generation++;
    if (sharedSlot == this) sharedSlot = null;
  }

  assign(kind: Object, owner: Bytes): void {
    new Bytes(this.start, MAX_OWNER_SIZE).write(0, owner);
    this.kind = kind;
  }

  get hasSmallTables(): bool {
    return this.filled > 0;
  }

  hasRoomFor(size: i32): bool {
    return this.filled + size <= TABLE_SIZE;
  }

  /** Gives the address for a small table. */
  allocate(size: i32): usize {
    assert(this.hasRoomFor(size), "a small table does not fit its slot");
    this.filled += size;
    return this.entries + this.filled - size;
  }
}

for (let index = 0; index < SLOT_COUNT; index++) {
  SLOTS[index] = new Slot(MEMORY + index * (MAX_OWNER_SIZE + TABLE_SIZE));
}

@inline
export function tableClock(): u64 {
  return clock;
}

export function findLargeTableVartime(kind: Object, owner: Bytes): Slot | null {
  for (let index = 0; index < SLOT_COUNT; index++) {
    if (SLOTS[index].isFor(kind, owner)) return SLOTS[index];
  }
  return null;
}

export function leastRecentlyUsedSlot(): Slot {
  let oldest = SLOTS[0];
  for (let index = 1; index < SLOT_COUNT; index++) {
    if (SLOTS[index].lastUse < oldest.lastUse) oldest = SLOTS[index];
  }
  return oldest;
}

/**
 * Gives a slot that has room for a small table, or null. A large table gives way, since dozens of
 * small ones save more. Other small tables do so only if none has been used since `time`, or else
 * keys that come in turn would keep taking each other's.
 */
export function findSharedSlot(size: i32, time: u64): Slot | null {
  const slot = sharedSlot;
  if (slot && slot.hasRoomFor(size)) return slot;
  const oldest = leastRecentlyUsedSlot();
  if (oldest.hasSmallTables && oldest.lastUse > time) return null;
  oldest.empty();
  sharedSlot = oldest;
  return oldest;
}
