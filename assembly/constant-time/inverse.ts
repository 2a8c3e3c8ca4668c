// Inversion by divsteps, with as many of them as any number can need.

import { Modulus } from "../math/modulus";
import { applyToFactors, applyToRemainders, maxDivsteps, Transition } from "../math/transition";
import { Mask, maskIfNegative } from "./mask";
import { copyOf, normalized, SecretNumber, smallNumber, subtractIfPast } from "./number";

@inline
function negatedIf(mask: Mask, value: i64): i64 {
  return (value ^ mask) - mask;
}

/** An odd g loses f if delta > 0, and f then takes g's old value. Otherwise an odd g gains f. */
function advance(step: Transition, f: i64, g: i64, steps: i32): void {
  let delta = step.delta;
  let u: i64 = 1;
  let v: i64 = 0;
  let q: i64 = 0;
  let r: i64 = 1;
  for (; steps > 0; steps--) {
    const isOdd = maskIfNegative(g << 63);
    const isPositive = maskIfNegative(-delta);
    g += negatedIf(isPositive, f) & isOdd;
    q += negatedIf(isPositive, u) & isOdd;
    r += negatedIf(isPositive, v) & isOdd;
    const swaps = isOdd & isPositive;
    delta = negatedIf(swaps, delta) + 1;
    f += g & swaps;
    u = (u + (q & swaps)) << 1;
    v = (v + (r & swaps)) << 1;
    g >>= 1;
  }
  step.set(delta, u, v, q, r);
}

/** For a prime n, and an `x` that is not zero. */
export function inverseOf(x: SecretNumber, n: Modulus): SecretNumber {
  // Throughout, f = d * x and g = e * x mod n, and d and e are in [-n, n).
  const f = copyOf(n.value, n);
  const g = copyOf(x.hidden, n);
  const d = smallNumber(0, n);
  const e = smallNumber(1, n);
  const step = new Transition();
  for (let taken = 0; taken < maxDivsteps(n.bitLength); taken += n.limbBits) {
    advance(step, f[0], g[0], n.limbBits);
    applyToRemainders(step, f, g, n.limbCount, n.limbBits);
    applyToFactors(step, d, e, n);
    subtractIfPast(d, n);
    subtractIfPast(e, n);
  }
  // Now f is 1 or -1.
  const inverse = smallNumber(0, n);
  n.addMultiple(inverse, d, maskIfNegative(f[n.limbCount - 1]) | 1);
  return normalized(inverse, n);
}
