// ML-DSA signatures with any z and any hints. Under a key whose t1 is zero, the verifier's w is just
// A z, so the right commitment can be worked out for each.

import { shake128, shake256 } from "@noble/hashes/sha3.js";
import { times } from "../../sdk/test/support/random.ts";
import { base64url } from "./keys.ts";

export const Q = 8380417;
/** FIPS 204, table 1. */
export const PARAMETERS = {
  "ML-DSA-44": { k: 4, l: 4, zBits: 18, gamma2: (Q - 1) / 88, beta: 78, omega: 80, lambda: 128 },
  "ML-DSA-65": { k: 6, l: 5, zBits: 20, gamma2: (Q - 1) / 32, beta: 196, omega: 55, lambda: 192 },
  "ML-DSA-87": { k: 8, l: 7, zBits: 20, gamma2: (Q - 1) / 32, beta: 120, omega: 75, lambda: 256 },
};

const modQ = (number) => ((number % Q) + Q) % Q;
const POWERS = [1];
while (POWERS.length < 512) POWERS.push(modQ(POWERS.at(-1) * 1753));
const ROOT_EXPONENTS = times(256, (index) => {
  const bits = index.toString(2).padStart(8, "0");
  return 2 * parseInt([...bits].reverse().join(""), 2) + 1;
});

/** The numbers that algorithm 30 reads for an entry of A. It keeps the first 256 that are below Q. */
export function candidatesOf(seed, row, column) {
  const stream = Buffer.from(shake128(Buffer.from([...seed, column, row]), { dkLen: 900 }));
  return times(300, (at) => stream.readUIntLE(3 * at, 3) & 0x7fffff);
}

/** An entry of A, times `factor` X^`degree`, by its coefficients. */
function entryTimes(seed, row, column, factor, degree) {
  const values = candidatesOf(seed, row, column).filter((value) => value < Q);
  return times(256, (j) => {
    const sum = ROOT_EXPONENTS.reduce(
      (total, exponent, at) => modQ(total + values[at] * POWERS[(exponent * (degree - j)) & 511]),
      0,
    );
    return modQ(modQ(sum * 8347681) * factor);
  });
}

/** Algorithms 36 and 40. */
export function useHint(r, isHinted, gamma2) {
  const steps = (Q - 1) / (2 * gamma2);
  let low = r % (2 * gamma2);
  if (low > gamma2) low -= 2 * gamma2;
  const [r1, r0] = r - low === Q - 1 ? [0, low - 1] : [(r - low) / (2 * gamma2), low];
  return isHinted ? (r1 + (r0 > 0 ? 1 : steps - 1)) % steps : r1;
}

export function packBits(numbers, width) {
  const bytes = Buffer.alloc((numbers.length * width) / 8);
  numbers.forEach((number, index) => {
    for (let bit = 0, at = index * width; bit < width; bit++, at++)
      bytes[at >> 3] |= ((number >> bit) & 1) << (at & 7);
  });
  return bytes;
}

/**
 * z is zero but for `value` at `[column, degree]`. `hints` has each row's positions. `encoded` is
 * what the signature says of them, if that is not their own encoding.
 */
export function craftSignature(
  alg,
  seed,
  message,
  { value, at: [column, degree], hints, encoded },
) {
  const { k, l, zBits, gamma2, omega, lambda } = PARAMETERS[alg];
  const publicKey = Buffer.concat([seed, Buffer.alloc(320 * k)]);
  const hash = (dkLen, ...parts) => shake256(Buffer.concat(parts), { dkLen });
  const mu = hash(64, hash(64, publicKey), Buffer.alloc(2), message);
  const w1 = times(k, (row) =>
    entryTimes(seed, row, column, value, degree).map((r, j) =>
      useHint(r, hints[row]?.includes(j), gamma2),
    ),
  );
  const commitment = hash(lambda / 4, mu, packBits(w1.flat(), k === 4 ? 6 : 4));
  const z = times(256 * l, (index) => (index === 256 * column + degree ? value : 0));
  const packedZ = packBits(
    z.map((each) => 2 ** (zBits - 1) - each),
    zBits,
  );
  const { positions, ends } = {
    positions: hints.flat(),
    ends: times(k, (row) => hints.slice(0, row + 1).flat().length),
    ...encoded,
  };
  const packedHints = Buffer.from([...times(omega, (index) => positions[index] ?? 0), ...ends]);
  const jwk = { kty: "AKP", alg, pub: base64url(publicKey) };
  return { publicKey, jwk, signature: Buffer.concat([commitment, packedZ, packedHints]) };
}
