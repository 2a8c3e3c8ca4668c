/* Lets other calls to the module run, in the same instance, while the current call is suspended. */
#include "capabilities.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"

void host_suspend_and_run(void (*work)(void *argument), void *argument) {
  if (host_current.has_pending_error) host_raise_pending_error();
  uint64 mark = host_guest_suspend();
  uint64 generation = host_instance.generation;
  WasmCall outer = host_current;
  WasmSlot frame[FRAME_SLOTS];
  /* Save at least two arguments: a stream's step has two, however many its SQL function has. */
  int count = outer.caller != NULL ? 1 + Max(outer.caller->argument_count, 2) : FRAME_SLOTS;
  memcpy(frame, host_instance.frame, count * sizeof(WasmSlot));

  host_current = (WasmCall){.first_deferred = host_deferred_count()};
  host_instance.is_ready = true;
  PG_TRY();
  {
    work(argument);
  }
  PG_CATCH();
  {
    host_discard_instance();
    PG_RE_THROW();
  }
  PG_END_TRY();
  bool is_intact = host_instance.is_ready && host_instance.generation == generation;
  host_instance.is_ready = false;
  if (!is_intact)
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("a function of " EXTENSION_NAME " cannot go on after its query"),
            errdetail("The query called the module again. That call failed, and the module's "
                      "memory was lost with it."));

  memcpy(host_instance.frame, frame, count * sizeof(WasmSlot));
  host_current = outer;
  host_guest_resume(mark);
}

void host_require_statement(const char *what) {
  if (host_current.caller == NULL)
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("%s cannot run in a hook, or as the module starts", what));
  /*
   * True when an index calls a type's compare function, with a page locked. A query could release
   * that lock, or wait for it for ever.
   */
  if (InterruptHoldoffCount > 0)
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("%s cannot run while the server has a page locked", what));
  if (!ActiveSnapshotSet())
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("%s cannot run here, outside any statement", what));
}

ErrorData *host_catch(void (*work)(void *argument), void *argument) {
  MemoryContext context = CurrentMemoryContext;
  ResourceOwner owner = CurrentResourceOwner;
  ErrorData *volatile error = NULL;
  BeginInternalSubTransaction(NULL);
  MemoryContextSwitchTo(context);
  PG_TRY();
  {
    work(argument);
    ReleaseCurrentSubTransaction();
  }
  PG_CATCH();
  {
    MemoryContextSwitchTo(context);
    error = CopyErrorData();
    FlushErrorState();
    RollbackAndReleaseCurrentSubTransaction();
  }
  PG_END_TRY();
  MemoryContextSwitchTo(context);
  CurrentResourceOwner = owner;
  return error;
}
