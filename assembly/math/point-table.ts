// Fixed-base tables. Row i holds 1, 2, …, 2^(w-1) times 2^(w i) P, so a scalar written in signed
// digits of w bits costs one addition a row and no doublings.

import { Curve, Point } from "./curve";
import { ELEMENT_SIZE } from "./field";
import { bitsAt } from "./natural";

/** Fits 7-bit digits for the 256-bit curves, 6-bit for P-384 and 5-bit for P-521. */
export const TABLE_SIZE = 280 << 10;

/** The one extra bit takes the last digit's carry. */
function rowCount(curve: Curve, width: i32): i32 {
  return curve.order.bitLength / width + 1;
}

function digitWidth(curve: Curve): i32 {
  let width = 7;
  while ((rowCount(curve, width) * curve.entrySize) << (width - 1) > TABLE_SIZE) width--;
  return width;
}

/** `point` must not have low order, so that no multiple in the table is the identity. */
export function fillTable(curve: Curve, table: usize, point: Point): void {
  const f = curve.field;
  const width = digitWidth(curve);
  const rowLength = 1 << (width - 1);
  const multiples = new StaticArray<Point>(rowLength);
  for (let index = 0; index < rowLength; index++) multiples[index] = Point.allocate();
  const products = heap.alloc(rowLength * ELEMENT_SIZE);
  const inverse = f.allocate();
  const base = point.clone();

  for (let row = 0; row < rowCount(curve, width); row++) {
    // Montgomery's trick: one inversion for the row, from the running products of z.
    f.copy(inverse, f.one);
    for (let index = 0; index < rowLength; index++) {
      const multiple = multiples[index].copyFrom(index == 0 ? base : multiples[index - 1]);
      if (index > 0) curve.add(multiple, base, false);
      f.copy(products + index * ELEMENT_SIZE, inverse);
      f.multiply(inverse, inverse, multiple.z);
    }
    f.invert(inverse, inverse);
    for (let index = rowLength - 1; index >= 0; index--) {
      const inverseOfZ = products + index * ELEMENT_SIZE;
      f.multiply(inverseOfZ, inverseOfZ, inverse);
      f.multiply(inverse, inverse, multiples[index].z);
      const entry = table + (row * rowLength + index) * curve.entrySize;
      curve.writeEntry(entry, multiples[index], inverseOfZ);
    }
    curve.double(base.copyFrom(multiples[rowLength - 1]), 1);
  }
}

/** sum += scalar * P, for a scalar below the order. */
export function addFromTableVartime(curve: Curve, sum: Point, table: usize, scalar: usize): void {
  const width = digitWidth(curve);
  const rowLength = 1 << (width - 1);
  const rows = rowCount(curve, width);
  let carry = 0;
  for (let row = 0; row < rows; row++) {
    let digit = bitsAt(scalar, curve.order.limbCount, row * width, width) + carry;
    carry = <i32>(digit > rowLength);
    digit -= carry << width;
    if (digit == 0) continue;
    curve.addEntry(sum, table + (row * rowLength + abs(digit) - 1) * curve.entrySize, digit < 0);
  }
  assert(carry == 0, "the scalar is too long for its table");
}
