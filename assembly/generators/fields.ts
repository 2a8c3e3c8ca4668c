// Unrolled arithmetic for the curves' prime fields. math/field.ts states the bounds.

import { type Code, range, render } from "./code.ts";
import { LIMB_BITS, pairs, PRELUDE } from "./columns.ts";

const BASE = 1n << BigInt(LIMB_BITS);

const PRIMES: Record<string, bigint> = {
  P256: 2n ** 256n - 2n ** 224n + 2n ** 192n + 2n ** 96n - 1n,
  P384: 2n ** 384n - 2n ** 128n - 2n ** 96n + 2n ** 32n - 1n,
  P521: 2n ** 521n - 1n,
  P25519: 2n ** 255n - 19n,
};

/** Gives the lines that add column `k` of the product to the running sum. */
type Column = (k: number) => Code;

const multiplyAdd = (x: string, y: string | bigint): string =>
  `wideMultiplyAdd(Sum.Running, ${x}, ${y});`;

/** The highest limb comes first, so that one bounds check covers the rest. */
const loadLimbs = (name: string, limbs: number): Code =>
  range(0, limbs)
    .reverse()
    .map((i) => `const ${name}${i} = load<i64>(${name}, ${8 * i});`);

const storeLimbs = (limbs: number, limb: (i: number) => string): Code =>
  range(0, limbs)
    .reverse()
    .map((i) => `store<i64>(out, ${limb(i)}, ${8 * i});`);

/** Limbs between -BASE/2 and BASE/2, which makes most limbs of these primes zero. */
function signedLimbs(value: bigint, limbs: number): bigint[] {
  return range(0, limbs).map(() => {
    const limb = BigInt.asIntN(LIMB_BITS, value);
    value = (value - limb) / BASE;
    return limb;
  });
}

function inverseModBase(odd: bigint): bigint {
  let inverse = odd;
  for (let bits = 3; bits < LIMB_BITS; bits *= 2) inverse *= 2n - odd * inverse;
  return BigInt.asIntN(LIMB_BITS, inverse);
}

/** Adds m * p, with m chosen limb by limb to clear the low half, and keeps the high half. */
function montgomeryReduction(prime: bigint, limbs: number, column: Column): Code {
  const p = signedLimbs(prime, limbs);
  return [
    range(0, 2 * limbs - 1).map((k) => [
      column(k),
      pairs(k, limbs).map(([i, j]) => j > 0 && p[j] !== 0n && multiplyAdd(`m${i}`, p[j])),
      k >= limbs && `const r${k - limbs} = wideTake(LIMB_BITS);`,
      k < limbs && [
        `const m${k} = (wideLow(Sum.Running) * ${-inverseModBase(p[0])}) & LIMB_MASK;`,
        // With a lowest limb of -1, adding m * p[0] only clears bits that are shifted out.
        p[0] !== -1n && multiplyAdd(`m${k}`, p[0]),
        `wideShift(Sum.Running, LIMB_BITS);`,
      ],
    ]),
    `const r${limbs - 1} = wideLow(Sum.Running);`,
  ];
}

/** Folds the high columns onto the low ones, as 2^255 = 19. The top limb keeps 19 bits. */
function foldingReduction(_prime: bigint, limbs: number, column: Column): Code {
  const top = limbs - 1;
  const topBits = 255 - top * LIMB_BITS;
  const fold = 19n << BigInt(LIMB_BITS - topBits);
  return [
    range(top, 2 * top).map((k) => [column(k), `const t${k} = wideTake(LIMB_BITS);`]),
    column(2 * top),
    `const t${2 * top} = wideLow(Sum.Running);`,
    `wideClear(Sum.Running);`,
    range(0, top).map((k) => [
      column(k),
      multiplyAdd(`t${k + limbs}`, fold),
      `let r${k} = wideTake(LIMB_BITS);`,
    ]),
    `wideAdd(Sum.Running, t${top});`,
    `const r${top} = wideTake(${topBits});`,
    `r0 += 19 * wideLow(Sum.Running);`,
  ];
}

function generateField(name: string, prime: bigint): Code {
  const limbs = Math.ceil(prime.toString(2).length / LIMB_BITS);
  const reduction = name === "P25519" ? foldingReduction : montgomeryReduction;
  const reduce = (column: Column): Code => [
    `wideClear(Sum.Running);`,
    reduction(prime, limbs, column),
    storeLimbs(limbs, (i) => `r${i}`),
  ];
  const binary = (operation: string, body: Code): Code => [
    `export function ${operation}${name}(out: usize, a: usize, b: usize): void {`,
    [loadLimbs("a", limbs), loadLimbs("b", limbs), body],
    `}`,
  ];
  const product: Column = (k) => pairs(k, limbs).map(([i, j]) => multiplyAdd(`a${i}`, `b${j}`));
  const square: Column = (k) =>
    pairs(k, limbs).map(([i, j]) => i <= j && multiplyAdd(i < j ? `2 * a${i}` : `a${i}`, `a${j}`));
  const limbwise = (operator: string): Code => storeLimbs(limbs, (i) => `a${i} ${operator} b${i}`);
  return [
    `export const ${name}_PRIME = "${prime.toString(16).padStart(2 * 66, "0")}";`,
    binary("multiply", reduce(product)),
    binary("add", limbwise("+")),
    binary("subtract", limbwise("-")),
    `export function square${name}(out: usize, a: usize): void {`,
    [loadLimbs("a", limbs), reduce(square)],
    `}`,
  ];
}

export function generateFields(): string {
  return render(
    PRELUDE,
    Object.entries(PRIMES).map(([name, prime]) => generateField(name, prime)),
  );
}
