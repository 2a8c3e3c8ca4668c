// Wasm has no 128-bit arithmetic, so the host lends three signed 128-bit sums, which wrap on
// overflow. The C compiler inlines these imports and keeps the sums in registers
// (ext/host/wide.h). A sum holds anything until it is cleared, and any call may change it.

export const enum Sum {
  Running,
  Column,
  Diagonal,
}

@external("host", "clear")
export declare function wideClear(sum: Sum): void;

/** sum += a * b */
@external("host", "mac")
export declare function wideMultiplyAdd(sum: Sum, a: i64, b: i64): void;

/** sum += value */
@external("host", "add")
export declare function wideAdd(sum: Sum, value: i64): void;

/** sum += other */
@external("host", "merge")
export declare function wideMerge(sum: Sum, other: Sum): void;

/** sum >>= bits, keeping the sign, for 0 < bits < 64 */
@external("host", "shift")
export declare function wideShift(sum: Sum, bits: i32): void;

@external("host", "low")
export declare function wideLow(sum: Sum): i64;

/** Takes the lowest `bits` bits off a sum. */
@inline
export function wideTakeFrom(sum: Sum, bits: i32): i64 {
  const low = wideLow(sum) & (((<i64>1) << bits) - 1);
  wideShift(sum, bits);
  return low;
}

@inline
export function wideTake(bits: i32): i64 {
  return wideTakeFrom(Sum.Running, bits);
}
