// Bernstein and Yang, "Fast constant-time gcd computation and modular inversion" (2019): a limb's
// worth of divsteps is found from the lowest limbs, then applied to the whole numbers as a matrix.

import { Modulus } from "./modulus";
import { Natural } from "./natural";
import { Sum, wideClear, wideLow, wideMultiplyAdd, wideTakeFrom } from "./wide";

/** Takes (f, g) to 2^steps times their next values. |u| + |v| and |q| + |r| are at most 2^steps. */
export class Transition {
  u: i64 = 0;
  v: i64 = 0;
  q: i64 = 0;
  r: i64 = 0;
  delta: i64 = 1;

  @inline
  set(delta: i64, u: i64, v: i64, q: i64, r: i64): void {
    this.delta = delta;
    this.u = u;
    this.v = v;
    this.q = q;
    this.r = r;
  }
}

/** (f, g) = the matrix times (f, g), over a limb's base, which divides it exactly. */
export function applyToRemainders(
  step: Transition,
  f: Natural,
  g: Natural,
  count: i32,
  bits: i32,
): void {
  const u = step.u;
  const v = step.v;
  const q = step.q;
  const r = step.r;
  wideClear(Sum.Running);
  wideClear(Sum.Column);
  for (let index = 0; index < count; index++) {
    wideMultiplyAdd(Sum.Running, u, f[index]);
    wideMultiplyAdd(Sum.Running, v, g[index]);
    wideMultiplyAdd(Sum.Column, q, f[index]);
    wideMultiplyAdd(Sum.Column, r, g[index]);
    // The first limbs are zero, and the second take their place.
    f[max(index - 1, 0)] = wideTakeFrom(Sum.Running, bits);
    g[max(index - 1, 0)] = wideTakeFrom(Sum.Column, bits);
  }
  f[count - 1] = wideLow(Sum.Running);
  g[count - 1] = wideLow(Sum.Column);
}

/** The same modulo n: a multiple of n makes each division exact, and adds n at most. */
export function applyToFactors(step: Transition, d: Natural, e: Natural, modulus: Modulus): void {
  const u = step.u;
  const v = step.v;
  const q = step.q;
  const r = step.r;
  const n = modulus.value;
  const count = modulus.limbCount;
  const bits = modulus.limbBits;
  const mask = ((<i64>1) << bits) - 1;
  const forD = ((u * d[0] + v * e[0]) * modulus.negatedInverse) & mask;
  const forE = ((q * d[0] + r * e[0]) * modulus.negatedInverse) & mask;
  wideClear(Sum.Running);
  wideClear(Sum.Column);
  for (let index = 0; index < count; index++) {
    wideMultiplyAdd(Sum.Running, u, d[index]);
    wideMultiplyAdd(Sum.Running, v, e[index]);
    wideMultiplyAdd(Sum.Running, forD, n[index]);
    wideMultiplyAdd(Sum.Column, q, d[index]);
    wideMultiplyAdd(Sum.Column, r, e[index]);
    wideMultiplyAdd(Sum.Column, forE, n[index]);
    d[max(index - 1, 0)] = wideTakeFrom(Sum.Running, bits);
    e[max(index - 1, 0)] = wideTakeFrom(Sum.Column, bits);
  }
  d[count - 1] = wideLow(Sum.Running);
  e[count - 1] = wideLow(Sum.Column);
}

/** Theorem 11.2, for numbers of 46 bits or more. */
export function maxDivsteps(bitLength: i32): i32 {
  return (49 * bitLength + 57) / 17;
}
