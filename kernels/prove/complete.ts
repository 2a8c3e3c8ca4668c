// The complete addition on the NIST curves keeps its weights, and equals the affine group law in each
// of that law's cases. Unlike the others, it does so only for points that are on the curve.
//
// The order is odd, so no point has a y of zero. That is why no result is (0, 0, 0).

import { type Field, POINT_WEIGHTS } from "../contracts.ts";
import { WEIERSTRASS_CURVES } from "../curves.ts";
import { demand } from "./failure.ts";
import { type Coordinates, Formula, x1, x2, y1, y2, z1 } from "./formula.ts";
import type { WasmModule } from "./module.ts";
import type { Obligation } from "./obligation.ts";
import { lift, type Polynomial } from "./polynomial.ts";
import { type Point, thirdPoint } from "./weierstrass.ts";

const { projective, affine } = POINT_WEIGHTS;

const scaled = ({ x, y }: Point): Coordinates => ({ X: x.times(z1), Y: y.times(z1), Z: z1 });

/** Puts x^3 - 3x + b in place of each y^2, after which equal functions on the curve look alike. */
function onCurve(polynomial: Polynomial, b: bigint): Polynomial {
  for (const [x, y] of [
    [x1, y1],
    [x2, y2],
  ]) {
    const [square] = y.power(2).terms.keys();
    const rightHandSide = x.power(3).minus(x.times(3n)).plus(b);
    while (!polynomial.dividedBy(square).quotient.isZero) {
      polynomial = polynomial.replacing(square, rightHandSide);
    }
  }
  return polynomial;
}

function proveAddComplete(module: WasmModule, field: Field, b: bigint, subject: string): void {
  /** The sum must be (X : Y : Z). `nonzero` is one of its coordinates, up to a unit. */
  const demandSum = (
    first: Coordinates,
    second: Point,
    expected: Coordinates,
    [name, nonzero]: [string, Polynomial],
  ): void => {
    const formula = new Formula(module, field);
    const address = formula.place(projective, first, true);
    formula.machine.run(subject, address, formula.place(affine, { ...second }, false));
    const sum = formula.read(address, projective);
    demand(formula.isUnitTimes(onCurve(sum[name], b), onCurve(nonzero, b)), `${name} may be zero`);
    for (const other of Object.keys(projective)) {
      formula.demandEqual(
        onCurve(sum[other].times(expected[name]), b),
        onCurve(expected[other].times(sum[name]), b),
        `${other} is not the group law's`,
      );
    }
  };
  const [first, second] = [
    { x: x1, y: y1 },
    { x: x2, y: y2 },
  ];
  const identity = { X: lift(0n), Y: z1, Z: lift(0n) };
  const along = (rise: Polynomial, run: Polynomial, otherX: Polynomial): Coordinates => {
    const { x, y } = thirdPoint(rise, run, otherX);
    return { X: x.times(run), Y: y, Z: run.power(3) };
  };

  demandSum(identity, second, scaled(second), ["Z", y2]);

  const doubled = along(x1.power(2).minus(1n).times(3n), y1.times(2n), x1);
  demandSum(scaled(first), first, doubled, ["Z", doubled.Z]);
  demandSum(scaled(first), { x: x1, y: y1.times(-1n) }, identity, ["Y", doubled.Y]);

  // Where x1 and x2 differ, Z is the y of the points' difference, times run^3.
  const run = x2.minus(x1);
  const difference = along(y2.plus(y1).times(-1n), run, x2);
  demandSum(scaled(first), second, along(y2.minus(y1), run, x2), ["Z", difference.Y]);
}

export function completeObligations(): Obligation[] {
  return WEIERSTRASS_CURVES.map(({ field, b }) => {
    const subject = `addComplete${field.name}`;
    return {
      title: `${field.name} points: addComplete`,
      subject,
      prove: (module) => proveAddComplete(module, field, b, subject),
    };
  });
}
