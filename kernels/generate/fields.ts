// Unrolled arithmetic for the curves' prime fields, and a type of element for each.

import {
  type Field,
  FIELDS,
  operandsOf,
  type ProductName,
  PRODUCTS,
  radixOf,
} from "../contracts.ts";
import { bitLengthOf, inverseOf, limbsOf, range } from "../numbers.ts";
import { type Code, declaration, render } from "./code.ts";
import { pairs, prelude } from "./columns.ts";

/** The two factors of each product in a column. */
type Column = (k: number) => [string, string | bigint][];

export const typeOf = ({ name }: Field): string => `${name}Element`;

/** The limbs by which an element holds `value`. */
export const encode = (field: Field, value: bigint): bigint[] =>
  limbsOf((value * radixOf(field)) % field.prime, field);

export const staticLimbs = (type: string, limbs: bigint[]): string =>
  `changetype<${type}>(memory.data<i64>([${limbs.join(", ")}], 8))`;

/** The highest limb comes first, so that one bounds check covers the rest. */
const eachLimb = ({ limbCount }: Field, line: (i: number) => string): Code =>
  range(0, limbCount).reverse().map(line);

const loadLimbs = (field: Field, name: string): Code =>
  eachLimb(field, (i) => `const ${name}${i} = ${name}.limb${i};`);

export const storeLimbs = (
  field: Field,
  name: string,
  limb: (i: number) => string | bigint,
): Code => eachLimb(field, (i) => `${name}.limb${i} = ${limb(i)};`);

const scaled = (factor: number, limb: string): string =>
  factor === 1 ? limb : `${factor} * ${limb}`;

/** Each column is summed by itself, so that it need not wait for the last one's carry. */
const addColumn = (products: ReturnType<Column>): Code => [
  "",
  `wideClear(Sum.Column);`,
  products.map(([x, y]) => `wideMultiplyAdd(Sum.Column, ${x}, ${y});`),
  `wideMerge(Sum.Running, Sum.Column);`,
];

/** `fold` multiplies the right-hand limbs, for a column that wraps round. */
function columnOf(field: Field, product: ProductName, fold = 1): Column {
  return (k) =>
    PRODUCTS[product].flatMap(([factor, left, right]) =>
      pairs(k, field.limbCount)
        .filter(([i, j]) => left !== right || i <= j)
        .map(([i, j]): [string, string] => [
          scaled(left === right && i < j ? 2 * factor : factor, `${left}${i}`),
          scaled(fold, `${right}${j}`),
        ]),
    );
}

/** Limbs of either sign, which makes most limbs of these primes zero. */
function signedLimbs({ prime, limbBits, limbCount }: Field): bigint[] {
  return range(0, limbCount).map(() => {
    const limb = BigInt.asIntN(limbBits, prime);
    prime = (prime - limb) >> BigInt(limbBits);
    return limb;
  });
}

/** Adds m * p, with m chosen limb by limb to clear the low half, and keeps the high half. */
function montgomeryReduction(field: Field, product: ProductName): Code {
  const { limbBits, limbCount } = field;
  const base = 1n << BigInt(limbBits);
  const p = signedLimbs(field);
  const column = columnOf(field, product);
  const multiples: Column = (k) =>
    pairs(k, limbCount)
      .filter(([, j]) => j > 0 && p[j] !== 0n)
      .map(([i, j]) => [`m${i}`, p[j]]);
  return [
    range(0, 2 * limbCount - 1).map((k) => [
      addColumn([...column(k), ...multiples(k)]),
      k >= limbCount && `const r${k - limbCount} = wideTake(${limbBits});`,
      k < limbCount && [
        `const m${k} = (wideLow(Sum.Running) * ${inverseOf(-p[0], base)}) & ${base - 1n};`,
        // With a lowest limb of -1, adding m * p[0] only clears bits that are shifted out.
        p[0] !== -1n && `wideMultiplyAdd(Sum.Running, m${k}, ${p[0]});`,
        `wideShift(Sum.Running, ${limbBits});`,
      ],
    ]),
    `const r${limbCount - 1} = wideLow(Sum.Running);`,
  ];
}

/** For a prime that is a little below a whole number of limbs: the high columns fold onto the low. */
function foldingReduction(field: Field, product: ProductName): Code {
  const { prime, limbBits, limbCount } = field;
  const fold = Number((1n << BigInt(limbBits * limbCount)) - prime);
  const [low, high] = [columnOf(field, product), columnOf(field, product, fold)];
  return [
    range(0, limbCount).map((k) => [
      addColumn([...low(k), ...high(k + limbCount)]),
      `let r${k} = wideTake(${limbBits});`,
    ]),
    `r0 += ${fold} * wideLow(Sum.Running);`,
    `r1 += r0 >> ${limbBits};`,
    `r0 &= ${(1n << BigInt(limbBits)) - 1n};`,
  ];
}

const parameters = (field: Field, names: string[]): string =>
  names.map((name) => `${name}: ${typeOf(field)}`).join(", ");

function productKernel(field: Field, product: ProductName): Code {
  const operands = operandsOf(product);
  return declaration(
    `@noinline export function ${product}${field.name}(${parameters(field, ["out", ...operands])}): void`,
    operands.map((name) => loadLimbs(field, name)),
    `wideClear(Sum.Running);`,
    (field.isMontgomery ? montgomeryReduction : foldingReduction)(field, product),
    "",
    storeLimbs(field, "out", (i) => `r${i}`),
  );
}

/** Such a product is carried and lies between -p and 2p, so only two patterns of limbs are zero. */
function zeroTest(field: Field): Code {
  const spells = (number: bigint): string =>
    limbsOf(number, field)
      .map((limb, i) => `a.limb${i} == ${limb}`)
      .join(" && ");
  return declaration(
    `@noinline export function isZeroProduct${field.name}Vartime(a: ${typeOf(field)}): bool`,
    `return (${spells(0n)}) || (${spells(field.prime)});`,
  );
}

function elementClass(field: Field): Code {
  const { name, prime, limbBits, limbCount } = field;
  const type = typeOf(field);
  const limbwise = (
    method: string,
    operands: string[],
    limb: (i: number) => string,
    more = "",
  ): Code =>
    declaration(
      `@inline ${method}(${parameters(field, operands)}${more}): void`,
      operands.map((each) => loadLimbs(field, each)),
      storeLimbs(field, "this", limb),
    );
  const giving = (head: string, call: string): Code =>
    declaration(
      `@inline ${head}: ${type}`,
      `const result = temporary<${type}>();`,
      `result.${call};`,
      `return result;`,
    );
  const one = encode(field, 1n);
  const primeLimbs = staticLimbs("Natural", limbsOf(prime, field));
  return [
    `const ${name}_PRIME = new Modulus(${primeLimbs}, ${bitLengthOf(prime)}, ${limbBits}, ${limbCount});`,
    `const ${name}_R_SQUARED = ${staticLimbs(type, encode(field, radixOf(field)))};`,
    declaration(
      `@unmanaged export class ${type}`,
      range(0, limbCount).map((i) => `limb${i}: i64;`),
      declaration(`@inline get prime(): Modulus`, `return ${name}_PRIME;`),
      declaration(`@inline get rSquared(): ${type}`, `return ${name}_R_SQUARED;`),
      limbwise("setSmall", [], (i) => (i === 0 ? "value" : "0"), "value: i64"),
      limbwise("setOne", [], (i) => String(one[i])),
      limbwise("setMultiple", ["a"], (i) => `factor * a${i}`, ", factor: i64"),
      limbwise("setSum", ["a", "b"], (i) => `a${i} + b${i}`),
      limbwise("setDifference", ["a", "b"], (i) => `a${i} - b${i}`),
      declaration(`@inline set(a: ${type}): void`, `this.setMultiple(a, 1);`),
      giving(`@operator("+") plus(b: ${type})`, "setSum(this, b)"),
      giving(`@operator("-") minus(b: ${type})`, "setDifference(this, b)"),
      giving(`@operator("*") multipliedBy(b: ${type})`, "multiply(this, b)"),
      giving("squared()", "square(this)"),
      giving("times(factor: i64)", "setMultiple(this, factor)"),
      field.products.map((product) =>
        declaration(
          `@inline ${product}(${parameters(field, operandsOf(product))}): void`,
          `${product}${name}(this, ${operandsOf(product).join(", ")});`,
        ),
      ),
      field.isMontgomery &&
        declaration(
          `@inline isZeroProductVartime(): bool`,
          `return isZeroProduct${name}Vartime(this);`,
        ),
    ),
  ];
}

export function generateFields(): string {
  return render(
    prelude(
      `import { temporary } from "../math/element";`,
      `import { Modulus } from "../math/modulus";`,
    ),
    FIELDS.map((field) => [
      elementClass(field),
      field.products.map((product) => productKernel(field, product)),
      field.isMontgomery && zeroTest(field),
      "",
    ]),
  );
}
