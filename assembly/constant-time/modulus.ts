// Montgomery arithmetic on secrets, modulo a group's order or an RSA prime. It uses only the looped
// kernels: the unrolled ones keep their modulus in static memory.

import { Modulus } from "../math/modulus";
import { LIMB_BITS, LIMB_SIZE, Natural } from "../math/natural";
import { multiplyLooped, reduceLooped, squareLooped } from "../math/products";
import { GroupOrder } from "../math/scalar";
import { SecretBytes } from "./bytes";
import { copyIf, Mask, maskIfEqual, maskIfNegative } from "./mask";
import { copyOf, normalized, SecretNumber, smallNumber, subtractIfPast } from "./number";

const WINDOW_BITS = 4;
const WINDOW_VALUES = 1 << WINDOW_BITS;

/** x * R mod n, carried and below 2n. */
@unmanaged
export class SecretResidue {
  @inline
  get hidden(): Natural {
    return changetype<Natural>(this);
  }
}

/** Products pass through static memory, so whoever is done with one calls `wipeProducts`. */
export class SecretModulus {
  private constructor(
    readonly n: Modulus,
    private rSquared: SecretResidue,
  ) {}

  static ofOrder(order: GroupOrder): SecretModulus {
    return new SecretModulus(order, changetype<SecretResidue>(order.rSquared));
  }

  /** The number must be odd and above 2^`bitsBelow`, or else the results mean nothing. */
  static of(bigEndian: SecretBytes, bitsBelow: i32): SecretModulus {
    const bitLength = 8 * bigEndian.length;
    const count = (bitLength + 2 + LIMB_BITS - 1) / LIMB_BITS;
    const value = Natural.allocate(count);
    value.readBigEndian(bigEndian.hidden, count, LIMB_BITS);
    const n = new Modulus(value, bitLength, LIMB_BITS, count);

    // Doubles up to the residue of 2^count, whose power LIMB_BITS is that of R.
    const x = smallNumber(0, n);
    x[bitsBelow / LIMB_BITS] = (<i64>1) << (bitsBelow % LIMB_BITS);
    for (let power = bitsBelow; power < (LIMB_BITS + 1) * count; power++) {
      n.addMultiple(x, x, 1);
      subtractIfPast(x, n);
    }
    const modulus = new SecretModulus(n, changetype<SecretResidue>(x));
    modulus.rSquared = modulus.publicPower(modulus.rSquared, LIMB_BITS);
    return modulus;
  }

  /** The number must be below R * n. */
  remainder(bigEndian: SecretBytes): SecretNumber {
    const n = this.n;
    const wide = Natural.allocate(2 * n.limbCount);
    wide.readBigEndian(bigEndian.hidden, 2 * n.limbCount, LIMB_BITS);
    const overR = n.allocate();
    reduceLooped(overR, wide, n.value, n.negatedInverse, n.limbCount);
    return normalized(this.montgomeryProduct(this.rSquared.hidden, overR), n);
  }

  /** Whether 0 < x < n, for an `x` of n's length in bytes. */
  maskIfInRange(bigEndian: SecretBytes): Mask {
    const n = this.n;
    const x = n.allocate();
    x.readBigEndian(bigEndian.hidden, n.limbCount, LIMB_BITS);
    let bits: i64 = 0;
    for (let index = 0; index < n.limbCount; index++) bits |= x[index];
    n.addMultiple(x, n.value, -1);
    return maskIfNegative(x[n.limbCount - 1] & -bits);
  }

  /** a + sign * b */
  sum(a: SecretNumber, sign: i64, b: SecretNumber): SecretNumber {
    const sum = copyOf(a.hidden, this.n);
    this.n.addMultiple(sum, b.hidden, sign);
    return normalized(sum, this.n);
  }

  product(a: SecretNumber, b: SecretNumber): SecretNumber {
    return normalized(this.montgomeryProduct(this.toResidue(a).hidden, b.hidden), this.n);
  }

  toResidue(x: SecretNumber): SecretResidue {
    return changetype<SecretResidue>(this.montgomeryProduct(this.rSquared.hidden, x.hidden));
  }

  toNumber(x: SecretResidue): SecretNumber {
    return normalized(this.montgomeryProduct(x.hidden, smallNumber(1, this.n)), this.n);
  }

  times(a: SecretResidue, b: SecretResidue): SecretResidue {
    return changetype<SecretResidue>(this.montgomeryProduct(a.hidden, b.hidden));
  }

  /** `exponent` is public, and not zero. */
  publicPower(base: SecretResidue, exponent: u64): SecretResidue {
    const power = copyOf(base.hidden, this.n);
    for (let bit = 62 - <i32>clz(exponent); bit >= 0; bit--) {
      this.square(power);
      if ((exponent >> bit) & 1) this.multiply(power, power, base.hidden);
    }
    return changetype<SecretResidue>(power);
  }

  /** In fixed windows, each of which reads the whole table. */
  power(base: SecretResidue, exponent: SecretBytes): SecretResidue {
    const n = this.n;
    const table = new StaticArray<Natural>(WINDOW_VALUES);
    table[0] = this.montgomeryProduct(this.rSquared.hidden, smallNumber(1, n));
    for (let index = 1; index < WINDOW_VALUES; index++) {
      table[index] = this.montgomeryProduct(table[index - 1], base.hidden);
    }
    const power = copyOf(table[0], n);
    const factor = smallNumber(0, n);
    for (let window = 0; window < 2 * exponent.length; window++) {
      const byte = exponent.hidden.at(window >> 1);
      const digit = (byte >> (window & 1 ? 0 : WINDOW_BITS)) & (WINDOW_VALUES - 1);
      for (let index = 0; index < WINDOW_VALUES; index++) {
        copyIf(maskIfEqual(index, digit), factor, table[index], n.limbCount * LIMB_SIZE);
      }
      for (let bit = 0; bit < WINDOW_BITS; bit++) this.square(power);
      this.multiply(power, power, factor);
    }
    return changetype<SecretResidue>(power);
  }

  private montgomeryProduct(a: Natural, b: Natural): Natural {
    const out = this.n.allocate();
    this.multiply(out, a, b);
    return out;
  }

  private multiply(out: Natural, a: Natural, b: Natural): void {
    multiplyLooped(out, a, b, this.n.value, this.n.negatedInverse, this.n.limbCount);
  }

  private square(x: Natural): void {
    squareLooped(x, x, this.n.value, this.n.negatedInverse, this.n.limbCount);
  }
}
