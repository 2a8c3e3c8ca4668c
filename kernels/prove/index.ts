import { sourceTree } from "../../loader/compile/6-library/source-tree.ts";
import { loadProject, TOOL_ROOT } from "../../loader/project.ts";
import { FIELDS, LIMB_BITS, MONTGOMERY } from "../contracts.ts";
import { range } from "../numbers.ts";
import { bitsOf, type Layout } from "./bits/limbs.ts";
import { comparisonObligations } from "./comparisons.ts";
import { completeObligations } from "./complete.ts";
import { conversionObligations } from "./conversions.ts";
import { edwardsObligations } from "./edwards.ts";
import { fieldObligations } from "./fields.ts";
import { montgomeryObligations } from "./montgomery.ts";
import type { Obligation } from "./obligation.ts";
import { scalarObligations } from "./scalars.ts";
import { transformObligations } from "./transforms.ts";
import { weierstrassObligations } from "./weierstrass.ts";

/** The very bytes that the build translates to C. */
export async function shippedBytes(): Promise<Buffer> {
  return Buffer.from((await sourceTree(loadProject(TOOL_ROOT)))["module.wasm"]);
}

/** The curves' orders, the usual RSA sizes, their primes and their neighbours, and the largest. */
const SAMPLED_COUNTS = [5, 7, 9, 18, 27, 35, 36, 53, 70, 105, MONTGOMERY.looped.maxLimbCount];
/** Longer numbers run the same loops, and each bit makes the diagrams deeper. */
const MAX_COMPARED_BITS = 2080;
/** The primes of a 3072-bit key. */
const MAX_SAMPLED_BITS = 1600;

/** A curve's numbers may come in any length. An RSA key's fill their limbs, but for 100 bytes. */
function lengthsFor(layout: Layout, isSample: boolean): number[] {
  const longest = (bitsOf(layout) + 1) >> 3;
  const count = layout.limbCount < 18 ? Infinity : isSample ? 8 : 100;
  return range(Math.max(0, longest + 1 - count), longest + 1);
}

export function obligations(isSample: boolean): Obligation[] {
  const counts = isSample ? SAMPLED_COUNTS : range(1, MONTGOMERY.looped.maxLimbCount + 1);
  const maxCompared = isSample ? MAX_SAMPLED_BITS : MAX_COMPARED_BITS;
  const { lanes } = MONTGOMERY;
  const layouts: Layout[] = [
    ...FIELDS.filter(({ limbBits }) => limbBits !== LIMB_BITS),
    ...counts.map((limbCount) => ({ limbBits: LIMB_BITS, limbCount })),
    ...lanes.limbCounts.map((limbCount) => ({ limbBits: lanes.limbBits, limbCount })),
  ];
  return [
    ...fieldObligations(),
    ...weierstrassObligations(),
    ...completeObligations(),
    ...edwardsObligations(),
    ...montgomeryObligations(counts),
    ...scalarObligations(),
    ...transformObligations(),
    ...conversionObligations(layouts.map((layout) => [layout, lengthsFor(layout, isSample)])),
    ...comparisonObligations(layouts.filter((layout) => bitsOf(layout) <= maxCompared)),
  ];
}
