// ML-DSA's parameters, and its ways between bytes and polynomials (FIPS 204, sections 4 and 7).

import { Bytes } from "pgjwt-wasm/sdk/unstable";
import { Shake, ShakeName } from "../hash/shake";
import { DEGREE, Polynomial, POLYNOMIAL_SIZE, Q, Spectrum } from "../math/polynomial";
import { KeyType } from "./algorithms";

export const SEED_SIZE = 32;
export const T1_BITS = 10;
/** Marks a coefficient in [0, Q) that has a hint. */
const HINTED: i64 = 1 << 24;

/** Table 1. */
export class Parameters {
  private constructor(
    readonly k: i32,
    readonly l: i32,
    readonly tau: i32,
    readonly beta: i32,
    /** One more than the logarithm of γ1. */
    readonly zBits: i32,
    /** (Q - 1) / 2γ2: how many values a coefficient of w1 can have. */
    readonly steps: i32,
    readonly omega: i32,
    /** λ / 4 */
    readonly commitmentSize: i32,
  ) {}

  static of(type: KeyType): Parameters {
    if (type == KeyType.MlDsa44) return new Parameters(4, 4, 39, 78, 18, 44, 80, 32);
    if (type == KeyType.MlDsa65) return new Parameters(6, 5, 49, 196, 20, 16, 55, 48);
    return new Parameters(8, 7, 60, 120, 20, 16, 75, 64);
  }

  get keySize(): i32 {
    return SEED_SIZE + this.k * packedSize(T1_BITS);
  }

  get signatureSize(): i32 {
    return this.commitmentSize + this.l * packedSize(this.zBits) + this.omega + this.k;
  }
}

@inline
export function packedSize(bits: i32): i32 {
  return (DEGREE / 8) * bits;
}

/** Polynomial number `index` of `packed`. Each coefficient is `offset` + `factor` * its bits. */
export function unpack(
  out: Polynomial,
  packed: Bytes,
  index: i32,
  bits: i32,
  offset: i64,
  factor: i64,
): void {
  let at = packed.slice(index * packedSize(bits), (index + 1) * packedSize(bits)).start;
  let pending: i64 = 0;
  for (let j = 0, left = 0; j < DEGREE; j++, left -= bits) {
    if (left < bits) {
      pending |= (<i64>load<u32>(at)) << left;
      at += 4;
      left += 32;
    }
    out[j] = offset + factor * (pending & ((1 << bits) - 1));
    pending >>= bits;
  }
}

export function isShorterThan(z: Polynomial, bound: i64): bool {
  for (let j = 0; j < DEGREE; j++) {
    if (abs(z[j]) >= bound) return false;
  }
  return true;
}

/** Algorithm 21: each row's positions. Any set of hints has one encoding, and others give null. */
export function readHints(encoded: Bytes, omega: i32): Bytes[] | null {
  const rows: Bytes[] = [];
  let start = 0;
  for (let row = omega; row < encoded.length; row++) {
    const end = <i32>encoded.at(row);
    if (end < start || end > omega) return null;
    for (let at = start + 1; at < end; at++) {
      if (encoded.at(at - 1) >= encoded.at(at)) return null;
    }
    rows.push(encoded.slice(start, end));
    start = end;
  }
  for (; start < omega; start++) {
    if (encoded.at(start) != 0) return null;
  }
  return rows;
}

/** Algorithms 36 and 40, for r in [0, Q). `steps` is a constant, so that nothing is divided. */
@inline
function highBits(r: u32, isHinted: bool, steps: u32): u32 {
  const step = <u32>(Q - 1) / steps;
  const nearest = (r + step / 2 - 1) / step;
  if (!isHinted) return nearest == steps ? 0 : nearest;
  return (nearest + (r > nearest * step ? 1 : steps - 1)) % steps;
}

/** Algorithm 28, for one row of w1. It takes over `w`, whose coefficients are in [0, Q). */
export function packHighBits(w: Polynomial, hints: Bytes, steps: i32): Bytes {
  for (let at = 0; at < hints.length; at++) w[hints.at(at)] |= HINTED;
  const bits = 32 - clz(steps - 1);
  const packed = Bytes.allocate(packedSize(bits));
  let pending: i64 = 0;
  for (let j = 0, filled = 0, at = packed.start; j < DEGREE; j++) {
    const r = <u32>(w[j] & ~HINTED);
    const isHinted = w[j] != r;
    pending |=
      (<i64>(steps == 16 ? highBits(r, isHinted, 16) : highBits(r, isHinted, 44))) << filled;
    filled += bits;
    if (filled < 32) continue;
    store<u32>(at, <u32>pending);
    at += 4;
    pending >>= 32;
    filled -= 32;
  }
  return packed;
}

/** Algorithm 30: an entry of the matrix A. */
export function sampleEntry(out: Spectrum, seed: Bytes, row: i32, column: i32): void {
  const place = Bytes.allocate(2);
  place.set(0, column);
  place.set(1, row);
  const stream = new Shake(ShakeName.Shake128).update(seed).update(place);
  for (let j = 0; j < DEGREE;) {
    const block = stream.squeeze();
    for (let at = block.start; at < block.end && j < DEGREE; at += 3) {
      const candidate = (<i64>load<u16>(at)) | (((<i64>load<u8>(at, 2)) & 0x7f) << 16);
      if (candidate < Q) out[j++] = candidate;
    }
  }
}

/** Algorithm 29: the challenge, which has `tau` coefficients of 1 or -1. */
export function sampleInBall(c: Polynomial, seed: Bytes, tau: i32): void {
  memory.fill(changetype<usize>(c), 0, POLYNOMIAL_SIZE);
  const stream = new Shake(ShakeName.Shake256).update(seed);
  let block = stream.squeeze();
  let signs = load<u64>(block.start);
  for (let i = DEGREE - tau, at = 8; i < DEGREE; at++) {
    if (at == block.length) {
      block = stream.squeeze();
      at = 0;
    }
    const j = <i32>block.at(at);
    if (j > i) continue;
    c[i++] = c[j];
    c[j] = signs & 1 ? -1 : 1;
    signs >>= 1;
  }
}
