// One of the threads that run.ts starts. Each takes the next obligation that no other has taken.

import { parentPort, workerData } from "node:worker_threads";
import { ProofFailure } from "./failure.ts";
import { obligations } from "./index.ts";
import { WasmModule } from "./module.ts";

export interface Assignment {
  wasm: Uint8Array;
  isSample: boolean;
  /** In memory that the threads share. */
  takenCount: Int32Array;
}

export interface Outcome {
  title: string;
  failure?: string;
}

const { wasm, isSample, takenCount } = workerData as Assignment;
const module = await WasmModule.read(wasm);
const all = obligations(isSample);
for (let index: number; (index = Atomics.add(takenCount, 0, 1)) < all.length;) {
  const outcome: Outcome = { title: all[index].title };
  try {
    all[index].prove(module);
  } catch (error) {
    if (!(error instanceof ProofFailure)) throw error;
    outcome.failure = error.message;
  }
  parentPort!.postMessage(outcome);
}
