// What the host's arithmetic means: assembly/math/wide.ts and lanes.ts. This is assumed, not proved.

import type { Facts } from "./facts.ts";
import { demand } from "./failure.ts";
import type { Memory } from "./memory.ts";
import { add, constant, multiply, type Value } from "./value.ts";

export type Import = (...operands: never[]) => Value | void;

type Half = "remainder" | "quotient";

const SUM_COUNT = 4;
const VECTOR_COUNT = 32;
const LANE_COUNT = 8;
const LANE_FACTOR_BITS = 52n;

export function wideImports(facts: Facts): Record<string, Import> {
  const sums = new Map<number, Value>();
  const get = (index: number): Value => {
    demand(sums.has(index), "a sum is used before it is cleared");
    return sums.get(index)!;
  };
  const set = (index: number, value: Value): void => {
    demand(index >= 0 && index < SUM_COUNT, "there is no such sum");
    sums.set(index, facts.fitting(value, 128, "a sum"));
  };
  const factor = (value: Value): Value => facts.fitting(value, 64, "an operand of a sum");
  return {
    clear: (sum: number) => set(sum, constant(0n)),
    mac: (sum: number, a: Value, b: Value) =>
      set(sum, add(get(sum), multiply(factor(a), factor(b)))),
    add: (sum: number, value: Value) => set(sum, add(get(sum), factor(value))),
    merge: (sum: number, other: number) => set(sum, add(get(sum), get(other))),
    shift(sum: number, bits: number): void {
      demand(bits > 0 && bits < 64, "a sum is shifted too far");
      set(sum, facts.split(get(sum), BigInt(bits), true).quotient);
    },
    low: get,
  };
}

/** Each call of a function has its own. */
export function laneImports(facts: Facts, memory: Memory): Record<string, Import> {
  const vectors = new Map<number, Value[]>();
  const get = (index: number): Value[] => {
    demand(vectors.has(index), "a vector is used before it is set");
    return vectors.get(index)!;
  };
  const set = (index: number, lanes: Value[]): void => {
    demand(index >= 0 && index < VECTOR_COUNT, "there is no such vector");
    vectors.set(
      index,
      lanes.map((lane) => facts.fitting(lane, 64, "a lane")),
    );
  };

  const halfOfProduct = (half: Half, a: Value, b: Value): Value => {
    const limit = { low: 0n, high: (1n << LANE_FACTOR_BITS) - 1n };
    demand(facts.isWithin(a, limit) && facts.isWithin(b, limit), "a factor may have over 52 bits");
    const product = multiply(a, b);
    return product.polynomial.isZero ? product : facts.split(product, LANE_FACTOR_BITS)[half];
  };
  const addTo = (sum: number, addend: (lane: number) => Value): void =>
    set(
      sum,
      get(sum).map((each, lane) => add(each, addend(lane))),
    );
  const addHalf = (half: Half) => (sum: number, a: number, b: number) =>
    addTo(sum, (lane) => halfOfProduct(half, get(a)[lane], get(b)[lane]));
  return {
    lanes_fill: (vector: number, value: Value) => set(vector, Array<Value>(LANE_COUNT).fill(value)),
    lanes_load: (vector: number, address: number) =>
      set(vector, memory.limbsAt(address, LANE_COUNT)),
    lanes_store: (vector: number, address: number) => memory.storeLimbs(address, get(vector)),
    lanes_first: (vector: number) => get(vector)[0],
    lanes_shift: (vector: number, next: number) =>
      set(vector, [...get(vector).slice(1), next === -1 ? constant(0n) : get(next)[0]]),
    lanes_add: (sum: number, other: number) => addTo(sum, (lane) => get(other)[lane]),
    lanes_add_low_product: addHalf("remainder"),
    lanes_add_high_product: addHalf("quotient"),
  };
}
