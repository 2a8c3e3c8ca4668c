// One column of a product of any size, as straight-line code that is entered part of the way
// through. A loop spends as long on its counters and bounds checks as on its products.

import { range, render } from "./code.ts";
import { PRELUDE } from "./columns.ts";

/** Enough for 8192 bits. */
const MAX_LIMBS = 139;

export function generateColumnSum(): string {
  const last = 8 * (MAX_LIMBS - 1);
  return render(
    PRELUDE,
    `export const MAX_LIMBS = ${MAX_LIMBS};`,
    `/** Sets the column's sum to up[0] * down[0] + up[1] * down[-1] + …, over count products. */`,
    `export function sumColumn(up: usize, down: usize, count: i32): void {`,
    `const lowest = down - ${last};`,
    // Touching the highest addresses first lets two bounds checks cover every product.
    `load<u8>(up, ${last + 7});`,
    `load<u8>(lowest, ${last + 7});`,
    `wideClear(Sum.Column);`,
    `switch (count) {`,
    range(0, MAX_LIMBS)
      .reverse()
      .map(
        (i) =>
          `case ${i + 1}: wideMultiplyAdd(Sum.Column, load<i64>(up, ${8 * i}), load<i64>(lowest, ${last - 8 * i}));`,
      ),
    `}}`,
  );
}
