// Unrolled Montgomery products for the usual RSA sizes, equal limb for limb to math/products.ts.
//
// The reduction adds m * n. It uses Scott's arbitrary-degree Karatsuba identity,
//   m[i] n[j] + m[j] n[i] = (m[i] - m[j]) (n[j] - n[i]) + m[i] n[i] + m[j] n[j],
// with the differences of n's limbs in a table and the sum of the m[i] n[i] carried along. That
// nearly halves the reduction's products.

import { MONTGOMERY } from "../contracts.ts";
import { range } from "../numbers.ts";
import { block, type Code, declaration, render } from "./code.ts";
import { pairs, prelude } from "./columns.ts";

const SIZES = MONTGOMERY.unrolled;
type Operation = "square" | "multiply";

/** The C compiler's time grows faster than a function's length, so long ones are cut up. */
const COLUMNS_PER_FUNCTION = 10;

/** Each has a number, but for the last, which has a limb for each pair of limbs. */
const ARRAYS = ["X", "Y", "M", "N", "TABLE"];

const multiplyAdd = (sum: string, x: string, y: string): string =>
  `wideMultiplyAdd(Sum.${sum}, ${x}, ${y});`;

/** Each size has arrays at fixed addresses, so the C compiler can prove every access in bounds. */
class Kernels {
  constructor(readonly limbs: number) {}

  /** X and Y are the operands; for a square, Y is twice X. X also receives the result. */
  storage(): Code {
    const { limbs } = this;
    return [
      `const STORAGE${limbs} = memory.data(${this.storageSize}, 8);`,
      ARRAYS.map(
        (name, index) => `const ${name}${limbs} = STORAGE${limbs} + ${8 * limbs * index};`,
      ),
    ];
  }

  wipe(): Code {
    return `if (count == ${this.limbs}) memory.fill(STORAGE${this.limbs}, 0, ${this.storageSize});`;
  }

  prepare(): Code {
    const { limbs } = this;
    const difference = `${this.get("N", "j")} - ${this.get("N", "i")}`;
    return block(
      `if (count == ${limbs})`,
      this.copyIn("N", "n"),
      block(
        `for (let j = 1, at = 0; j < ${limbs}; j++)`,
        block(`for (let i = 0; i < j; i++, at++)`, this.set("TABLE", "at", difference)),
      ),
    );
  }

  operation(name: Operation): Code {
    const { limbs } = this;
    const columns = range(0, 2 * limbs - 1);
    const starts = columns.filter((k) => k % COLUMNS_PER_FUNCTION === 0);
    return [
      starts.map((start) =>
        declaration(
          `function ${name}${limbs}From${start}(negatedInverse: i64): void`,
          columns.slice(start, start + COLUMNS_PER_FUNCTION).map((k) => this.column(name, k)),
        ),
      ),
      declaration(
        `function ${name}${limbs}(negatedInverse: i64): void`,
        name === "square" &&
          range(0, limbs).map((i) => this.set("Y", i, `2 * ${this.get("X", i)}`)),
        `wideClear(Sum.Running);`,
        `wideClear(Sum.Diagonal);`,
        starts.map((start) => `${name}${limbs}From${start}(negatedInverse);`),
        this.set("X", limbs - 1, "wideLow(Sum.Running)"),
      ),
    ];
  }

  /** Runs `statement` between copying the operands in and the result out. */
  dispatch(operands: Record<string, string>, statement: string, result: string): Code {
    const { limbs } = this;
    return block(
      `if (count == ${limbs})`,
      Object.entries(operands).map(([array, name]) => this.copyIn(array, name)),
      statement,
      `${result}.copyFrom(changetype<Natural>(X${limbs}), ${limbs});`,
    );
  }

  private get storageSize(): number {
    return 8 * this.limbs * (ARRAYS.length - 1 + (this.limbs - 1) / 2);
  }

  private copyIn(array: string, name: string): string {
    return `changetype<Natural>(${array}${this.limbs}).copyFrom(${name}, ${this.limbs});`;
  }

  private get(array: string, index: number | string): string {
    return `load<i64>(${array}${this.limbs} + 8 * ${index})`;
  }

  private set(array: string, index: number | string, value: string): string {
    return `store<i64>(${array}${this.limbs} + 8 * ${index}, ${value});`;
  }

  private column(operation: Operation, k: number): Code {
    const { limbs } = this;
    const [m, n] = ["M", "N"].map((array) => (index: number) => this.get(array, index));
    const isSquare = operation === "square";
    // Until column k is done m[k] is unknown, so the low columns leave out their outermost pair.
    const karatsubaPairs = pairs(k, limbs, k < limbs ? 1 : 0).filter(([i, j]) => i < j);
    return [
      `// Column ${k}`,
      k > limbs && multiplyAdd("Diagonal", `-${m(k - limbs)}`, n(k - limbs)),
      `wideClear(Sum.Column);`,
      pairs(k, limbs)
        .filter(([i, j]) => i <= j || !isSquare)
        .map(([i, j]) =>
          multiplyAdd("Column", this.get(isSquare && i === j ? "X" : "Y", i), this.get("X", j)),
        ),
      // The newest limb of m comes last, so that the rest need not wait for it.
      karatsubaPairs
        .reverse()
        .map(([i, j]) =>
          multiplyAdd("Column", `${m(i)} - ${m(j)}`, this.get("TABLE", (j * (j - 1)) / 2 + i)),
        ),
      k > 0 && k < limbs && multiplyAdd("Column", m(0), n(k)),
      `wideMerge(Sum.Column, Sum.Diagonal);`,
      `wideMerge(Sum.Running, Sum.Column);`,
      k >= limbs && this.set("X", k - limbs, "wideTake(LIMB_BITS)"),
      k < limbs && [
        this.set("M", k, "(wideLow(Sum.Running) * negatedInverse) & LIMB_MASK"),
        multiplyAdd("Running", m(k), n(0)),
        `wideShift(Sum.Running, LIMB_BITS);`,
        k > 0 && multiplyAdd("Diagonal", m(k), n(k)),
      ],
    ];
  }
}

/** The products are modulo the last n that was prepared, with that count of limbs. */
export function generateRsa(): string {
  const [squares, products] = [SIZES.square, SIZES.multiply].map((counts) =>
    counts.map((limbs) => new Kernels(limbs)),
  );
  const isAmong = (counts: number[]): string =>
    `return ${counts.map((limbs) => `count == ${limbs}`).join(" || ")};`;
  return render(
    prelude(),
    squares.map((kernels) => kernels.storage()),
    squares.map((kernels) => kernels.operation("square")),
    products.map((kernels) => kernels.operation("multiply")),
    declaration(`export function hasUnrolledSquare(count: i32): bool`, isAmong(SIZES.square)),
    declaration(`export function hasUnrolledMultiply(count: i32): bool`, isAmong(SIZES.multiply)),
    declaration(
      `export function prepareUnrolled(n: Natural, count: i32): void`,
      squares.map((kernels) => kernels.prepare()),
    ),
    declaration(
      `export function wipeUnrolled(count: i32): void`,
      squares.map((kernels) => kernels.wipe()),
    ),
    declaration(
      `export function squareUnrolled(x: Natural, times: i32, inverse: i64, count: i32): void`,
      squares.map((kernels) =>
        kernels.dispatch(
          { X: "x" },
          `for (; times > 0; times--) square${kernels.limbs}(inverse);`,
          "x",
        ),
      ),
    ),
    declaration(
      `export function multiplyUnrolled(out: Natural, a: Natural, b: Natural, inverse: i64, count: i32): void`,
      products.map((kernels) =>
        kernels.dispatch({ X: "a", Y: "b" }, `multiply${kernels.limbs}(inverse);`, "out"),
      ),
    ),
  );
}
