// What the prover knows of a number: a polynomial in the inputs that it equals, and an interval.
//
// Both describe the exact integer, as if registers had no width. A register holds that integer modulo
// 2^64 or 2^128, so the two agree whenever the interval fits, whatever happened on the way.

import type { Interval } from "../contracts.ts";
import { lift, Polynomial } from "./polynomial.ts";

export interface Value extends Interval {
  polynomial: Polynomial;
}

export const constant = (number: bigint): Value => ({
  polynomial: lift(number),
  low: number,
  high: number,
});

export const isConstant = ({ low, high }: Interval): boolean => low === high;

export const isWithin = (inner: Interval, outer: Interval): boolean =>
  inner.low >= outer.low && inner.high <= outer.high;

export function add(a: Value, b: Value): Value {
  return { polynomial: a.polynomial.plus(b.polynomial), low: a.low + b.low, high: a.high + b.high };
}

export function subtract(a: Value, b: Value): Value {
  return {
    polynomial: a.polynomial.minus(b.polynomial),
    low: a.low - b.high,
    high: a.high - b.low,
  };
}

export function multiply(a: Value, b: Value): Value {
  return { polynomial: a.polynomial.times(b.polynomial), ...multiplyIntervals(a, b) };
}

export function multiplyIntervals(a: Interval, b: Interval): Interval {
  const corners = [a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high];
  return {
    low: corners.reduce((least, each) => (each < least ? each : least)),
    high: corners.reduce((most, each) => (each > most ? each : most)),
  };
}

/** The number that limbs spell. */
export function numberOf(limbs: Value[], limbBits: number): Polynomial {
  return Polynomial.sum(limbs.map(({ polynomial }, i) => [polynomial, 1n << BigInt(limbBits * i)]));
}
