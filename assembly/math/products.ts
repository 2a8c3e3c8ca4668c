// Plain multiplication and Montgomery reduction for any size, one column at a time.
// Inputs are carried, with at most 139 limbs, so no sum passes 2^127 (see natural.ts).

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

/** Adds up[0] * down[3] + … + up[3] * down[0]. */
@inline
function addFourProducts(sum: Sum, up: usize, down: usize): void {
  // The highest addresses come first, so that one bounds check on each side covers the rest.
  const lastUp = load<i64>(up, 24);
  wideMultiplyAdd(sum, load<i64>(down, 24), load<i64>(up));
  wideMultiplyAdd(sum, load<i64>(down, 16), load<i64>(up, 8));
  wideMultiplyAdd(sum, load<i64>(down, 8), load<i64>(up, 16));
  wideMultiplyAdd(sum, load<i64>(down), lastUp);
}

/** Adds a[i] * b[k - i] for `first <= i < end`. */
@inline
function addColumn(sum: Sum, a: usize, b: usize, k: i32, first: i32, end: i32): void {
  const upEnd = a + <usize>end * LIMB_SIZE;
  let up = a + <usize>first * LIMB_SIZE;
  let down = b + <usize>(k - first + 1) * LIMB_SIZE;
  for (; up + 4 * LIMB_SIZE <= upEnd; up += 4 * LIMB_SIZE) {
    down -= 4 * LIMB_SIZE;
    addFourProducts(sum, up, down);
  }
  for (; up < upEnd; up += LIMB_SIZE) {
    down -= LIMB_SIZE;
    wideMultiplyAdd(sum, load<i64>(up), load<i64>(down));
  }
}

/** `product` gets `2 * count` limbs, and must not overlap the inputs. */
export function multiplyWide(product: usize, a: usize, b: usize, count: i32): void {
  wideClear(Sum.Running);
  for (let k = 0; k < 2 * count; k++) {
    addColumn(Sum.Running, a, b, k, max(0, k - count + 1), min(k + 1, count));
    setLimb(product, k, wideTake(LIMB_BITS));
  }
}

/** As `multiplyWide`, with each product of two different limbs found once and counted twice. */
export function squareWide(product: usize, a: usize, count: i32): void {
  wideClear(Sum.Running);
  for (let k = 0; k < 2 * count; k++) {
    wideClear(Sum.Column);
    addColumn(Sum.Column, a, a, k, max(0, k - count + 1), (k + 1) >> 1);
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
    wideClear(Sum.Column);
    wideAdd(Sum.Column, limb(product, k));
    addColumn(Sum.Column, product, n, k, max(0, k - count + 1), min(k, count));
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
