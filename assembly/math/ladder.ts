// Scalar multiplication for a point without a table, over a width-5 non-adjacent form.

import { Digits } from "./digits";
import { Extended, ProjectiveNiels } from "./extended";
import { allocatePoints, clonePoint, makeAffineVartime, progressionVartime } from "./point-list";
import { GroupOrder, Scalar } from "./scalar";

const WIDTH = 5;
const ODD_MULTIPLES = 1 << (WIDTH - 2);

/** Each is odd and between -15 and 15. */
function digitsOfVartime(scalar: Scalar, order: GroupOrder): Digits {
  const digits = new Digits(order.bitLength / WIDTH + 1);
  let carry = 0;
  for (let position = 0; position <= order.bitLength;) {
    const window = scalar.bitsAt(position, WIDTH, order.limbCount) + carry;
    if ((window & 1) == 0) {
      position += min(ctz(window), WIDTH);
      continue;
    }
    carry = window >> (WIDTH - 1);
    digits.add(position, window - (carry << WIDTH));
    position += WIDTH;
  }
  assert(carry == 0, "the scalar is too long for its digits");
  return digits;
}

/** sum = scalar * point. `T` is the curve's form for tables. `point` must not have low order. */
export function multiplyByLadderVartime<P, T>(
  sum: P,
  point: P,
  scalar: Scalar,
  order: GroupOrder,
): void {
  const twice = clonePoint(point);
  twice.doubleRepeatedlyVartime(1);
  const multiples = allocatePoints<P>(ODD_MULTIPLES);
  progressionVartime(multiples, point, twice, ODD_MULTIPLES);

  // An affine point saves five products in each Jacobian addition, and only one in an extended one.
  const affine = allocatePoints<T>(ODD_MULTIPLES);
  const projective = allocatePoints<ProjectiveNiels>(ODD_MULTIPLES);
  if (point instanceof Extended) {
    for (let index = 0; index < ODD_MULTIPLES; index++) projective[index].setFrom(multiples[index]);
  } else {
    makeAffineVartime<P, T>(affine, multiples, ODD_MULTIPLES);
  }

  const digits = digitsOfVartime(scalar, order);
  sum.setIdentity();
  let doubledTo = -1;
  for (let index = digits.count - 1; index >= 0; index--) {
    const position = digits.placeAt(index);
    const digit = digits.valueAt(index);
    sum.doubleRepeatedlyVartime(doubledTo - position);
    doubledTo = position;
    const sign = digits.signAt(index);
    if (sum instanceof Extended) sum.addProjectiveVartime(projective[abs(digit) >> 1], sign);
    else sum.addEntryVartime(affine[abs(digit) >> 1], sign);
  }
  sum.doubleRepeatedlyVartime(doubledTo);
}
