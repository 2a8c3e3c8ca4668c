// Polynomials modulo X^256 + 1 and the prime Q, and their number-theoretic transform (FIPS 204, 7.5).
// Coefficients are 64-bit and signed, so sums need no reduction. `npm run prove` checks the bounds
// that are stated here. All values are public, so the time may depend on them.

export const Q: i64 = 8380417;
export const DEGREE = 256;
export const POLYNOMIAL_SIZE = DEGREE * 8;
/** A 512th root of unity. */
const ZETA: i64 = 1753;
const INVERSE_OF_DEGREE: i64 = 8347681;
/** A multiple of Q that makes any product of `untransform` positive. */
const LIFT: i64 = Q << 32;

@unmanaged
class Coefficients {
  @inline
  @operator("[]")
  coefficient(index: i32): i64 {
    return load<i64>(changetype<usize>(this) + 8 * index);
  }

  @inline
  @operator("[]=")
  setCoefficient(index: i32, value: i64): void {
    store<i64>(changetype<usize>(this) + 8 * index, value);
  }

  @inline
  from(index: i32): Coefficients {
    return changetype<Coefficients>(changetype<usize>(this) + 8 * index);
  }
}

/** Each coefficient is below Q in magnitude. */
@unmanaged
export class Polynomial extends Coefficients {}

/** A polynomial's values at the roots of X^256 + 1. Each is below 9 Q in magnitude. */
@unmanaged
export class Spectrum extends Coefficients {}

/** At each index, ZETA to the power of that index with its eight bits reversed. */
@unmanaged
export class Roots extends Coefficients {
  fill(): void {
    for (let exponent = 0, power: i64 = 1; exponent < DEGREE; exponent++) {
      let index = 0;
      for (let bit = 0; bit < 8; bit++) index |= ((exponent >> bit) & 1) << (7 - bit);
      this[index] = power;
      power = (power * ZETA) % Q;
    }
  }
}

/** Room for polynomials of either kind, one after another. */
@unmanaged
export class Polynomials {
  @inline
  static allocate(count: i32): Polynomials {
    return changetype<Polynomials>(heap.alloc(count * POLYNOMIAL_SIZE));
  }

  @inline
  at<T>(index: i32): T {
    return changetype<T>(changetype<usize>(this) + index * POLYNOMIAL_SIZE);
  }
}

/** Two layers of algorithm 41, so that each coefficient is read and written once for both. */
@inline
function transformTwoLayers(w: Polynomial, roots: Roots, blocks: i32, quarter: i32): void {
  for (let block = 0; block < blocks; block++) {
    const root = roots[blocks + block];
    const lowRoot = roots[2 * (blocks + block)];
    const highRoot = roots[2 * (blocks + block) + 1];
    for (let j = 0; j < quarter; j++) {
      const at = w.from(4 * quarter * block + j);
      const turned3 = (root * at[3 * quarter]) % Q;
      const turned2 = (root * at[2 * quarter]) % Q;
      const w1 = at[quarter];
      const w0 = at[0];
      const low = (lowRoot * (w1 + turned3)) % Q;
      const high = (highRoot * (w1 - turned3)) % Q;
      at[0] = w0 + turned2 + low;
      at[quarter] = w0 + turned2 - low;
      at[2 * quarter] = w0 - turned2 + high;
      at[3 * quarter] = w0 - turned2 - high;
    }
  }
}

/** Algorithm 41, in place. Each of its eight layers adds less than Q to a magnitude. */
@noinline
export function transform(w: Polynomial, roots: Roots): Spectrum {
  transformTwoLayers(w, roots, 1, 64);
  transformTwoLayers(w, roots, 4, 16);
  transformTwoLayers(w, roots, 16, 4);
  transformTwoLayers(w, roots, 64, 1);
  return changetype<Spectrum>(w);
}

/** out = the sum of `count` products of Spectra, 8 at most. Its values are below Q in magnitude. */
@noinline
export function sumProducts(out: Spectrum, a: Polynomials, b: Polynomials, count: i32): void {
  // Four neighbours share their bounds checks.
  for (let j = 0; j < DEGREE; j += 4) {
    let sum0: i64 = 0;
    let sum1: i64 = 0;
    let sum2: i64 = 0;
    let sum3: i64 = 0;
    for (let index = 0; index < count; index++) {
      const left = a.at<Spectrum>(index).from(j);
      const right = b.at<Spectrum>(index).from(j);
      sum3 += left[3] * right[3];
      sum2 += left[2] * right[2];
      sum1 += left[1] * right[1];
      sum0 += left[0] * right[0];
    }
    const sums = out.from(j);
    sums[3] = sum3 % Q;
    sums[2] = sum2 % Q;
    sums[1] = sum1 % Q;
    sums[0] = sum0 % Q;
  }
}

/** Two layers of algorithm 42. */
@inline
function untransformTwoLayers(w: Spectrum, roots: Roots, blocks: i32, quarter: i32): void {
  for (let block = 0; block < blocks; block++) {
    const m = 2 * blocks - 1 - block;
    const lowRoot = roots[2 * m + 1];
    const highRoot = roots[2 * m];
    const root = roots[m];
    for (let j = 0; j < quarter; j++) {
      const at = w.from(4 * quarter * block + j);
      const w3 = at[3 * quarter];
      const w2 = at[2 * quarter];
      const w1 = at[quarter];
      const w0 = at[0];
      const low = (lowRoot * (w1 - w0)) % Q;
      const high = (highRoot * (w3 - w2)) % Q;
      at[0] = w0 + w1 + w2 + w3;
      at[quarter] = low + high;
      at[2 * quarter] = (root * (w2 + w3 - w0 - w1)) % Q;
      at[3 * quarter] = (root * (high - low)) % Q;
    }
  }
}

/** Algorithm 42, in place, for what `sumProducts` gives. The coefficients are in [0, Q). */
@noinline
export function untransform(w: Spectrum, roots: Roots): Polynomial {
  untransformTwoLayers(w, roots, 64, 1);
  untransformTwoLayers(w, roots, 16, 4);
  untransformTwoLayers(w, roots, 4, 16);
  untransformTwoLayers(w, roots, 1, 64);
  for (let j = 0; j < DEGREE; j++) w[j] = (w[j] * INVERSE_OF_DEGREE + LIFT) % Q;
  return changetype<Polynomial>(w);
}
