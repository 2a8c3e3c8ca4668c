// The curves' prime fields. An element is an array of limbs, passed by address; results may
// overwrite operands. The NIST fields hold x * R mod p, and the field of 2^255 - 19 holds x.
//
// Additions and subtractions do not carry. An element has weight w if it is a sum or difference
// of w products, so its limbs are within w * 2^59.01 and its value within 1.1 * w * p. A product
// has weight 1 and takes operands whose weights multiply to 25 at most. Then a column is below
// 9 * (25.4 + 0.5) * 2^118 < 2^126, and as R >= 1024 p, a product lies in (-p / 16, 17 p / 16).

import { Bytes } from "../encoding/bytes";
import { hex } from "../encoding/hex";
import * as kernels from "../generated/fields";
import { invertVartime } from "./inverse";
import { Modulus } from "./modulus";
import {
  addMultiple,
  allocateLimbs,
  bitsAt,
  copyLimbs,
  isZero,
  limb,
  LIMB_SIZE,
  setSmall,
} from "./natural";

export const enum Prime {
  P25519,
  P256,
  P384,
  P521,
}

/** Room for an element of any field. */
export const ELEMENT_SIZE = 9 * LIMB_SIZE;
export const ZERO = memory.data(ELEMENT_SIZE, 8);
const PLAIN_ONE = memory.data<i64>([1, 0, 0, 0, 0, 0, 0, 0, 0], 8);
const SCRATCH = memory.data(ELEMENT_SIZE, 8);
const POWER_WINDOW = 4;

export class Field {
  readonly one: usize = heap.alloc(ELEMENT_SIZE);
  readonly limbCount: i32;

  constructor(
    private readonly prime: Prime,
    readonly modulus: Modulus,
  ) {
    this.limbCount = modulus.limbCount;
    this.fromInteger(this.one, PLAIN_ONE);
  }

  @inline
  get elementSize(): i32 {
    return this.limbCount * LIMB_SIZE;
  }

  @inline
  multiply(out: usize, a: usize, b: usize): void {
    const prime = this.prime;
    if (prime == Prime.P256) kernels.multiplyP256(out, a, b);
    else if (prime == Prime.P25519) kernels.multiplyP25519(out, a, b);
    else if (prime == Prime.P384) kernels.multiplyP384(out, a, b);
    else kernels.multiplyP521(out, a, b);
  }

  @inline
  square(out: usize, a: usize): void {
    const prime = this.prime;
    if (prime == Prime.P256) kernels.squareP256(out, a);
    else if (prime == Prime.P25519) kernels.squareP25519(out, a);
    else if (prime == Prime.P384) kernels.squareP384(out, a);
    else kernels.squareP521(out, a);
  }

  @inline
  add(out: usize, a: usize, b: usize): void {
    const prime = this.prime;
    if (prime <= Prime.P256) kernels.addP256(out, a, b);
    else if (prime == Prime.P384) kernels.addP384(out, a, b);
    else kernels.addP521(out, a, b);
  }

  @inline
  subtract(out: usize, a: usize, b: usize): void {
    const prime = this.prime;
    if (prime <= Prime.P256) kernels.subtractP256(out, a, b);
    else if (prime == Prime.P384) kernels.subtractP384(out, a, b);
    else kernels.subtractP521(out, a, b);
  }

  negate(out: usize, a: usize): void {
    this.subtract(out, ZERO, a);
  }

  copy(out: usize, a: usize): void {
    this.add(out, ZERO, a);
  }

  allocate(): usize {
    return allocateLimbs(this.limbCount);
  }

  constant(hexDigits: string): usize {
    const element = this.allocate();
    const isBelowPrime = this.read(element, hex(hexDigits));
    assert(isBelowPrime);
    return element;
  }

  fromInteger(out: usize, integer: usize): void {
    if (this.prime == Prime.P25519) this.copy(out, integer);
    else this.multiply(out, integer, this.modulus.rSquared);
  }

  /** Gives the integer in [0, p). */
  toInteger(out: usize, a: usize): void {
    this.multiply(out, a, PLAIN_ONE);
    this.modulus.normalize(out);
  }

  /** Refuses a number that is not below p. */
  read(out: usize, bigEndian: Bytes): bool {
    if (!this.modulus.read(out, bigEndian)) return false;
    this.fromInteger(out, out);
    return true;
  }

  toBytes(a: usize): Bytes {
    this.toInteger(SCRATCH, a);
    return this.modulus.toBytes(SCRATCH);
  }

  isOdd(a: usize): bool {
    this.toInteger(SCRATCH, a);
    return (limb(SCRATCH, 0) & 1) != 0;
  }

  isZero(a: usize): bool {
    this.copy(SCRATCH, a);
    this.modulus.normalize(SCRATCH);
    return isZero(SCRATCH, this.limbCount);
  }

  /** For a product in a NIST field, which is carried and so is zero only as 0 or as p. */
  @inline
  isZeroProduct(product: usize): bool {
    const low = limb(product, 0);
    return (low == 0 || low == limb(this.modulus.value, 0)) && this.isZero(product);
  }

  equals(a: usize, b: usize): bool {
    this.subtract(SCRATCH, a, b);
    return this.isZero(SCRATCH);
  }

  /** `a` must not be zero. */
  invert(out: usize, a: usize): void {
    this.toInteger(out, a);
    invertVartime(out, out, this.modulus);
    this.fromInteger(out, out);
  }

  /** out = a^((p + offset) >> shift), which is how square roots are found. */
  power(out: usize, a: usize, offset: i64, shift: i32): void {
    const count = this.limbCount;
    const exponent = allocateLimbs(count);
    setSmall(exponent, offset, count);
    addMultiple(exponent, this.modulus.value, 1, count);

    const size = this.elementSize;
    const powers = heap.alloc(size << POWER_WINDOW);
    copyLimbs(powers, this.one, count);
    for (let index = 1; index < 1 << POWER_WINDOW; index++) {
      this.multiply(powers + index * size, powers + (index - 1) * size, a);
    }
    this.copy(out, this.one);
    for (let window = this.modulus.bitLength / POWER_WINDOW; window >= 0; window--) {
      for (let bit = 0; bit < POWER_WINDOW; bit++) this.square(out, out);
      const digit = bitsAt(exponent, count, shift + window * POWER_WINDOW, POWER_WINDOW);
      this.multiply(out, out, powers + digit * size);
    }
  }
}

export const FIELD_25519 = new Field(Prime.P25519, new Modulus(hex(kernels.P25519_PRIME)));
export const FIELD_P256 = new Field(Prime.P256, new Modulus(hex(kernels.P256_PRIME)));
export const FIELD_P384 = new Field(Prime.P384, new Modulus(hex(kernels.P384_PRIME)));
export const FIELD_P521 = new Field(Prime.P521, new Modulus(hex(kernels.P521_PRIME)));
