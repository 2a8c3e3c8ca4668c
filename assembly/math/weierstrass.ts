// The NIST curves y^2 = x^3 - 3x + b, in Jacobian coordinates. Formula names are those of the
// Explicit-Formulas Database. Between operations the weights of x, y and z are at most 4, 3
// and 1. The numbers in comments are weights (see field.ts).

import { Bytes } from "../encoding/bytes";
import { hex } from "../encoding/hex";
import { Curve, Point } from "./curve";
import { ELEMENT_SIZE, Field, FIELD_P256, FIELD_P384, FIELD_P521 } from "./field";
import { Modulus } from "./modulus";

const A = memory.data(ELEMENT_SIZE, 8);
const B = memory.data(ELEMENT_SIZE, 8);
const C = memory.data(ELEMENT_SIZE, 8);
const D = memory.data(ELEMENT_SIZE, 8);
const U2 = memory.data(ELEMENT_SIZE, 8);
const S2 = memory.data(ELEMENT_SIZE, 8);

export class WeierstrassCurve extends Curve {
  private readonly b: usize;

  constructor(field: Field, order: string, b: string, generatorX: string, generatorY: string) {
    super(field, new Modulus(hex(order)), Point.allocate(), 2 * field.elementSize);
    this.b = field.constant(b);
    const isOnCurve = this.readPoint(this.generator, hex(generatorX), hex(generatorY));
    assert(isOnCurve);
  }

  /** Refuses a coordinate that is not below p, and a point that is off the curve. */
  readPoint(point: Point, x: Bytes, y: Bytes): bool {
    const f = this.field;
    if (!f.read(point.x, x) || !f.read(point.y, y)) return false;
    f.copy(point.z, f.one);
    point.isInfinity = false;
    this.rightHandSide(A, point.x);
    f.square(B, point.y);
    return f.equals(A, B);
  }

  /** The y that goes with `x`, if there is one; otherwise a number that `readPoint` refuses. */
  recoverY(x: Bytes, isOdd: bool): Bytes {
    const f = this.field;
    f.read(B, x);
    this.rightHandSide(A, B);
    f.power(A, A, 1, 2); // p = 3 mod 4
    if (f.isOdd(A) != isOdd) f.negate(A, A);
    return f.toBytes(A);
  }

  setIdentity(point: Point): void {
    point.isInfinity = true;
  }

  /** dbl-2001-b, with its small factors moved into the operands: 4M + 4S. */
  double(point: Point, times: i32): void {
    // The order is odd, so no other point doubles to the identity.
    if (point.isInfinity) return;
    const f = this.field;
    for (; times > 0; times--) {
      f.square(A, point.z); // delta
      f.square(B, point.y);
      f.add(C, point.y, point.y); // 6
      f.multiply(point.z, C, point.z);
      f.add(B, B, B); // 2 gamma: 2
      f.subtract(C, point.x, A); // 5
      f.add(A, point.x, A); // 5
      f.multiply(C, C, A);
      f.add(D, point.x, point.x); // 8
      f.multiply(D, D, B); // 4 beta
      f.square(B, B); // 4 gamma^2
      f.add(A, C, C);
      f.add(A, A, C); // alpha: 3
      f.square(point.x, A);
      f.add(C, D, D);
      f.subtract(point.x, point.x, C); // 3
      f.subtract(D, D, point.x); // 4
      f.multiply(D, A, D);
      f.add(B, B, B);
      f.subtract(point.y, D, B); // 3
    }
  }

  /** add-1998-cmo-2: 12M + 4S. */
  add(sum: Point, other: Point, subtract: bool): void {
    const f = this.field;
    if (other.isInfinity) return;
    if (sum.isInfinity) {
      sum.copyFrom(other);
      if (subtract) f.negate(sum.y, sum.y);
      return;
    }
    this.scaleOther(other.x, other.y, sum.z, subtract);
    f.square(A, other.z);
    f.multiply(B, A, other.z);
    f.multiply(sum.x, sum.x, A);
    f.multiply(sum.y, sum.y, B);
    f.multiply(sum.z, sum.z, other.z);
    this.addScaled(sum);
  }

  /** madd-2004-hmv: 8M + 3S. An entry is an affine x and y. */
  addEntry(sum: Point, entry: usize, subtract: bool): void {
    const f = this.field;
    const y = entry + f.elementSize;
    if (sum.isInfinity) {
      sum.isInfinity = false;
      f.copy(sum.x, entry);
      f.copy(sum.y, y);
      f.copy(sum.z, f.one);
      if (subtract) f.negate(sum.y, sum.y);
      return;
    }
    this.scaleOther(entry, y, sum.z, subtract);
    this.addScaled(sum);
  }

  writeEntry(entry: usize, point: Point, inverseOfZ: usize): void {
    const f = this.field;
    this.scaleOther(point.x, point.y, inverseOfZ, false);
    f.copy(entry, U2);
    f.copy(entry + f.elementSize, S2);
  }

  private rightHandSide(out: usize, x: usize): void {
    const f = this.field;
    f.square(out, x);
    for (let count = 0; count < 3; count++) f.subtract(out, out, f.one); // 4
    f.multiply(out, out, x);
    f.add(out, out, this.b); // 2
  }

  /** (U2, S2) = (x z^2, ±y z^3) */
  private scaleOther(x: usize, y: usize, z: usize, negate: bool): void {
    const f = this.field;
    f.square(A, z);
    f.multiply(U2, x, A);
    f.multiply(A, A, z);
    f.multiply(S2, y, A);
    if (negate) f.negate(S2, S2);
  }

  /** Adds the point (U2, S2), which has the same z as `sum`. */
  private addScaled(sum: Point): void {
    const f = this.field;
    f.subtract(U2, U2, sum.x); // H: 5
    f.subtract(S2, S2, sum.y); // r: 4
    f.square(A, U2);
    if (f.isZeroProduct(A)) {
      if (f.isZero(S2)) this.double(sum, 1);
      else sum.isInfinity = true;
      return;
    }
    f.square(C, S2);
    f.multiply(B, A, U2); // H^3
    f.multiply(A, A, sum.x); // V
    f.multiply(sum.z, sum.z, U2);
    f.subtract(C, C, B);
    f.subtract(C, C, A);
    f.subtract(sum.x, C, A); // 4
    f.multiply(B, B, sum.y);
    f.subtract(A, A, sum.x); // 5
    f.multiply(A, A, S2);
    f.subtract(sum.y, A, B); // 2
  }
}

// The parameters are from NIST SP 800-186: the order, b, and the generator.

export const P256 = new WeierstrassCurve(
  FIELD_P256,
  "ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551",
  "5ac635d8aa3a93e7b3ebbd55769886bc651d06b0cc53b0f63bce3c3e27d2604b",
  "6b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296",
  "4fe342e2fe1a7f9b8ee7eb4a7c0f9e162bce33576b315ececbb6406837bf51f5",
);

export const P384 = new WeierstrassCurve(
  FIELD_P384,
  "ffffffffffffffffffffffffffffffffffffffffffffffff" +
    "c7634d81f4372ddf581a0db248b0a77aecec196accc52973",
  "b3312fa7e23ee7e4988e056be3f82d19181d9c6efe814112" +
    "0314088f5013875ac656398d8a2ed19d2a85c8edd3ec2aef",
  "aa87ca22be8b05378eb1c71ef320ad746e1d3b628ba79b98" +
    "59f741e082542a385502f25dbf55296c3a545e3872760ab7",
  "3617de4a96262c6f5d9e98bf9292dc29f8f41dbd289a147c" +
    "e9da3113b5f0b8c00a60b1ce1d7e819d7a431d7c90ea0e5f",
);

export const P521 = new WeierstrassCurve(
  FIELD_P521,
  "01ffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff" +
    "fa51868783bf2f966b7fcc0148f709a5d03bb5c9b8899c47aebb6fb71e91386409",
  "0051953eb9618e1c9a1f929a21a0b68540eea2da725b99b315f3b8b489918ef109" +
    "e156193951ec7e937b1652c0bd3bb1bf073573df883d2c34f1ef451fd46b503f00",
  "00c6858e06b70404e9cd9e3ecb662395b4429c648139053fb521f828af606b4d3d" +
    "baa14b5e77efe75928fe1dc127a2ffa8de3348b3c1856a429bf97e7e31c2e5bd66",
  "011839296a789a3bc0045c8a5fb42c7d1bd998f54449579b446817afbd17273e66" +
    "2c97ee72995ef42640c550b9013fad0761353c7086a272c24088be94769fd16650",
);
