/* One SQL call: arguments in, the guest's function, and its result or its rows out. */
#include "host.h"

#include "executor/executor.h"
#include "funcapi.h"
#include "utils/memutils.h"

PG_MODULE_MAGIC;

/* What one place in a query knows about the function that it calls. */
typedef struct CallSite {
  WasmResultType result;
  /* Whether it takes and gives only what fits in a slot and needs no check. */
  bool is_numbers_only;
  /* The rows still to be handed out, or null between sets, and the context that holds them. */
  NullableDatum *next_row;
  NullableDatum *end_row;
  MemoryContext rows_context;
  WasmKind argument_kinds[FLEXIBLE_ARRAY_MEMBER];
} CallSite;

static CallSite *describe_call_site(FunctionCallInfo fcinfo) {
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
  site->is_numbers_only = result->kind < KIND_TIMESTAMP && !fcinfo->flinfo->fn_retset;
  for (int i = 0; i < count; i++) site->is_numbers_only &= FITS_IN_SLOT(site->argument_kinds[i]);
  MemoryContextSwitchTo(caller);
  return fcinfo->flinfo->fn_extra = site;
}

/* Set only while the guest runs a direct call. */
static void *direct_context;

/* An error that unwinds from here on leaves the instance busy, and the next call replaces it. */
static void occupy(void) {
  direct_context = NULL;
  if (!wasm_instance.is_idle) wasm_instantiate();
  wasm_instance.is_idle = false;
  wasm_instance.frame->is_null = true;
}

static const WasmSlot *enter(FunctionCallInfo fcinfo, CallSite *site, uint32 function) {
  occupy();
  wasm_put_arguments(fcinfo, site->argument_kinds);
  wasm_instance.guest->call(function);
  return wasm_instance.frame;
}

static void leave(void) {
  wasm_forget_arguments();
  wasm_instance.guest->finish();
  wasm_instance.is_idle = true;
  if (unlikely(wasm_has_pending_error)) wasm_raise_pending_error();
}

void wasm_call_directly(const WasmSignature *signature, const NullableDatum *arguments,
                        NullableDatum *columns, void *context) {
  occupy();
  WasmSlot *frame = wasm_instance.frame;
  for (int i = 0; i < signature->argument_count; i++)
    wasm_put(&frame[1 + i], arguments[i], wasm_kind_of(signature->argument_types[i]));
  direct_context = context;
  wasm_instance.guest->call(signature->function);
  direct_context = NULL;
  wasm_take_columns(frame, signature->column_count, signature->column_types, columns);
  leave();
}

void *wasm_context(void) {
  if (direct_context == NULL) wasm_rt_trap(WASM_RT_TRAP_CALL_INDIRECT);
  return direct_context;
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

static Datum call_for_set(FunctionCallInfo fcinfo, CallSite *site, uint32 function) {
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

static pg_noinline Datum call_in_general(FunctionCallInfo fcinfo, uint32 function) {
  CallSite *site = fcinfo->flinfo->fn_extra;
  if (site == NULL) site = describe_call_site(fcinfo);
  if (fcinfo->flinfo->fn_retset) return call_for_set(fcinfo, site, function);

  NullableDatum result = wasm_take_result(enter(fcinfo, site, function), &site->result);
  leave();
  return return_value(fcinfo, result);
}

/* A function of numbers does so little that the general steps would be most of its cost. */
Datum wasm_call(FunctionCallInfo fcinfo, uint32 function) {
  const CallSite *site = fcinfo->flinfo->fn_extra;
  if (site == NULL || !site->is_numbers_only || !wasm_instance.is_idle)
    return call_in_general(fcinfo, function);

  WasmSlot *frame = wasm_instance.frame;
  for (int i = 0; i < fcinfo->nargs; i++) {
    frame[1 + i].bits = fcinfo->args[i].value;
    frame[1 + i].is_null = fcinfo->args[i].isnull;
  }
  frame->is_null = true;
  wasm_instance.is_idle = false;
  bool must_finish = wasm_instance.guest->call(function);
  fcinfo->isnull = frame->is_null != 0;
  Datum result = wasm_take_number(frame, site->result.kind);
  if (unlikely(must_finish || wasm_has_pending_error)) leave();
  wasm_instance.is_idle = true;
  return result;
}
