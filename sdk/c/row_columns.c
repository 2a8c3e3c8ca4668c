/* Reads, sets and describes a Row's columns. sdk/assembly/row.ts is the other side. */
#include "capabilities.h"

#include "access/htup_details.h"
#include "mb/pg_wchar.h"
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
#include "utils/datum.h"

static int position_of_name(TupleDesc columns, const char *name) {
  int position = 0;
  for (int i = 0; i < columns->natts; i++) {
    Form_pg_attribute column = TupleDescAttr(columns, i);
    if (column->attisdropped || strcmp(NameStr(column->attname), name) != 0) continue;
    if (position != 0)
      ereport(ERROR, errcode(ERRCODE_AMBIGUOUS_COLUMN),
              errmsg("the row has more than one column \"%s\"", name));
    position = i + 1;
  }
  if (position == 0)
    ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
            errmsg("the row has no column \"%.*s\"", pg_mbcliplen(name, strlen(name), NAMEDATALEN),
                   name));
  return position;
}

/* The slot holds the column's name, or else is null and holds its position. */
static Form_pg_attribute find_column(TupleDesc columns, const WasmSlot *slot) {
  int position = slot->is_null ? slot->bits : position_of_name(columns, host_take_string(slot));
  if (position < 1 || position > columns->natts)
    ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
            errmsg("the row has no column at position %d", position),
            errdetail("Its positions are from 1 to %d.", columns->natts));
  Form_pg_attribute column = TupleDescAttr(columns, position - 1);
  if (column->attisdropped)
    ereport(ERROR, errcode(ERRCODE_INVALID_COLUMN_REFERENCE),
            errmsg("the row's column at position %d has been dropped", position));
  return column;
}

static const WasmType *bind_column(uint32 number, Form_pg_attribute column) {
  const WasmType *declared = host_numbered_type(number);
  const WasmType *bound = host_try_to_bind(declared, column->atttypid, column->atttypmod);
  if (bound == NULL)
    ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
            errmsg("the column \"%s\" is %s in SQL, and %s in the module", NameStr(column->attname),
                   format_type_be(column->atttypid), declared->name));
  return bound;
}

/* The column's value is written back into the slot that names the column. */
HOST_IMPORT(void, get_column, uint64 handle, uint32 slot, uint32 type) {
  MemoryContext caller = host_begin_answer();
  WasmRow row = host_open_row(handle);
  Form_pg_attribute column = find_column(row.columns, host_slots(slot, 1));
  WasmValue value = {.type = bind_column(type, column)};
  NullableDatum *datum = &value.datum;
  datum->value = heap_getattr(row.tuple, column->attnum, row.columns, &datum->isnull);
  /* The guest may change or release the row before it has fetched the value. */
  if (!datum->isnull) datum->value = datumCopy(datum->value, column->attbyval, column->attlen);
  ReleaseTupleDesc(row.columns);
  host_answer(slot, value);
  MemoryContextSwitchTo(caller);
}

/* The two slots hold the column and its new value. Gives what host_change_row gives. */
HOST_IMPORT(uint32, set_column, uint64 handle, uint32 slots, uint32 type) {
  MemoryContext caller = host_begin_answer();
  const WasmSlot *change = host_slots(slots, 2);
  TupleDesc columns = host_open_row(handle).columns;
  Form_pg_attribute column = find_column(columns, &change[0]);
  /* A domain's check can run any SQL, even on this row, so host_change_row opens the row again. */
  NullableDatum value = host_take(&change[1], bind_column(type, column));
  uint32 size = host_change_row(handle, column->attnum, value);
  ReleaseTupleDesc(columns);
  MemoryContextSwitchTo(caller);
  return size;
}

static WasmValue integer_value(int64 integer) {
  return (WasmValue){{Int64GetDatum(integer)}, &host_bigint_type};
}

/* Each has the arguments of Column's constructor. */
static WasmValue describe_columns(TupleDesc columns) {
  WasmList *all = host_new_list(columns->natts);
  all->count = 0;
  for (int i = 0; i < columns->natts; i++) {
    Form_pg_attribute column = TupleDescAttr(columns, i);
    if (column->attisdropped) continue;
    /* A record's typmod identifies its tuple descriptor, and is no modifier. */
    int32 modifier = column->atttypid == RECORDOID ? -1 : column->atttypmod;
    WasmValue facts[] = {host_text_value(NameStr(column->attname)),
                         integer_value(column->attnum),
                         host_text_value(format_type_extended(column->atttypid, modifier,
                                                              FORMAT_TYPE_TYPEMOD_GIVEN)),
                         integer_value(column->atttypid),
                         integer_value(modifier),
                         integer_value(!column->attnotnull)};
    all->values[all->count++] = host_list_of(facts, lengthof(facts));
  }
  return host_list_value(all);
}

/* to_jsonb learns its argument's type from the expression that calls it. */
static void convert_to_jsonb(void *row_then_jsonb) {
  Datum *value = row_then_jsonb;
  Oid type = HeapTupleHeaderGetTypeId(DatumGetHeapTupleHeader(*value));
  List *arguments = list_make1(makeNullConst(type, -1, InvalidOid));
  FmgrInfo call = {.fn_mcxt = CurrentMemoryContext};
  call.fn_expr = (Node *)makeFuncExpr(InvalidOid, JSONBOID, arguments, InvalidOid, InvalidOid,
                                      COERCE_EXPLICIT_CALL);
  *value = CallerFInfoFunctionCall1(to_jsonb, &call, InvalidOid, *value);
}

static WasmValue row_as_jsonb(WasmRow row) {
  Datum value = host_row_datum(row.tuple, row.columns);
  host_print_exactly(convert_to_jsonb, &value);
  return (WasmValue){{value}, &host_jsonb_type};
}

/* As in sdk/assembly/row.ts. */
enum { FACT_TYPE, FACT_COLUMNS, FACT_JSONB };

HOST_IMPORT(void, row_fact, uint64 handle, uint32 fact, uint32 answer) {
  if (fact > FACT_JSONB) host_trap(WASM_RT_TRAP_OOB);
  MemoryContext caller = host_begin_answer();
  WasmRow row = host_open_row(handle);
  WasmValue value = fact == FACT_TYPE      ? integer_value(row.columns->tdtypeid)
                    : fact == FACT_COLUMNS ? describe_columns(row.columns)
                                           : row_as_jsonb(row);
  ReleaseTupleDesc(row.columns);
  host_answer(answer, value);
  MemoryContextSwitchTo(caller);
}
