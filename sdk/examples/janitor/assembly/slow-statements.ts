import { Counter, log, LogLevel, Setting, StatementEvent, TransactionEvent } from "pgjwt-wasm/sdk";

/**
 * A statement that takes longer than this gets a warning. 0 turns the warnings off.
 * @sqlSetting({ min: 0, unit: "ms" })
 */
const slowAfter = new Setting<i32>(0);

/** A stack, because statements nest. */
const startTimes: i64[] = [];

/** @sqlHook({ on: "executionStart" }) */
export function noteStart(event: StatementEvent): void {
  startTimes.push(event.time.microseconds);
}

/** @sqlHook({ on: "executionEnd" }) */
export function noteEnd(event: StatementEvent): void {
  if (startTimes.length == 0) return;
  const milliseconds = (event.time.microseconds - startTimes.pop()) / 1000;
  if (slowAfter.value == 0 || milliseconds < slowAfter.value) return;
  log(LogLevel.Warning, `a ${event.command} of ${event.rows} rows took ${milliseconds} ms`);
}

/** @sqlHook({ on: "transactionEnd" }) */
export function noteRollback(event: TransactionEvent): void {
  // A statement that fails never reaches executionEnd, so its start time is still on the stack.
  startTimes.length = 0;
  if (!event.isCommitted) new Counter("rollbacks").add();
}
