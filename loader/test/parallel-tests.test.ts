// `test` in a project that sets parallelTests, and the lock that lets its processes share a build.

import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { execa } from "execa";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { writeTree } from "../system/files.ts";
import { withLock } from "../system/lock.ts";
import { newProject, scratchFolder, startCli } from "./support/cli.ts";
import { once } from "./support/sql.ts";

const suiteOf = (body) =>
  `import fs from "node:fs"; import { test } from "uvu"; ${body}; test.run();`;

/** Each notes that it ran. The first two end only if they run at the same time. */
const GOOD = ["a", "b", "c", "d", "e"].map((name, index) => [
  `test/good-${name}.test.ts`,
  suiteOf(`test("x", async () => {
    fs.appendFileSync("ran", "${name}");
    for (const deadline = Date.now() + 60_000; ${index < 2} && !/a.*b|b.*a/.test(fs.readFileSync("ran"));) {
      if (Date.now() > deadline) throw new Error("alone");
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
  }); test.skip("y", () => {})`),
]);

const THROWING = '() => { throw new Error("no"); }';
const BAD = {
  "failing-test": `test("x", ${THROWING})`,
  "failing-hook": `test.before(${THROWING}); test("x", () => {})`,
  "failing-import": 'throw new Error("no")',
  "quiet-exit": 'test("x", () => process.exit(0))',
  killed: 'test("x", () => process.kill(process.pid, "SIGKILL"))',
  "late-error": `test("x", () => new Promise(() => setTimeout(${THROWING})))`,
};

const project = once(() => {
  const bad = Object.entries(BAD).map(([name, body]) => [`test/${name}.test.ts`, suiteOf(body)]);
  return newProject(Object.fromEntries([...GOOD, ...bad]), { parallelTests: true });
});

async function runWithGoodSuites(expectedCode, ...filters) {
  const here = await project();
  writeTree(here.cwd, { ran: "" });
  const { child } = await startCli(["test", "--jobs", "2", "good", ...filters], here);
  const { all, exitCode } = await child;
  assert.is(exitCode, expectedCode, all);
  assert.is([...readFileSync(join(here.cwd, "ran"), "utf8")].sort().join(""), "abcde");
  return all;
}

test("suites run side by side, each once, and their totals are added up", async () => {
  assert.match(await runWithGoodSuites(0), /Total: +5\n +Passed: +5\n +Skipped: +5\n/);
});

test("a suite that fails in any way is named, fails the command and stops no other", async () => {
  const output = await runWithGoodSuites(1, ...Object.keys(BAD));
  const named = [...output.matchAll(/^FAILED: test\/(.*)\.test\.ts$/gm)].map(([, name]) => name);
  assert.equal(named.sort(), Object.keys(BAD).sort());
});

test("a lock has one holder at a time, and a failure releases it", async () => {
  const path = join(scratchFolder(), "absent/folder");
  let holders = 0;
  const hold = async () => {
    const others = holders++;
    await sleep(100);
    holders--;
    throw others;
  };
  const outcomes = await Promise.allSettled([1, 2, 3].map(() => withLock(path, hold)));
  assert.equal(
    outcomes.map(({ reason }) => reason),
    [0, 0, 0],
  );
});

test("a lock whose holder was killed is taken over", async () => {
  const path = join(scratchFolder(), "folder");
  const holder = execa("true");
  await holder;
  symlinkSync(String(holder.pid), `${path}.lock`);
  assert.is(await withLock(path, async () => "done"), "done");
});

test.run();
