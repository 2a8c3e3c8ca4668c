// edwards25519, -x^2 + y^2 = 1 + d x^2 y^2, in the extended coordinates of Hisil, Wong, Carter and
// Dawson (2008). The formulas are complete: they have no exceptional points. Coordinates have
// weight 1; the numbers in comments are weights (see field.ts).

import { Bytes } from "../encoding/bytes";
import { hex } from "../encoding/hex";
import {
  addP25519 as add,
  multiplyP25519 as multiply,
  squareP25519 as square,
  subtractP25519 as subtract,
} from "../generated/fields";
import { Curve, Point } from "./curve";
import { FIELD_25519, ZERO } from "./field";
import { Modulus } from "./modulus";

export const ENCODED_SIZE = 32;
const SIGN_BIT: u32 = 0x80;
const SIZE = 40;

const A = memory.data(SIZE, 8);
const B = memory.data(SIZE, 8);
const C = memory.data(SIZE, 8);
const D = memory.data(SIZE, 8);
const E = memory.data(SIZE, 8);
const F = memory.data(SIZE, 8);
const G = memory.data(SIZE, 8);
const H = memory.data(SIZE, 8);
const ENTRY = memory.data(3 * SIZE, 8);

// The constants of RFC 8032, section 5.1.
const ORDER = "1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed";
const GENERATOR_X = "216936d3cd6e53fec0a4e231fdd6dc5c692cc7609525a7b2c9562d608f25d51a";
const GENERATOR_Y = "6666666666666666666666666666666666666666666666666666666666666658";
const CURVE_D = FIELD_25519.constant(
  "52036cee2b6ffe738cc740797779e89800700a4d4141d8ab75eb4dca135978a3",
);
const ROOT_OF_MINUS_ONE = FIELD_25519.constant(
  "2b8324804fc1df0b2b4d00993dfbd7a72f431806ad2fe478c4ee1b274a0ea0b0",
);

export function reversed(bytes: Bytes): Bytes {
  const result = Bytes.allocate(bytes.length);
  for (let at: usize = 0; at < <usize>bytes.length; at += 8) {
    store<u64>(result.start + at, bswap<u64>(load<u64>(bytes.end - 8 - at)));
  }
  return result;
}

export class EdwardsCurve extends Curve {
  constructor() {
    super(FIELD_25519, new Modulus(hex(ORDER)), Point.allocate(), 3 * SIZE);
    FIELD_25519.read(this.generator.x, hex(GENERATOR_X));
    FIELD_25519.read(this.generator.y, hex(GENERATOR_Y));
    extendAffine(this.generator);
  }

  /** RFC 8032, 5.1.3. Refuses a y that is not below p, and a negative zero for x. */
  decode(point: Point, encoded: Bytes): bool {
    const f = FIELD_25519;
    const x = point.x;
    const y = reversed(encoded);
    const isOdd = y.at(0) >= SIGN_BIT;
    y.set(0, y.at(0) & ~SIGN_BIT);
    if (!f.read(point.y, y)) return false;

    square(A, point.y);
    multiply(B, A, CURVE_D);
    subtract(A, A, f.one); // u: 2
    add(B, B, f.one); // v: 2
    multiply(x, A, B);
    f.power(x, x, -5, 3);
    multiply(x, x, A); // u (uv)^((p - 5) / 8), whose square is ±u/v if u/v is a square

    square(C, x);
    multiply(C, C, B);
    if (!f.equals(C, A)) {
      add(C, C, A);
      if (!f.isZero(C)) return false;
      multiply(x, x, ROOT_OF_MINUS_ONE);
    }
    if (isOdd && f.isZero(x)) return false;
    if (f.isOdd(x) != isOdd) f.negate(x, x);
    extendAffine(point);
    return true;
  }

  encode(point: Point): Bytes {
    const f = FIELD_25519;
    f.invert(A, point.z);
    multiply(B, point.x, A);
    multiply(C, point.y, A);
    const y = f.toBytes(C);
    if (f.isOdd(B)) y.set(0, y.at(0) | SIGN_BIT);
    return reversed(y);
  }

  /** The order divides 8 exactly when four times the point is (0, ±1). */
  hasLowOrder(point: Point): bool {
    const multiple = point.clone();
    this.double(multiple, 2);
    return FIELD_25519.isZero(multiple.x);
  }

  negate(point: Point): void {
    subtract(point.x, ZERO, point.x);
    subtract(point.t, ZERO, point.t);
  }

  setIdentity(point: Point): void {
    FIELD_25519.copy(point.x, ZERO);
    FIELD_25519.copy(point.y, FIELD_25519.one);
    extendAffine(point);
  }

  /** dbl-2008-hwcd with every output negated: 3M + 4S, and 1M for t at the end. */
  double(point: Point, times: i32): void {
    if (times == 0) return;
    for (; times > 0; times--) {
      add(E, point.x, point.y); // 2
      square(A, point.x);
      square(B, point.y);
      square(C, point.z);
      square(E, E);
      add(H, A, B); // 2
      subtract(G, A, B); // 2
      add(C, C, C);
      subtract(E, H, E); // 3
      add(F, C, G); // 4
      multiply(point.y, G, H);
      multiply(point.x, E, F);
      multiply(point.z, F, G);
    }
    multiply(point.t, E, H);
  }

  /** add-2008-hwcd-3: 9M. */
  add(sum: Point, other: Point, subtracting: bool): void {
    prepareEntry(ENTRY, other.x, other.y, other.t);
    multiply(sum.z, sum.z, other.z);
    this.addEntry(sum, ENTRY, subtracting);
  }

  /** madd-2008-hwcd-3: 7M. An entry is (y + x, y - x, 2dxy), each of weight 2. */
  addEntry(sum: Point, entry: usize, subtracting: bool): void {
    // Negating a point swaps the first two parts of its entry and negates the third.
    const swap = subtracting ? SIZE : 0;
    subtract(A, sum.y, sum.x); // 2
    add(B, sum.y, sum.x); // 2
    add(D, sum.z, sum.z); // 2
    multiply(A, A, entry + SIZE - swap);
    multiply(B, B, entry + swap);
    multiply(C, sum.t, entry + 2 * SIZE);
    subtract(E, B, A); // 2
    add(H, B, A); // 2
    subtract(subtracting ? G : F, D, C); // 3
    add(subtracting ? F : G, D, C); // 3
    multiply(sum.t, E, H);
    multiply(sum.x, E, F);
    multiply(sum.y, G, H);
    multiply(sum.z, F, G);
  }

  writeEntry(entry: usize, point: Point, inverseOfZ: usize): void {
    multiply(A, point.x, inverseOfZ);
    multiply(B, point.y, inverseOfZ);
    multiply(C, A, B);
    prepareEntry(entry, A, B, C);
  }
}

function extendAffine(point: Point): void {
  FIELD_25519.copy(point.z, FIELD_25519.one);
  multiply(point.t, point.x, point.y);
}

function prepareEntry(entry: usize, x: usize, y: usize, t: usize): void {
  add(entry, y, x);
  subtract(entry + SIZE, y, x);
  multiply(entry + 2 * SIZE, t, CURVE_D);
  add(entry + 2 * SIZE, entry + 2 * SIZE, entry + 2 * SIZE);
}

export const ED25519 = new EdwardsCurve();
