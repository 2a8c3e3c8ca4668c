import {
  Counter,
  Interval,
  log,
  LogLevel,
  prepare,
  query,
  quoteName,
  Setting,
  SharedMap,
} from "pgjwt-wasm/sdk";

export { refuseRehearsal, rehearse } from "./rehearsal";
export { noteEnd, noteRollback, noteStart } from "./slow-statements";

/**
 * The most rows that one run of the worker deletes from one table.
 * @sqlSetting({ min: 1, changedBy: "superuser" })
 */
const batchSize = new Setting<i32>(1000);

const deletedRows = new Counter("deleted rows");

class Progress {
  sweeps: i64 = 0;
  rows: i64 = 0;
}

/** @sqlShared({ entries: 100 }) */
const progressByTable = new SharedMap<string, Progress>(new Progress());

function addSweep(progress: Progress, rows: i64): Progress {
  progress.sweeps++;
  progress.rows += rows;
  return progress;
}

class Rule {
  constructor(
    readonly relation: string,
    readonly column: string,
    readonly keep: Interval,
  ) {}
}

/**
 * Deletes the rows that janitor.rules says have expired.
 * @sqlWorker({ seconds: 60 })
 */
export function sweep(): void {
  const rules = prepare("SELECT relation, column_name, keep FROM janitor.rules").all<Rule>();
  for (let index = 0; index < rules.length; index++) sweepTable(rules[index]);
}

function sweepTable(rule: Rule): void {
  const outcome = query(`DELETE FROM ONLY ${rule.relation} WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM ONLY ${rule.relation} WHERE ${quoteName(rule.column)} < now() - $1 LIMIT $2))`)
    .bind(rule.keep)
    .bind(batchSize.value)
    .tryRun();
  const error = outcome.error;
  if (error) {
    log(LogLevel.Warning, `${rule.relation} was not swept`, error.message, "Mend its rule.");
    return;
  }
  deletedRows.add(outcome.value);
  progressByTable.update(rule.relation, addSweep, outcome.value);
}

/**
 * What has been done for a table since the server started. Give its name with its schema.
 * @sql
 */
export function progressOf(table: string): Progress {
  return progressByTable.get(table);
}

/**
 * One of the counts since the server started: 'deleted rows' or 'rollbacks'.
 * @sql
 */
export function tally(name: string): i64 {
  assert(name == "deleted rows" || name == "rollbacks", "there is no such count");
  return new Counter(name).value;
}
