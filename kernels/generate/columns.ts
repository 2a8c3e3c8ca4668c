// Product scanning: column k of a product is the sum of a[i] * b[j] over i + j = k.

import { LIMB_BITS } from "../contracts.ts";
import { range } from "../numbers.ts";
import type { Code } from "./code.ts";

/** The start of a file of kernels. `imports` are those that it needs beside the usual ones. */
export const prelude = (...imports: string[]): Code => [
  `import { LIMB_BITS, LIMB_MASK, Natural } from "../math/natural";`,
  `import { Sum, wideAdd, wideClear, wideLow, wideMerge, wideMultiplyAdd, wideShift, wideTake } from "../math/wide";`,
  imports,
  "",
  `assert(LIMB_BITS == ${LIMB_BITS});`,
  "",
];

/** The pairs (i, j) of column `k`, for limbs numbered from `first` to `limbs - 1`. */
export function pairs(k: number, limbs: number, first = 0): [number, number][] {
  return range(first, limbs)
    .map((i): [number, number] => [i, k - i])
    .filter(([, j]) => j >= first && j < limbs);
}
