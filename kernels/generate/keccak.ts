// Keccak-f[1600] (FIPS 202, 3.3), with one round unrolled so that the lanes are locals.

import { range } from "../numbers.ts";
import { render } from "./code.ts";

const ROUNDS = 24;
const SIDE = range(0, 5);

/** Section 3.2.2: how far ρ rotates each lane, by its index x + 5y. */
function rotations(): number[] {
  const amounts = [0];
  for (let [t, x, y] = [0, 1, 0]; t < 24; [t, x, y] = [t + 1, y, (2 * x + 3 * y) % 5]) {
    amounts[x + 5 * y] = (((t + 1) * (t + 2)) / 2) % 64;
  }
  return amounts;
}

/** Section 3.2.5: a shift register gives seven bits for each round. */
function roundConstants(): string[] {
  let register = 1;
  return range(0, ROUNDS).map(() => {
    let constant = 0n;
    for (const j of range(0, 7)) {
      constant |= BigInt(register & 1) << BigInt(2 ** j - 1);
      register = (register << 1) ^ (register & 0x80 ? 0x171 : 0);
    }
    return `0x${constant.toString(16)}`;
  });
}

export function generateKeccak(): string {
  const amounts = rotations();
  const lanes = range(0, 25);
  const at = (x: number, y: number): number => (x % 5) + 5 * (y % 5);
  return render(
    `const ROUND_CONSTANTS = memory.data<u64>([${roundConstants().join(", ")}], 8);`,
    "",
    `export function permute(state: usize): void {`,
    lanes.toReversed().map((i) => `let a${i} = load<u64>(state, ${8 * i});`),
    `for (let round = 0; round < ${ROUNDS}; round++) {`,
    SIDE.map((x) => `const c${x} = ${SIDE.map((y) => `a${at(x, y)}`).join(" ^ ")};`),
    SIDE.map((x) => `const d${x} = c${(x + 4) % 5} ^ rotl(c${(x + 1) % 5}, 1);`),
    SIDE.map((y) => [
      SIDE.map((x) => {
        const from = at(x + 3 * y, x);
        return `const b${x}${y} = rotl(a${from} ^ d${from % 5}, ${amounts[from]});`;
      }),
      SIDE.map(
        (x) => `const e${at(x, y)} = b${x}${y} ^ (~b${(x + 1) % 5}${y} & b${(x + 2) % 5}${y});`,
      ),
    ]),
    lanes.map((i) => `a${i} = e${i};`),
    `a0 ^= load<u64>(ROUND_CONSTANTS + 8 * round);`,
    `}`,
    lanes.map((i) => `store<u64>(state, a${i}, ${8 * i});`),
    `}`,
  );
}
