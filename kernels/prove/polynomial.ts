// Polynomials with integer coefficients, in variables that are numbered.

/** A product of variables, in ascending order. Equal ones are the same object. */
export type Monomial = readonly number[];
export type Terms = Map<Monomial, bigint>;

const monomials = new Map<string, Monomial>();

export function monomialOf(variables: readonly number[]): Monomial {
  const sorted = variables.toSorted((a, b) => a - b);
  const key = sorted.join();
  if (!monomials.has(key)) monomials.set(key, sorted);
  return monomials.get(key)!;
}

export function addTerms(target: Terms, source: Terms, factor: bigint): void {
  for (const [monomial, coefficient] of source) {
    const sum = (target.get(monomial) ?? 0n) + factor * coefficient;
    if (sum === 0n) target.delete(monomial);
    else target.set(monomial, sum);
  }
}

export class Polynomial {
  /** A sum waits until its terms are wanted, or else a column of n products would take n^2 steps. */
  private constructor(private content: Terms | [Polynomial, bigint][]) {}

  static of(terms: Terms): Polynomial {
    return new Polynomial(terms);
  }

  static term(coefficient: bigint, variables: readonly number[] = []): Polynomial {
    return new Polynomial(
      new Map(coefficient === 0n ? [] : [[monomialOf(variables), coefficient]]),
    );
  }

  static sum(parts: [Polynomial, factor: bigint][]): Polynomial {
    return new Polynomial(parts);
  }

  /** Do not change them. None has a coefficient of zero. */
  get terms(): Terms {
    if (this.content instanceof Map) return this.content;
    const terms: Terms = new Map();
    const pending = [...this.content];
    for (let next; (next = pending.pop());) {
      const [{ content }, factor] = next;
      if (content instanceof Map) addTerms(terms, content, factor);
      else for (const [part, inner] of content) pending.push([part, factor * inner]);
    }
    return (this.content = terms);
  }

  plus(other: Polynomial | bigint): Polynomial {
    return Polynomial.sum([
      [this, 1n],
      [lift(other), 1n],
    ]);
  }

  minus(other: Polynomial | bigint): Polynomial {
    return this.plus(lift(other).times(-1n));
  }

  times(other: Polynomial | bigint): Polynomial {
    if (typeof other === "bigint") return Polynomial.sum([[this, other]]);
    const product: Terms = new Map();
    for (const [left, factor] of this.terms) {
      const shifted = [...other.terms].map(
        ([right, each]) => [monomialOf([...left, ...right]), each] as const,
      );
      addTerms(product, new Map(shifted), factor);
    }
    return Polynomial.of(product);
  }

  power(exponent: number): Polynomial {
    return exponent === 0 ? lift(1n) : this.power(exponent - 1).times(this);
  }

  /** `quotient` and `rest`, where this = quotient * `divisor` + rest and `divisor` divides no term of rest. */
  dividedBy(divisor: Monomial): { quotient: Polynomial; rest: Polynomial } {
    const [quotient, rest]: Terms[] = [new Map(), new Map()];
    for (const [monomial, coefficient] of this.terms) {
      const left = [...monomial];
      const divides = divisor.every(
        (each) => left.includes(each) && left.splice(left.indexOf(each), 1),
      );
      if (divides) quotient.set(monomialOf(left), coefficient);
      else rest.set(monomial, coefficient);
    }
    return { quotient: Polynomial.of(quotient), rest: Polynomial.of(rest) };
  }

  /** Puts `value` in place of one factor `monomial` in each term that has one. */
  replacing(monomial: Monomial, value: Polynomial): Polynomial {
    const { quotient, rest } = this.dividedBy(monomial);
    return quotient.times(value).plus(rest);
  }

  get isZero(): boolean {
    return this.terms.size === 0;
  }

  isZeroModulo(modulus: bigint): boolean {
    return [...this.terms.values()].every((coefficient) => coefficient % modulus === 0n);
  }
}

export const lift = (value: Polynomial | bigint): Polynomial =>
  typeof value === "bigint" ? Polynomial.term(value) : value;
