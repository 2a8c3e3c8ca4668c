/* A set whose rows the guest makes one at a time. */
#include "capabilities.h"

#include "access/xact.h"
#include "executor/executor.h"
#include "tcop/pquery.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

typedef struct Stream {
  MemoryContext context;
  WasmHandle *handle;
  const WasmFunction *function;
  WasmCaller *caller;
  /* The name of the portal that was running when the stream began, or NULL. */
  const char *portal;
} Stream;

/*
 * Gets the next row, and says whether there was one. The guest closes the stream when it has no
 * more rows, or when `row` is NULL.
 */
static bool step(const Stream *stream, const WasmType *type, NullableDatum *row) {
  WasmSlot *frame = host_begin_call(stream->caller);
  frame[1] = (WasmSlot){host_handle_number(stream->handle)};
  frame[2] = (WasmSlot){.bits = row != NULL};
  host_guest_call(stream->function->number + 1);
  bool has_row = row != NULL && frame[2].bits != 0;
  if (has_row) *row = host_take(frame, type);
  host_end_call();
  return has_row;
}

static void forget_stream(WasmCallSite *site) {
  Stream *stream = site->set;
  site->set = NULL;
  MemoryContextDelete(stream->context);
}

/*
 * By now the statement has no snapshot, and its portal may be half dropped. Marking the portal as
 * active keeps the guest's queries from using it. After an error it must be marked as failed.
 */
static void close_stream(const Stream *stream) {
  Portal portal = GetPortalByName(stream->portal);
  bool is_guarded = portal != NULL && portal->status == PORTAL_READY;
  PushActiveSnapshot(ActiveSnapshotSet() ? GetActiveSnapshot() : GetTransactionSnapshot());
  if (is_guarded) MarkPortalActive(portal);
  PG_TRY();
  {
    step(stream, NULL, NULL);
  }
  PG_CATCH();
  {
    if (is_guarded) MarkPortalFailed(portal);
    PG_RE_THROW();
  }
  PG_END_TRY();
  if (is_guarded) portal->status = PORTAL_READY;
  PopActiveSnapshot();
}

/* The executor calls this when it wants no more rows, as under LIMIT, but not after an error. */
static void abandon_stream(Datum argument) {
  WasmCallSite *site = (WasmCallSite *)DatumGetPointer(argument);
  Stream *stream = site->set;
  if (host_instance.is_ready && stream->handle->generation == host_instance.generation &&
      IsTransactionState())
    close_stream(stream);
  forget_stream(site);
}

/* Gives NULL if an argument was NULL, and the function was not run. */
static Stream *start_stream(FunctionCallInfo fcinfo, WasmCallSite *site,
                            const WasmFunction *function) {
  WasmSlot *frame = host_enter(fcinfo, site);
  MemoryContext context =
      AllocSetContextCreate(fcinfo->flinfo->fn_mcxt, "Wasm stream", ALLOCSET_SMALL_SIZES);
  Stream *stream = MemoryContextAlloc(context, sizeof(Stream));
  *stream = (Stream){context, host_new_handle(context), function, &site->caller};
  if (ActivePortal != NULL) stream->portal = MemoryContextStrdup(context, ActivePortal->name);
  frame->bits = stream->handle->number;
  host_guest_call(function->number);
  bool has_started = !frame->is_null;
  host_end_call();
  if (!has_started) MemoryContextDelete(context);
  return has_started ? stream : NULL;
}

Datum host_call_for_stream(FunctionCallInfo fcinfo, const WasmFunction *function) {
  WasmCallSite *site = host_call_site(fcinfo, function);
  ReturnSetInfo *info = host_set_info(fcinfo);
  info->isDone = ExprEndResult;
  if (site->set == NULL) {
    site->set = start_stream(fcinfo, site, function);
    if (site->set == NULL) PG_RETURN_NULL();
    RegisterExprContextCallback(info->econtext, abandon_stream, PointerGetDatum(site));
  }
  NullableDatum row;
  if (step(site->set, site->result, &row)) {
    info->isDone = ExprMultipleResult;
    return host_return(fcinfo, row);
  }
  UnregisterExprContextCallback(info->econtext, abandon_stream, PointerGetDatum(site));
  forget_stream(site);
  PG_RETURN_NULL();
}
