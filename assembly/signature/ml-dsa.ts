// ML-DSA verification (FIPS 204, algorithms 3 and 8). A JWS has the pure form, with an empty context
// (RFC 9964).

import { Bytes, BytesBuilder } from "pgjwt-wasm/sdk/unstable";
import { Shake, ShakeName } from "../hash/shake";
import {
  Polynomial,
  Polynomials,
  Roots,
  Spectrum,
  sumProducts,
  transform,
  untransform,
} from "../math/polynomial";
import { findLargeTableVartime, leastRecentlyUsedSlot, Slot } from "../math/table-slots";
import { Algorithm } from "./algorithms";
import {
  isShorterThan,
  packedSize,
  packHighBits,
  Parameters,
  readHints,
  sampleEntry,
  sampleInBall,
  SEED_SIZE,
  T1_BITS,
  unpack,
} from "./ml-dsa-coding";
import { jwkNumber, Verifier } from "./verifier";

const DIGEST_SIZE = 64;
/** 2^d */
const T1_SCALE = 1 << 13;

function shake256(): Shake {
  return new Shake(ShakeName.Shake256);
}

export class MlDsaVerifier extends Verifier {
  private readonly parameters: Parameters;
  /** `tr`, the key's hash. It is found on first use, as most keys of a large set are never used. */
  private readonly keyHash: Bytes = Bytes.allocate(DIGEST_SIZE);
  private hasBeenUsed: bool = false;

  /** `encoded` must have the `keySize` of the algorithm's parameters. */
  constructor(
    private readonly algorithm: Algorithm,
    private readonly encoded: Bytes,
  ) {
    super();
    this.parameters = Parameters.of(algorithm.keyType);
  }

  verify(_algorithm: Algorithm, message: Bytes, signature: Bytes): bool {
    return this.verifyInContext(message, signature, Bytes.allocate(0));
  }

  /** `context` has at most 255 bytes. */
  verifyInContext(message: Bytes, signature: Bytes, context: Bytes): bool {
    const parameters = this.parameters;
    const l = parameters.l;
    if (signature.length != parameters.signatureSize) return false;
    const commitment = signature.slice(0, parameters.commitmentSize);
    const hintStart = commitment.length + l * packedSize(parameters.zBits);
    const packedZ = signature.slice(commitment.length, hintStart);
    const hints = readHints(signature.slice(hintStart, parameters.signatureSize), parameters.omega);
    if (!hints) return false;

    // z, and then c.
    const vector = Polynomials.allocate(l + 1);
    const gamma1 = 1 << (parameters.zBits - 1);
    for (let column = 0; column < l; column++) {
      const z = vector.at<Polynomial>(column);
      unpack(z, packedZ, column, parameters.zBits, gamma1, -1);
      if (!isShorterThan(z, gamma1 - parameters.beta)) return false;
    }
    sampleInBall(vector.at<Polynomial>(l), commitment, parameters.tau);

    const expanded = this.expandedKey();
    const roots = expanded.at<Roots>(0);
    for (let column = 0; column <= l; column++) transform(vector.at<Polynomial>(column), roots);
    const prefix = new BytesBuilder().byte(0).byte(context.length).bytes(context).finish();
    const mu = shake256().update(this.keyHash).update(prefix).update(message).squeeze();
    const hash = shake256().update(mu.slice(0, DIGEST_SIZE));
    const w = Polynomials.allocate(1).at<Spectrum>(0);
    for (let row = 0; row < parameters.k; row++) {
      sumProducts(w, this.rowOf(expanded, row), vector, l + 1);
      hash.update(packHighBits(untransform(w, roots), hints[row], parameters.steps));
    }
    return hash.squeeze().slice(0, commitment.length).equals(commitment);
  }

  signatureLength(_algorithm: Algorithm): i32 {
    return this.parameters.signatureSize;
  }

  canonicalJwk(): string | null {
    return `{"alg":"${this.algorithm.name}","kty":"AKP","pub":"${jwkNumber(this.encoded)}"}`;
  }

  /** The key gets a table only on its second use, so one that comes just once takes no slot. */
  private expandedKey(): Polynomials {
    const isFirstUse = !this.hasBeenUsed;
    this.hasBeenUsed = true;
    if (isFirstUse) {
      this.keyHash.write(0, shake256().update(this.encoded).squeeze().slice(0, DIGEST_SIZE));
    }
    const found = findLargeTableVartime(this.algorithm, this.keyHash);
    const count = 1 + this.parameters.k * (this.parameters.l + 1);
    if (!found && isFirstUse) return this.expandInto(Polynomials.allocate(count));
    const slot = found ? found : this.fillTable();
    slot.noteUse();
    return changetype<Polynomials>(slot.entries);
  }

  /** The largest key takes 130 KiB, which is under half of a slot. */
  private fillTable(): Slot {
    const slot = leastRecentlyUsedSlot();
    slot.empty();
    this.expandInto(changetype<Polynomials>(slot.entries));
    slot.assign(this.algorithm, this.keyHash);
    return slot;
  }

  /** The roots come first. Then each row of A is followed by that of -t1 * 2^d, all as Spectra. */
  private expandInto(expanded: Polynomials): Polynomials {
    const l = this.parameters.l;
    const seed = this.encoded.slice(0, SEED_SIZE);
    const roots = expanded.at<Roots>(0);
    roots.fill();
    for (let row = 0; row < this.parameters.k; row++) {
      const entries = this.rowOf(expanded, row);
      for (let column = 0; column < l; column++) {
        sampleEntry(entries.at<Spectrum>(column), seed, row, column);
      }
      const t1 = entries.at<Polynomial>(l);
      unpack(t1, this.encoded.slice(SEED_SIZE), row, T1_BITS, 0, -T1_SCALE);
      transform(t1, roots);
    }
    return expanded;
  }

  private rowOf(expanded: Polynomials, row: i32): Polynomials {
    return expanded.at<Polynomials>(1 + row * (this.parameters.l + 1));
  }
}
