/* The SDK's C that even plain functions may need. Unlike capabilities.h, it works in PGlite too. */
#ifndef WASM_PLAIN_H
#define WASM_PLAIN_H

#include "host/host.h"

/* parts.c */
void host_put_parts(WasmSlot *slot, Datum value, const WasmType *type);

/* ranges.c */
extern const WasmConversion host_range;

/* numbers.c */
/* numbers.c's fast path, for functions so small that host_call would be most of their cost. */
Datum host_call_with_numbers(FunctionCallInfo fcinfo, const WasmFunction *function);

static inline bool host_can_take_fast_path(const WasmCallSite *site) {
  return site != NULL && site->is_numbers_only && host_instance.is_ready;
}

static inline WasmSlot *host_enter_fast_path(FunctionCallInfo fcinfo, WasmCallSite *site) {
  WasmSlot *frame = host_instance.frame;
  for (int i = 0; i < site->caller.argument_count; i++) {
    frame[1 + i].bits = fcinfo->args[i].value;
    frame[1 + i].is_null = fcinfo->args[i].isnull;
  }
  frame->is_null = true;
  host_instance.is_ready = false;
  host_current.caller = &site->caller;
  return frame;
}

static inline void host_leave_fast_path(bool must_finish) {
  if (unlikely(must_finish | host_current.needs_end_call)) host_end_call();
  host_instance.is_ready = true;
}

#endif
