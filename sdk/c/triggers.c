/* Triggers. The rows stay here, and the guest asks for what it needs: sdk/assembly/trigger.ts. */
#include "capabilities.h"

#include "access/htup_details.h"
#include "mb/pg_wchar.h"
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
#include "utils/rel.h"

Datum host_call_trigger(FunctionCallInfo fcinfo, const WasmFunction *function) {
  if (!CALLED_AS_TRIGGER(fcinfo))
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("%s can only be called as a trigger", function->name));
  TriggerData *event = (TriggerData *)fcinfo->context;
  TriggerEvent kind = event->tg_event;
  WasmTrigger trigger = {event, .context = CurrentMemoryContext};
  if (TRIGGER_FIRED_FOR_ROW(kind)) {
    trigger.old_row = TRIGGER_FIRED_BY_INSERT(kind) ? NULL : event->tg_trigtuple;
    trigger.new_row = TRIGGER_FIRED_BY_INSERT(kind) ? event->tg_trigtuple : event->tg_newtuple;
  }

  WasmCaller caller = {fcinfo->flinfo->fn_oid};
  WasmSlot *frame = host_begin_call(&caller);
  host_current.trigger = &trigger;
  frame[1] =
      (WasmSlot){kind & (TRIGGER_EVENT_OPMASK | TRIGGER_EVENT_ROW | TRIGGER_EVENT_TIMINGMASK)};
  host_guest_call(function->number);
  bool goes_on = function->result->kind == KIND_VOID || frame->bits != 0;
  host_end_call();
  return PointerGetDatum(goes_on ? trigger.new_row ?: trigger.old_row : NULL);
}

static WasmTrigger *current_trigger(void) {
  if (host_current.trigger == NULL)
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("a Trigger was used outside its call"));
  return host_current.trigger;
}

static TupleDesc table_columns(void) {
  return RelationGetDescr(current_trigger()->event->tg_relation);
}

static HeapTuple row_of(bool is_new) {
  HeapTuple row = is_new ? current_trigger()->new_row : current_trigger()->old_row;
  if (row == NULL)
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("this trigger has no %s row", is_new ? "new" : "old"));
  return row;
}

static Form_pg_attribute find_column(const WasmSlot *name_slot) {
  const char *name = host_take_string(name_slot);
  TupleDesc columns = table_columns();
  for (int i = 0; i < columns->natts; i++) {
    Form_pg_attribute column = TupleDescAttr(columns, i);
    if (!column->attisdropped && strcmp(NameStr(column->attname), name) == 0) return column;
  }
  ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
          errmsg("the trigger's row has no column \"%.*s\"",
                 pg_mbcliplen(name, strlen(name), NAMEDATALEN), name));
}

static WasmValue column_names(TupleDesc columns) {
  WasmList *names = host_new_list(columns->natts);
  names->count = 0;
  for (int i = 0; i < columns->natts; i++) {
    Form_pg_attribute column = TupleDescAttr(columns, i);
    if (!column->attisdropped)
      names->values[names->count++] = host_text_value(NameStr(column->attname));
  }
  return host_list_value(names);
}

static WasmValue arguments_of(const Trigger *trigger) {
  WasmList *arguments = host_new_list(trigger->tgnargs);
  for (int i = 0; i < trigger->tgnargs; i++)
    arguments->values[i] = host_text_value(trigger->tgargs[i]);
  return host_list_value(arguments);
}

typedef struct JsonRow {
  Oid type;
  Datum value;
} JsonRow;

/* to_jsonb learns its argument's type from the expression that calls it. */
static void convert_to_jsonb(void *argument) {
  JsonRow *row = argument;
  List *arguments = list_make1(makeNullConst(row->type, -1, InvalidOid));
  FmgrInfo call = {.fn_mcxt = CurrentMemoryContext};
  call.fn_expr = (Node *)makeFuncExpr(InvalidOid, JSONBOID, arguments, InvalidOid, InvalidOid,
                                      COERCE_EXPLICIT_CALL);
  row->value = CallerFInfoFunctionCall1(to_jsonb, &call, InvalidOid, row->value);
}

static WasmValue row_as_jsonb(HeapTuple tuple) {
  TupleDesc columns = table_columns();
  /* Forming the tuple afresh fills in the columns that were added after it was stored. */
  Datum *values = palloc(columns->natts * sizeof(Datum));
  bool *nulls = palloc(columns->natts * sizeof(bool));
  heap_deform_tuple(tuple, columns, values, nulls);
  Datum whole = heap_copy_tuple_as_datum(heap_form_tuple(columns, values, nulls), columns);
  JsonRow row = {columns->tdtypeid, whole};
  host_suspend_and_run(convert_to_jsonb, &row);
  return (WasmValue){{row.value}, &host_jsonb_type};
}

/* As in sdk/assembly/trigger.ts. */
enum { FACT_NAME, FACT_SCHEMA, FACT_TABLE, FACT_ARGUMENTS, FACT_COLUMNS, FACT_OLD, FACT_NEW };

static WasmValue fact_of(const TriggerData *event, uint32 fact) {
  switch (fact) {
  case FACT_NAME:
    return host_text_value(event->tg_trigger->tgname);
  case FACT_SCHEMA:
    return host_text_value(get_namespace_name(RelationGetNamespace(event->tg_relation)));
  case FACT_TABLE:
    return host_text_value(RelationGetRelationName(event->tg_relation));
  case FACT_ARGUMENTS:
    return arguments_of(event->tg_trigger);
  case FACT_COLUMNS:
    return column_names(table_columns());
  case FACT_OLD:
  case FACT_NEW:
    return row_as_jsonb(row_of(fact == FACT_NEW));
  default:
    host_trap(WASM_RT_TRAP_OOB);
  }
}

HOST_IMPORT(void, trigger_fact, uint32 fact, uint32 answer) {
  MemoryContext caller = host_begin_answer();
  host_answer(answer, fact_of(current_trigger()->event, fact));
  MemoryContextSwitchTo(caller);
}

/* The slot holds the column's name. The column's value is written back into it. */
HOST_IMPORT(void, trigger_get, uint32 is_new, uint32 slot, uint32 type) {
  MemoryContext caller = host_begin_answer();
  Form_pg_attribute column = find_column(host_slots(slot, 1));
  WasmValue value = {.type = host_bind_column(host_numbered_type(type), column)};
  value.datum.value =
      heap_getattr(row_of(is_new), column->attnum, table_columns(), &value.datum.isnull);
  host_answer(slot, value);
  MemoryContextSwitchTo(caller);
}

/* The two slots hold the column's name and its new value. */
HOST_IMPORT(void, trigger_set, uint32 is_new, uint32 slots, uint32 type) {
  WasmTrigger *trigger = current_trigger();
  if (!is_new || TRIGGER_FIRED_AFTER(trigger->event->tg_event))
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("only the new row of a BEFORE or INSTEAD OF trigger can be changed"));
  HeapTuple row = row_of(true);
  MemoryContext caller = host_begin_answer();
  const WasmSlot *change = host_slots(slots, 2);
  Form_pg_attribute column = find_column(&change[0]);
  /* Read this first: a domain's check can run any SQL, which may replace the tuple descriptor. */
  int number = column->attnum;
  NullableDatum value = host_take(&change[1], host_bind_column(host_numbered_type(type), column));

  MemoryContextSwitchTo(trigger->context);
  trigger->new_row =
      heap_modify_tuple_by_cols(row, table_columns(), 1, &number, &value.value, &value.isnull);
  if (trigger->is_changed) heap_freetuple(row);
  trigger->is_changed = true;
  MemoryContextSwitchTo(caller);
}
