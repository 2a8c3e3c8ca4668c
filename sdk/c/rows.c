/* A query's rows, as a list for the guest. */
#include "capabilities.h"

#include "access/htup_details.h"
#include "funcapi.h"

#define FIRST_CAPACITY 4

/* The field first_name is also named by "firstName" and by firstname. */
static bool is_named(Form_pg_attribute column, const char *field) {
  for (const char *name = NameStr(column->attname);; name++, field++) {
    if (*field == '_' && *name != '_') field++;
    if (pg_ascii_tolower(*name) != *field) return false;
    if (*name == '\0') return true;
  }
}

/* A join may give two columns one name. That is no mix-up if the field of that name gets one. */
static void check_order(const char *const *fields, TupleDesc columns) {
  for (int i = 0; i < columns->natts; i++) {
    Form_pg_attribute column = TupleDescAttr(columns, i);
    if (is_named(column, fields[i])) continue;
    for (int j = 0; j < columns->natts; j++)
      if (is_named(column, fields[j]) && !is_named(TupleDescAttr(columns, j), fields[j]))
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("the column \"%s\" is number %d in SQL, and number %d in the module",
                       NameStr(column->attname), i + 1, j + 1),
                errhint("Select the columns in the order of the class's fields."));
  }
}

/* A Row takes any columns, and a class takes them in order. Any other type takes one column. */
WasmRows host_begin_rows(const WasmType *type, TupleDesc columns) {
  WasmRows rows = {host_new_list(FIRST_CAPACITY), FIRST_CAPACITY, type->kind == KIND_ROW};
  rows.list->count = 0;
  rows.width = rows.is_class ? type->part_count : 1;
  rows.types = palloc(rows.width * sizeof(WasmType *));
  if (type->oid == RECORDOID) {
    rows.record = BlessTupleDesc(CreateTupleDescCopy(columns));
    rows.types[0] = type;
    return rows;
  }
  WasmType row = rows.is_class ? *type : (WasmType){.name = type->name, 1, &type};
  if (columns->natts != rows.width) host_check_columns(&row, columns);
  if (rows.is_class) check_order(row.part_names, columns);
  for (int i = 0; i < rows.width; i++)
    rows.types[i] = host_bind_column(row.parts[i], TupleDescAttr(columns, i));
  return rows;
}

void host_add_row(WasmRows *rows, Datum *values, bool *nulls) {
  if (rows->list->count == rows->capacity)
    rows->list = repalloc(rows->list, sizeof(WasmList) + (rows->capacity *= 2) * sizeof(WasmValue));
  WasmValue *cells = &rows->list->values[rows->list->count++];
  if (rows->record != NULL) {
    Datum record = HeapTupleGetDatum(heap_form_tuple(rows->record, values, nulls));
    *cells = (WasmValue){{record}, rows->types[0]};
    return;
  }
  if (rows->is_class) {
    WasmList *fields = host_new_list(rows->width);
    *cells = host_list_value(fields);
    cells = fields->values;
  }
  for (int i = 0; i < rows->width; i++)
    cells[i] = (WasmValue){{values[i], nulls[i]}, rows->types[i]};
}

WasmList *host_rows_of(const SPITupleTable *table, const WasmType *type) {
  if (table == NULL) host_refuse_types("The statement gives no rows.");
  WasmRows rows = host_begin_rows(type, table->tupdesc);
  Datum *values = palloc(table->tupdesc->natts * (sizeof(Datum) + sizeof(bool)));
  bool *nulls = (bool *)(values + table->tupdesc->natts);
  for (uint64 row = 0; row < table->numvals; row++) {
    heap_deform_tuple(table->vals[row], table->tupdesc, values, nulls);
    host_add_row(&rows, values, nulls);
  }
  return rows.list;
}
