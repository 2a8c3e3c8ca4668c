// Points side by side in memory. `P` and `T` are forms of point, each of which knows its `size`.

import { invertVartime } from "./field";

@inline
export function sizeOfPoint<P>(): i32 {
  return changetype<P>(0).size;
}

/** The contents are undefined. */
@inline
export function allocatePoint<P>(): P {
  return changetype<P>(heap.alloc(sizeOfPoint<P>()));
}

@inline
export function copyPoint<P>(out: P, point: P): P {
  memory.copy(changetype<usize>(out), changetype<usize>(point), sizeOfPoint<P>());
  return out;
}

@inline
export function clonePoint<P>(point: P): P {
  return copyPoint(allocatePoint<P>(), point);
}

@unmanaged
export class PointList<P> {
  @inline
  @operator("[]")
  at(index: i32): P {
    return changetype<P>(changetype<usize>(this) + index * sizeOfPoint<P>());
  }

  @inline
  from(index: i32): PointList<P> {
    return changetype<PointList<P>>(this[index]);
  }
}

@inline
export function allocatePoints<P>(count: i32): PointList<P> {
  return changetype<PointList<P>>(heap.alloc(count * sizeOfPoint<P>()));
}

/** first, first + step, first + 2 step, … */
export function progressionVartime<P>(out: PointList<P>, first: P, step: P, count: i32): void {
  copyPoint(out[0], first);
  for (let index = 1; index < count; index++)
    copyPoint(out[index], out[index - 1]).addVartime(step);
}

/** Montgomery's trick: one inversion for all, from the running products of Z. None may be zero. */
export function makeAffineVartime<P, T>(out: PointList<T>, points: PointList<P>, count: i32): void {
  // Each product waits in the place of the entry that it is for.
  const inverse = points[0].Z.times(1);
  for (let index = 1; index < count; index++) {
    changetype<P>(out[index]).X.set(inverse);
    inverse.multiply(inverse, points[index].Z);
  }
  invertVartime(inverse, inverse);
  for (let index = count - 1; index > 0; index--) {
    out[index].setFrom(points[index], inverse * changetype<P>(out[index]).X);
    inverse.multiply(inverse, points[index].Z);
  }
  out[0].setFrom(points[0], inverse);
}
