// ECDSA verification (FIPS 186-5, 6.4.2), on signatures written as r ‖ s (RFC 7518, 3.4).

import { Bytes } from "../encoding/bytes";
import { digest } from "../hash/sha2";
import { BasePoint } from "../math/base-point";
import { Point } from "../math/curve";
import { invertVartime } from "../math/inverse";
import { addMultiple, allocateLimbs, compare, isZero } from "../math/natural";
import { P256, P384, P521, WeierstrassCurve } from "../math/weierstrass";
import { Algorithm, KeyType } from "./algorithms";
import { jwkNumber, Verifier } from "./verifier";

export class NamedCurve {
  readonly generator: BasePoint;

  constructor(
    readonly name: string,
    readonly curve: WeierstrassCurve,
  ) {
    this.generator = new BasePoint(curve, curve.generator);
  }

  get coordinateSize(): i32 {
    return this.curve.field.modulus.byteLength;
  }
}

const NAMED_CURVES: StaticArray<NamedCurve> = [
  new NamedCurve("P-256", P256),
  new NamedCurve("P-384", P384),
  new NamedCurve("P-521", P521),
];

export function curveOf(type: KeyType): NamedCurve {
  return NAMED_CURVES[type - KeyType.P256];
}

export class EcdsaVerifier extends Verifier {
  private readonly key: BasePoint;

  constructor(
    private readonly named: NamedCurve,
    point: Point,
  ) {
    super();
    this.key = new BasePoint(named.curve, point);
  }

  verify(algorithm: Algorithm, message: Bytes, signature: Bytes): bool {
    const order = this.named.curve.order;
    const count = order.limbCount;
    const size = order.byteLength;
    if (signature.length != 2 * size) return false;
    const r = allocateLimbs(count);
    const s = allocateLimbs(count);
    if (!order.read(r, signature.slice(0, size)) || isZero(r, count)) return false;
    if (!order.read(s, signature.slice(size)) || isZero(s, count)) return false;

    // No algorithm's digest is longer than its order, so none is cut, and each is below 2n.
    const u1 = allocateLimbs(count);
    const u2 = allocateLimbs(count);
    order.read(u1, digest(algorithm.hash, message));
    invertVartime(s, s, order);
    order.toMontgomery(s, s);
    order.multiply(u1, u1, s);
    order.multiply(u2, r, s);
    order.normalize(u1);
    order.normalize(u2);

    const sum = this.named.generator.combineVartime(u1, this.key, u2);
    if (sum.isInfinity) return false;
    if (this.hasX(sum, r)) return true;
    // An x between the order and the prime also reduces to r.
    addMultiple(r, order.value, 1, count);
    return compare(r, this.named.curve.field.modulus.value, count) < 0 && this.hasX(sum, r);
  }

  signatureLength(_algorithm: Algorithm): i32 {
    return 2 * this.named.curve.order.byteLength;
  }

  canonicalJwk(): string | null {
    const field = this.named.curve.field;
    const x = jwkNumber(field.toBytes(this.key.point.x));
    const y = jwkNumber(field.toBytes(this.key.point.y));
    return `{"crv":"${this.named.name}","kty":"EC","x":"${x}","y":"${y}"}`;
  }

  /** Compares X with x Z^2, which saves an inversion. */
  private hasX(point: Point, x: usize): bool {
    const field = this.named.curve.field;
    const scaled = field.allocate();
    field.fromInteger(scaled, x);
    field.multiply(scaled, scaled, point.z);
    field.multiply(scaled, scaled, point.z);
    return field.equals(scaled, point.x);
  }
}
