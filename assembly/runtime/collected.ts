// The "collected" memory model: AssemblyScript's own garbage collector, so globals may hold anything.

/** A little garbage is left for a later call, as a collection costs more than a small call. */
const TOLERATED_GARBAGE: usize = 256 << 10;

const kept: Object[] = [];
let collectAbove: usize = 0;

export function endStartup(): void {
  planCollection();
}

/** Protects what the host will read by address alone. */
@global
export function keepUntilCallEnds(object: Object): void {
  kept.push(object);
}

/** Whether `endCall` has anything to do after a call that kept nothing. */
@inline
export function hasGarbage(): bool {
  return __heapBytes() > collectAbove;
}

export function endCall(): void {
  kept.length = 0;
  if (!hasGarbage()) return;
  __collect();
  planCollection();
}

function planCollection(): void {
  const live = __heapBytes();
  collectAbove = live + max(TOLERATED_GARBAGE, live / 4);
}
