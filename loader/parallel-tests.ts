// Shares uvu files out among several processes of test-runner.ts. Each process takes the next file
// when it has finished one, and keeps its clusters from one file to the next.

import { statSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { execa } from "execa";
import { TOOL_ROOT } from "./project.ts";
import type { RunOptions } from "./system/programs.ts";

/** Node's arguments. */
export const TEST_RUNNER = [
  "--import",
  join(TOOL_ROOT, "bin/typescript.js"),
  join(TOOL_ROOT, "loader/test-runner.ts"),
];

/** A suite spends much of its time waiting for its server, so a core can serve more than one. */
export const DEFAULT_TEST_PROCESSES = Math.min(2 * availableParallelism(), 16);

/** A runner prints this line after each file. */
export const END_OF_FILE = "\0end of file";

const UVU_TOTALS = /\s+Total: +(\d+)\s+Passed: +(\d+)\s+Skipped: +(\d+)\s+Duration: +([\d.]+)ms/;

/** Prints each file's output when the file ends, and then the totals. Gives whether all passed. */
export async function runInParallel(
  files: string[],
  processCount: number,
  options: RunOptions,
): Promise<boolean> {
  // Long files tend to be slow, and a slow one that starts last leaves the other cores idle.
  const sizeOf = (file: string): number => statSync(join(String(options.cwd), file)).size;
  const queue = files.toSorted((a, b) => sizeOf(b) - sizeOf(a));
  const failures: string[] = [];
  const sums = { total: 0, passed: 0, skipped: 0 };

  function report(file: string, lines: string[]): void {
    const output = stripVTControlCharacters(lines.join("\n"));
    const totals = UVU_TOTALS.exec(output);
    const [total = 0, passed = 0, skipped = 0, ms = 0] = totals?.slice(1).map(Number) ?? [];
    sums.total += total;
    sums.passed += passed;
    sums.skipped += skipped;
    if (!totals || passed < total) failures.push(file);
    const ending = totals ? `  ${(ms / 1000).toFixed(1)} s` : "";
    console.log(`${output.replace(UVU_TOTALS, ending).trim()}\n`);
  }

  async function runOneProcess(): Promise<void> {
    const settings = { ...options, all: true, buffer: false, ipc: true, reject: false } as const;
    const runner = execa(process.execPath, TEST_RUNNER, { ...settings, stdin: "ignore" });
    let file: string | undefined;
    let lines: string[] = [];
    const startNextFile = (): void => {
      file = queue.shift();
      lines = [];
      // If the runner has ended, the loop below ends too, and reports it.
      runner.sendMessage(file ?? null).catch(() => {});
    };
    startNextFile();
    for await (const line of runner.iterable({ from: "all" })) {
      if (line !== END_OF_FILE) lines.push(line);
      else {
        report(file!, lines);
        startNextFile();
      }
    }
    const { failed, shortMessage } = await runner;
    if (file === undefined && !failed) return;
    console.log(`${lines.join("\n")}\nA test process ended early. ${shortMessage ?? ""}\n`);
    failures.push(file ?? "a test process, after its last file");
  }

  await Promise.all(
    Array.from({ length: processCount }, async () => {
      while (queue.length > 0) await runOneProcess();
    }),
  );
  console.log(
    `  Total:     ${sums.total}\n  Passed:    ${sums.passed}\n  Skipped:   ${sums.skipped}\n`,
  );
  for (const failure of failures) console.log(`FAILED: ${failure}`);
  return failures.length === 0;
}
