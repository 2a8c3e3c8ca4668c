// Montgomery products in eight lanes of 52 bits: Gueron and Krasnov, "Accelerating big integer
// arithmetic using Intel IFMA extensions" (2016). Each step adds a * b[i] and m * n, and shifts one
// limb out. The lowest limb is tracked in a scalar sum, because m must not wait for the vectors.

import { MONTGOMERY } from "../contracts.ts";
import { range } from "../numbers.ts";
import { block, type Code, declaration, render } from "./code.ts";
import { prelude } from "./columns.ts";

const { limbBits, limbCounts } = MONTGOMERY.lanes;
const LANES = 8;
const REGISTERS = 32;
const MASK = (1n << BigInt(limbBits)) - 1n;
const OPERANDS = "out: Natural, a: Natural, b: Natural, n: Natural, negatedInverse: i64";

/** Gives the register that holds one vector of a number. */
type Registers = (vector: number) => number;

function kernel(limbCount: number): Code {
  const vectors = range(0, limbCount / LANES);
  const [limbOfB, limbOfM] = [0, 1];
  const [sum, a, n, shiftedA, shiftedN] = range(0, 5).map(
    (group): Registers =>
      (vector) =>
        2 + group * vectors.length + vector,
  );
  const addend = 2 + 5 * vectors.length;
  const canLookAhead = addend < REGISTERS;
  const address = (name: string, index: number): string =>
    `changetype<usize>(${name}) + ${8 * LANES * index}`;
  const load = (to: Registers, name: string): Code =>
    vectors.map((v) => `lanesLoad(${to(v)}, ${address(name, v)});`);
  const shift = (number: Registers): Code =>
    vectors.map((v) => `lanesShift(${number(v)}, ${v + 1 < vectors.length ? number(v + 1) : -1});`);
  const addHalves = (half: string): Code => [
    vectors.map((v) => `lanesAdd${half}Product(${sum(v)}, ${a(v)}, ${limbOfB});`),
    vectors.map((v) => `lanesAdd${half}Product(${sum(v)}, ${n(v)}, ${limbOfM});`),
  ];
  const plainStep: Code = [
    addHalves("Low"),
    shift(sum),
    `wideAdd(Sum.Running, lanesFirst(${sum(0)}));`,
    addHalves("High"),
  ];
  // With copies of a and n that are shifted by one limb, the sum can be shifted first. The scalar sum
  // works out its own share of this step's products, so the next m need not wait for the vectors.
  const stepAhead: Code = [
    shift(sum),
    `const share = ((a1 * limb) & ${MASK}) + ((n1 * m) & ${MASK});`,
    `wideAdd(Sum.Running, lanesFirst(${sum(0)}) + share);`,
    vectors.map((v) => [
      `lanesFill(${addend}, 0);`,
      `lanesAddLowProduct(${addend}, ${shiftedA(v)}, ${limbOfB});`,
      `lanesAddHighProduct(${addend}, ${a(v)}, ${limbOfB});`,
      `lanesAddLowProduct(${addend}, ${shiftedN(v)}, ${limbOfM});`,
      `lanesAddHighProduct(${addend}, ${n(v)}, ${limbOfM});`,
      `lanesAdd(${sum(v)}, ${addend});`,
    ]),
  ];
  const prepareToLookAhead: Code = [
    load(shiftedA, "a"),
    load(shiftedN, "n"),
    [shiftedA, shiftedN].map(shift),
    `const a1 = a[1];`,
    `const n1 = n[1];`,
  ];
  return [
    "",
    `export function multiplyInLanes${limbCount}(${OPERANDS}): void {`,
    vectors.map((v) => `lanesFill(${sum(v)}, 0);`),
    load(a, "a"),
    load(n, "n"),
    `const a0 = a[0];`,
    `const n0 = n[0];`,
    canLookAhead && prepareToLookAhead,
    `wideClear(Sum.Running);`,
    `for (let i = 0; i < ${limbCount}; i++) {`,
    `const limb = b[i];`,
    `lanesFill(${limbOfB}, limb);`,
    `wideMultiplyAdd(Sum.Running, a0, limb);`,
    `const m = (wideLow(Sum.Running) * negatedInverse) & ${MASK};`,
    `lanesFill(${limbOfM}, m);`,
    `wideMultiplyAdd(Sum.Running, m, n0);`,
    `wideShift(Sum.Running, ${limbBits});`,
    canLookAhead ? stepAhead : plainStep,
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
      `import { lanesAdd, lanesAddHighProduct, lanesAddLowProduct, lanesFill, lanesFirst, lanesLoad, lanesShift, lanesStore } from "../math/lanes";`,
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
