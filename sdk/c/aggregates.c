/* An aggregate's state stays in the module. PostgreSQL's transition value is a handle to it. */
#include "capabilities.h"

static MemoryContext group_context(FunctionCallInfo fcinfo) {
  MemoryContext context;
  if (!AggCheckCallContext(fcinfo, &context)) elog(ERROR, "not called as part of an aggregate");
  return context;
}

static uint32 number_of_state(FunctionCallInfo fcinfo, int argument) {
  return host_handle_number((WasmHandle *)PG_GETARG_POINTER(argument));
}

/* For a group with no rows yet, the state's slot is null, and the guest creates the state. */
static WasmSlot *enter(FunctionCallInfo fcinfo, WasmCallSite *site) {
  WasmSlot *frame = host_enter(fcinfo, site);
  if (!PG_ARGISNULL(0)) frame[1].bits = number_of_state(fcinfo, 0);
  return frame;
}

static pg_noinline Datum add_in_general(FunctionCallInfo fcinfo, const WasmFunction *function,
                                        bool is_combining) {
  WasmSlot *frame = enter(fcinfo, host_call_site(fcinfo, function));
  if (is_combining && !PG_ARGISNULL(1)) frame[2].bits = number_of_state(fcinfo, 1);
  WasmHandle *state =
      PG_ARGISNULL(0) ? host_new_handle(group_context(fcinfo)) : (WasmHandle *)PG_GETARG_POINTER(0);
  frame[1].bits = state->number;
  host_guest_call(function->number);
  host_end_call();
  PG_RETURN_POINTER(state);
}

Datum host_add_to_aggregate(FunctionCallInfo fcinfo, const WasmFunction *function) {
  WasmCallSite *site = fcinfo->flinfo->fn_extra;
  if (PG_ARGISNULL(0) || !host_can_take_fast_path(site))
    return add_in_general(fcinfo, function, false);
  uint32 number = number_of_state(fcinfo, 0);
  host_enter_fast_path(fcinfo, site)[1].bits = number;
  host_leave_fast_path(host_guest_call(function->number));
  return PG_GETARG_DATUM(0);
}

Datum host_combine_aggregates(FunctionCallInfo fcinfo, const WasmFunction *function) {
  return add_in_general(fcinfo, function, true);
}

/* If the guest cannot remove the row, returning NULL makes PostgreSQL recompute the window. */
Datum host_remove_from_aggregate(FunctionCallInfo fcinfo, const WasmFunction *function) {
  group_context(fcinfo);
  const WasmSlot *frame = enter(fcinfo, host_call_site(fcinfo, function));
  host_guest_call(function->number);
  fcinfo->isnull = PG_ARGISNULL(0) || (!frame->is_null && frame->bits != 0);
  host_end_call();
  return PG_GETARG_DATUM(0);
}

/* A parallel worker's state is needed only until it is combined, so its owner is short-lived. */
Datum host_restore_aggregate(FunctionCallInfo fcinfo, const WasmFunction *function) {
  group_context(fcinfo);
  WasmSlot *frame = host_enter(fcinfo, host_call_site(fcinfo, function));
  WasmHandle *state = host_new_handle(CurrentMemoryContext);
  frame->bits = state->number;
  host_guest_call(function->number);
  host_end_call();
  PG_RETURN_POINTER(state);
}

Datum host_finish_aggregate(FunctionCallInfo fcinfo, const WasmFunction *function) {
  group_context(fcinfo);
  WasmCallSite *site = host_call_site(fcinfo, function);
  const WasmSlot *frame = enter(fcinfo, site);
  host_guest_call(function->number);
  NullableDatum result = host_take(frame, site->result);
  host_end_call();
  return host_return(fcinfo, result);
}
