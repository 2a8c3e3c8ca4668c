// Keeps two processes from building in one folder at once.

import { mkdirSync, readlinkSync, rmSync, symlinkSync } from "node:fs";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { cleanUpOnExit } from "./cleanup.ts";
import { progress } from "./report.ts";

const POLL_MS = 50;
const POLLS_BEFORE_NOTICE = 20;

const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? "";

function isHolderAlive(lock: string): boolean {
  try {
    return process.kill(Number(readlinkSync(lock)), 0);
  } catch (error) {
    return codeOf(error) !== "ESRCH";
  }
}

/** The lock is a link beside `path`, whose target is the holder's process ID. */
export async function withLock<T>(path: string, work: () => Promise<T>): Promise<T> {
  const lock = `${path}.lock`;
  for (let polls = 0; ; polls++) {
    try {
      mkdirSync(dirname(lock), { recursive: true });
      symlinkSync(String(process.pid), lock);
      break;
    } catch (error) {
      // A user may still use what `sudo` has built, and can then spoil nothing in it.
      if (codeOf(error) === "EACCES") return work();
      if (codeOf(error) !== "EEXIST") throw error;
    }
    if (!isHolderAlive(lock)) rmSync(lock, { force: true });
    if (polls === POLLS_BEFORE_NOTICE)
      progress(`Waiting for another build. If none is running, delete ${lock}.`);
    await sleep(POLL_MS);
  }
  const release = cleanUpOnExit(() => rmSync(lock, { force: true }));
  return work().finally(() => release.run());
}
