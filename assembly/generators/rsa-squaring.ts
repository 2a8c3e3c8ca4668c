// Montgomery squaring for 2048-bit moduli, where RSA spends 16 of its 18 multiplications.
//
// The reduction adds m * n. It uses Scott's arbitrary-degree Karatsuba identity,
//   m[i] n[j] + m[j] n[i] = (m[i] - m[j]) (n[j] - n[i]) + m[i] n[i] + m[j] n[j],
// with the differences of n's limbs in a table and the sum of the m[i] n[i] carried along. That
// makes 1,330 products in all where the plain method takes 1,855.

import { type Code, range, render } from "./code.ts";
import { pairs, PRELUDE } from "./columns.ts";

const LIMBS = 35;
const COLUMNS = range(0, 2 * LIMBS - 1);

const limb = (array: string, i: number): string => `load<i64>(${array} + ${8 * i})`;
const setLimb = (array: string, i: number, value: string): string =>
  `store<i64>(${array} + ${8 * i}, ${value});`;
const multiplyAdd = (sum: string, x: string, y: string): string =>
  `wideMultiplyAdd(Sum.${sum}, ${x}, ${y});`;

/** Until column k is done m[k] is unknown, so the low columns leave out their outermost pair. */
const karatsubaPairs = (k: number): [number, number][] =>
  pairs(k, LIMBS, k < LIMBS ? 1 : 0).filter(([i, j]) => i < j);
const ALL_PAIRS = COLUMNS.flatMap(karatsubaPairs);
const difference = (i: number, j: number): string =>
  limb(
    "DIFFERENCES",
    ALL_PAIRS.findIndex((pair) => pair[0] === i && pair[1] === j),
  );

function column(k: number): Code {
  const [low, high] = [Math.max(0, k - LIMBS), k - LIMBS];
  return [
    high > 0 && multiplyAdd("Diagonal", `-${limb("M", low)}`, limb("N", low)),
    `wideClear(Sum.Column);`,
    pairs(k, LIMBS).map(
      ([i, j]) => i <= j && multiplyAdd("Column", limb(i < j ? "TWICE" : "X", i), limb("X", j)),
    ),
    // The newest limb of m comes last, so that the rest need not wait for it.
    karatsubaPairs(k)
      .reverse()
      .map(([i, j]) =>
        multiplyAdd("Column", `${limb("M", i)} - ${limb("M", j)}`, difference(i, j)),
      ),
    k > 0 && k < LIMBS && multiplyAdd("Column", limb("M", 0), limb("N", k)),
    `wideMerge(Sum.Column, Sum.Diagonal);`,
    `wideMerge(Sum.Running, Sum.Column);`,
    k >= LIMBS && setLimb("X", high, "wideTake(LIMB_BITS)"),
    k < LIMBS && [
      setLimb("M", k, "(wideLow(Sum.Running) * negatedInverse) & LIMB_MASK"),
      multiplyAdd("Running", limb("M", k), limb("N", 0)),
      `wideShift(Sum.Running, LIMB_BITS);`,
      k > 0 && multiplyAdd("Diagonal", limb("M", k), limb("N", k)),
    ],
  ];
}

export function generateRsaSquaring(): string {
  return render(
    PRELUDE,
    `export const UNROLLED_LIMBS = ${LIMBS};`,
    // Fixed addresses let the C compiler prove every access in bounds.
    ["X", "TWICE", "M", "N"].map((name) => `const ${name} = memory.data(${8 * LIMBS}, 8);`),
    `const DIFFERENCES = memory.data(${8 * ALL_PAIRS.length}, 8);`,

    `function tabulateDifferences(): void {`,
    ALL_PAIRS.map(([i, j], at) => setLimb("DIFFERENCES", at, `${limb("N", j)} - ${limb("N", i)}`)),
    `}`,

    `function squareOnce(negatedInverse: i64): void {`,
    range(0, LIMBS - 1).map((i) => setLimb("TWICE", i, `2 * ${limb("X", i)}`)),
    `wideClear(Sum.Running);`,
    `wideClear(Sum.Diagonal);`,
    COLUMNS.map(column),
    setLimb("X", LIMBS - 1, "wideLow(Sum.Running)"),
    `}`,

    `export function squareUnrolled(x: usize, n: usize, negatedInverse: i64, times: i32): void {`,
    `let changed: i64 = 0;`,
    `for (let at: usize = 0; at < ${8 * LIMBS}; at += 8) changed |= load<i64>(N + at) ^ load<i64>(n + at);`,
    `if (changed) { memory.copy(N, n, ${8 * LIMBS}); tabulateDifferences(); }`,
    `memory.copy(X, x, ${8 * LIMBS});`,
    `for (; times > 0; times--) squareOnce(negatedInverse);`,
    `memory.copy(x, X, ${8 * LIMBS});`,
    `}`,
  );
}
