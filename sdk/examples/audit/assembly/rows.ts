import { Jsonb, JsonbKind, query, Row } from "pgjwt-wasm/sdk";

/** @sqlType({ existing: "anyelement" }) */
type AnyRow = Row;

/**
 * A row of any table, with the named columns hidden.
 * @sql({ volatility: "stable", variadic: true })
 */
export function masked(row: AnyRow, hidden: string[]): AnyRow {
  const columns = row.columns;
  for (let index = 0; index < columns.length; index++) {
    const column = columns[index];
    if (hidden.includes(column.name))
      row.setAt<string | null>(column.position, column.isNullable ? null : "***");
  }
  return row;
}

/**
 * Puts back a deleted row of plain values, from the difference that was recorded. Gives false if a
 * row with its primary key is there.
 * @sql
 */
export function undelete(tableName: string, difference: Jsonb): bool {
  const table = query("SELECT $1::regclass").bind(tableName).one<string>();
  const row = Row.of(table);
  for (let index = 0; index < difference.length; index++) {
    const old = difference.at(index).at(0);
    if (old.kind == JsonbKind.Null) continue;
    row.set(
      difference.keyAt(index),
      old.kind == JsonbKind.String ? old.asString() : old.toString(),
    );
  }
  const error = query(`INSERT INTO ${table} SELECT ($1).*`).bind(row).tryRun().error;
  if (error && !error.constraint.endsWith("_pkey")) error.rethrow();
  return !error;
}
