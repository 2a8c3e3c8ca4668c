// Points of the NIST curves y^2 = x^3 - 3x + b. Formulas and their variables are named as in Bernstein
// and Lange's Explicit-Formulas Database. Each changes `this`, and is right for all points: equal,
// opposite or the identity. `E` is a type of element. Where it can, a product does not need the one
// just before it, so that the processor works on both.

@unmanaged
export class Affine<E> {
  @inline
  get size(): i32 {
    return 2 * <i32>offsetof<E>();
  }

  @inline
  get x(): E {
    return changetype<E>(this);
  }

  @inline
  get y(): E {
    return changetype<E>(changetype<usize>(this) + offsetof<E>());
  }

  /** 3M + 1S. `point` must not be the identity. */
  @noinline
  setFrom(point: Jacobian<E>, inverseOfZ: E): void {
    const AA = inverseOfZ.squared();
    this.x.multiply(point.X, AA);
    this.y.multiply(point.Y, AA * inverseOfZ);
  }
}

/** (X / Z^2, Y / Z^3) */
@unmanaged
export class Jacobian<E> {
  @inline
  get size(): i32 {
    return 3 * <i32>offsetof<E>() + 8;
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

  /** The coordinates then mean nothing. */
  @inline
  get isIdentity(): bool {
    return load<bool>(changetype<usize>(this), 3 * offsetof<E>());
  }

  @inline
  set isIdentity(value: bool) {
    store<bool>(changetype<usize>(this), value, 3 * offsetof<E>());
  }

  setIdentity(): void {
    this.isIdentity = true;
  }

  /** dbl-2001-b, with its small factors moved into the operands: 4M + 4S, in 7 reductions. */
  @noinline
  double(): void {
    const X1 = this.X;
    const Y1 = this.Y;
    const Z1 = this.Z;
    const delta = Z1.squared();
    const gamma = Y1.squared();
    const alpha = ((X1 - delta) * (X1 + delta)).times(3);
    const beta4 = X1 * gamma.times(4);
    this.X.setDifference(alpha.squared(), beta4.times(2));
    this.Z.multiply(Y1.times(2), Z1);
    this.Y.multiplyMinusTwoSquares(alpha, beta4 - this.X, gamma.times(2));
  }

  /** The order is odd, so no other point doubles to the identity. */
  doubleRepeatedlyVartime(times: i32): void {
    for (; times > 0 && !this.isIdentity; times--) this.double();
  }

  /** add-1998-cmo-2: 12M + 4S, in 15 reductions. `other` must not be `this`. */
  @noinline
  addVartime(other: Jacobian<E>): void {
    if (other.isIdentity) return;
    if (this.isIdentity) {
      memory.copy(changetype<usize>(this), changetype<usize>(other), this.size);
      return;
    }
    const Z1 = this.Z;
    const Z2 = other.Z;
    const Z1Z1 = Z1.squared();
    const Z2Z2 = Z2.squared();
    const U1 = this.X * Z2Z2;
    const U2 = other.X * Z1Z1;
    const S1 = this.Y * (Z2 * Z2Z2);
    const S2 = other.Y * (Z1 * Z1Z1);
    this.finishAdditionVartime(U1, S1, U2 - U1, S2 - S1, Z1 * Z2);
  }

  /** madd-2004-hmv: 8M + 3S, in 10 reductions. `sign` is 1 to add and -1 to subtract. */
  @noinline
  addEntryVartime(entry: Affine<E>, sign: i32): void {
    const X2 = entry.x;
    const Y2 = entry.y.times(sign);
    if (this.isIdentity) {
      this.isIdentity = false;
      this.X.set(X2);
      this.Y.set(Y2);
      this.Z.setOne();
      return;
    }
    const Z1 = this.Z;
    const Z1Z1 = Z1.squared();
    const Y2Z1 = Y2 * Z1;
    const U2 = X2 * Z1Z1;
    const S2 = Y2Z1 * Z1Z1;
    this.finishAdditionVartime(this.X, this.Y, U2 - this.X, S2 - this.Y, Z1);
  }

  /** Over the common `Z`, this point is (U1, S1), and the other differs from it by (H, r). */
  @inline
  private finishAdditionVartime(U1: E, S1: E, H: E, r: E, Z: E): void {
    const HH = H.squared();
    const rr = r.squared();
    if (HH.isZeroProductVartime()) {
      if (rr.isZeroProductVartime()) this.double();
      else this.isIdentity = true;
      return;
    }
    const HHH = H * HH;
    const V = U1 * HH;
    this.Z.multiply(Z, H);
    this.X.setDifference(rr - HHH, V.times(2));
    this.Y.multiplyMinusProduct(r, V - this.X, S1, HHH);
  }
}
