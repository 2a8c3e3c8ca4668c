// The lower layers, exported for the unit tests. A `Bytes` crosses as its address.

import {
  decodeBase64Url,
  decodeLooseBase64,
  encodeBase64Url,
} from "../../../assembly/encoding/base64";
import { Bytes } from "../../../assembly/encoding/bytes";
import { isUtf8 } from "../../../assembly/encoding/utf8";
import { Hmac } from "../../../assembly/hash/hmac";
import { Hash } from "../../../assembly/hash/sha2";
import { BasePoint } from "../../../assembly/math/base-point";
import { Curve, Point } from "../../../assembly/math/curve";
import { ED25519 } from "../../../assembly/math/edwards";
import { invertVartime } from "../../../assembly/math/inverse";
import { Modulus } from "../../../assembly/math/modulus";
import { allocateLimbs } from "../../../assembly/math/natural";
import { multiplyWide, reduceWide } from "../../../assembly/math/products";
import { P256, P384, P521 } from "../../../assembly/math/weierstrass";

export { logIn } from "./logins";
export { decodeBase64Url, decodeLooseBase64, encodeBase64Url, isUtf8 };

const CURVES: Curve[] = [ED25519, P256, P384, P521];

export function allocate(length: i32): Bytes {
  return Bytes.allocate(length);
}

export function equals(a: Bytes, b: Bytes): bool {
  return a.equals(b);
}

export function hashInTwoParts(name: i32, first: Bytes, second: Bytes): Bytes {
  return Hash.begin(name).update(first).update(second).finish();
}

/** Uses another hash first, whose prepared state must not linger. */
export function hmac(earlier: i32, name: i32, secret: Bytes, message: Bytes): Bytes {
  const key = new Hmac(secret);
  key.authenticate(earlier, message);
  return key.authenticate(name, message);
}

function read(modulus: Modulus, number: Bytes): usize {
  const limbs = allocateLimbs(modulus.limbCount);
  modulus.read(limbs, number);
  return limbs;
}

export function power(n: Bytes, base: Bytes, exponent: u64): Bytes {
  const modulus = new Modulus(n);
  const result = allocateLimbs(modulus.limbCount);
  modulus.power(result, read(modulus, base), exponent);
  return modulus.toBytes(result);
}

export function remainder(n: Bytes, number: Bytes): Bytes {
  const modulus = new Modulus(n);
  const result = allocateLimbs(modulus.limbCount);
  modulus.remainder(result, number);
  return modulus.toBytes(result);
}

export function invert(n: Bytes, number: Bytes): Bytes {
  const modulus = new Modulus(n);
  const x = read(modulus, number);
  invertVartime(x, x, modulus);
  return modulus.toBytes(x);
}

/** Works on raw limbs, and leaves the result in `x`. With no `y`, it squares. */
export function montgomeryProduct(n: Bytes, x: Bytes, y: Bytes | null, plain: bool): Bytes {
  const modulus = new Modulus(n);
  const count = modulus.limbCount;
  if (plain) {
    const product = allocateLimbs(2 * count);
    multiplyWide(product, x.start, (y ? y : x).start, count);
    reduceWide(x.start, product, modulus.value, modulus.negatedInverse, count);
  } else if (y) {
    modulus.multiply(x.start, x.start, y.start);
  } else {
    modulus.square(x.start, 1);
  }
  return x;
}

/** Works on raw limbs. With no `b`, it squares. */
export function fieldProduct(curve: i32, a: Bytes, b: Bytes | null): Bytes {
  const field = CURVES[curve].field;
  if (b) field.multiply(a.start, a.start, b.start);
  else field.square(a.start, a.start);
  return a;
}

function basePoint(curve: Curve, x: Bytes, y: Bytes): BasePoint {
  const point = Point.allocate();
  const field = curve.field;
  point.isInfinity = false;
  field.read(point.x, x);
  field.read(point.y, y);
  field.copy(point.z, field.one);
  field.multiply(point.t, point.x, point.y);
  return new BasePoint(curve, point);
}

/** a G + b (x, y) as affine x ‖ y, or null. Bits 1 and 2 of `hot` give each point a table. */
export function combine(
  index: i32,
  a: Bytes,
  x: Bytes,
  y: Bytes,
  b: Bytes,
  hot: i32,
): Bytes | null {
  const curve = CURVES[index];
  const generator = new BasePoint(curve, curve.generator);
  const other = basePoint(curve, x, y);
  if (hot & 1) generator.makeHot();
  if (hot & 2) other.makeHot();
  const sum = generator.combineVartime(read(curve.order, a), other, read(curve.order, b));
  if (curve != ED25519 && sum.isInfinity) return null;

  const field = curve.field;
  const inverse = field.allocate();
  field.invert(inverse, sum.z);
  field.multiply(sum.y, sum.y, inverse);
  if (curve != ED25519) {
    field.square(inverse, inverse);
    field.multiply(sum.y, sum.y, inverse);
  }
  field.multiply(sum.x, sum.x, inverse);
  const affine = Bytes.allocate(2 * x.length);
  affine.write(0, field.toBytes(sum.x));
  affine.write(x.length, field.toBytes(sum.y));
  return affine;
}

/** Uses `count` points in turn, and gives the number of tables filled for them. */
export function tablesFilled(count: i32, uses: i32): i32 {
  const zero = read(ED25519.order, Bytes.allocate(0));
  const generator = new BasePoint(ED25519, ED25519.generator);
  const points: BasePoint[] = [];
  for (let index = 0; index < count; index++)
    points.push(new BasePoint(ED25519, ED25519.generator));
  let filled = 0;
  for (let use = 0; use < count * uses; use++) {
    const point = points[use % count];
    const wasHot = point.isHot;
    generator.combineVartime(zero, point, zero);
    if (point.isHot && !wasHot) filled++;
  }
  return filled;
}
