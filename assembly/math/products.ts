// Multiplication and Montgomery reduction for any size, one column at a time.
// Inputs are carried, with at most 139 limbs, so no sum passes 2^127 (see natural.ts).

import { sumColumn } from "../generated/column-sum";
import { limb, LIMB_BITS, LIMB_MASK, LIMB_SIZE, setLimb } from "./natural";
import {
  Sum,
  wideAdd,
  wideClear,
  wideLow,
  wideMerge,
  wideMultiplyAdd,
  wideShift,
  wideTake,
} from "./wide";

/** Sets the column's sum to that of a[i] * b[k - i], for `from <= i < end` and both in range. */
@inline
function findColumn(a: usize, b: usize, count: i32, k: i32, from: i32, end: i32): void {
  const first = max(from, k - count + 1);
  sumColumn(a + first * LIMB_SIZE, b + (k - first) * LIMB_SIZE, min(end, count) - first);
}

/** `product` gets `2 * count` limbs, and must not overlap the inputs. */
export function multiplyWide(product: usize, a: usize, b: usize, count: i32): void {
  wideClear(Sum.Running);
  for (let k = 0; k < 2 * count; k++) {
    findColumn(a, b, count, k, 0, k + 1);
    wideMerge(Sum.Running, Sum.Column);
    setLimb(product, k, wideTake(LIMB_BITS));
  }
}

/** As `multiplyWide`, with each product of two different limbs found once and counted twice. */
export function squareWide(product: usize, a: usize, count: i32): void {
  wideClear(Sum.Running);
  for (let k = 0; k < 2 * count; k++) {
    findColumn(a, a, count, k, 0, (k + 1) >> 1);
    wideMerge(Sum.Column, Sum.Column);
    if ((k & 1) == 0) wideMultiplyAdd(Sum.Column, limb(a, k >> 1), limb(a, k >> 1));
    wideMerge(Sum.Running, Sum.Column);
    setLimb(product, k, wideTake(LIMB_BITS));
  }
}

/**
 * out = (product + m * n) / R, where R = 2^(59 * count) and m < R makes the division exact.
 * So out < product / R + n. The low half of `product` is overwritten with m.
 */
export function reduceWide(
  out: usize,
  product: usize,
  n: usize,
  negatedInverse: i64,
  count: i32,
): void {
  wideClear(Sum.Running);
  for (let k = 0; k < 2 * count; k++) {
    // The sum starts with the highest index of n, so m's newest limb is needed last.
    findColumn(n, product, count, k, 1, k + 1);
    wideAdd(Sum.Column, limb(product, k));
    wideMerge(Sum.Running, Sum.Column);
    if (k < count) {
      const m = (wideLow(Sum.Running) * negatedInverse) & LIMB_MASK;
      setLimb(product, k, m);
      wideMultiplyAdd(Sum.Running, m, limb(n, 0));
      wideShift(Sum.Running, LIMB_BITS);
    } else {
      setLimb(out, k - count, wideTake(LIMB_BITS));
    }
  }
}
