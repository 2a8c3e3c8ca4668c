// Ed25519 verification (RFC 8032, 5.1.7), without the cofactor. A signature passes when S < L,
// R is the canonical encoding of [S]B - [k]A, and R does not have low order.

import { Bytes } from "../encoding/bytes";
import { Hash, HashName } from "../hash/sha2";
import { BasePoint } from "../math/base-point";
import { Point } from "../math/curve";
import { ED25519, ENCODED_SIZE, reversed } from "../math/edwards";
import { allocateLimbs } from "../math/natural";
import { Algorithm } from "./algorithms";
import { jwkNumber, Verifier } from "./verifier";

const GENERATOR = new BasePoint(ED25519, ED25519.generator);

export class Ed25519Verifier extends Verifier {
  private readonly negatedKey: BasePoint;

  /** Takes `point` over. It is what `encoded` decodes to. */
  constructor(
    private readonly encoded: Bytes,
    point: Point,
  ) {
    super();
    ED25519.negate(point);
    this.negatedKey = new BasePoint(ED25519, point);
  }

  verify(_algorithm: Algorithm, message: Bytes, signature: Bytes): bool {
    const order = ED25519.order;
    if (signature.length != 2 * ENCODED_SIZE) return false;
    const encodedR = signature.slice(0, ENCODED_SIZE);
    const s = allocateLimbs(order.limbCount);
    if (!order.read(s, reversed(signature.slice(ENCODED_SIZE)))) return false;

    const k = allocateLimbs(order.limbCount);
    const hash = Hash.begin(HashName.Sha512).update(encodedR).update(this.encoded).update(message);
    order.remainder(k, reversed(hash.finish()));

    const r = GENERATOR.combineVartime(s, this.negatedKey, k);
    return ED25519.encode(r).equals(encodedR) && !ED25519.hasLowOrder(r);
  }

  signatureLength(_algorithm: Algorithm): i32 {
    return 2 * ENCODED_SIZE;
  }

  canonicalJwk(): string | null {
    return `{"crv":"Ed25519","kty":"OKP","x":"${jwkNumber(this.encoded)}"}`;
  }
}
