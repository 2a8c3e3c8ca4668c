import { raise, TransactionEvent, TransactionState } from "pgjwt-wasm/sdk";

/** @sqlTransactionState */
const isRehearsal = new TransactionState<bool>(false);

/**
 * Keeps this transaction from committing, so that you can see what a sweep would delete.
 * @sql
 */
export function rehearse(): void {
  isRehearsal.set(true);
}

/** @sqlHook({ on: "beforeCommit" }) */
export function refuseRehearsal(_event: TransactionEvent): void {
  if (isRehearsal.get()) raise("25000", "a rehearsal cannot commit");
}
