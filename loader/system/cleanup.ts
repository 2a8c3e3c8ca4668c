// Undoes unfinished work when the process ends, whether by an error, a signal or success.

import type { EventEmitter } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { onExit } from "signal-exit";
import { messageOf, progress } from "./report.ts";

export interface Cleanup {
  /** Cleans up now, and not at exit. */
  run(): void;
  /** Drops the clean-up, because the work has finished and must stay. */
  cancel(): void;
}

const pending = new Set<() => void>();

const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"];
const ignore = (): void => {};

// Ctrl-C reaches a program twice: from the terminal, and from a parent such as npm. signal-exit
// stops listening before it calls us, and the second signal would then kill the process at once.
// So an empty listener replaces signal-exit's, before Node restores the signal's default action.
(process as EventEmitter).prependListener("removeListener", (event: string, listener: unknown) => {
  if (STOP_SIGNALS.includes(event) && listener !== ignore && process.listenerCount(event) === 0)
    process.on(event, ignore);
});

onExit(
  () => {
    for (const action of [...pending].reverse()) {
      try {
        action();
      } catch (error) {
        progress(`Could not clean up: ${messageOf(error)}`);
      }
    }
    for (const signal of STOP_SIGNALS) process.off(signal, ignore);
  },
  // By then the child processes have been told to stop.
  { alwaysLast: true },
);

/** `action` must be synchronous. The newest runs first. */
export function cleanUpOnExit(action: () => void): Cleanup {
  pending.add(action);
  return {
    run: () => void (pending.delete(action) && action()),
    cancel: () => void pending.delete(action),
  };
}

export function remove(path: string): void {
  // A child that is still shutting down may write for a moment longer.
  for (let triesLeft = 20; ; triesLeft--) {
    try {
      return rmSync(path, { recursive: true, force: true });
    } catch (error) {
      if (triesLeft === 0 || (error as NodeJS.ErrnoException).code !== "ENOTEMPTY") throw error;
      sleepSync(50);
    }
  }
}

export function sleepSync(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

export function temporaryDirectory(prefix: string): { path: string; cleanup: Cleanup } {
  const path = mkdtempSync(prefix);
  return { path, cleanup: cleanUpOnExit(() => remove(path)) };
}
