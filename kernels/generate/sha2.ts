// The compression functions of FIPS 180-4, unrolled so that the state stays in registers.

import { range } from "../numbers.ts";
import { type Code, render } from "./code.ts";

interface Variant {
  name: string;
  bits: number;
  rounds: number;
  /** Rotations for Σ0 and Σ1; two rotations and a shift for σ0 and σ1. */
  amounts: [number[], number[], number[], number[]];
}

// prettier-ignore
const VARIANTS: Variant[] = [
  { name: "256", bits: 32, rounds: 64, amounts: [[2, 13, 22], [6, 11, 25], [7, 18, 3], [17, 19, 10]] },
  { name: "512", bits: 64, rounds: 80, amounts: [[28, 34, 39], [14, 18, 41], [1, 8, 7], [19, 61, 6]] },
];

const PRIMES = range(2, 410).filter((n) => range(2, n).every((divisor) => n % divisor !== 0));

/** The first `bits` bits of the fractional part of a root, which is how SHA-2 picks constants. */
function rootFraction(prime: number, degree: bigint, bits: number): string {
  const scaled = BigInt(prime) << (degree * BigInt(bits));
  let root = 0n;
  for (let bit = 1n << BigInt(bits + 4); bit > 0n; bit >>= 1n) {
    if ((root | bit) ** degree <= scaled) root |= bit;
  }
  return `0x${BigInt.asUintN(bits, root).toString(16)}`;
}

function initialState(name: string, bits: number, firstPrime: number): string {
  const words = range(firstPrime, firstPrime + 8).map((i) => rootFraction(PRIMES[i], 2n, bits));
  return `export const ${name}_INITIAL = memory.data<u${bits}>([${words.join(", ")}], 8);`;
}

function compression({ name, bits, rounds, amounts }: Variant): Code {
  const word = `u${bits}`;
  const size = bits / 8;
  const bigSigma = (x: string, [r, s, t]: number[]): string =>
    `(rotr(${x}, ${r}) ^ rotr(${x}, ${s}) ^ rotr(${x}, ${t}))`;
  const smallSigma = (x: string, [r, s, t]: number[]): string =>
    `(rotr(${x}, ${r}) ^ rotr(${x}, ${s}) ^ (${x} >> ${t}))`;
  const round = (t: number): Code => {
    // The variables change roles from round to round instead of moving.
    const [a, b, , d, e, f, g, h] = range(0, 8).map((i) => `v${(i - t) & 7}`);
    const w = (back: number): string => `w${(t - back) & 15}`;
    return [
      `// Round ${t}`,
      t >= 16 &&
        `${w(0)} += ${smallSigma(w(15), amounts[2])} + ${w(7)} + ${smallSigma(w(2), amounts[3])};`,
      `${h} += ${w(0)} + ${rootFraction(PRIMES[t], 3n, bits)};`,
      `${h} += ((${f} ^ ${g}) & ${e}) ^ ${g};`,
      `${h} += ${bigSigma(e, amounts[1])};`,
      `${d} += ${h};`,
      // Maj(a, b, c) reuses this round's a ^ b as the next round's b ^ c.
      `const x${t + 1} = ${a} ^ ${b};`,
      `${h} += ${bigSigma(a, amounts[0])} + ((x${t + 1} & x${t}) ^ ${b});`,
    ];
  };
  return [
    "",
    `export function compress${name}(state: usize, block: usize): void {`,
    range(0, 16)
      .reverse()
      .map((i) => `let w${i} = bswap(load<${word}>(block, ${size * i}));`),
    range(0, 8)
      .reverse()
      .map((i) => `let v${i} = load<${word}>(state, ${size * i});`),
    `const x0 = v1 ^ v2;`,
    range(0, rounds).map(round),
    range(0, 8).map(
      (i) => `store<${word}>(state, load<${word}>(state, ${size * i}) + v${i}, ${size * i});`,
    ),
    `}`,
  ];
}

/** SHA-256 again, four rounds at a time, by the instructions of hash/quads.ts. */
function compressionInQuads(): Code {
  const [abcd, efgh, input] = [4, 5, 6];
  const schedule = (group: number): number => group & 3;
  const constants = range(0, 64).map((t) => rootFraction(PRIMES[t], 3n, 32));
  return [
    "",
    `const ROUND_CONSTANTS = memory.data<u32>([${constants.join(", ")}], 16);`,
    "",
    `export function compress256InQuads(state: usize, block: usize): void {`,
    `quadsLoad(${abcd}, state);`,
    `quadsLoad(${efgh}, state + 16);`,
    `quadsArrange(${abcd}, ${efgh});`,
    range(0, 16).map((group) => [
      group < 4
        ? [`quadsLoad(${group}, block + ${16 * group});`, `quadsSwap(${group});`]
        : `quadsSchedule(${range(group, group + 4)
            .map(schedule)
            .join(", ")});`,
      `quadsLoad(${input}, ROUND_CONSTANTS + ${16 * group});`,
      `quadsAdd(${input}, ${schedule(group)});`,
      `quadsRounds(${abcd}, ${efgh}, ${input});`,
    ]),
    `quadsArrange(${abcd}, ${efgh});`,
    [abcd, efgh].map((quad, half) => [
      `quadsLoad(${input}, state + ${16 * half});`,
      `quadsAdd(${quad}, ${input});`,
      `quadsStore(${quad}, state + ${16 * half});`,
    ]),
    `}`,
  ];
}

export function generateSha2(): string {
  return render(
    `import { quadsAdd, quadsArrange, quadsLoad, quadsRounds, quadsSchedule, quadsStore, quadsSwap } from "../hash/quads";`,
    "",
    initialState("SHA256", 32, 0),
    initialState("SHA384", 64, 8),
    initialState("SHA512", 64, 0),
    VARIANTS.map(compression),
    compressionInQuads(),
  );
}
