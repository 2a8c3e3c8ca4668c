// Each RSA kernel gives out * R = a * b + m * n with 0 <= m < R, in carried limbs, for any odd n.
//
// With a and b below 2n, and 4n < R, that makes 0 <= out < (4n^2 + R n) / R < 2n.

import { MONTGOMERY } from "../contracts.ts";
import { range } from "../numbers.ts";
import { variableOf } from "./facts.ts";
import { demand } from "./failure.ts";
import { Machine } from "./machine.ts";
import { UNKNOWN } from "./memory.ts";
import type { WasmModule } from "./module.ts";
import type { Obligation } from "./obligation.ts";
import { isWithin, numberOf, type Value } from "./value.ts";

interface Call {
  out: number;
  a: number;
  b: number;
  n: number;
  negatedInverse: Value;
}

interface Kernel {
  subject: string;
  limbBits: number;
  limbCount: number;
  /** Each is the names of `out`, `a` and `b`. The same letter is the same place. */
  placings: string[];
  run(machine: Machine, call: Call): void;
}

const MULTIPLICATIONS = ["oab", "aab", "bab"];

function proveKernel(module: WasmModule, kernel: Kernel, placing: string): void {
  const { limbBits, limbCount } = kernel;
  const machine = new Machine(module);
  const { facts, memory } = machine;
  const carried = { low: 0n, high: (1n << BigInt(limbBits)) - 1n };
  const radix = 1n << BigInt(limbBits * limbCount);
  const newNumber = (): Value[] => range(0, limbCount).map(() => facts.variable(carried));

  const limbs: Record<string, Value[]> = { a: newNumber(), b: newNumber(), n: newNumber() };
  const addresses: Record<string, number> = {
    o: memory.place(
      limbs.a.map(() => UNKNOWN),
      placing[0] === "o",
    ),
  };
  for (const name in limbs) addresses[name] = memory.place(limbs[name], placing[0] === name);
  const negatedInverse = facts.variable(carried);
  facts.assumeNegatedInverses(negatedInverse, limbs.n[0], limbBits);
  const [out, a, b] = [...placing].map((name) => addresses[name]);
  kernel.run(machine, { out, a, b, n: addresses.n, negatedInverse });

  const result = memory.limbsAt(out, limbCount);
  // The last limb is whatever the equation leaves for it, which is in range since out is.
  demand(
    result.slice(0, -1).every((limb) => facts.isWithin(limb, carried)),
    "the result is not carried",
  );
  const valueOf = (each: Value[]): ReturnType<typeof numberOf> => numberOf(each, limbBits);
  const product = valueOf(limbs[placing[1]]).times(valueOf(limbs[placing[2]]));
  const { result: excess, scale } = facts.withoutQuotients(
    valueOf(result).times(radix).minus(product),
  );
  const m = excess.dividedBy(variableOf(limbs.n[0])!).quotient;
  demand(
    scale === 1n && excess.minus(m.times(valueOf(limbs.n))).isZero,
    "out * R is not a * b + m * n",
  );
  demand(isWithin(facts.boundsOf(m), { low: 0n, high: radix - 1n }), "m may not be in [0, R)");
}

function loopedKernels(limbCount: number): Kernel[] {
  const common = { limbBits: MONTGOMERY.looped.limbBits, limbCount };
  return [
    {
      ...common,
      subject: "multiplyLooped",
      placings: MULTIPLICATIONS,
      run: (machine, { out, a, b, n, negatedInverse }) =>
        void machine.run("multiplyLooped", out, a, b, n, negatedInverse, limbCount),
    },
    {
      ...common,
      subject: "squareLooped",
      placings: ["aaa"],
      run: (machine, { out, a, n, negatedInverse }) =>
        void machine.run("squareLooped", out, a, n, negatedInverse, limbCount),
    },
  ];
}

function unrolledKernels(): Kernel[] {
  const { limbBits, multiply, square } = MONTGOMERY.unrolled;
  return [
    ...multiply.map((limbCount): Kernel => ({
      subject: "multiplyUnrolled",
      limbBits,
      limbCount,
      placings: MULTIPLICATIONS,
      run(machine, { out, a, b, n, negatedInverse }) {
        machine.run("prepareUnrolled", n, limbCount);
        machine.memory.freezeScratchSpace();
        machine.run("multiplyUnrolled", out, a, b, negatedInverse, limbCount);
      },
    })),
    ...square.map((limbCount): Kernel => ({
      subject: "squareUnrolled",
      limbBits,
      limbCount,
      placings: ["aaa"],
      run(machine, { a, n, negatedInverse }) {
        machine.run("prepareUnrolled", n, limbCount);
        machine.memory.freezeScratchSpace();
        machine.run("squareUnrolled", a, 1, negatedInverse, limbCount);
      },
    })),
  ];
}

function laneKernel(limbCount: number): Kernel {
  const subject = `multiplyInLanes${limbCount}`;
  return {
    subject,
    limbBits: MONTGOMERY.lanes.limbBits,
    limbCount,
    placings: [...MULTIPLICATIONS, "aaa"],
    run: (machine, { out, a, b, n, negatedInverse }) =>
      void machine.run(subject, out, a, b, n, negatedInverse),
  };
}

/** `loopedCounts` are the counts of limbs at which to prove the looped kernels. */
export function montgomeryObligations(loopedCounts: number[]): Obligation[] {
  const kernels = [
    ...unrolledKernels(),
    ...MONTGOMERY.lanes.limbCounts.map(laneKernel),
    ...loopedCounts.flatMap(loopedKernels),
  ];
  return kernels.map((kernel) => ({
    title: `Montgomery: ${kernel.subject}, ${kernel.limbCount} limbs`,
    subject: kernel.subject,
    prove: (module) => kernel.placings.forEach((placing) => proveKernel(module, kernel, placing)),
  }));
}
