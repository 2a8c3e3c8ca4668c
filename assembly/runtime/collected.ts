// The "collected" memory model: AssemblyScript's own garbage collector, so globals may hold anything.

/** A little garbage is left for a later call, as a collection costs more than a small call. */
const TOLERATED_GARBAGE: usize = 256 << 10;

const kept: Object[] = [];
let liveBytes: usize = 0;

export function endStartup(): void {
  liveBytes = __heapBytes();
}

/** Protects what the host will read by address alone. */
@global
export function keepUntilCallEnds(object: Object): void {
  kept.push(object);
}

export function endCall(): void {
  if (kept.length > 0) kept.length = 0;
  if (__heapBytes() > liveBytes + max(TOLERATED_GARBAGE, liveBytes / 4)) {
    __collect();
    liveBytes = __heapBytes();
  }
}
