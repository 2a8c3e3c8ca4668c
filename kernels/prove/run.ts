// `npm run prove`. docs/internals/assurance.md says what is proved, and what is not.

import { once } from "node:events";
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { program } from "commander";
import { runMain } from "../../loader/system/report.ts";
import { obligations, shippedBytes } from "./index.ts";
import type { Assignment, Outcome } from "./thread.ts";

/** A comparison's diagram is as deep as its numbers have bits, and is walked by recursion. */
const STACK_MB = 64;

await runMain(async () => {
  program
    .name("npm run prove --")
    .option("--sample", "prove the looped kernels at some counts of limbs, and not at each")
    .parse();
  const workerData: Assignment = {
    wasm: await shippedBytes(),
    isSample: program.opts().sample === true,
    takenCount: new Int32Array(new SharedArrayBuffer(4)),
  };
  let proved = 0;
  const report = ({ title, failure }: Outcome): void => {
    if (failure === undefined) proved++;
    console.log(failure === undefined ? `proved  ${title}` : `FAILED  ${title}: ${failure}`);
  };
  const threads = Array.from({ length: availableParallelism() }, () =>
    new Worker(new URL("thread.ts", import.meta.url), {
      workerData,
      resourceLimits: { stackSizeMb: STACK_MB },
    }).on("message", report),
  );
  await Promise.all(threads.map((thread) => once(thread, "exit")));
  const total = obligations(workerData.isSample).length;
  console.log(`${proved} of ${total} were proved.`);
  if (proved < total) process.exitCode = 1;
});
