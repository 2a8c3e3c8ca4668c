// The "arena" memory model: allocation moves a cursor, and the end of a call moves it back.
// What module-level code allocates is permanent. Anything else must not outlive its call.

import { AL_MASK, BLOCK, BLOCK_OVERHEAD, OBJECT, OBJECT_OVERHEAD, TOTAL_OVERHEAD } from "rt/common";
import { discardPages, markAccessible, noteSecrets } from "./host";

const PAGE_SIZE: usize = 0x10000;
/**
 * A call's pages past this size go back to the system, so one big input does not keep memory in
 * use.
 */
const RETAINED_SIZE: usize = 2 << 20;
const MAX_ALLOCATION: usize = 1 << 30;

/** Always `BLOCK_OVERHEAD` short of an aligned address, so that payloads are aligned. */
let cursor: usize = firstBlockAfter(__heap_base);
let limit: usize = <usize>memory.size() * PAGE_SIZE;
let callStart: usize = 0;
let highWater: usize = 0;
let hasSecrets = false;

@inline
function firstBlockAfter(address: usize): usize {
  return ((address + BLOCK_OVERHEAD + AL_MASK) & ~AL_MASK) - BLOCK_OVERHEAD;
}

/**
 * Reserves a large permanent block, for module-level code. The block comes from the top of the
 * memory, so that the small objects that every connection touches lie together at the bottom.
 */
export function reserve(size: usize): usize {
  if (size > MAX_ALLOCATION || cursor + size + PAGE_SIZE > limit) outOfMemory();
  // The end of a call discards whole pages, so the block must not share a page with the arena.
  limit = (limit - size) & ~(PAGE_SIZE - 1);
  return limit;
}

/** A fixed space for objects that outlive their call, until it is cleared. */
export class Region {
  private readonly start: usize;
  private otherCursor: usize;
  private otherLimit: usize;

  constructor(size: usize) {
    const start = firstBlockAfter(reserve(size + AL_MASK));
    this.start = start;
    this.otherCursor = start;
    this.otherLimit = start + size;
  }

  get available(): usize {
    return this.otherLimit - this.otherCursor;
  }

  clear(): void {
    if (isDefined(CHECKED_BUILD)) markAccessible(this.start, this.otherCursor - this.start, false);
    this.otherCursor = this.start;
  }

  /** Every allocation up to `leave` lands in the region. */
  enter(): void {
    this.swap();
  }

  leave(): void {
    this.swap();
  }

  private swap(): void {
    const oldCursor = cursor;
    const oldLimit = limit;
    cursor = this.otherCursor;
    limit = this.otherLimit;
    this.otherCursor = oldCursor;
    this.otherLimit = oldLimit;
  }
}

export function endStartup(): void {
  callStart = cursor;
  if (isDefined(CHECKED_BUILD)) markAccessible(cursor, limit - cursor, false);
}

/** Nothing is freed during a call, so there is nothing to hold on to. */
@inline
@global
export function keepUntilCallEnds(_object: Object): void {}

@inline
export function markTemporaries(): usize {
  return cursor;
}

/** Frees everything allocated since the mark, for loops that would otherwise fill the arena. */
@inline
export function releaseTemporaries(mark: usize): void {
  if (isDefined(CHECKED_BUILD)) markAccessible(mark, cursor - mark, false);
  highWater = max(highWater, cursor);
  cursor = mark;
}

@inline
@global
export function allocateUntilCallEnds(size: usize): usize {
  return __alloc(size);
}

@inline
@global
export function markKept(): u64 {
  return 0;
}

/** Only the end of the call frees anything. */
@inline
@global
export function releaseKept(_mark: u64): void {}

/**
 * Until `resumeCall`, nested calls allocate above the running call's memory, and leave it intact.
 */
export function suspendCall(): u64 {
  const outerStart = callStart;
  callStart = cursor;
  return outerStart;
}

export function resumeCall(outerStart: u64): void {
  callStart = <usize>outerStart;
}

/** Whether the call has allocated memory, which `endCall` must free. */
@inline
export function hasGarbage(): bool {
  return max(cursor, highWater) > callStart;
}

/**
 * Has all the call's allocations zeroed when it ends, even by an error. The call must run no query.
 */
export function wipeWhenCallEnds(): void {
  if (!hasSecrets) noteSecrets(true);
  hasSecrets = true;
}

function wipeCall(): void {
  const size = highWater - callStart;
  if (isDefined(CHECKED_BUILD)) markAccessible(callStart, size, true);
  memory.fill(callStart, 0, size);
  if (isDefined(CHECKED_BUILD)) markAccessible(callStart, size, false);
  hasSecrets = false;
  noteSecrets(false);
}

export function endCall(): void {
  releaseTemporaries(callStart);
  if (hasSecrets) wipeCall();
  if (highWater - callStart > RETAINED_SIZE + PAGE_SIZE) {
    const first = (callStart + RETAINED_SIZE) & ~(PAGE_SIZE - 1);
    discardPages(first, (highWater - first + PAGE_SIZE - 1) & ~(PAGE_SIZE - 1));
  }
  highWater = callStart;
}

function outOfMemory(): void {
  // The memory's size is fixed, so the host answers this with its out-of-memory error.
  memory.grow(1);
  unreachable();
}

// The rest is the interface that the compiler expects of a runtime.

@global
export function __alloc(size: usize): usize {
  const payload = cursor + BLOCK_OVERHEAD;
  const next = firstBlockAfter(payload + size + (isDefined(CHECKED_BUILD) ? 32 : 0));
  if (size > MAX_ALLOCATION || next > limit) outOfMemory();
  if (isDefined(CHECKED_BUILD)) markAccessible(cursor, BLOCK_OVERHEAD + size, true);
  changetype<BLOCK>(cursor).mmInfo = size;
  cursor = next;
  return payload;
}

@global
export function __realloc(old: usize, size: usize): usize {
  const moved = __alloc(size);
  memory.copy(moved, old, min(size, changetype<BLOCK>(old - BLOCK_OVERHEAD).mmInfo));
  return moved;
}

/** Does not zero: with a runtime other than its own, the standard library does that itself. */
@global
export function __new(size: usize, id: u32): usize {
  const object = __alloc(OBJECT_OVERHEAD + min(size, MAX_ALLOCATION)) + OBJECT_OVERHEAD;
  const header = changetype<OBJECT>(object - TOTAL_OVERHEAD);
  header.rtId = id;
  header.rtSize = <u32>size;
  return object;
}

@global
export function __renew(old: usize, size: usize): usize {
  const header = changetype<OBJECT>(old - TOTAL_OVERHEAD);
  const moved = __new(size, header.rtId);
  memory.copy(moved, old, min(size, <usize>header.rtSize));
  return moved;
}

@global
export function __free(_block: usize): void {}

@global
export function __link(_parent: usize, _child: usize, _expectMultiple: bool): void {}

@global
export function __visit(_object: usize, _cookie: u32): void {}
