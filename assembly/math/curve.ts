import { ELEMENT_SIZE, Field } from "./field";
import { Modulus } from "./modulus";

/** Jacobian (x, y, z) on a Weierstrass curve; extended (x, y, z, t) on the Edwards curve. */
@unmanaged
export class Point {
  /** Weierstrass curves only. The coordinates then mean nothing. */
  isInfinity: bool;

  static allocate(): Point {
    return changetype<Point>(heap.alloc(POINT_SIZE));
  }

  @inline
  get x(): usize {
    return changetype<usize>(this) + 8;
  }

  @inline
  get y(): usize {
    return this.x + ELEMENT_SIZE;
  }

  @inline
  get z(): usize {
    return this.x + 2 * ELEMENT_SIZE;
  }

  @inline
  get t(): usize {
    return this.x + 3 * ELEMENT_SIZE;
  }

  copyFrom(other: Point): Point {
    memory.copy(changetype<usize>(this), changetype<usize>(other), POINT_SIZE);
    return this;
  }

  clone(): Point {
    return Point.allocate().copyFrom(this);
  }
}

const POINT_SIZE = 8 + 4 * ELEMENT_SIZE;

/**
 * What scalar multiplication needs of a curve. Each operation changes its first argument, and is
 * right for all points: equal, opposite or the identity. An "entry" is a point in the form that is
 * cheapest to add, as tables store it.
 */
export abstract class Curve {
  /** Kept by base-point.ts. */
  slowUsesSinceFill: i64 = 0;

  constructor(
    readonly field: Field,
    /** The prime order of the generator. */
    readonly order: Modulus,
    readonly generator: Point,
    readonly entrySize: i32,
  ) {}

  abstract setIdentity(point: Point): void;

  abstract double(point: Point, times: i32): void;

  /** `other` must not be `sum`. */
  abstract add(sum: Point, other: Point, subtract: bool): void;

  abstract addEntry(sum: Point, entry: usize, subtract: bool): void;

  /** On a Weierstrass curve, `point` must not be the identity. */
  abstract writeEntry(entry: usize, point: Point, inverseOfZ: usize): void;
}
