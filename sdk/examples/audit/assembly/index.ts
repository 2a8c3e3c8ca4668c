import {
  Cursor,
  Inet,
  Jsonb,
  JsonbObject,
  prepare,
  query,
  Timestamp,
  Trigger,
} from "pgjwt-wasm/sdk";

export { newId } from "./ids";
export { masked, undelete } from "./rows";

/** @sqlType */
enum Action {
  Insert,
  Update,
  Delete,
  Truncate,
}

const RECORD = prepare(
  "INSERT INTO audit.changes (table_name, action, difference) VALUES ($1, $2::audit.action, $3)",
);

/**
 * Records each change to a table. Its arguments name columns to leave out.
 * @sql({ securityDefiner: true, searchPath: "pg_catalog, pg_temp" })
 */
export function record(trigger: Trigger): void {
  const difference = trigger.isForRow ? differenceOf(trigger) : null;
  if (difference && difference.length == 0) return;
  const table = `${trigger.schema}.${trigger.table}`;
  RECORD.bind(table).bind(trigger.operation.toLowerCase()).bind(difference).run();
}

/** For each column that changed, its old and its new value. */
function differenceOf(trigger: Trigger): Jsonb {
  const before = trigger.oldRow ? trigger.oldRow!.toJsonb() : null;
  const after = trigger.newRow ? trigger.newRow!.toJsonb() : null;
  const columns = trigger.columns;
  const hidden = trigger.arguments;
  const difference = new JsonbObject();
  for (let index = 0; index < columns.length; index++) {
    const column = columns[index];
    const from = before ? before.get(column) : null;
    const to = after ? after.get(column) : null;
    if (hidden.includes(column) || (from && to && from.toString() == to.toString())) continue;
    difference.set(column, [from, to]);
  }
  return difference.toJsonb();
}

/**
 * Keeps a row's version one more than it was, whatever the statement says.
 * @sql
 */
export function countVersions(trigger: Trigger): void {
  const old = trigger.oldRow;
  trigger.newRow!.set("version", old ? old.get<i32>("version") + 1 : 1);
}

class Change {
  constructor(
    readonly action: Action,
    readonly difference: Jsonb | null,
    readonly changedBy: string,
    readonly changedFrom: Inet | null,
    readonly changedAt: Timestamp,
  ) {}
}

/**
 * A table's changes, the newest first.
 * @sql({ volatility: "stable" })
 */
export function history(tableName: string): Cursor<Change> {
  return query(`SELECT action, difference, changed_by, changed_from, changed_at
                FROM audit.changes WHERE table_name = $1 ORDER BY id DESC`)
    .bind(tableName)
    .cursor<Change>();
}
