// Bernstein and Yang, "Fast constant-time gcd computation and modular inversion" (2019), in
// variable time: divsteps are found 59 at a time from the lowest limbs, then applied as a matrix.

import { Modulus } from "./modulus";
import {
  addMultiple,
  allocateLimbs,
  copyLimbs,
  isZero,
  limb,
  LIMB_BITS,
  LIMB_MASK,
  setLimb,
  setSmall,
} from "./natural";
import { Sum, wideClear, wideLow, wideMultiplyAdd, wideShift, wideTake } from "./wide";

/** Takes (f, g) to 2^59 times their next values. |u| + |v| and |q| + |r| are at most 2^59. */
class Transition {
  u: i64 = 0;
  v: i64 = 0;
  q: i64 = 0;
  r: i64 = 0;
  delta: i64 = 1;

  advance(f: i64, g: i64): void {
    let delta = this.delta;
    let u: i64 = 1;
    let v: i64 = 0;
    let q: i64 = 0;
    let r: i64 = 1;
    for (let left: i64 = LIMB_BITS; ;) {
      const zeros = ctz(g | (1 << left));
      g >>= zeros;
      u <<= zeros;
      v <<= zeros;
      delta += zeros;
      left -= zeros;
      if (left == 0) break;
      if (delta > 0) {
        const oldF = f;
        const oldU = u;
        const oldV = v;
        delta = -delta;
        f = g;
        u = q;
        v = r;
        g = -oldF;
        q = -oldU;
        r = -oldV;
      }
      // No swap comes for 1 - delta steps, and f (f^2 - 2) is -1/f to six bits.
      const steps = min(min(1 - delta, left), 6);
      const factor = (g * f * (f * f - 2)) & ((1 << steps) - 1);
      g += factor * f;
      q += factor * u;
      r += factor * v;
    }
    this.delta = delta;
    this.u = u;
    this.v = v;
    this.q = q;
    this.r = r;
  }
}

/**
 * out = (s * a + t * b + m * n) / 2^59, with m < 2^59 chosen to make the division exact. So `out`
 * passes the larger of |a| and |b| by n at most. It may be `a` or `b`.
 */
function combine(out: usize, s: i64, a: usize, t: i64, b: usize, modulus: Modulus): void {
  const count = modulus.limbCount;
  const n = modulus.value;
  const m = ((s * limb(a, 0) + t * limb(b, 0)) * modulus.negatedInverse) & LIMB_MASK;
  wideClear(Sum.Running);
  for (let index = 0; index < count; index++) {
    wideMultiplyAdd(Sum.Running, s, limb(a, index));
    wideMultiplyAdd(Sum.Running, t, limb(b, index));
    wideMultiplyAdd(Sum.Running, m, limb(n, index));
    if (index == 0) wideShift(Sum.Running, LIMB_BITS);
    else setLimb(out, index - 1, wideTake(LIMB_BITS));
  }
  setLimb(out, count - 1, wideLow(Sum.Running));
}

/** out = 1/x mod n, for a prime n and 0 < x < n. `out` may be `x`. */
export function invertVartime(out: usize, x: usize, modulus: Modulus): void {
  const count = modulus.limbCount;
  // Throughout, f = d * x and g = e * x mod n.
  let f = allocateLimbs(count);
  let d = allocateLimbs(count);
  let spare = allocateLimbs(count);
  const g = allocateLimbs(count);
  const e = allocateLimbs(count);
  copyLimbs(f, modulus.value, count);
  copyLimbs(g, x, count);
  setSmall(d, 0, count);
  setSmall(e, 1, count);

  const step = new Transition();
  while (!isZero(g, count)) {
    step.advance(limb(f, 0), limb(g, 0));
    const oldF = f;
    const oldD = d;
    f = spare;
    combine(f, step.u, oldF, step.v, g, modulus);
    combine(g, step.q, oldF, step.r, g, modulus);
    d = oldF;
    combine(d, step.u, oldD, step.v, e, modulus);
    combine(e, step.q, oldD, step.r, e, modulus);
    spare = oldD;
  }

  const sign: i64 = limb(f, count - 1) < 0 ? -1 : 1;
  setSmall(g, 1, count);
  addMultiple(g, f, -sign, count);
  assert(isZero(g, count), "the number has no inverse");
  setSmall(out, 0, count);
  addMultiple(out, d, sign, count);
  modulus.normalize(out);
}
