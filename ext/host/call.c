/* One SQL call: arguments in, the guest's function, and its result or its rows out. */
#include "host.h"

#include "executor/executor.h"
#include "funcapi.h"
#include "utils/memutils.h"

PG_MODULE_MAGIC;

/* What one place in a query knows about the function that it calls. */
typedef struct CallSite {
  WasmResultType result;
  /* The rows still to be handed out, or null between sets, and the context that holds them. */
  NullableDatum *next_row;
  NullableDatum *end_row;
  MemoryContext rows_context;
  WasmKind argument_kinds[FLEXIBLE_ARRAY_MEMBER];
} CallSite;

static pg_noinline CallSite *describe_call_site(FunctionCallInfo fcinfo) {
  MemoryContext caller = MemoryContextSwitchTo(fcinfo->flinfo->fn_mcxt);
  Oid *types;
  int count;
  get_func_signature(fcinfo->flinfo->fn_oid, &types, &count);
  if (count != fcinfo->nargs) elog(ERROR, "wrong number of arguments for a Wasm function");

  CallSite *site = palloc0(sizeof(CallSite) + count * sizeof(WasmKind));
  for (int i = 0; i < count; i++) site->argument_kinds[i] = wasm_kind_of(types[i]);
  WasmResultType *result = &site->result;
  if (get_call_result_type(fcinfo, &result->oid, &result->row) == TYPEFUNC_COMPOSITE)
    result->row = BlessTupleDesc(CreateTupleDescCopy(result->row));
  result->kind = wasm_kind_of(result->oid);
  MemoryContextSwitchTo(caller);
  return fcinfo->flinfo->fn_extra = site;
}

/* An error that unwinds from here on leaves the instance busy, and the next call replaces it. */
static inline const WasmSlot *enter(FunctionCallInfo fcinfo, CallSite *site, uint32 function) {
  if (unlikely(!wasm_instance.is_idle)) wasm_instantiate();
  wasm_instance.is_idle = false;
  wasm_put_arguments(fcinfo, site->argument_kinds);
  wasm_instance.frame->is_null = true;
  wasm_instance.guest->call(function);
  return wasm_instance.frame;
}

static inline void leave(void) {
  wasm_instance.guest->finish();
  wasm_instance.is_idle = true;
  if (unlikely(wasm_has_pending_error)) wasm_raise_pending_error();
}

static inline Datum return_value(FunctionCallInfo fcinfo, NullableDatum value) {
  fcinfo->isnull = value.isnull;
  return value.value;
}

/* The executor also calls this when it abandons a set, as under LIMIT. */
static void forget_rows(Datum argument) {
  CallSite *site = (CallSite *)DatumGetPointer(argument);
  if (site->rows_context != NULL) MemoryContextDelete(site->rows_context);
  site->rows_context = NULL;
  site->next_row = NULL;
}

/* A lone row, the usual case, is handed out at once and needs no context to outlast this call. */
static void start_set(FunctionCallInfo fcinfo, CallSite *site, uint32 function) {
  const WasmSlot *set = enter(fcinfo, site, function);
  uint32 count = set->is_null ? 0 : set->length;
  MemoryContext context =
      count <= 1 ? CurrentMemoryContext
                 : AllocSetContextCreate(fcinfo->flinfo->fn_mcxt, "Wasm set", ALLOCSET_SMALL_SIZES);
  MemoryContext caller = MemoryContextSwitchTo(context);
  NullableDatum *rows = count == 0 ? palloc(0) : wasm_take_set(set, &site->result);
  MemoryContextSwitchTo(caller);
  leave();
  site->rows_context = count <= 1 ? NULL : context;
  site->next_row = rows;
  site->end_row = rows + count;
}

static pg_noinline Datum call_for_set(FunctionCallInfo fcinfo, CallSite *site, uint32 function) {
  ReturnSetInfo *info = (ReturnSetInfo *)fcinfo->resultinfo;
  if (info == NULL || !IsA(info, ReturnSetInfo) || !(info->allowedModes & SFRM_ValuePerCall))
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("set-valued function called in context that cannot accept a set"));

  if (site->next_row == NULL) {
    start_set(fcinfo, site, function);
    RegisterExprContextCallback(info->econtext, forget_rows, PointerGetDatum(site));
  }
  if (site->next_row < site->end_row) {
    info->isDone = ExprMultipleResult;
    return return_value(fcinfo, *site->next_row++);
  }
  UnregisterExprContextCallback(info->econtext, forget_rows, PointerGetDatum(site));
  forget_rows(PointerGetDatum(site));
  info->isDone = ExprEndResult;
  PG_RETURN_NULL();
}

Datum wasm_call(FunctionCallInfo fcinfo, uint32 function) {
  CallSite *site = fcinfo->flinfo->fn_extra;
  if (unlikely(site == NULL)) site = describe_call_site(fcinfo);
  if (fcinfo->flinfo->fn_retset) return call_for_set(fcinfo, site, function);

  NullableDatum result = wasm_take_result(enter(fcinfo, site, function), &site->result);
  leave();
  return return_value(fcinfo, result);
}
