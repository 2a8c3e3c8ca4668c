import { Bytes } from "../encoding/bytes";
import { MAX_LIMBS } from "../generated/column-sum";
import { multiplyUnrolled, squareUnrolled } from "../generated/rsa";
import {
  addMultiple,
  allocateLimbs,
  bitLengthOf,
  compare,
  copyLimbs,
  limb,
  LIMB_BITS,
  LIMB_MASK,
  LIMB_SIZE,
  readBigEndian,
  setLimb,
  setSmall,
  toBigEndian,
} from "./natural";
import { multiplyWide, reduceWide, squareWide } from "./products";

export const MAX_MODULUS_BITS = 8192;
const PRODUCT = memory.data(2 * MAX_LIMBS * LIMB_SIZE, 8);

/**
 * Montgomery arithmetic modulo an odd n, with R = 2^(59 * limbCount) > 4n. Operands are carried
 * and below 2n, and so are results: (2n * 2n + R * n) / R < 2n. Results may overwrite operands.
 */
export class Modulus {
  readonly bitLength: i32;
  readonly limbCount: i32;
  readonly value: usize;
  /** -1/n mod 2^59 */
  readonly negatedInverse: i64;
  private readonly rSquaredLimbs: usize;
  private hasRSquared: bool = false;

  constructor(bigEndian: Bytes) {
    const bitLength = bitLengthOf(bigEndian);
    assert(bitLength <= MAX_MODULUS_BITS, "the modulus is too long");
    // Two spare bits make R > 4n, and whole bytes let `read` take any number of `byteLength`.
    const limbCount = (max(bitLength + 2, (bitLength + 7) & ~7) + LIMB_BITS - 1) / LIMB_BITS;
    const value = allocateLimbs(limbCount);
    readBigEndian(value, bigEndian.withoutLeadingZeros(), limbCount);
    this.bitLength = bitLength;
    this.limbCount = limbCount;
    this.value = value;
    this.negatedInverse = -invertOddWord(limb(value, 0)) & LIMB_MASK;
    this.rSquaredLimbs = allocateLimbs(limbCount);
  }

  @inline
  get byteLength(): i32 {
    return (this.bitLength + 7) >> 3;
  }

  /** Reads at most `byteLength` bytes, and says whether the number is below n. */
  read(out: usize, bigEndian: Bytes): bool {
    readBigEndian(out, bigEndian, this.limbCount);
    return compare(out, this.value, this.limbCount) < 0;
  }

  /** `x` must be in [0, n]. */
  toBytes(x: usize): Bytes {
    return toBigEndian(x, this.limbCount, this.byteLength);
  }

  /** Carries `x`, which must be within a few multiples of n, and brings it into [0, n). */
  normalize(x: usize): void {
    const count = this.limbCount;
    addMultiple(x, x, 0, count);
    while (limb(x, count - 1) < 0) addMultiple(x, this.value, 1, count);
    while (compare(x, this.value, count) >= 0) addMultiple(x, this.value, -1, count);
  }

  /** out = a * b / R */
  multiply(out: usize, a: usize, b: usize): void {
    if (multiplyUnrolled(out, a, b, this.value, this.negatedInverse, this.limbCount)) return;
    multiplyWide(PRODUCT, a, b, this.limbCount);
    this.reduceProduct(out);
  }

  /** x = x * x / R, `times` times over. */
  square(x: usize, times: i32): void {
    if (squareUnrolled(x, x, times, this.value, this.negatedInverse, this.limbCount)) return;
    for (; times > 0; times--) {
      squareWide(PRODUCT, x, this.limbCount);
      this.reduceProduct(x);
    }
  }

  /** out = a * R */
  toMontgomery(out: usize, a: usize): void {
    this.multiply(out, a, this.rSquared);
  }

  /** out = the remainder of a number below R * n. */
  remainder(out: usize, bigEndian: Bytes): void {
    readBigEndian(PRODUCT, bigEndian, 2 * this.limbCount);
    this.reduceProduct(out);
    this.toMontgomery(out, out);
    this.normalize(out);
  }

  /** out = base^exponent mod n, for an odd exponent above 1. `out` must not be `base`. */
  power(out: usize, base: usize, exponent: u64): void {
    const montgomeryBase = allocateLimbs(this.limbCount);
    this.toMontgomery(montgomeryBase, base);
    // Multiplying last by the plain base also takes the result out of Montgomery form.
    this.montgomeryPower(out, montgomeryBase, exponent - 1);
    this.multiply(out, out, base);
    this.normalize(out);
  }

  /** R^2 mod n. It is found on first use, because most keys of a large set are never used. */
  get rSquared(): usize {
    if (!this.hasRSquared) this.findRSquared();
    return this.rSquaredLimbs;
  }

  private reduceProduct(out: usize): void {
    reduceWide(out, PRODUCT, this.value, this.negatedInverse, this.limbCount);
  }

  private montgomeryPower(out: usize, base: usize, exponent: u64): void {
    copyLimbs(out, base, this.limbCount);
    let squarings = 0;
    for (let bit = 62 - <i32>clz(exponent); bit >= 0; bit--) {
      squarings++;
      if (((exponent >> bit) & 1) == 0) continue;
      this.square(out, squarings);
      this.multiply(out, out, base);
      squarings = 0;
    }
    this.square(out, squarings);
  }

  /** Doubles up to 2^limbCount in Montgomery form, whose 59th power is R in Montgomery form. */
  private findRSquared(): void {
    const count = this.limbCount;
    const topBit = this.bitLength - 1;
    const x = allocateLimbs(count);
    setSmall(x, 0, count);
    setLimb(x, topBit / LIMB_BITS, (<i64>1) << (topBit % LIMB_BITS));
    for (let power = topBit; power < (LIMB_BITS + 1) * count; power++) {
      addMultiple(x, x, 1, count);
      if (compare(x, this.value, count) >= 0) addMultiple(x, this.value, -1, count);
    }
    this.montgomeryPower(this.rSquaredLimbs, x, LIMB_BITS);
    this.normalize(this.rSquaredLimbs);
    this.hasRSquared = true;
  }
}

/** Newton's iteration doubles the number of correct bits, starting from three. */
function invertOddWord(odd: i64): i64 {
  let inverse = odd;
  for (let bits = 3; bits < 64; bits *= 2) inverse *= 2 - odd * inverse;
  return inverse;
}
