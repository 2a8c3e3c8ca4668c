/*
 * The guest's cursors. They are not portals, because a stream's cursor is used while the server
 * goes through its portals at a commit. The server might drop the cursor's portal before the
 * stream's, and it crashes if we drop a portal during that loop.
 */
#include "capabilities.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "executor/executor.h"
#include "lib/ilist.h"
#include "tcop/utility.h"
#include "utils/memutils.h"
#include "utils/plancache.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"

#if PG_VERSION_NUM >= 140000
#define NO_PLAN_OWNER NULL
#else
#define NO_PLAN_OWNER false
#endif

typedef struct Cursor {
  dlist_node link;
  uint64 number;
  MemoryContext context;
  ResourceOwner owner;
  SubTransactionId opened_in;
  /* Invalid between fetches. An error leaves it set, so the rollback knows to drop the cursor. */
  SubTransactionId running_in;
  /*
   * A SELECT runs as it is fetched, in `query`. Any other statement has already run to its end, and
   * `rest` has the rows that are still to be fetched.
   */
  QueryDesc *query;
  SPITupleTable rest;
  /* Not every plan can be run again once it has ended. */
  bool has_ended;
} Cursor;

static dlist_head cursors = DLIST_STATIC_INIT(cursors);
static uint64 cursor_count;

/*
 * Frees a cursor without the executor, so no code of the query runs. The transaction keeps the
 * locks.
 */
static void discard(Cursor *cursor) {
  dlist_delete(&cursor->link);
  ResourceOwnerRelease(cursor->owner, RESOURCE_RELEASE_BEFORE_LOCKS, false, false);
  ResourceOwnerRelease(cursor->owner, RESOURCE_RELEASE_LOCKS, true, false);
  ResourceOwnerRelease(cursor->owner, RESOURCE_RELEASE_AFTER_LOCKS, false, false);
  ResourceOwnerDelete(cursor->owner);
  MemoryContextDelete(cursor->context);
}

/*
 * By the time of these events, holdable portals have been read out and deferred triggers have
 * fired.
 */
static void on_transaction_event(XactEvent event, void *argument) {
  bool is_abort = event == XACT_EVENT_ABORT || event == XACT_EVENT_PARALLEL_ABORT;
  /* An abort frees each cursor's resource owner and memory, as children of the transaction's. */
  if (is_abort) dlist_init(&cursors);
  while (!dlist_is_empty(&cursors)) discard(dlist_head_element(Cursor, link, &cursors));
}

static void on_subtransaction_event(SubXactEvent event, SubTransactionId id,
                                    SubTransactionId parent, void *argument) {
  if (event != SUBXACT_EVENT_ABORT_SUB) return;
  dlist_mutable_iter each;
  dlist_foreach_modify(each, &cursors) {
    Cursor *cursor = dlist_container(Cursor, link, each.cur);
    if (cursor->opened_in < id && cursor->running_in < id) continue;
    dlist_delete(&cursor->link);
    ResourceOwnerNewParent(cursor->owner, CurTransactionResourceOwner);
    MemoryContextSetParent(cursor->context, CurTransactionContext);
  }
}

static Cursor *new_cursor(void) {
  if (cursor_count == 0) {
    RegisterXactCallback(on_transaction_event, NULL);
    RegisterSubXactCallback(on_subtransaction_event, NULL);
  }
  MemoryContext context =
      AllocSetContextCreate(TopTransactionContext, "Wasm cursor", ALLOCSET_SMALL_SIZES);
  Cursor *cursor = MemoryContextAlloc(context, sizeof(Cursor));
  *cursor = (Cursor){.number = ++cursor_count,
                     .context = context,
                     .owner = ResourceOwnerCreate(TopTransactionResourceOwner, "Wasm cursor"),
                     .opened_in = GetCurrentSubTransactionId()};
  dlist_push_head(&cursors, &cursor->link);
  return cursor;
}

/* Switches to the cursor's resource owner. Gives the previous one, for `leave`. */
static ResourceOwner enter(Cursor *cursor) {
  if (cursor->running_in != InvalidSubTransactionId)
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("a cursor cannot be used by its own query"));
  cursor->running_in = GetCurrentSubTransactionId();
  ResourceOwner caller = CurrentResourceOwner;
  CurrentResourceOwner = cursor->owner;
  return caller;
}

static void leave(Cursor *cursor, ResourceOwner caller) {
  CurrentResourceOwner = caller;
  cursor->running_in = InvalidSubTransactionId;
}

/* Gives a copy of the plan of a plain SELECT. Gives NULL for a statement that is left to SPI. */
static PlannedStmt *plan_select(Cursor *cursor, CachedPlanSource *source, ParamListInfo values,
                                bool is_read_only) {
  CachedPlan *plan = GetCachedPlan(source, values, NO_PLAN_OWNER, NULL);
  PlannedStmt *statement = list_length(plan->stmt_list) == 1 ? linitial(plan->stmt_list) : NULL;
  bool can_pause = statement != NULL && statement->commandType == CMD_SELECT &&
                   !statement->hasModifyingCTE && (!is_read_only || CommandIsReadOnly(statement));
  MemoryContext previous = MemoryContextSwitchTo(cursor->context);
  statement = can_pause ? copyObjectImpl(statement) : NULL;
  MemoryContextSwitchTo(previous);
  ReleaseCachedPlan(plan, NO_PLAN_OWNER);
  return statement;
}

static void start_select(Cursor *cursor, PlannedStmt *statement, const char *sql,
                         ParamListInfo values, bool is_read_only) {
  if (!is_read_only) CommandCounterIncrement();
  PushActiveSnapshot(is_read_only ? GetActiveSnapshot() : GetTransactionSnapshot());
  MemoryContext previous = MemoryContextSwitchTo(cursor->context);
  cursor->query = CreateQueryDesc(statement, pstrdup(sql), GetActiveSnapshot(), InvalidSnapshot,
                                  None_Receiver, copyParamList(values), NULL, 0);
  ExecutorStart(cursor->query, 0);
  MemoryContextSwitchTo(previous);
  PopActiveSnapshot();
}

static void run_whole(Cursor *cursor, SPIPlanPtr plan, ParamListInfo values, bool is_read_only) {
  /* The snapshot stops VACUUM from removing TOAST values that the rows point to. */
  RegisterSnapshot(GetActiveSnapshot());
  int code = SPI_execute_plan_with_paramlist(plan, values, is_read_only, 0);
  if (code < 0 || SPI_tuptable == NULL)
    elog(ERROR, "could not run a query: %s", SPI_result_code_string(code));
  MemoryContextSetParent(SPI_tuptable->tuptabcxt, cursor->context);
  cursor->rest = *SPI_tuptable;
}

uint64 host_open_cursor(SPIPlanPtr plan, ParamListInfo values, bool is_read_only) {
  CachedPlanSource *source = linitial(SPI_plan_get_plan_sources(plan));
  if (!SPI_is_cursor_plan(plan))
    ereport(ERROR, errcode(ERRCODE_INVALID_CURSOR_DEFINITION),
            errmsg("cannot open %s query as cursor", GetCommandTagName(source->commandTag)));
  Cursor *cursor = new_cursor();
  ResourceOwner caller = enter(cursor);
  PlannedStmt *statement = plan_select(cursor, source, values, is_read_only);
  if (statement != NULL)
    start_select(cursor, statement, source->query_string, values, is_read_only);
  else
    run_whole(cursor, plan, values, is_read_only);
  leave(cursor, caller);
  return cursor->number;
}

static Cursor *find_cursor(uint64 number) {
  dlist_iter each;
  dlist_foreach(each, &cursors) {
    Cursor *cursor = dlist_container(Cursor, link, each.cur);
    if (cursor->number == number) return cursor;
  }
  return NULL;
}

static WasmList *fetch_from_select(Cursor *cursor, const WasmType *row_type, uint32 count) {
  if (cursor->has_ended || count == 0)
    return host_begin_rows(row_type, cursor->query->tupDesc).list;
  PushActiveSnapshot(cursor->query->snapshot);
  WasmList *rows = host_collect_rows(cursor->query, row_type, count);
  PopActiveSnapshot();
  cursor->has_ended = rows->count < count;
  return rows;
}

/* The rows are copied, since the guest may close the cursor before it has read them. */
static WasmList *fetch_from_rest(SPITupleTable *rest, const WasmType *row_type, uint32 count) {
  SPITupleTable batch = {rest->tupdesc, .numvals = Min(count, rest->numvals)};
  batch.vals = palloc(batch.numvals * sizeof(HeapTuple));
  for (uint64 i = 0; i < batch.numvals; i++) batch.vals[i] = heap_copytuple(*rest->vals++);
  rest->numvals -= batch.numvals;
  return host_rows_of(&batch, row_type);
}

WasmList *host_fetch_from_cursor(uint64 number, const WasmType *row_type, uint32 count) {
  Cursor *cursor = find_cursor(number);
  if (cursor == NULL)
    ereport(ERROR, errcode(ERRCODE_UNDEFINED_CURSOR),
            errmsg("the cursor was closed, or its transaction has ended"));
  ResourceOwner caller = enter(cursor);
  WasmList *rows = cursor->query != NULL ? fetch_from_select(cursor, row_type, count)
                                         : fetch_from_rest(&cursor->rest, row_type, count);
  leave(cursor, caller);
  return rows;
}

void host_close_cursor(uint64 number) {
  Cursor *cursor = find_cursor(number);
  if (cursor == NULL) return;
  ResourceOwner caller = enter(cursor);
  if (cursor->query != NULL) {
    ExecutorFinish(cursor->query);
    ExecutorEnd(cursor->query);
    FreeQueryDesc(cursor->query);
  }
  leave(cursor, caller);
  discard(cursor);
}
