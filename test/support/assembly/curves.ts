// Scalar multiplication and keys' tables, for running in Node.

import { Bytes } from "pgjwt-wasm/sdk/unstable";
import { P256Element, P384Element, P521Element } from "../../../assembly/generated/fields";
import {
  decodePointVartime,
  ED25519,
  encodePointVartime,
  makeZOneVartime,
} from "../../../assembly/math/edwards";
import { Extended, Niels } from "../../../assembly/math/extended";
import { invertVartime, toBytesVartime } from "../../../assembly/math/field";
import { Affine, Jacobian } from "../../../assembly/math/jacobian";
import { Group, Heat, KeyPoint } from "../../../assembly/math/key-point";
import { allocatePoint } from "../../../assembly/math/point-list";
import { leastRecentlyUsedSlot } from "../../../assembly/math/table-slots";
import { P256, P384, P521, WeierstrassCurve } from "../../../assembly/math/weierstrass";

/** In the order of FIELDS, of kernels/contracts.ts. */
const GROUPS: Group[] = [P256.group, P384.group, P521.group, ED25519];

export function remainder(curve: i32, number: Bytes): Bytes {
  const order = GROUPS[curve].order;
  return order.toBytes(order.remainderVartime(number));
}

export function divideScalars(curve: i32, a: Bytes, b: Bytes): Bytes {
  const order = GROUPS[curve].order;
  const inverse = order.inverseVartime(order.readScalarVartime(b)!);
  return order.toBytes(order.productVartime(inverse, order.readScalarVartime(a)!));
}

function combineWith<P, T>(group: Group, a: Bytes, point: P, b: Bytes, heat: Heat): P {
  const key = new KeyPoint<P, T>(group, point);
  if (heat == Heat.Warm) key.tryToWarmVartime();
  if (heat == Heat.Hot) key.makeHotVartime(leastRecentlyUsedSlot());
  assert(key.heat == heat);
  return key.combineVartime(group.order.readScalarVartime(a)!, group.order.readScalarVartime(b)!);
}

function combineOn<E>(
  curve: WeierstrassCurve<E>,
  a: Bytes,
  xy: Bytes,
  b: Bytes,
  heat: Heat,
): Bytes | null {
  const size = curve.coordinateSize;
  const point = curve.readPointVartime(xy.slice(0, size), xy.slice(size))!;
  const sum = combineWith<Jacobian<E>, Affine<E>>(curve.group, a, point, b, heat);
  if (sum.isIdentity) return null;
  const affine = allocatePoint<Affine<E>>();
  const inverse = sum.Z.times(1);
  invertVartime(inverse, inverse);
  affine.setFrom(sum, inverse);
  xy.write(0, toBytesVartime(affine.x));
  xy.write(size, toBytesVartime(affine.y));
  return xy;
}

/** a G + b * point, or null for the identity. A point is x ‖ y, or as RFC 8032 encodes it. */
export function combine(curve: i32, a: Bytes, point: Bytes, b: Bytes, heat: Heat): Bytes | null {
  if (curve == 0) return combineOn<P256Element>(P256, a, point, b, heat);
  if (curve == 1) return combineOn<P384Element>(P384, a, point, b, heat);
  if (curve == 2) return combineOn<P521Element>(P521, a, point, b, heat);
  const sum = combineWith<Extended, Niels>(ED25519, a, decodePointVartime(point)!, b, heat);
  makeZOneVartime(sum);
  return encodePointVartime(sum);
}

export function recoverY(x: Bytes): Bytes | null {
  return P256.recoverYVartime(x, false);
}

/**
 * Parses Ed25519 keys, and uses them in the order of `turns`, which has a 16-bit index for each use.
 * Gives the Heat that each use had. Each must give the key's own point.
 */
export function heatsOfUses(encoded: Bytes, turns: Bytes): Bytes {
  const zero = ED25519.order.readScalarVartime(Bytes.allocate(0))!;
  const one = ED25519.order.readScalarVartime(Bytes.fromString("\x01"))!;
  const keys: KeyPoint<Extended, Niels>[] = [];
  for (let at = 0; at < encoded.length; at += 32) {
    keys.push(
      new KeyPoint<Extended, Niels>(ED25519, decodePointVartime(encoded.slice(at, at + 32))!),
    );
  }
  const heats = Bytes.allocate(turns.length / 2);
  for (let use = 0; use < heats.length; use++) {
    const index = <i32>load<u16>(turns.start + 2 * use);
    const sum = keys[index].combineVartime(zero, one);
    makeZOneVartime(sum);
    assert(encodePointVartime(sum).equals(encoded.slice(32 * index, 32 * index + 32)));
    heats.set(use, keys[index].heat);
  }
  return heats;
}
