// BigInt arithmetic that the generators and the prover share.

/** The integers from `first` up to, but not including, `end`. */
export function range(first: number, end: number): number[] {
  return Array.from({ length: Math.max(0, end - first) }, (_, index) => first + index);
}

export const bitLengthOf = (number: bigint): number => number.toString(2).length;

export const modulo = (number: bigint, modulus: bigint): bigint =>
  ((number % modulus) + modulus) % modulus;

export function inverseOf(number: bigint, modulus: bigint): bigint {
  let [a, b, x, y] = [modulo(number, modulus), modulus, 1n, 0n];
  while (b !== 0n) {
    const quotient = a / b;
    [a, b, x, y] = [b, a - quotient * b, y, x - quotient * y];
  }
  if (a !== 1n) throw new Error("the number has no inverse");
  return modulo(x, modulus);
}

/** Least significant first. */
export function limbsOf(
  number: bigint,
  { limbBits, limbCount }: { limbBits: number; limbCount: number },
): bigint[] {
  return range(0, limbCount).map((index) =>
    BigInt.asUintN(limbBits, number >> BigInt(limbBits * index)),
  );
}
