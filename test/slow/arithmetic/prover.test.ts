// A proof is worth what it rejects. Each fault here is one changed instruction of the shipped module.

import { test } from "uvu";
import * as assert from "uvu/assert";
import { P256 } from "../../../kernels/contracts.ts";
import { ProofFailure } from "../../../kernels/prove/failure.ts";
import { proveProduct } from "../../../kernels/prove/fields.ts";
import { obligations, shippedBytes } from "../../../kernels/prove/index.ts";
import { Interpreter } from "../../../kernels/prove/interpreter.ts";
import { Machine } from "../../../kernels/prove/machine.ts";
import { instructionsOf, WasmModule } from "../../../kernels/prove/module.ts";
import { once } from "../../support/database.ts";
import { seeded } from "../../../sdk/test/support/random.ts";

const loaded = once(async () => WasmModule.read(await shippedBytes()));
const isProofFailure = (pattern) => (error) =>
  error instanceof ProofFailure && pattern.test(error.message);
const FAULTS_OF_EACH_KIND = 4;

/** Each gives the changed instruction, if it applies. */
const FAULTS = {
  "another constant": ({ opcode, operands }) =>
    // A sign can be shifted down by 62 as well as by 63.
    opcode === "i64.const" && {
      operands: [String(BigInt(operands[0]) ^ (operands[0] === "63" ? 32n : 1n))],
    },
  "another sign": ({ opcode }) =>
    ({ "i64.add": { opcode: "i64.sub" }, "i64.sub": { opcode: "i64.add" } })[opcode],
  "another limb read": ({ opcode, offset }) => opcode === "i64.load" && { offset: offset + 8 },
  "another limb written": ({ opcode, offset }) => opcode === "i64.store" && { offset: offset + 8 },
  "a shorter carry": ({ opcode, operands }) =>
    opcode === "i32.const" && /^5[129]$/.test(operands[0]) && { operands: ["50"] },
  "the other answer": ({ opcode }) =>
    ({
      "i64.eq": { opcode: "i64.ne" },
      "i64.ne": { opcode: "i64.eq" },
      "i64.lt_s": { opcode: "i64.ge_s" },
    })[opcode],
  "a loop that runs once": ({ opcode }) => opcode === "loop" && { opcode: "block" },
};

/** The count of squarings is not proved, and 52 in `reduce` only chooses a kernel. */
const BEYOND_THE_PROOF = { squareUnrolled: "a loop that runs once", reduce: "a shorter carry" };

/** Of the instructions that a proof runs, those that no other proof is responsible for. */
function instructionsRunBy(module, { prove, subject }) {
  const runs = new Map();
  const { step } = Interpreter.prototype;
  Interpreter.prototype.step = function (instruction, frame) {
    runs.set(instruction, (runs.get(instruction) ?? 0) + 1);
    return step.call(this, instruction, frame);
  };
  try {
    prove(module);
  } finally {
    Interpreter.prototype.step = step;
  }
  // ML-DSA's outermost layers have loops of a single round, and ending those early is no fault.
  const isSingleRound = (loop) => {
    const work = [...instructionsOf(loop.body)].find(({ opcode }) =>
      /^(i64.store|loop)$/.test(opcode),
    );
    return runs.get(work) === runs.get(loop);
  };
  // A range check needs only the sign of its subtraction, whose limbs the reductions' proofs cover.
  return subject === "maskIfInRange"
    ? [...instructionsOf(module.exported(subject).body)]
    : [...runs.keys()].filter((each) => !(each.opcode === "loop" && isSingleRound(each)));
}

function withFault(instruction, change, work) {
  const original = { ...instruction };
  Object.assign(instruction, change);
  try {
    work();
  } finally {
    Object.assign(instruction, original);
  }
}

const isSmall = ({ title }) =>
  /^Co/.test(title)
    ? title.endsWith(" 5 limbs of 59 bits")
    : !/(27|32|36|53|64|70|80|105|139) limbs|P384|P521|sumProducts/.test(title);

for (const obligation of obligations(true).filter(isSmall)) {
  test(`${obligation.title} is proved, and is not with a fault`, async () => {
    const module = await loaded();
    const random = seeded(obligation.title);
    const instructions = instructionsRunBy(module, obligation);
    const calls = instructions.filter(({ opcode }) => opcode === "call");
    // Leaving out a call of a kernel or an import.
    const dropped = ({ operands }) => {
      const { parameterCount, hasResult, importName } = module.at(Number(operands[0]));
      const body = Array(parameterCount).fill({
        opcode: "drop",
        operands: [],
        body: [],
        otherwise: [],
      });
      return !hasResult && importName !== "clear" && { opcode: "block", body };
    };
    const kinds = [
      ...Object.entries(FAULTS).map((fault) => [...fault, instructions]),
      ["no call", dropped, calls],
    ];
    let planted = 0;
    for (const [kind, changeOf, candidates] of kinds) {
      if (BEYOND_THE_PROOF[obligation.subject] === kind) continue;
      const places = candidates.filter(changeOf);
      for (
        let count = 0;
        count < Math.min(FAULTS_OF_EACH_KIND, places.length);
        count++, planted++
      ) {
        const place = random.pick(places);
        withFault(place, changeOf(place), () =>
          assert.throws(
            () => obligation.prove(module),
            isProofFailure(/./),
            `${kind}, at ${instructions.indexOf(place)}`,
          ),
        );
      }
    }
    assert.ok(planted > 0);
  });
}

test("an unknown opcode, a missing function and a copy that nothing calls each fail the proof", async () => {
  const module = await loaded();
  const prove = () => proveProduct(module, P256, "multiply", { a: 1, b: 1 });
  const mask = [...instructionsOf(module.exported("multiplyP256").body)].find(
    ({ opcode }) => opcode === "i64.and",
  );
  withFault(mask, { opcode: "i64.rotl" }, () =>
    assert.throws(prove, isProofFailure(/opcode i64.rotl is unknown/)),
  );
  const elsewhere = () =>
    proveProduct(module, { ...P256, name: "P999" }, "multiply", { a: 1, b: 1 });
  assert.throws(elsewhere, isProofFailure(/does not export multiplyP999/));
  assert.throws(() => module.exported("begin"), isProofFailure(/does not call begin/));
});

test("a store that spoils memory which others need fails the proof", async () => {
  const module = await loaded();
  const instruction = (opcode, ...operands) => ({
    opcode,
    operands,
    offset: 0,
    body: [],
    otherwise: [],
  });
  const assertRejected = (title, address) => {
    const { subject, prove } = obligations(true).find((each) => each.title === title);
    const target = module.exported(subject);
    const zeroing = [
      instruction("i32.const", String(address)),
      instruction("i64.const", "0"),
      instruction("i64.store"),
    ];
    const block = { ...instruction("block"), body: target.body };
    withFault(target, { body: [block, ...zeroing] }, () =>
      assert.throws(() => prove(module), isProofFailure(/outside the result/), title),
    );
  };
  assertRejected("P256: multiply", 1024);

  const machine = new Machine(module);
  const limbs = Array.from({ length: 35 }, () => machine.facts.variable({ low: 0n, high: 1n }));
  const stores = [];
  const modulus = machine.memory.place(limbs);
  const { store } = machine.memory;
  machine.memory.store = (address, cell) =>
    stores.push(address) && store.call(machine.memory, address, cell);
  machine.run("prepareUnrolled", modulus, 35);
  assertRejected("Montgomery: multiplyUnrolled, 35 limbs", stores[0]);
});

test("weights past the contract fail it", async () => {
  const module = await loaded();
  assert.throws(
    () => proveProduct(module, P256, "multiply", { a: 17, b: 1 }),
    isProofFailure(/overflow 64 bits/),
  );
  assert.throws(
    () => proveProduct(module, P256, "square", { a: 9 }),
    isProofFailure(/overflow 64 bits/),
  );
});

test.run();
