// Each curve's constants, and its generator's table. No connection has anything to set up.

import { LIMB_BITS } from "../contracts.ts";
import { type Curve, EDWARDS_CURVE, WEIERSTRASS_CURVES } from "../curves.ts";
import { bitLengthOf, inverseOf, limbsOf, modulo, range } from "../numbers.ts";
import { block, type Code, declaration, render } from "./code.ts";
import { encode, staticLimbs, storeLimbs, typeOf } from "./fields.ts";

type Point = [x: bigint, y: bigint];

interface Group {
  /** Adding two points divides by this. */
  denominator(first: Point, second: Point): bigint;
  add(first: Point, second: Point, inverseOfDenominator: bigint): Point;
  /** The coordinates that a table stores. */
  entryOf(point: Point): bigint[];
}

/** No two points that the table adds are opposite. */
const weierstrassGroup = (p: bigint): Group => ({
  denominator: ([x1, y1], [x2]) => (x1 === x2 ? 2n * y1 : x2 - x1),
  add([x1, y1], [x2, y2], inverse) {
    const slope = (x1 === x2 ? 3n * (x1 * x1 - 1n) : y2 - y1) * inverse;
    const x3 = modulo(slope * slope - x1 - x2, p);
    return [x3, modulo(slope * (x1 - x3) - y1, p)];
  },
  entryOf: (point) => point,
});

const edwardsGroup = (p: bigint, d: bigint): Group => ({
  denominator: ([x1, y1], [x2, y2]) => 1n - ((d * x1 * x2 * y1 * y2) % p) ** 2n,
  add([x1, y1], [x2, y2], inverse) {
    const t = (d * x1 * x2 * y1 * y2) % p;
    return [
      modulo((x1 * y2 + y1 * x2) * (1n - t) * inverse, p),
      modulo((y1 * y2 + x1 * x2) * (1n + t) * inverse, p),
    ];
  },
  entryOf: ([x, y]) => [y + x, y - x, 2n * d * x * y].map((each) => modulo(each, p)),
});

/** Montgomery's trick: one inversion serves for all the numbers. */
function inversesOf(numbers: bigint[], p: bigint): bigint[] {
  const products = [1n];
  for (const number of numbers) products.push((products.at(-1)! * number) % p);
  let inverse = inverseOf(products.pop()!, p);
  const inverses: bigint[] = [];
  for (const index of range(0, numbers.length).reverse()) {
    inverses[index] = (inverse * products[index]) % p;
    inverse = (inverse * numbers[index]) % p;
  }
  return inverses;
}

/** Laid out as math/point-table.ts describes. */
function tableOf({ field, order, generator, tableWidth }: Curve, group: Group): bigint[] {
  const addToEach = (points: Point[], addend: Point): Point[] => {
    const denominators = points.map((point) => group.denominator(point, addend));
    const inverses = inversesOf(denominators, field.prime);
    return points.map((point, index) => group.add(point, addend, inverses[index]));
  };
  let base = generator;
  return range(0, Math.floor(bitLengthOf(order) / tableWidth) + 1).flatMap(() => {
    // Adding the nth multiple of the base to each of the first n gives the next n.
    const row = [base];
    while (row.length < 1 << (tableWidth - 1)) row.push(...addToEach(row, row.at(-1)!));
    [base] = addToEach(row.slice(-1), row.at(-1)!);
    return row.flatMap(group.entryOf).flatMap((coordinate) => encode(field, coordinate));
  });
}

function describe({ field: { name }, order, tableWidth }: Curve, tableOffset: number): Code {
  const bitLength = bitLengthOf(order);
  const layout = { limbBits: LIMB_BITS, limbCount: Math.ceil((bitLength + 2) / LIMB_BITS) };
  const rSquared = (1n << BigInt(2 * LIMB_BITS * layout.limbCount)) % order;
  const orderArguments = [
    staticLimbs("Natural", limbsOf(order, layout)),
    bitLength,
    layout.limbCount,
    staticLimbs("Montgomery", limbsOf(rSquared, layout)),
  ];
  return [
    `export const ${name}_ORDER = new GroupOrder(${orderArguments.join(", ")});`,
    `export const ${name}_GENERATOR = new GeneratorTable(${tableOffset}, ${tableWidth});`,
    "",
  ];
}

export function generateCurves(): { source: string; constants: Uint8Array } {
  const { field, d, rootOfMinusOne } = EDWARDS_CURVE;
  const groups: [Curve, Group][] = [
    ...WEIERSTRASS_CURVES.map((curve): [Curve, Group] => [
      curve,
      weierstrassGroup(curve.field.prime),
    ]),
    [EDWARDS_CURVE, edwardsGroup(field.prime, d)],
  ];
  const tables = groups.map(([curve, group]) => tableOf(curve, group));
  const twoD = encode(field, 2n * d);
  const source = render(
    `import { temporary } from "../math/element";`,
    `import { Montgomery } from "../math/montgomery";`,
    `import { Natural } from "../math/natural";`,
    `import { GeneratorTable } from "../math/point-table";`,
    `import { GroupOrder } from "../math/scalar";`,
    `import { ${groups.map(([curve]) => typeOf(curve.field)).join(", ")} } from "./fields";`,
    "",
    groups.map(([curve], index) => describe(curve, 8 * tables.slice(0, index).flat().length)),
    WEIERSTRASS_CURVES.map(
      ({ field, b }) =>
        `export const ${field.name}_B = ${staticLimbs(typeOf(field), encode(field, b))};`,
    ),
    `export const EDWARDS_D = ${staticLimbs(typeOf(field), encode(field, d))};`,
    `export const ROOT_OF_MINUS_ONE = ${staticLimbs(typeOf(field), encode(field, rootOfMinusOne))};`,
    // These are spelt out in the code, where the prover need not trust memory to have kept them.
    declaration(
      `@inline export function twoD(): ${typeOf(field)}`,
      `const constant = temporary<${typeOf(field)}>();`,
      storeLimbs(field, "constant", (i) => twoD[i]),
      `return constant;`,
    ),
    declaration(
      `@inline export function threeB<E>(): E`,
      `const constant = temporary<E>();`,
      WEIERSTRASS_CURVES.map(({ field, b }) =>
        block(
          `if (constant instanceof ${typeOf(field)})`,
          storeLimbs(field, "constant", (i) => encode(field, 3n * b)[i]),
        ),
      ),
      `return constant;`,
    ),
  );
  return { source, constants: new Uint8Array(BigUint64Array.from(tables.flat()).buffer) };
}
