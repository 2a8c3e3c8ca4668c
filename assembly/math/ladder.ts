// Scalar multiplication for points without a table: Straus's method, in which all terms share one
// chain of doublings, over width-5 non-adjacent forms.

import { Curve, Point } from "./curve";
import { bitsAt } from "./natural";

const WIDTH = 5;
const ODD_MULTIPLES = 1 << (WIDTH - 2);

/** One `scalar * point` of a sum, for a scalar below the order. */
export class LadderTerm {
  /** Each is zero, or odd and between -15 and 15. */
  readonly digits: StaticArray<i8>;
  /** 1, 3, …, 15 times the point. */
  readonly multiples: StaticArray<Point> = new StaticArray<Point>(ODD_MULTIPLES);

  constructor(curve: Curve, point: Point, scalar: usize) {
    const digits = new StaticArray<i8>(curve.order.bitLength + 1);
    this.digits = digits;
    let carry = 0;
    for (let position = 0; position < digits.length; position++) {
      const window = bitsAt(scalar, curve.order.limbCount, position, WIDTH) + carry;
      if ((window & 1) == 0) continue;
      carry = window >> (WIDTH - 1);
      digits[position] = <i8>(window - (carry << WIDTH));
      position += WIDTH - 1;
    }
    assert(carry == 0, "the scalar is too long for its digits");

    const twice = point.clone();
    curve.double(twice, 1);
    this.multiples[0] = point;
    for (let index = 1; index < ODD_MULTIPLES; index++) {
      this.multiples[index] = this.multiples[index - 1].clone();
      curve.add(this.multiples[index], twice, false);
    }
  }
}

export function sumTermsVartime(curve: Curve, terms: LadderTerm[]): Point {
  const sum = Point.allocate();
  curve.setIdentity(sum);
  if (terms.length == 0) return sum;
  let doubledTo = curve.order.bitLength;
  for (let position = doubledTo; position >= 0; position--) {
    for (let index = 0; index < terms.length; index++) {
      const digit = <i32>terms[index].digits[position];
      if (digit == 0) continue;
      curve.double(sum, doubledTo - position);
      doubledTo = position;
      curve.add(sum, terms[index].multiples[abs(digit) >> 1], digit < 0);
    }
  }
  curve.double(sum, doubledTo);
  return sum;
}
