// Wasm's numeric instructions. An i32 is a count or an address, and is always known. An i64 is a Value.

import type { Facts } from "./facts.ts";
import { demand } from "./failure.ts";
import { add, constant, isConstant, multiply, subtract, type Value } from "./value.ts";

export const I32_BINARY: Record<string, (a: number, b: number) => number | boolean> = {
  "i32.add": (a, b) => a + b,
  "i32.sub": (a, b) => a - b,
  "i32.mul": Math.imul,
  "i32.and": (a, b) => a & b,
  "i32.or": (a, b) => a | b,
  "i32.shl": (a, b) => a << b,
  "i32.shr_s": (a, b) => a >> b,
  "i32.shr_u": (a, b) => a >>> b,
  "i32.eq": (a, b) => a === b,
  "i32.ne": (a, b) => a !== b,
  "i32.lt_s": (a, b) => a < b,
  "i32.le_s": (a, b) => a <= b,
  "i32.gt_s": (a, b) => a > b,
  "i32.ge_s": (a, b) => a >= b,
  "i32.lt_u": (a, b) => a >>> 0 < b >>> 0,
};

function shiftAmount(amount: Value): bigint {
  demand(
    isConstant(amount) && amount.low > 0n && amount.low < 64n,
    "a shift's amount is not known",
  );
  return amount.low;
}

export const I64_BINARY: Record<string, (a: Value, b: Value, facts: Facts) => Value> = {
  "i64.add": add,
  "i64.sub": subtract,
  "i64.mul": multiply,
  "i64.shl": (a, b) => multiply(a, constant(1n << shiftAmount(b))),
  "i64.shr_s": (a, b, facts) =>
    facts.split(facts.fitting(a, 64, "a shifted value"), shiftAmount(b)).quotient,
  "i64.rem_s"(a, divisor, facts) {
    demand(isConstant(divisor) && divisor.low > 0n, "a divisor is not a positive constant");
    const { low, high } = facts.fitting(a, 64, "a divided value");
    const quotient = facts.variable({ low: low / divisor.low, high: high / divisor.low });
    const { polynomial } = subtract(a, multiply(quotient, divisor));
    return { polynomial, low: low < 0n ? 1n - divisor.low : 0n, high: divisor.low - 1n };
  },
  // The low bits are right even where the register has wrapped.
  "i64.and"(left, right, facts) {
    const [a, mask] = isConstant(right) ? [left, right] : [right, left];
    const bits = BigInt(mask.low.toString(2).length);
    demand(
      isConstant(mask) && mask.low === (1n << bits) - 1n,
      "an AND is not with a mask of low bits",
    );
    return facts.split(a, bits).remainder;
  },
};
