/*
 * Removes what a request leaves on a connection, other than settings. sql/request.sql does the
 * work.
 */
#include "request.h"

#include <signal.h>

#include "access/htup_details.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_proc.h"
#include "commands/sequence.h"
#include "miscadmin.h"
#include "storage/proc.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#if PG_VERSION_NUM < 160000
#define dlist_is_empty SHMQueueEmpty
#endif

static Oid extension_schema;
/* What the connection had before the request, each as a text[], or 0 if no list was needed. */
static Datum earlier_locks;
static Datum earlier_objects;

/*
 * Calls a function of sql/request.sql as its owner. The function is not SECURITY DEFINER, because a
 * grant on it would then give the owner's rights away. `earlier` is its argument, or 0 for none.
 */
static Datum call_sql(const char *name, Datum earlier) {
  oidvector *types = buildoidvector(&(Oid){TEXTARRAYOID}, earlier != 0);
  HeapTuple row = SearchSysCache3(PROCNAMEARGSNSP, CStringGetDatum(name), PointerGetDatum(types),
                                  ObjectIdGetDatum(extension_schema));
  if (!HeapTupleIsValid(row))
    ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
            errmsg("the function %s of " EXTENSION_NAME " is missing", name));
  Oid function = ((Form_pg_proc)GETSTRUCT(row))->oid;
  Oid owner = ((Form_pg_proc)GETSTRUCT(row))->proowner;
  ReleaseSysCache(row);

  Oid user;
  int security;
  GetUserIdAndSecContext(&user, &security);
  SetUserIdAndSecContext(owner, security | SECURITY_LOCAL_USERID_CHANGE);
  /*
   * A cancel half way through could leave an advisory lock held the wrong number of times. The
   * holdoff count is restored and not decremented, because even a caught error resets it to 0.
   */
  uint32 holdoffs = QueryCancelHoldoffCount++;
  PushActiveSnapshot(GetTransactionSnapshot());
  Datum result = OidFunctionCall1(function, earlier);
  PopActiveSnapshot();
  QueryCancelHoldoffCount = holdoffs;
  SetUserIdAndSecContext(user, security);
  return result;
}

static void keep(Datum *place, Datum list) {
  if (*place != 0) pfree(DatumGetPointer(*place));
  MemoryContext previous = MemoryContextSwitchTo(TopMemoryContext);
  *place = list != 0 ? datumCopy(list, false, -1) : 0;
  MemoryContextSwitchTo(previous);
}

/* Every advisory lock is in these lists. Few other locks are, when a request starts or ends. */
static bool may_hold_advisory_locks(void) {
  for (int i = 0; i < NUM_LOCK_PARTITIONS; i++)
    if (!dlist_is_empty(&MyProc->myProcLocks[i])) return true;
  return false;
}

void jwt_note_locks(Oid schema) {
  extension_schema = schema;
  keep(&earlier_locks, may_hold_advisory_locks() ? call_sql("_jwt_list_locks", 0) : 0);
}

/* DO and CALL are safe, since each statement inside them reaches the utility hook by itself. */
static bool leaves_nothing(const Node *statement) {
  switch (nodeTag(statement)) {
  case T_CallStmt:
  case T_ConstraintsSetStmt:
  case T_CopyStmt:
  case T_DoStmt:
  case T_FetchStmt:
  case T_LockStmt:
  case T_NotifyStmt:
  case T_TransactionStmt:
  case T_VariableSetStmt:
  case T_VariableShowStmt:
    return true;
  default:
    return false;
  }
}

void jwt_note_objects(const Node *statement) {
  if (earlier_objects != 0 || leaves_nothing(statement)) return;
  keep(&earlier_objects, call_sql("_jwt_list_objects", 0));
  jwt_watch_temporary_names();
}

/*
 * A cancel that was meant for the last statement must not fail the clean-up, and so close the
 * connection. The signal itself is blocked, because some of the server's code, such as its regular
 * expressions, ignores QueryCancelHoldoffCount. An idle server drops a cancel too.
 */
static void block_cancels(bool is_blocked) {
#ifndef __wasm__
  sigset_t cancel;
  sigemptyset(&cancel);
  sigaddset(&cancel, SIGINT);
  sigprocmask(is_blocked ? SIG_BLOCK : SIG_UNBLOCK, &cancel, NULL);
  QueryCancelPending = false;
#endif
}

void jwt_remove_leftovers(void) {
  ResetSequenceCaches();
  if (earlier_locks == 0 && may_hold_advisory_locks()) LockReleaseSession(USER_LOCKMETHOD);
  if (earlier_locks == 0 && earlier_objects == 0) return;

  MemoryContext context = CurrentMemoryContext;
  block_cancels(true);
  StartTransactionCommand();
  /* The connection's defaults could make this transaction wait, or forbid a DROP. */
  SetConfigOption("transaction_isolation", "read committed", PGC_USERSET, PGC_S_SESSION);
  if (!RecoveryInProgress())
    SetConfigOption("transaction_read_only", "off", PGC_USERSET, PGC_S_SESSION);
  if (earlier_objects != 0) call_sql("_jwt_restore_objects", earlier_objects);
  if (earlier_locks != 0) call_sql("_jwt_restore_locks", earlier_locks);
  jwt_check_temporary_names();
  CommitTransactionCommand();
  block_cancels(false);
  MemoryContextSwitchTo(context);
  keep(&earlier_objects, 0);
  keep(&earlier_locks, 0);
}
