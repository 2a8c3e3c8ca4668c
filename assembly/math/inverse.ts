// Bernstein and Yang, "Fast constant-time gcd computation and modular inversion" (2019), in
// variable time: a limb's worth of divsteps is found from the lowest limbs, then applied as a matrix.

import { Modulus } from "./modulus";
import { Natural } from "./natural";
import { Sum, wideClear, wideLow, wideMultiplyAdd, wideTakeFrom } from "./wide";

/** Takes (f, g) to 2^steps times their next values. |u| + |v| and |q| + |r| are at most 2^steps. */
class Transition {
  u: i64 = 0;
  v: i64 = 0;
  q: i64 = 0;
  r: i64 = 0;
  delta: i64 = 1;

  advanceVartime(f: i64, g: i64, steps: i64): void {
    let delta = this.delta;
    let u: i64 = 1;
    let v: i64 = 0;
    let q: i64 = 0;
    let r: i64 = 1;
    for (let left = steps; ;) {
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
      const taken = min(min(1 - delta, left), 6);
      const factor = (g * f * (f * f - 2)) & ((1 << taken) - 1);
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

/** (f, g) = the matrix times (f, g), over a limb's base, which divides it exactly. */
function applyToRemainders(step: Transition, f: Natural, g: Natural, count: i32, bits: i32): void {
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
function applyToFactors(step: Transition, d: Natural, e: Natural, modulus: Modulus): void {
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
function maxDivsteps(bitLength: i32): i32 {
  return (49 * bitLength + 57) / 17;
}

/** out = y / x mod n, for a prime n, 0 < x < n and a carried y below 2n. `out` may be either. */
export function divideVartime(out: Natural, y: Natural, x: Natural, modulus: Modulus): void {
  const count = modulus.limbCount;
  const bits = modulus.limbBits;
  // Throughout, f * y = d * x and g * y = e * x mod n.
  const f = modulus.allocate();
  const g = modulus.allocate();
  const d = modulus.allocate();
  const e = modulus.allocate();
  f.copyFrom(modulus.value, count);
  g.copyFrom(x, count);
  d.setSmall(0, count);
  e.copyFrom(y, count);

  const step = new Transition();
  for (let taken = 0; !g.isZeroVartime(count); taken += bits) {
    assert(taken < maxDivsteps(modulus.bitLength), "the inversion does not end");
    step.advanceVartime(f[0], g[0], bits);
    applyToRemainders(step, f, g, count, bits);
    applyToFactors(step, d, e, modulus);
  }

  const sign: i64 = f[count - 1] < 0 ? -1 : 1;
  g.setSmall(1, count);
  modulus.addMultiple(g, f, -sign);
  assert(g.isZeroVartime(count), "the number has no inverse");
  out.setSmall(0, count);
  modulus.addMultiple(out, d, sign);
  modulus.normalizeVartime(out);
}
