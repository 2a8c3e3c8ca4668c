/*
 * A fast path for a cached SELECT in a function that is not volatile. Such a query needs no
 * snapshot of its own, and none of SPI's book-keeping, which would be a tenth of the time of a
 * look-up by key.
 */
#include "capabilities.h"

#include "access/xact.h"
#include "executor/executor.h"
#include "tcop/utility.h"
#include "utils/datum.h"
#include "utils/plancache.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"

#if PG_VERSION_NUM >= 140000
#define PLAN_OWNER CurrentResourceOwner
#else
#define PLAN_OWNER true
#endif

typedef struct Collector {
  DestReceiver receiver;
  MemoryContext context;
  const WasmType *row_type;
  WasmRows rows;
  Datum *values;
} Collector;

static void start_rows(DestReceiver *receiver, int operation, TupleDesc columns) {
  Collector *collector = (Collector *)receiver;
  MemoryContext executor = MemoryContextSwitchTo(collector->context);
  collector->rows = host_begin_rows(collector->row_type, columns);
  collector->values = palloc(columns->natts * sizeof(Datum));
  MemoryContextSwitchTo(executor);
}

static bool add_row(TupleTableSlot *row, DestReceiver *receiver) {
  Collector *collector = (Collector *)receiver;
  slot_getallattrs(row);
  MemoryContext executor = MemoryContextSwitchTo(collector->context);
  for (int i = 0; i < row->tts_tupleDescriptor->natts; i++) {
    Form_pg_attribute column = TupleDescAttr(row->tts_tupleDescriptor, i);
    Datum value = row->tts_values[i];
    bool needs_copy = !row->tts_isnull[i] && !column->attbyval && collector->rows.record == NULL;
    collector->values[i] = needs_copy ? datumCopy(value, false, column->attlen) : value;
  }
  host_add_row(&collector->rows, collector->values, row->tts_isnull);
  MemoryContextSwitchTo(executor);
  return true;
}

static void end_rows(DestReceiver *receiver) {
}

static void name_statement(void *sql) {
  errcontext("SQL statement \"%s\"", (const char *)sql);
}

WasmList *host_collect_rows(QueryDesc *query, const WasmType *row_type, uint32 limit) {
  Collector collector = {
      {add_row, start_rows, end_rows, end_rows, DestNone}, CurrentMemoryContext, row_type};
  query->dest = &collector.receiver;
#if PG_VERSION_NUM >= 180000
  ExecutorRun(query, ForwardScanDirection, limit);
#else
  ExecutorRun(query, ForwardScanDirection, limit, limit == 0);
#endif
  query->dest = None_Receiver;
  return collector.rows.list;
}

static WasmList *execute(PlannedStmt *plan, const char *sql, ParamListInfo values,
                         const WasmType *row_type, uint32 limit) {
  QueryDesc *query = CreateQueryDesc(plan, sql, GetActiveSnapshot(), InvalidSnapshot, None_Receiver,
                                     values, NULL, 0);
  ExecutorStart(query, 0);
  WasmList *rows = host_collect_rows(query, row_type, limit);
  ExecutorFinish(query);
  ExecutorEnd(query);
  FreeQueryDesc(query);
  return rows;
}

/* Incremented whenever locks may have been released. */
static uint64 lock_epoch;

static void on_transaction_event(XactEvent event, void *argument) {
  lock_epoch++;
}

static void on_subtransaction_event(SubXactEvent event, SubTransactionId id,
                                    SubTransactionId parent, void *argument) {
  if (event == SUBXACT_EVENT_ABORT_SUB) lock_epoch++;
}

/*
 * Whether CachedPlanIsSimplyValid is enough. It takes no locks, so the plan's tables must be locked
 * already. And it ignores the snapshot and the role, though a plan under row-level security depends
 * on the role.
 */
static bool can_check_quickly(const WasmKeptPlan *kept, const CachedPlanSource *source) {
  const CachedPlan *plan = source->gplan;
  return plan != NULL && kept->locked_epoch == lock_epoch &&
         kept->locked_generation == plan->generation && !plan->dependsOnRole &&
         !TransactionIdIsValid(plan->saved_xmin) && plan_cache_mode == PLAN_CACHE_MODE_AUTO;
}

static CachedPlan *get_plan(WasmKeptPlan *kept, CachedPlanSource *source, ParamListInfo values) {
  if (lock_epoch == 0) {
    RegisterXactCallback(on_transaction_event, NULL);
    RegisterSubXactCallback(on_subtransaction_event, NULL);
    lock_epoch++;
  }
  if (can_check_quickly(kept, source) &&
      CachedPlanIsSimplyValid(source, source->gplan, CurrentResourceOwner))
    return source->gplan;
  CachedPlan *plan = GetCachedPlan(source, values, PLAN_OWNER, NULL);
  kept->locked_epoch = plan_cache_mode == PLAN_CACHE_MODE_AUTO ? lock_epoch : 0;
  kept->locked_generation = plan->generation;
  return plan;
}

WasmList *host_try_to_read(WasmKeptPlan *kept, ParamListInfo values, const WasmType *row_type,
                           uint32 limit) {
  CachedPlanSource *source = linitial(SPI_plan_get_plan_sources(kept->plan));
  if (source->commandTag != CMDTAG_SELECT) return NULL;
  ErrorContextCallback context = {error_context_stack, name_statement,
                                  (char *)source->query_string};
  error_context_stack = &context;
  CachedPlan *plan = get_plan(kept, source, values);
  PlannedStmt *statement = list_length(plan->stmt_list) == 1 ? linitial(plan->stmt_list) : NULL;
  bool only_reads =
      statement != NULL && statement->commandType == CMD_SELECT && CommandIsReadOnly(statement);
  WasmList *rows =
      only_reads ? execute(statement, source->query_string, values, row_type, limit) : NULL;
  ReleaseCachedPlan(plan, PLAN_OWNER);
  error_context_stack = context.previous;
  return rows;
}
