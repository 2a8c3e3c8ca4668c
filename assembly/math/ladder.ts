// Scalar multiplication over a width-5 non-adjacent form, from a point's odd multiples up to 15.
//
// A small table cuts the scalar into four parts. For a 256-bit curve it holds those multiples of P,
// 2^65 P, 2^130 P and 2^195 P, so that one doubling serves all four parts.
// `P` is the form of point that sums are kept in, and `T` that of a table's entries.

import { Bytes } from "pgjwt-wasm/sdk/unstable";
import { Extended, ProjectiveNiels } from "./extended";
import {
  allocatePoints,
  clonePoint,
  makeAffineVartime,
  PointList,
  progressionVartime,
} from "./point-list";
import { GroupOrder, Scalar } from "./scalar";

const WIDTH = 5;
const ODD_MULTIPLES = 1 << (WIDTH - 2);
const PARTS = 4;
export const SMALL_TABLE_LENGTH = PARTS * ODD_MULTIPLES;

/** The parts have at least one bit to spare, which takes the last digit's carry. */
function bitsInPart(order: GroupOrder, parts: i32): i32 {
  return order.bitLength / parts + 1;
}

/** A signed byte for each bit. It is 0, or odd and between -15 and 15. */
function digitsOfVartime(scalar: Scalar, order: GroupOrder, length: i32): Bytes {
  const digits = Bytes.allocate(length);
  memory.fill(digits.start, 0, length);
  let carry = 0;
  for (let position = 0; position <= order.bitLength;) {
    const window = scalar.bitsAt(position, WIDTH, order.limbCount) + carry;
    if ((window & 1) == 0) {
      position += min(ctz(window), WIDTH);
      continue;
    }
    carry = window >> (WIDTH - 1);
    digits.set(position, window - (carry << WIDTH));
    position += WIDTH;
  }
  assert(carry == 0, "the scalar is too long for its digits");
  return digits;
}

function oddMultiplesVartime<P>(point: P, order: GroupOrder, parts: i32): PointList<P> {
  const multiples = allocatePoints<P>(parts * ODD_MULTIPLES);
  const base = clonePoint(point);
  for (let part = 0; part < parts; part++) {
    if (part > 0) base.doubleRepeatedlyVartime(bitsInPart(order, parts));
    const twice = clonePoint(base);
    twice.doubleRepeatedlyVartime(1);
    progressionVartime(multiples.from(part * ODD_MULTIPLES), base, twice, ODD_MULTIPLES);
  }
  return multiples;
}

function climbVartime<P, T>(
  sum: P,
  multiples: PointList<T>,
  scalar: Scalar,
  order: GroupOrder,
  parts: i32,
): void {
  const bits = bitsInPart(order, parts);
  const digits = digitsOfVartime(scalar, order, parts * bits);
  sum.setIdentity();
  let doubledTo = -1;
  for (let bit = bits - 1; bit >= 0; bit--) {
    for (let part = 0; part < parts; part++) {
      const digit = <i32>(<i8>digits.at(part * bits + bit));
      if (digit == 0) continue;
      sum.doubleRepeatedlyVartime(doubledTo - bit);
      doubledTo = bit;
      const multiple = multiples[part * ODD_MULTIPLES + (abs(digit) >> 1)];
      const sign = (digit >> 31) | 1;
      if (multiple instanceof ProjectiveNiels) sum.addProjectiveVartime(multiple, sign);
      else sum.addEntryVartime(multiple, sign);
    }
  }
  sum.doubleRepeatedlyVartime(doubledTo);
}

/** sum = scalar * point. `point` must not have low order. */
export function multiplyByLadderVartime<P, T>(
  sum: P,
  point: P,
  scalar: Scalar,
  order: GroupOrder,
): void {
  const multiples = oddMultiplesVartime(point, order, 1);
  // An affine point saves five products in each Jacobian addition, and only one in an extended one.
  if (point instanceof Extended) {
    const projective = allocatePoints<ProjectiveNiels>(ODD_MULTIPLES);
    for (let index = 0; index < ODD_MULTIPLES; index++) projective[index].setFrom(multiples[index]);
    climbVartime<P, ProjectiveNiels>(sum, projective, scalar, order, 1);
  } else {
    const affine = allocatePoints<T>(ODD_MULTIPLES);
    makeAffineVartime<P, T>(affine, multiples, ODD_MULTIPLES);
    climbVartime<P, T>(sum, affine, scalar, order, 1);
  }
}

/** `point` must not have low order, so that no multiple in the table is the identity. */
export function fillSmallTableVartime<P, T>(
  table: PointList<T>,
  point: P,
  order: GroupOrder,
): void {
  makeAffineVartime<P, T>(table, oddMultiplesVartime(point, order, PARTS), SMALL_TABLE_LENGTH);
}

/** sum = scalar * the table's point */
export function multiplyBySmallTableVartime<P, T>(
  sum: P,
  table: PointList<T>,
  scalar: Scalar,
  order: GroupOrder,
): void {
  climbVartime<P, T>(sum, table, scalar, order, PARTS);
}
