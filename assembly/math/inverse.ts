// Division by divsteps, in variable time: runs of zeros are skipped, and it stops when g is zero.

import { Modulus } from "./modulus";
import { Natural } from "./natural";
import { applyToFactors, applyToRemainders, maxDivsteps, Transition } from "./transition";

function advanceVartime(step: Transition, f: i64, g: i64, steps: i64): void {
  let delta = step.delta;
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
  step.set(delta, u, v, q, r);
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
    advanceVartime(step, f[0], g[0], bits);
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
