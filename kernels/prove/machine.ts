// Runs a module's functions on Values, for all inputs at once. Whatever it does not know how to follow
// fails the proof.

import { Facts } from "./facts.ts";
import { demand, ProofFailure } from "./failure.ts";
import { type Import, laneImports, wideImports } from "./imports.ts";
import { Memory, UNKNOWN, type Unknown } from "./memory.ts";
import type { Instruction, WasmFunction, WasmModule } from "./module.ts";
import { I32_BINARY, I64_BINARY } from "./operators.ts";
import { constant, isConstant, type Value } from "./value.ts";

export type Operand = number | Value | Unknown;
/** Stands for a function whose contract is proved apart. */
export type Substitute = (...operands: number[]) => number | void;

/** Far more than any kernel takes, so that an endless loop is a failure. */
const MAX_STEPS = 20_000_000;
/** In place of a count of labels to leave. */
const FALLS_THROUGH = -1;
const RETURNS = Infinity;

class Frame {
  readonly stack: Operand[] = [];
  lanes?: Record<string, Import>;

  constructor(readonly locals: Operand[]) {}

  pop(): Operand {
    demand(this.stack.length > 0, "the stack is empty");
    return this.stack.pop()!;
  }

  popI32(): number {
    const operand = this.pop();
    demand(typeof operand === "number", "an i32 is used that is not known");
    return operand;
  }

  popI64(): Value {
    const operand = this.pop();
    demand(typeof operand === "object", "an i64 is used that is not known");
    return operand;
  }
}

export class Machine {
  readonly facts = new Facts();
  readonly memory: Memory;
  /** Decides whether two i64s are equal. A proof that allows that must try both answers. */
  areEqual?: (a: Value, b: Value) => boolean;
  private readonly substitutes = new Map<WasmFunction, Substitute>();
  private readonly wide = wideImports(this.facts);
  private steps = 0;

  constructor(
    private readonly module: WasmModule,
    { hasScratchSpace = true } = {},
  ) {
    this.memory = new Memory(hasScratchSpace);
  }

  substitute(name: string, substitute: Substitute): void {
    this.substitutes.set(this.module.exported(name), substitute);
  }

  run(name: string, ...operands: Operand[]): Operand | void {
    const target = this.module.exported(name);
    demand(operands.length === target.parameterCount, `${name} has other parameters`);
    return this.call(target, operands);
  }

  private call(target: WasmFunction, operands: Operand[]): Operand | void {
    const zeros = target.localTypes.map((type) => (type === "i64" ? constant(0n) : 0));
    const frame = new Frame([...operands, ...zeros]);
    this.runBody(target.body, frame);
    if (target.hasResult) return frame.pop();
  }

  private callFrom(frame: Frame, target: WasmFunction): void {
    const operands = Array.from({ length: target.parameterCount }, () => frame.pop()).reverse();
    demand(!operands.includes(UNKNOWN), "an argument is not known");
    const name = target.importName;
    const substitute =
      name === undefined ? this.substitutes.get(target) : this.importOf(name, frame);
    const result = substitute ? substitute(...(operands as never[])) : this.call(target, operands);
    if (target.hasResult) frame.stack.push(result ?? UNKNOWN);
  }

  private importOf(name: string, frame: Frame): Import {
    if (Object.hasOwn(this.wide, name)) return this.wide[name];
    frame.lanes ??= laneImports(this.facts, this.memory);
    demand(Object.hasOwn(frame.lanes, name), `the import ${name} is unknown`);
    return frame.lanes[name];
  }

  /** Gives the count of enclosing labels that a branch goes past. */
  private runBody(body: Instruction[], frame: Frame): number {
    for (const instruction of body) {
      demand(++this.steps < MAX_STEPS, "the code does not end");
      const depth = this.step(instruction, frame);
      if (depth !== FALLS_THROUGH) return depth;
    }
    return FALLS_THROUGH;
  }

  private runBlock({ opcode, hasResult }: Instruction, body: Instruction[], frame: Frame): number {
    const height = frame.stack.length;
    for (;;) {
      const depth = this.runBody(body, frame);
      if (depth !== 0) return depth === FALLS_THROUGH ? depth : depth - 1;
      const kept: Operand[] = hasResult && opcode !== "loop" ? [frame.pop()] : [];
      frame.stack.splice(height, Infinity, ...kept);
      if (opcode !== "loop") return FALLS_THROUGH;
    }
  }

  private step(instruction: Instruction, frame: Frame): number {
    const { opcode, operands, body, otherwise } = instruction;
    switch (opcode) {
      case "block":
      case "loop":
        return this.runBlock(instruction, body, frame);
      case "if":
        return this.runBlock(instruction, frame.popI32() ? body : otherwise, frame);
      case "br":
        return Number(operands[0]);
      case "br_if":
        return frame.popI32() ? Number(operands[0]) : FALLS_THROUGH;
      case "br_table":
        return Number(operands[Math.min(frame.popI32() >>> 0, operands.length - 1)]);
      case "return":
        return RETURNS;
      case "call":
        this.callFrom(frame, this.module.at(Number(operands[0])));
        return FALLS_THROUGH;
    }
    const result = this.evaluate(instruction, frame);
    if (result !== undefined) frame.stack.push(result);
    return FALLS_THROUGH;
  }

  private evaluate(
    { opcode, operands: [immediate], offset }: Instruction,
    frame: Frame,
  ): Operand | void {
    const { memory, facts } = this;
    const popAddress = (): number => (frame.popI32() >>> 0) + offset;
    switch (opcode) {
      case "local.get":
        return frame.locals[Number(immediate)] ?? UNKNOWN;
      case "local.set":
        return void (frame.locals[Number(immediate)] = frame.pop());
      case "local.tee":
        return (frame.locals[Number(immediate)] = frame.pop());
      case "drop":
        return void frame.pop();
      case "select": {
        const condition = frame.popI32();
        const [second, first]: Operand[] = [frame.pop(), frame.pop()];
        return condition ? first : second;
      }
      case "i32.const":
        return Number(immediate) | 0;
      case "i64.const":
        return constant(BigInt.asIntN(64, BigInt(immediate)));
      case "i64.extend_i32_s":
        return constant(BigInt(frame.popI32()));
      case "i32.eqz":
        return Number(frame.popI32() === 0);
      case "i64.eqz":
        return this.compare(frame.popI64(), constant(0n));
      case "i64.eq":
      case "i64.ne": {
        const second = frame.popI64();
        return this.compare(frame.popI64(), second) ^ Number(opcode === "i64.ne");
      }
      case "i64.load":
        return memory.loadLimb(popAddress());
      case "i32.load8_u":
        return memory.loadByte(popAddress());
      case "i64.store": {
        const limb = facts.fitting(frame.popI64(), 64, "a stored limb");
        return memory.store(popAddress(), limb);
      }
      case "i32.store8": {
        const byte = frame.popI32() & 0xff;
        return memory.store(popAddress(), byte);
      }
      case "memory.copy": {
        const [length, source, target] = [frame.popI32(), frame.popI32(), frame.popI32()];
        return memory.copy(target >>> 0, source >>> 0, length >>> 0);
      }
    }
    if (Object.hasOwn(I32_BINARY, opcode)) {
      const second = frame.popI32();
      return Number(I32_BINARY[opcode](frame.popI32(), second)) | 0;
    }
    if (!Object.hasOwn(I64_BINARY, opcode))
      throw new ProofFailure(`the opcode ${opcode} is unknown`);
    const second = frame.popI64();
    return I64_BINARY[opcode](frame.popI64(), second, facts);
  }

  private compare(a: Value, b: Value): number {
    if (isConstant(a) && isConstant(b)) return Number(BigInt.asUintN(64, a.low - b.low) === 0n);
    demand(this.areEqual, "the code branches on a limb");
    const [first, second] = [a, b].map((each) => this.facts.fitting(each, 64, "a compared value"));
    return Number(this.areEqual(first, second));
  }
}

/** Runs `attempt` once for each way in which its calls of `choose` can be answered. */
export function forEachPath(attempt: (choose: () => boolean) => void): void {
  const pending: boolean[][] = [[]];
  for (let path: boolean[] | undefined; (path = pending.pop());) {
    const answers = path;
    let taken = 0;
    attempt(() => {
      if (taken === answers.length) {
        pending.push([...answers, true]);
        answers.push(false);
      }
      return answers[taken++];
    });
  }
}
