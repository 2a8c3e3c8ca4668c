// The "collected" memory model: AssemblyScript's own garbage collector, so globals may hold anything.

/** A little garbage is left for a later call, as a collection costs more than a small call. */
const TOLERATED_GARBAGE: usize = 256 << 10;

const kept: Object[] = [];
/** So many of those are outer calls'. */
let keptByOuterCalls = 0;
let collectAbove: usize = 0;

export function endStartup(): void {
  planCollection();
}

/** Protects what the host will read by address alone. */
@global
export function keepUntilCallEnds(object: Object): void {
  kept.push(object);
}

@inline
@global
export function markKept(): i32 {
  return kept.length;
}

/** Lets go of what was kept since the mark, so that a loop of queries does not fill the memory. */
@inline
@global
export function releaseKept(mark: i32): void {
  kept.length = mark;
}

/** Until `resumeCall`, the end of a call spares all that the running one has kept. */
export function suspendCall(): usize {
  const outer = keptByOuterCalls;
  keptByOuterCalls = kept.length;
  return outer;
}

export function resumeCall(outer: usize): void {
  keptByOuterCalls = <i32>outer;
}

/** Whether `endCall` has anything to do after a call that kept nothing. */
@inline
export function hasGarbage(): bool {
  return __heapBytes() > collectAbove;
}

export function endCall(): void {
  kept.length = keptByOuterCalls;
  if (!hasGarbage()) return;
  __collect();
  planCollection();
}

function planCollection(): void {
  const live = __heapBytes();
  collectAbove = live + max(TOLERATED_GARBAGE, live / 4);
}
