// Montgomery products in eight lanes of 52 bits: Gueron and Krasnov, "Accelerating big integer
// arithmetic using Intel IFMA extensions" (2016). Each step adds a * b[i] and m * n, and shifts one
// limb out. The lowest limb is tracked in a scalar sum, because m must not wait for the vectors.

import { MONTGOMERY } from "../contracts.ts";
import { range } from "../numbers.ts";
import { block, type Code, declaration, render } from "./code.ts";
import { prelude } from "./columns.ts";

const { limbBits, limbCounts } = MONTGOMERY.lanes;
const LANES = 8;
const MASK = (1n << BigInt(limbBits)) - 1n;
const OPERANDS = "out: Natural, a: Natural, b: Natural, n: Natural, negatedInverse: i64";

function kernel(limbCount: number): Code {
  const vectors = range(0, limbCount / LANES);
  const [sum, a, n] = [0, 1, 2].map((group) => (index: number) => group * vectors.length + index);
  const [limbOfB, limbOfM] = [3 * vectors.length, 3 * vectors.length + 1];
  const address = (name: string, index: number): string =>
    `changetype<usize>(${name}) + ${8 * LANES * index}`;
  const addHalves = (half: string): Code => [
    vectors.map((v) => `lanesAdd${half}Product(${sum(v)}, ${a(v)}, ${limbOfB});`),
    vectors.map((v) => `lanesAdd${half}Product(${sum(v)}, ${n(v)}, ${limbOfM});`),
  ];
  return [
    "",
    `export function multiplyInLanes${limbCount}(${OPERANDS}): void {`,
    vectors.map((v) => [
      `lanesFill(${sum(v)}, 0);`,
      `lanesLoad(${a(v)}, ${address("a", v)});`,
      `lanesLoad(${n(v)}, ${address("n", v)});`,
    ]),
    `const a0 = a[0];`,
    `const n0 = n[0];`,
    `wideClear(Sum.Running);`,
    `for (let i = 0; i < ${limbCount}; i++) {`,
    `const limb = b[i];`,
    `lanesFill(${limbOfB}, limb);`,
    `wideMultiplyAdd(Sum.Running, a0, limb);`,
    `const m = (wideLow(Sum.Running) * negatedInverse) & ${MASK};`,
    `lanesFill(${limbOfM}, m);`,
    `wideMultiplyAdd(Sum.Running, m, n0);`,
    `wideShift(Sum.Running, ${limbBits});`,
    addHalves("Low"),
    vectors.map((v) => `lanesShift(${sum(v)}, ${v + 1 < vectors.length ? sum(v + 1) : -1});`),
    `wideAdd(Sum.Running, lanesFirst(${sum(0)}));`,
    addHalves("High"),
    `}`,
    vectors.map((v) => `lanesStore(${sum(v)}, ${address("out", v)});`),
    `let carried = wideLow(Sum.Running);`,
    range(1, limbCount).map((i) => [
      `out[${i - 1}] = carried & ${MASK};`,
      `carried = (carried >> ${limbBits}) + out[${i}];`,
    ]),
    `out[${limbCount - 1}] = carried;`,
    `}`,
  ];
}

export function generateLanes(): string {
  return render(
    prelude(
      `import { lanesAddHighProduct, lanesAddLowProduct, lanesFill, lanesFirst, lanesLoad, lanesShift, lanesStore } from "../math/lanes";`,
    ),
    `export const LANE_BITS = ${limbBits};`,
    limbCounts.map(kernel),
    "",
    `/** The limbs of the smallest kernel whose R has this many bits, or 0 if there is none. */`,
    block(
      `export function laneCountFor(bits: i32): i32`,
      limbCounts.map((count) => `if (bits <= ${limbBits * count}) return ${count};`),
      `return 0;`,
    ),
    declaration(
      `export function multiplyInLanes(${OPERANDS}, count: i32): void`,
      limbCounts.map(
        (count, index) =>
          `${index ? "else " : ""}if (count == ${count}) multiplyInLanes${count}(out, a, b, n, negatedInverse);`,
      ),
      `else unreachable();`,
    ),
  );
}
