// Secret integers, and how they are brought into range. Their count of limbs is the modulus's.

import { Modulus } from "../math/modulus";
import { Natural } from "../math/natural";
import { SecretBytes } from "./bytes";
import { maskIfNegative } from "./mask";

/** Carried, and in [0, n). It is no Natural, so that variable-time code cannot take it. */
@unmanaged
export class SecretNumber {
  @inline
  get hidden(): Natural {
    return changetype<Natural>(this);
  }

  toBytes(n: Modulus): SecretBytes {
    return new SecretBytes(n.toBytes(this.hidden));
  }
}

/** `x` is carried. */
export function addIfNegative(x: Natural, n: Modulus): void {
  n.addMultiple(x, n.value, -maskIfNegative(x[n.limbCount - 1]));
}

/** Carries `x`, and takes n off unless it is below n. */
export function subtractIfPast(x: Natural, n: Modulus): void {
  n.addMultiple(x, n.value, -1);
  addIfNegative(x, n);
}

/** Takes over `x`, which must be in [-n, 2n) and need not be carried. */
export function normalized(x: Natural, n: Modulus): SecretNumber {
  subtractIfPast(x, n);
  addIfNegative(x, n);
  return changetype<SecretNumber>(x);
}

export function copyOf(x: Natural, n: Modulus): Natural {
  const copy = n.allocate();
  copy.copyFrom(x, n.limbCount);
  return copy;
}

export function smallNumber(value: i64, n: Modulus): Natural {
  const number = n.allocate();
  number.setSmall(value, n.limbCount);
  return number;
}
