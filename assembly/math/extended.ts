// Points of edwards25519, -x^2 + y^2 = 1 + d x^2 y^2. The formulas and their variables are those of
// Hisil, Wong, Carter and Dawson, "Twisted Edwards curves revisited" (2008). Each changes `this`.
// They are complete: no point is an exception.

import { twoD } from "../generated/curves";
import { P25519Element as Element } from "../generated/fields";

@inline
function coordinate<P>(point: P, index: i32): Element {
  return changetype<Element>(changetype<usize>(point) + index * offsetof<Element>());
}

/** An affine point as it is cheapest to add: (y + x, y - x, 2dxy). */
@unmanaged
export class Niels {
  @inline
  get size(): i32 {
    return 3 * <i32>offsetof<Element>();
  }

  @inline
  get yPlusX(): Element {
    return coordinate(this, 0);
  }

  @inline
  get yMinusX(): Element {
    return coordinate(this, 1);
  }

  /** y + x for a sign of 1, and y - x for -1. Negating a point swaps them. */
  @inline
  yPlusXVartime(sign: i32): Element {
    return coordinate(this, <i32>(sign < 0));
  }

  @inline
  get xy2d(): Element {
    return coordinate(this, 2);
  }

  /** 4M */
  @noinline
  setFrom(point: Extended, inverseOfZ: Element): void {
    const x = point.X * inverseOfZ;
    const y = point.Y * inverseOfZ;
    this.yPlusX.setSum(y, x);
    this.yMinusX.setDifference(y, x);
    this.xy2d.multiply(x * y, twoD());
  }
}

/** The same three times Z, and Z. It needs no inversion to make. */
@unmanaged
export class ProjectiveNiels {
  @inline
  get size(): i32 {
    return 4 * <i32>offsetof<Element>();
  }

  @inline
  get scaled(): Niels {
    return changetype<Niels>(this);
  }

  @inline
  get Z(): Element {
    return coordinate(this, 3);
  }

  /** 1M */
  @noinline
  setFrom(point: Extended): void {
    this.scaled.yPlusX.setSum(point.Y, point.X);
    this.scaled.yMinusX.setDifference(point.Y, point.X);
    this.scaled.xy2d.multiply(point.T, twoD());
    this.Z.set(point.Z);
  }
}

/** (X / Z, Y / Z), with T = XY / Z. */
@unmanaged
export class Extended {
  @inline
  get size(): i32 {
    return 4 * <i32>offsetof<Element>();
  }

  @inline
  get X(): Element {
    return coordinate(this, 0);
  }

  @inline
  get Y(): Element {
    return coordinate(this, 1);
  }

  @inline
  get Z(): Element {
    return coordinate(this, 2);
  }

  @inline
  get T(): Element {
    return coordinate(this, 3);
  }

  setIdentity(): void {
    this.X.setSmall(0);
    this.Y.setOne();
    this.Z.setOne();
    this.T.setSmall(0);
  }

  /** Section 3.3, with E, F, G and H negated: 4S + 3M, and 1M for T, which only an addition reads. */
  @noinline
  double(withT: bool): void {
    const A = this.X.squared();
    const B = this.Y.squared();
    const C = this.Z.squared().times(2);
    const H = A + B;
    const E = H - (this.X + this.Y).squared();
    const G = A - B;
    const F = C + G;
    this.Y.multiply(G, H);
    this.X.multiply(E, F);
    this.Z.multiply(F, G);
    if (withT) this.T.multiply(E, H);
  }

  doubleRepeatedlyVartime(times: i32): void {
    for (; times > 0; times--) this.double(times == 1);
  }

  /** 7M */
  @noinline
  addEntry(entry: Niels): void {
    this.addParts(entry.yPlusX, entry.yMinusX, entry.xy2d, 1);
  }

  /** 7M. `sign` is 1 to add and -1 to subtract. */
  @noinline
  addEntryVartime(entry: Niels, sign: i32): void {
    this.addParts(entry.yPlusXVartime(sign), entry.yPlusXVartime(-sign), entry.xy2d, sign);
  }

  /** Section 3.1: 8M. Z1 is read only for D = 2 Z1 Z2. */
  @noinline
  addProjectiveVartime(other: ProjectiveNiels, sign: i32): void {
    this.Z.multiply(this.Z, other.Z);
    this.addEntryVartime(other.scaled, sign);
  }

  /** 9M */
  @noinline
  addVartime(other: Extended): void {
    const prepared = changetype<ProjectiveNiels>(memory.data(4 * offsetof<Element>(), 8));
    prepared.setFrom(other);
    this.addProjectiveVartime(prepared, 1);
  }

  /** Section 3.1, for Z2 = 1. `sign` is a factor of `xy2d`. */
  @inline
  private addParts(yPlusX: Element, yMinusX: Element, xy2d: Element, sign: i32): void {
    const A = (this.Y - this.X) * yMinusX;
    const B = (this.Y + this.X) * yPlusX;
    const C = (this.T * xy2d).times(sign);
    const D = this.Z.times(2);
    const E = B - A;
    const H = B + A;
    const F = D - C;
    const G = D + C;
    this.T.multiply(E, H);
    this.X.multiply(E, F);
    this.Y.multiply(G, H);
    this.Z.multiply(F, G);
  }
}
