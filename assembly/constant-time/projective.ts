// Points of the NIST curves, for secret sums. `E` is a type of element.

import { threeB } from "../generated/curves";
import { one, temporary } from "../math/element";
import { Affine } from "../math/jacobian";

/** (X / Z, Y / Z). The identity is (0, Y, 0). */
@unmanaged
export class Projective<E> {
  @inline
  get size(): i32 {
    return 3 * <i32>offsetof<E>();
  }

  @inline
  get X(): E {
    return changetype<E>(this);
  }

  @inline
  get Y(): E {
    return changetype<E>(changetype<usize>(this) + offsetof<E>());
  }

  @inline
  get Z(): E {
    return changetype<E>(changetype<usize>(this) + 2 * offsetof<E>());
  }

  setIdentity(): void {
    this.X.setSmall(0);
    this.Y.setOne();
    this.Z.setSmall(0);
  }

  /**
   * Renes, Costello and Batina, "Complete addition formulas for prime order elliptic curves" (2016),
   * for a = -3 and Z2 = 1: 15M, in 10 reductions. No point is an exception.
   */
  @noinline
  addEntry(entry: Affine<E>): void {
    const X1 = this.X;
    const Y1 = this.Y;
    const Z1 = this.Z;
    const b3 = threeB<E>();
    const three = one<E>().times(3);
    const XX = X1 * entry.x;
    const YY = Y1 * entry.y;
    const XY = (X1 + Y1) * (entry.x + entry.y) - XX - YY;
    const YZ = entry.y * Z1 + Y1;
    const XZ = entry.x * Z1 + X1;
    const U = temporary<E>();
    crossProduct(U, three, XZ, b3, Z1);
    const V = temporary<E>();
    crossProduct(V, b3, XZ, three, XX + Z1.times(3));
    const W = (Z1 - XX).times(3);
    const A = YY + U;
    const B = YY - U;
    crossProduct(this.X, XY, A, YZ, V);
    crossProduct(this.Y, A, B, W, V);
    crossProduct(this.Z, YZ, B, XY, W);
  }
}

/** out = ab - cd. The C compiler would inline its kernel five times, which measures slower. */
@noinline
function crossProduct<E>(out: E, a: E, b: E, c: E, d: E): void {
  out.multiplyMinusProduct(a, b, c, d);
}
