// One column of a product of any size, as straight-line code that is entered part of the way
// through. A loop spends as long on its counters and bounds checks as on its products.

import { MONTGOMERY } from "../contracts.ts";
import { range } from "../numbers.ts";
import { block, declaration, render } from "./code.ts";
import { prelude } from "./columns.ts";

const MAX_LIMBS = MONTGOMERY.looped.maxLimbCount;

export function generateColumnSum(): string {
  const last = 8 * (MAX_LIMBS - 1);
  return render(
    prelude(),
    `export const MAX_LIMBS = ${MAX_LIMBS};`,
    "",
    `/** Sets the column's sum to up[0] * down[0] + up[1] * down[-1] + …, over count products. */`,
    block(
      `export function sumColumn(up: usize, down: usize, count: i32): void`,
      "// The offsets below cannot be negative, so they need room under `down`.",
      `if (down < ${last}) return sumColumnNearZero(up, down, count);`,
      `const lowest = down - ${last};`,
      "// Touching the highest addresses first lets two bounds checks cover every product.",
      `load<u8>(up, ${last + 7});`,
      `load<u8>(lowest, ${last + 7});`,
      `wideClear(Sum.Column);`,
      block(
        `switch (count)`,
        range(0, MAX_LIMBS)
          .reverse()
          .map(
            (i) =>
              `case ${i + 1}: wideMultiplyAdd(Sum.Column, load<i64>(up, ${8 * i}), load<i64>(lowest, ${last - 8 * i}));`,
          ),
      ),
    ),
    declaration(
      `function sumColumnNearZero(up: usize, down: usize, count: i32): void`,
      `wideClear(Sum.Column);`,
      block(
        `for (let i = 0; i < count; i++)`,
        `wideMultiplyAdd(Sum.Column, load<i64>(up + 8 * i), load<i64>(down - 8 * i));`,
      ),
    ),
  );
}
