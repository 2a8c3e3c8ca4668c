// The "collected" memory model: AssemblyScript's own garbage collector, so globals may hold anything.

import "./finalizer";
import "./spares";

/** A little garbage is left for a later call, as a collection costs more than a small call. */
const TOLERATED_GARBAGE: usize = 256 << 10;
const SCRATCH_SIZE: usize = 16 << 10;

/**
 * A buffer for what a call hands to the host. That is mostly small, and so bypasses the collector.
 */
const SCRATCH = memory.data(<i32>SCRATCH_SIZE, 16);
let scratchUsed: usize = 0;
const kept: Object[] = [];
/** The mark (see `markKept`) that the end of a call releases back to. It is 0 unless calls nest. */
let callStart: u64 = 0;
let collectAbove: usize = 0;

export function endStartup(): void {
  planCollection();
}

/** Keeps the collector from freeing an object that the host will read by its address. */
@global
export function keepUntilCallEnds(object: Object): void {
  kept.push(object);
}

@global
export function allocateUntilCallEnds(size: usize): usize {
  if (size <= SCRATCH_SIZE - scratchUsed) {
    const start = SCRATCH + scratchUsed;
    scratchUsed += (size + 15) & ~15;
    return start;
  }
  const buffer = changetype<ArrayBuffer>(__new(size, idof<ArrayBuffer>()));
  kept.push(buffer);
  return changetype<usize>(buffer);
}

@inline
@global
export function markKept(): u64 {
  return ((<u64>kept.length) << 32) | scratchUsed;
}

/** Undoes each `keepUntilCallEnds` since the mark, so that a loop of queries cannot fill memory. */
@inline
@global
export function releaseKept(mark: u64): void {
  scratchUsed = <usize>mark;
  const count = <i32>(mark >> 32);
  if (kept.length > count) kept.length = count;
}

/** Until `resumeCall`, the end of a nested call releases no object of the running call. */
export function suspendCall(): u64 {
  const outerStart = callStart;
  callStart = markKept();
  return outerStart;
}

export function resumeCall(outerStart: u64): void {
  callStart = outerStart;
}

/**
 * Whether the heap has grown enough for `endCall` to collect garbage. If not, the host may skip
 * `endCall`, unless the call used `keepUntilCallEnds` or `allocateUntilCallEnds`.
 */
@inline
export function hasGarbage(): bool {
  return __heapBytes() > collectAbove;
}

export function endCall(): void {
  releaseKept(callStart);
  if (!hasGarbage()) return;
  __collect();
  planCollection();
}

function planCollection(): void {
  const live = __heapBytes();
  collectAbove = live + max(TOLERATED_GARBAGE, live / 4);
}
