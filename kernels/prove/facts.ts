// The variables of one proof, and what is known about them.
//
// A mask or a shift is no polynomial. So it makes two new variables, a remainder r and a quotient q,
// and records that value = r + 2^k q. A claim is checked by working those equations back out of it.

import type { Interval } from "../contracts.ts";
import { demand } from "./failure.ts";
import { addTerms, lift, type Monomial, monomialOf, Polynomial, type Terms } from "./polynomial.ts";
import { constant, isWithin, multiplyIntervals, type Value } from "./value.ts";

interface Split {
  whole: Polynomial;
  bits: bigint;
  remainder: Value;
  quotient: Value;
}

/** The variable that a value is, if it is nothing more. */
export function variableOf({ polynomial: { terms } }: Value): Monomial | undefined {
  const [monomial, coefficient] = [...terms][0] ?? [];
  return terms.size === 1 && monomial.length === 1 && coefficient === 1n ? monomial : undefined;
}

export class Facts {
  private readonly intervals: Interval[] = [];
  private readonly splits: Split[] = [];
  private readonly splitsByValue = new Map<Value | string, Split[]>();
  private readonly splitsByRemainder = new Map<number, Split>();
  /** Two variables whose product is -1 modulo 2^bits. */
  private negatedInverses?: { product: Monomial; bits: bigint };

  variable({ low, high }: Interval): Value {
    const polynomial = Polynomial.term(1n, [this.intervals.push({ low, high }) - 1]);
    return { polynomial, low, high };
  }

  assumeNegatedInverses(a: Value, b: Value, bits: number): void {
    const product = monomialOf([...variableOf(a)!, ...variableOf(b)!]);
    this.negatedInverses = { product, bits: BigInt(bits) };
  }

  /** Term by term. That sees what cancels, as in Karatsuba's products, where intervals alone do not. */
  boundsOf(polynomial: Polynomial): Interval {
    let [low, high] = [0n, 0n];
    for (const [monomial, coefficient] of polynomial.terms) {
      const factors = monomial.map((variable) => this.intervals[variable]);
      const term = factors.reduce(multiplyIntervals, { low: coefficient, high: coefficient });
      [low, high] = [low + term.low, high + term.high];
    }
    return { low, high };
  }

  tighten(value: Value): Interval {
    const { low, high } = this.boundsOf(value.polynomial);
    return { low: low > value.low ? low : value.low, high: high < value.high ? high : value.high };
  }

  isWithin(value: Value, bounds: Interval): boolean {
    return isWithin(value, bounds) || isWithin(this.tighten(value), bounds);
  }

  /** Demands that a signed register of this width holds the value itself. */
  fitting(value: Value, bits: 64 | 128, use: string): Value {
    const limit = 1n << BigInt(bits - 1);
    demand(
      this.isWithin(value, { low: -limit, high: limit - 1n }),
      `${use} may overflow ${bits} bits`,
    );
    return value;
  }

  /** value = remainder + 2^bits * quotient, with the remainder in [0, 2^bits). */
  split(value: Value, bits: bigint, mayBeExact = false): Split {
    // All parts of one product must come from one split, however often the product is computed.
    // Values with the same polynomial are the same integer. Only those of one term are matched.
    const { terms } = value.polynomial;
    const key = terms.size === 1 ? [...terms][0].join(" times ") : value;
    const earlier = this.splitsByValue.get(key) ?? [];
    const same = earlier.find((each) => each.bits === bits);
    if (same) return same;

    const whole = value.polynomial;
    const isExact = mayBeExact && this.isMultiple(whole, bits);
    const remainder = isExact ? constant(0n) : this.variable({ low: 0n, high: (1n << bits) - 1n });
    const { low, high } = this.tighten(value);
    const quotient = this.variable({ low: low >> bits, high: high >> bits });
    const split = { whole, bits, remainder, quotient };
    this.splits.push(split);
    this.splitsByValue.set(key, [...earlier, split]);
    if (!isExact) this.splitsByRemainder.set(variableOf(remainder)![0], split);
    return split;
  }

  /** Gives `scale` times the polynomial, with no quotients left. `scale` is a power of two. */
  withoutQuotients(polynomial: Polynomial): { result: Polynomial; scale: bigint } {
    let terms: Terms = new Map(polynomial.terms);
    let scale = 1n;
    // Each equation brings in only older variables.
    for (const { whole, bits, remainder, quotient } of this.splits.toReversed()) {
      const variable = variableOf(quotient)!;
      if (!terms.has(variable)) continue;
      if (terms.get(variable)! % (1n << bits) !== 0n) {
        terms = new Map(
          [...terms].map(([monomial, coefficient]) => [monomial, coefficient << bits]),
        );
        scale <<= bits;
      }
      const factor = terms.get(variable)! >> bits;
      terms.delete(variable);
      addTerms(terms, whole.minus(remainder.polynomial).terms, factor);
    }
    return { result: Polynomial.of(terms), scale };
  }

  /** Montgomery's step: the newest remainder was chosen to clear these bits. */
  private isMultiple(polynomial: Polynomial, bits: bigint): boolean {
    const remainders = [...polynomial.terms.keys()]
      .flat()
      .filter((each) => this.splitsByRemainder.has(each));
    const newest = remainders.reduce((a, b) => Math.max(a, b), -1);
    const split = this.splitsByRemainder.get(newest);
    // A remainder is congruent to its whole, modulo this power of two too.
    if (split && split.bits >= bits) polynomial = polynomial.replacing([newest], split.whole);
    const inverses = this.negatedInverses;
    if (inverses && inverses.bits >= bits)
      polynomial = polynomial.replacing(inverses.product, lift(-1n));
    return polynomial.isZeroModulo(1n << bits);
  }
}
