/* Triggers. The rows stay here, and the guest asks for what it needs: sdk/assembly/trigger.ts. */
#include "capabilities.h"

#include "access/htup_details.h"
#include "utils/rel.h"

/* Each call takes two handles, so a row that the guest keeps never stands for a later call's. */
static int64 last_handle;

Datum host_call_trigger(FunctionCallInfo fcinfo, const WasmFunction *function) {
  if (!CALLED_AS_TRIGGER(fcinfo))
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("%s can only be called as a trigger", function->name));
  TriggerData *event = (TriggerData *)fcinfo->context;
  TriggerEvent kind = event->tg_event;
  WasmTrigger trigger = {last_handle -= 2, event, .context = CurrentMemoryContext};
  if (TRIGGER_FIRED_FOR_ROW(kind)) {
    trigger.old_row = TRIGGER_FIRED_BY_INSERT(kind) ? NULL : event->tg_trigtuple;
    trigger.new_row = TRIGGER_FIRED_BY_INSERT(kind) ? event->tg_trigtuple : event->tg_newtuple;
  }

  WasmCaller caller = {fcinfo->flinfo->fn_oid};
  WasmSlot *frame = host_begin_call(&caller);
  host_current.trigger = &trigger;
  frame[1] =
      (WasmSlot){kind & (TRIGGER_EVENT_OPMASK | TRIGGER_EVENT_ROW | TRIGGER_EVENT_TIMINGMASK)};
  frame[2] = (WasmSlot){trigger.handle};
  host_guest_call(function->number);
  bool goes_on = function->result->kind == KIND_VOID || frame->bits != 0;
  host_end_call();
  return PointerGetDatum(goes_on ? trigger.new_row ?: trigger.old_row : NULL);
}

static bool is_new_row(int64 handle) {
  return handle & 1;
}

static WasmTrigger *trigger_of(int64 handle) {
  WasmTrigger *trigger = host_current.trigger;
  if (trigger == NULL || trigger->handle != handle - is_new_row(handle))
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("a Trigger or its row was used outside its call"));
  return trigger;
}

WasmRow host_open_trigger_row(int64 handle) {
  const WasmTrigger *trigger = trigger_of(handle);
  WasmRow row = {is_new_row(handle) ? trigger->new_row : trigger->old_row,
                 RelationGetDescr(trigger->event->tg_relation)};
  if (row.tuple == NULL)
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("this trigger has no %s row", is_new_row(handle) ? "new" : "old"));
  PinTupleDesc(row.columns);
  return row;
}

void host_replace_trigger_row(int64 handle, HeapTuple row) {
  WasmTrigger *trigger = trigger_of(handle);
  if (!is_new_row(handle) || TRIGGER_FIRED_AFTER(trigger->event->tg_event))
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("only the new row of a BEFORE or INSTEAD OF trigger can be changed"));
  if (trigger->is_changed) heap_freetuple(trigger->new_row);
  trigger->new_row = row;
  trigger->is_changed = true;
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

/* As in sdk/assembly/trigger.ts. */
enum { FACT_NAME, FACT_SCHEMA, FACT_TABLE, FACT_ARGUMENTS, FACT_COLUMNS };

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
    return column_names(RelationGetDescr(event->tg_relation));
  default:
    host_trap(WASM_RT_TRAP_OOB);
  }
}

HOST_IMPORT(void, trigger_fact, uint64 handle, uint32 fact, uint32 answer) {
  MemoryContext caller = host_begin_answer();
  host_answer(answer, fact_of(trigger_of(handle)->event, fact));
  MemoryContextSwitchTo(caller);
}
