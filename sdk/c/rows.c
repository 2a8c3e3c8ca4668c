/* A query's rows, as a list for the guest. */
#include "capabilities.h"

#include "access/htup_details.h"

#define FIRST_CAPACITY 4

/* A row class takes the columns in order. Any other type needs a result of one column. */
WasmRows host_begin_rows(const WasmType *type, TupleDesc columns) {
  bool is_class = type->kind == KIND_ROW;
  WasmType row = is_class ? *type : (WasmType){.name = type->name, 1, &type};
  if (columns->natts != row.part_count) host_check_columns(&row, columns);
  const WasmType **bound = palloc(row.part_count * sizeof(WasmType *));
  for (int i = 0; i < row.part_count; i++)
    bound[i] = host_bind_column(row.parts[i], TupleDescAttr(columns, i));
  WasmList *list = host_new_list(FIRST_CAPACITY);
  list->count = 0;
  return (WasmRows){list, FIRST_CAPACITY, is_class, row.part_count, bound};
}

WasmValue *host_add_row(WasmRows *rows) {
  if (rows->list->count == rows->capacity)
    rows->list = repalloc(rows->list, sizeof(WasmList) + (rows->capacity *= 2) * sizeof(WasmValue));
  WasmValue *cells = &rows->list->values[rows->list->count++];
  if (rows->is_class) {
    WasmList *fields = host_new_list(rows->width);
    *cells = host_list_value(fields);
    cells = fields->values;
  }
  for (int i = 0; i < rows->width; i++) cells[i].type = rows->types[i];
  return cells;
}

WasmList *host_rows_of(const SPITupleTable *table, const WasmType *type) {
  if (table == NULL) host_refuse_types("The statement gives no rows.");
  WasmRows rows = host_begin_rows(type, table->tupdesc);
  for (uint64 row = 0; row < table->numvals; row++) {
    WasmValue *cells = host_add_row(&rows);
    for (int i = 0; i < rows.width; i++)
      cells[i].datum.value =
          heap_getattr(table->vals[row], i + 1, table->tupdesc, &cells[i].datum.isnull);
  }
  return rows.list;
}
