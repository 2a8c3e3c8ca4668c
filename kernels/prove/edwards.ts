// The formulas for edwards25519 keep their weights, and equal the affine group law:
//
//   x3 = (x1 y2 + y1 x2) / (1 + t),   y3 = (y1 y2 + x1 x2) / (1 - t),   t = d x1 x2 y1 y2
//
// As d is no square, neither denominator is ever zero on the curve.

import { POINT_WEIGHTS } from "../contracts.ts";
import { EDWARDS_CURVE } from "../curves.ts";
import { demand } from "./failure.ts";
import { type Coordinates, Formula, x1, x2, y1, y2, z1, z2 } from "./formula.ts";
import type { WasmModule } from "./module.ts";
import type { Obligation } from "./obligation.ts";
import { lift, type Polynomial } from "./polynomial.ts";

const { field, d } = EDWARDS_CURVE;
const { extended, niels, projectiveNiels } = POINT_WEIGHTS;
const { T: _T, ...withoutT } = extended;

const extendedForm = (x: Polynomial, y: Polynomial, z: Polynomial): Coordinates => ({
  X: x.times(z),
  Y: y.times(z),
  Z: z,
  T: x.times(y).times(z),
});

const nielsForm = (x: Polynomial, y: Polynomial, z: Polynomial): Coordinates => ({
  yPlusX: y.plus(x).times(z),
  yMinusX: y.minus(x).times(z),
  xy2d: x
    .times(y)
    .times(z)
    .times(2n * d),
  Z: z,
});

/** The point must be (x1, y1) + (x, y). */
function demandSum(
  formula: Formula,
  point: Coordinates,
  x: Polynomial,
  y: Polynomial,
  t: Polynomial,
): void {
  const { X, Y, Z, T } = point;
  const [plus, minus] = [t.plus(1n), lift(1n).minus(t)];
  demand(formula.isUnitTimes(Z, plus.times(minus)), "Z may be zero");
  formula.demandEqual(
    X.times(plus),
    Z.times(x1.times(y).plus(y1.times(x))),
    "x is not the group law's",
  );
  formula.demandEqual(
    Y.times(minus),
    Z.times(y1.times(y).plus(x1.times(x))),
    "y is not the group law's",
  );
  if (T) formula.demandEqual(T.times(Z), X.times(Y), "T is not X Y / Z");
}

function proveDouble(module: WasmModule, subject: string): void {
  for (const withT of [true, false]) {
    const formula = new Formula(module, field);
    // The doubling before it may have left T out.
    const { T: _unknown, ...given } = extendedForm(x1, y1, z1);
    const point = formula.place(extended, given, true);
    formula.machine.run(subject, point, Number(withT));
    // By the curve's equation, this is d x^2 y^2.
    const t = y1.power(2).minus(x1.power(2)).minus(1n);
    demandSum(formula, formula.read(point, withT ? extended : withoutT), x1, y1, t);
  }
}

/** With no signs, the formula takes none and only adds. */
const proveAddition =
  (weights: Record<string, number>, other: Coordinates, signs?: number[]) =>
  (module: WasmModule, subject: string): void => {
    for (const sign of signs ?? [1]) {
      const formula = new Formula(module, field);
      const sum = formula.place(extended, extendedForm(x1, y1, z1), true);
      formula.machine.run(
        subject,
        sum,
        formula.place(weights, other, false),
        ...(signs ? [sign] : []),
      );
      const x = x2.times(BigInt(sign));
      demandSum(
        formula,
        formula.read(sum, extended),
        x,
        y2,
        x1.times(x).times(y1).times(y2).times(d),
      );
    }
  };

/** z2 stands for the inverse of z1, so that each factor z1 z2 is 1. */
const proveConversion =
  (weights: Record<string, number>, expected: Coordinates, takesInverse: boolean) =>
  (module: WasmModule, subject: string): void => {
    const formula = new Formula(module, field);
    const entry = formula.place(weights, {}, true);
    const point = formula.place(extended, extendedForm(x1, y1, z1), false);
    const inverse = takesInverse ? [formula.place({ z: 1 }, { z: z2 }, false)] : [];
    formula.machine.run(subject, entry, point, ...inverse);
    for (const [name, meaning] of Object.entries(formula.read(entry, weights))) {
      formula.demandEqual(meaning, expected[name], `${name} is not the point's`);
    }
  };

export function edwardsObligations(): Obligation[] {
  const [x, y] = [x1, y1].map((each) => each.times(z1).times(z2));
  const proofs = {
    doubleExtended: proveDouble,
    addExtended: proveAddition(extended, extendedForm(x2, y2, z2)),
    addNiels: proveAddition(niels, nielsForm(x2, y2, lift(1n)), [1, -1]),
    addSecretNiels: proveAddition(niels, nielsForm(x2, y2, lift(1n))),
    addProjectiveNiels: proveAddition(projectiveNiels, nielsForm(x2, y2, z2), [1, -1]),
    makeNiels: proveConversion(niels, nielsForm(x, y, lift(1n)), true),
    makeProjectiveNiels: proveConversion(projectiveNiels, nielsForm(x1, y1, z1), false),
  };
  return Object.entries(proofs).map(([subject, prove]) => ({
    title: `Ed25519 points: ${subject}`,
    subject,
    prove: (module) => prove(module, subject),
  }));
}
