/* A set that the guest returns whole, and that is handed out row by row. */
#include "host.h"

#include "executor/executor.h"
#include "utils/memutils.h"

typedef struct Rows {
  MemoryContext context;
  NullableDatum *next;
  NullableDatum *end;
} Rows;

/*
 * Stands in for a set of at most one row, once that row is returned. Such a set is the usual case,
 * and needs no memory context.
 */
static Rows no_more_rows;

ReturnSetInfo *host_set_info(FunctionCallInfo fcinfo) {
  ReturnSetInfo *info = (ReturnSetInfo *)fcinfo->resultinfo;
  if (info == NULL || !IsA(info, ReturnSetInfo) || !(info->allowedModes & SFRM_ValuePerCall))
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("set-valued function called in context that cannot accept a set"));
  return info;
}

/* The executor also calls this when it abandons a set, as under LIMIT. */
static void forget_rows(Datum argument) {
  WasmCallSite *site = (WasmCallSite *)DatumGetPointer(argument);
  Rows *rows = site->set;
  site->set = NULL;
  if (rows->context != NULL) MemoryContextDelete(rows->context);
}

static Rows *take_rows(FunctionCallInfo fcinfo, WasmCallSite *site, const WasmFunction *function) {
  const WasmSlot *set = host_enter(fcinfo, site);
  host_guest_call(function->number);
  uint32 count = set->is_null ? 0 : set->length;
  MemoryContext context =
      count <= 1 ? NULL
                 : AllocSetContextCreate(fcinfo->flinfo->fn_mcxt, "Wasm set", ALLOCSET_SMALL_SIZES);
  MemoryContext caller = MemoryContextSwitchTo(context ?: CurrentMemoryContext);
  Rows *rows = palloc(sizeof(Rows));
  NullableDatum *first = count == 0 ? palloc(0) : host_take_set(set, site->result);
  *rows = (Rows){context, first, first + count};
  MemoryContextSwitchTo(caller);
  host_end_call();
  return rows;
}

Datum host_call_for_set(FunctionCallInfo fcinfo, const WasmFunction *function) {
  WasmCallSite *site = host_call_site(fcinfo, function);
  ReturnSetInfo *info = host_set_info(fcinfo);
  Rows *rows = site->set;
  if (rows == NULL) {
    rows = take_rows(fcinfo, site, function);
    site->set = rows->context != NULL ? rows : &no_more_rows;
    RegisterExprContextCallback(info->econtext, forget_rows, PointerGetDatum(site));
  }
  if (rows->next != rows->end) {
    info->isDone = ExprMultipleResult;
    return host_return(fcinfo, *rows->next++);
  }
  UnregisterExprContextCallback(info->econtext, forget_rows, PointerGetDatum(site));
  forget_rows(PointerGetDatum(site));
  info->isDone = ExprEndResult;
  PG_RETURN_NULL();
}
