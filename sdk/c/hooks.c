/*
 * Calls the guest's hooks for statements and transactions. An error must not be raised during a
 * commit, an abort or the start of a subtransaction, and the guest may trap. So those events are
 * queued, and delivered at the next point where an error is safe.
 */
#include "capabilities.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "optimizer/planner.h"
#include "storage/ipc.h"
#include "storage/lwlock.h"
#include "utils/timestamp.h"

#define MAX_WAITING 4096

/* Declared here because its header needs Kerberos's headers, which a build may lack. */
extern bool pq_is_reading_msg(void);

typedef struct WaitingEvent {
  WasmMoment moment;
  bool is_committed;
  int depth;
  TimestampTz time;
} WaitingEvent;

static const WasmHook *hooks;
static int hook_count;

static WaitingEvent waiting[MAX_WAITING];
static int waiting_count, delivered_count;
static int64 lost_count;
/*
 * PostgreSQL has no callback for a transaction's start, so the start is queued along with the
 * transaction's first other event.
 */
static bool has_told_start;

static planner_hook_type next_planner;
static ExecutorStart_hook_type next_executor_start;
static ExecutorEnd_hook_type next_executor_end;

/*
 * Excludes the transactions that a backend runs for itself: at start-up, while it waits for its
 * client, and at exit.
 */
static bool is_users_work(void) {
  return IsNormalProcessingMode() && !pq_is_reading_msg() && !proc_exit_inprogress &&
         !IsParallelWorker() && (MyBackendType == B_BACKEND || MyBackendType == B_BG_WORKER);
}

static bool is_wanted(WasmMoment moment) {
  for (int i = 0; i < hook_count; i++)
    if (hooks[i].moment == moment) return is_users_work();
  return false;
}

static void copy_text(uint32 target, const WasmDeferred *text) {
  memcpy(host_bytes(target, text->length), DatumGetCString(text->datum), text->length);
}

/*
 * The fields are read in sdk/assembly/events.ts. A statement's text is an argument of its own,
 * which the guest can fetch at any time in the call.
 */
static void call_hook(uint32 function, const WasmValue *fields, int count, const char *sql) {
  WasmSlot *frame = host_begin_call(NULL);
  if (sql != NULL) host_put_deferred(&frame[2], CStringGetDatum(sql), NULL, strlen(sql), copy_text);
  MemoryContext caller = host_begin_answer();
  WasmValue list = host_list_of(fields, count);
  host_put(&frame[1], list.datum, list.type);
  MemoryContextSwitchTo(caller);
  host_guest_call(function);
  host_end_call();
}

static void call_transaction_hook(uint32 function, WaitingEvent event) {
  WasmValue fields[] = {{{BoolGetDatum(event.is_committed)}, &host_boolean_type},
                        {{Int64GetDatum(event.depth)}, &host_bigint_type},
                        {{TimestampTzGetDatum(event.time)}, &host_timestamptz_type}};
  call_hook(function, fields, lengthof(fields), NULL);
}

/*
 * Calls a hook for a queued event, and turns its error into a warning. The running statement is not
 * to blame, and a hook that failed on each abort would make every later statement fail. A hook runs
 * no query, so its error leaves at most an LWLock to release.
 */
static void call_late_hook(uint32 function, WaitingEvent event) {
  MemoryContext context = CurrentMemoryContext;
  uint32 holdoff = InterruptHoldoffCount;
  PG_TRY();
  {
    host_is_in_late_hook = true;
    call_transaction_hook(function, event);
    host_is_in_late_hook = false;
  }
  PG_CATCH();
  {
    host_is_in_late_hook = false;
    if (geterrcode() == ERRCODE_QUERY_CANCELED) PG_RE_THROW();
    LWLockReleaseAll();
    InterruptHoldoffCount = holdoff;
    MemoryContextSwitchTo(context);
    ErrorData *error = CopyErrorData();
    FlushErrorState();
    error->elevel = WARNING;
    ThrowErrorData(error);
  }
  PG_END_TRY();
}

static void add_waiting(WasmMoment moment, bool is_committed, int depth, TimestampTz time) {
  if (!is_wanted(moment)) return;
  if (waiting_count < MAX_WAITING)
    waiting[waiting_count++] = (WaitingEvent){moment, is_committed, depth, time};
  else
    lost_count++;
}

static void note_start(void) {
  if (!has_told_start)
    add_waiting(MOMENT_TRANSACTION_START, false, 0, GetCurrentTransactionStartTimestamp());
  has_told_start = true;
}

static void deliver_waiting(void) {
  if (!is_users_work()) return;
  note_start();
  while (delivered_count < waiting_count) {
    WaitingEvent event = waiting[delivered_count++];
    for (int i = 0; i < hook_count; i++)
      if (hooks[i].moment == event.moment) call_late_hook(hooks[i].function, event);
  }
  waiting_count = delivered_count = 0;
  if (lost_count > 0)
    ereport(WARNING,
            errmsg("the hooks of " EXTENSION_NAME " missed " INT64_FORMAT " events", lost_count),
            errdetail("More than %d came with no statement in between.", MAX_WAITING));
  lost_count = 0;
}

static const char *command_name(CmdType command) {
  switch (command) {
  case CMD_SELECT:
    return "SELECT";
  case CMD_INSERT:
    return "INSERT";
  case CMD_UPDATE:
    return "UPDATE";
  case CMD_DELETE:
    return "DELETE";
#if PG_VERSION_NUM >= 150000
  case CMD_MERGE:
    return "MERGE";
#endif
  default:
    return "";
  }
}

static void tell_of_statement(WasmMoment moment, const char *sql, CmdType command, uint64 rows) {
  if (!IsTransactionState()) return;
  deliver_waiting();
  if (!is_wanted(moment)) return;
  WasmValue fields[] = {host_text_value(command_name(command)),
                        {{Int64GetDatum(rows)}, &host_bigint_type},
                        {{TimestampTzGetDatum(GetCurrentTimestamp())}, &host_timestamptz_type}};
  for (int i = 0; i < hook_count; i++)
    if (hooks[i].moment == moment)
      call_hook(hooks[i].function, fields, lengthof(fields), sql ?: "");
  pfree(DatumGetPointer(fields[0].datum.value));
}

#if PG_VERSION_NUM >= 190000
#define PLANNER_PARAMETERS int options, ParamListInfo values, ExplainState *explain
#define PLANNER_ARGUMENTS options, values, explain
#else
#define PLANNER_PARAMETERS int options, ParamListInfo values
#define PLANNER_ARGUMENTS options, values
#endif

static PlannedStmt *on_planning(Query *query, const char *sql, PLANNER_PARAMETERS) {
  tell_of_statement(MOMENT_PLANNING_START, sql, query->commandType, 0);
  PlannedStmt *plan = (next_planner ?: standard_planner)(query, sql, PLANNER_ARGUMENTS);
  tell_of_statement(MOMENT_PLANNING_END, sql, plan->commandType, 0);
  return plan;
}

static void on_executor_start(QueryDesc *query, int flags) {
  if (!(flags & EXEC_FLAG_EXPLAIN_ONLY))
    tell_of_statement(MOMENT_EXECUTION_START, query->sourceText, query->operation, 0);
  (next_executor_start ?: standard_ExecutorStart)(query, flags);
}

static void on_executor_end(QueryDesc *query) {
  bool has_run = !(query->estate->es_top_eflags & EXEC_FLAG_EXPLAIN_ONLY);
#if PG_VERSION_NUM >= 160000
  uint64 rows = query->estate->es_total_processed;
#else
  uint64 rows = query->estate->es_processed;
#endif
  (next_executor_end ?: standard_ExecutorEnd)(query);
  if (has_run) tell_of_statement(MOMENT_EXECUTION_END, query->sourceText, query->operation, rows);
}

static void on_transaction_event(XactEvent event, void *argument) {
  if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE) {
    deliver_waiting();
    for (int i = 0; i < hook_count && is_wanted(MOMENT_BEFORE_COMMIT); i++)
      if (hooks[i].moment == MOMENT_BEFORE_COMMIT)
        call_transaction_hook(hooks[i].function, (WaitingEvent){.time = GetCurrentTimestamp()});
    return;
  }
  note_start();
  add_waiting(MOMENT_TRANSACTION_END, event == XACT_EVENT_COMMIT, 0, GetCurrentTimestamp());
  has_told_start = false;
}

static void on_subtransaction_event(SubXactEvent event, SubTransactionId id,
                                    SubTransactionId parent, void *argument) {
  if (event == SUBXACT_EVENT_PRE_COMMIT_SUB) return;
  note_start();
  add_waiting(event == SUBXACT_EVENT_START_SUB ? MOMENT_SUBTRANSACTION_START
                                               : MOMENT_SUBTRANSACTION_END,
              event == SUBXACT_EVENT_COMMIT_SUB, GetCurrentTransactionNestLevel() - 1,
              GetCurrentTimestamp());
}

void host_install_hooks(const WasmHook *all, int count) {
  hooks = all;
  hook_count = count;
  next_planner = planner_hook;
  planner_hook = on_planning;
  next_executor_start = ExecutorStart_hook;
  ExecutorStart_hook = on_executor_start;
  next_executor_end = ExecutorEnd_hook;
  ExecutorEnd_hook = on_executor_end;
  RegisterXactCallback(on_transaction_event, NULL);
  RegisterSubXactCallback(on_subtransaction_event, NULL);
}
