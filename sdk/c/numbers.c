/*
 * A faster host_call, for a function whose arguments and result are booleans, integers or floats.
 * An argument may also be a timestamp, and the result may be void.
 */
#include "plain.h"

Datum host_call_with_numbers(FunctionCallInfo fcinfo, const WasmFunction *function) {
  WasmCallSite *site = fcinfo->flinfo->fn_extra;
  if (!host_can_take_fast_path(site)) return host_call(fcinfo, function);
  const WasmSlot *frame = host_enter_fast_path(fcinfo, site);
  bool must_finish = host_guest_call(function->number);
  fcinfo->isnull = frame->is_null != 0;
  Datum result = host_take_number(frame, site->result_kind);
  host_leave_fast_path(must_finish);
  return result;
}
