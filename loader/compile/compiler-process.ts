// The process that start-compiler.ts starts. Every build waits for this file's imports, so keep
// them few.

import { Worker } from "node:worker_threads";
import { UserError } from "../system/report.ts";
import { compileModule } from "./module.ts";
import type { CompileReply, CompileRequest } from "./start-compiler.ts";

/**
 * Counts processor time, because on a busy machine a sound build can take any time by the clock.
 * The compiler blocks the main thread, so another thread must watch it. SIGPROF ends the process at
 * once, whereas signal-exit would catch SIGXCPU and wait for the main thread.
 */
function limitProcessorTime(seconds: number): void {
  const watchdog = `setInterval(() => {
    const { user, system } = process.cpuUsage();
    if (user + system > ${seconds * 1e6}) process.kill(process.pid, "SIGPROF");
  }, 250)`;
  new Worker(watchdog, { eval: true, execArgv: [] }).unref();
}

const { project, options } = JSON.parse(process.argv[2]) as CompileRequest;
limitProcessorTime(project.compileSeconds);
const reply: CompileReply = await compileModule(project, options).catch((error: unknown) => {
  if (error instanceof UserError) return { problem: error.message };
  throw error;
});
// A generator or a transform may have left something running.
process.send!(reply, () => process.exit());
