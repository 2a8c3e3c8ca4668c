/* One call: arguments in, the guest's function, and its result out. */
#include "host.h"

#include "access/htup_details.h"
#include "catalog/pg_proc.h"
#include "funcapi.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/syscache.h"

PG_MODULE_MAGIC;

static const WasmType *bind_part(const WasmFunction *function, const char *part,
                                 const WasmType *declared, Oid actual) {
  return host_try_to_bind(declared, actual, -1)
             ?: host_refuse_type(declared, actual, psprintf("%s of %s", part, function->name));
}

static const WasmType *bind_result(FunctionCallInfo fcinfo, const WasmFunction *function) {
  Oid oid;
  TupleDesc columns;
  bool is_row = get_call_result_type(fcinfo, &oid, &columns) == TYPEFUNC_COMPOSITE;
  const WasmType *type = bind_part(function, "The result", function->result, oid);
  if (oid != RECORDOID || type->kind != KIND_ROW) return type;
  if (!is_row) elog(ERROR, "a Wasm function that returns record needs its columns named");
  host_check_columns(type, columns);
  WasmType *record = host_copy_type(type, oid);
  record->row = BlessTupleDesc(CreateTupleDescCopy(columns));
  return record;
}

static void check_argument_names(HeapTuple row, const WasmFunction *function) {
  bool is_null;
  Datum listed = SysCacheGetAttr(PROCOID, row, Anum_pg_proc_proargnames, &is_null);
  if (is_null) return;
  Datum *names;
  int count;
  deconstruct_array(DatumGetArrayTypeP(listed), TEXTOID, -1, false, TYPALIGN_INT, &names, NULL,
                    &count);
  for (int i = 0; i < Min(count, function->argument_count); i++)
    host_check_position(TextDatumGetCString(names[i]), i, function->argument_names, function->name);
}

static oidvector *argument_types(Oid oid, const WasmFunction *function) {
  HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(oid));
  if (row == NULL) elog(ERROR, "cache lookup failed for function %u", oid);
  check_argument_names(row, function);
  const oidvector *listed = &((Form_pg_proc)GETSTRUCT(row))->proargtypes;
  oidvector *types = memcpy(palloc(VARSIZE(listed)), listed, VARSIZE(listed));
  ReleaseSysCache(row);
  return types;
}

static WasmCallSite *bind_signature(FunctionCallInfo fcinfo, const WasmFunction *function) {
  oidvector *signature = argument_types(fcinfo->flinfo->fn_oid, function);
  Oid *types = signature->values;
  int count = signature->dim1;
  /* A type's input function is passed more arguments than it has to declare. */
  if (count != function->argument_count || count > fcinfo->nargs ||
      fcinfo->flinfo->fn_retset != function->returns_set)
    host_refuse_types(psprintf("In the module, %s has %d arguments and returns %s.", function->name,
                               function->argument_count,
                               function->returns_set ? "a set" : "one value"));

  WasmCallSite *site = palloc0(sizeof(WasmCallSite) + count * sizeof(WasmType *));
  site->caller = (WasmCaller){fcinfo->flinfo->fn_oid, count};
  site->result = bind_result(fcinfo, function);
  site->result_kind = site->result->kind;
  site->is_numbers_only = DATUM_HOLDS_ANY_NUMBER && site->result_kind < KIND_TIMESTAMP;
  for (int i = 0; i < count; i++) {
#ifdef HOST_HAS_CAPABILITIES
    if (IsPolymorphicType(types[i])) types[i] = get_fn_expr_argtype(fcinfo->flinfo, i);
#endif
    site->arguments[i] = bind_part(function, "An argument", function->arguments[i], types[i]);
    site->is_numbers_only &= FITS_IN_SLOT(site->arguments[i]->kind);
  }
  return site;
}

WasmCallSite *host_call_site(FunctionCallInfo fcinfo, const WasmFunction *function) {
  FmgrInfo *caller = fcinfo->flinfo;
  if (likely(caller->fn_extra != NULL)) return caller->fn_extra;
  MemoryContext previous = MemoryContextSwitchTo(caller->fn_mcxt);
  caller->fn_extra = bind_signature(fcinfo, function);
  MemoryContextSwitchTo(previous);
  return caller->fn_extra;
}

WasmSlot *host_enter(FunctionCallInfo fcinfo, WasmCallSite *site) {
  WasmSlot *frame = host_begin_call(&site->caller);
  for (int i = 0; i < site->caller.argument_count; i++)
    host_put(&frame[1 + i], fcinfo->args[i], site->arguments[i]);
  return frame;
}

Datum host_call(FunctionCallInfo fcinfo, const WasmFunction *function) {
  WasmCallSite *site = host_call_site(fcinfo, function);
  const WasmSlot *frame = host_enter(fcinfo, site);
  host_guest_call(function->number);
  NullableDatum result = host_take(frame, site->result);
  host_end_call();
  return host_return(fcinfo, result);
}

void host_call_directly(const WasmFunction *function, const NullableDatum *arguments,
                        NullableDatum *columns, void *context) {
  WasmSlot *frame = host_begin_call(NULL);
  for (int i = 0; i < function->argument_count; i++)
    host_put(&frame[1 + i], arguments[i], function->arguments[i]);
  host_current.context = context;
  host_guest_call(function->number);
  host_current.context = NULL;
  if (function->result->kind == KIND_ROW)
    host_take_columns(frame, function->result, columns);
  else
    *columns = host_take(frame, function->result);
  host_end_call();
}

void *host_context(void) {
  if (host_current.context == NULL) host_trap(WASM_RT_TRAP_CALL_INDIRECT);
  return host_current.context;
}
