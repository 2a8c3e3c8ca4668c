/*
 * Runs a kept SELECT for a function that only reads. That needs no snapshot of its own and none of
 * SPI's book-keeping, which would be a tenth of the time of a look-up by key.
 */
#include "capabilities.h"

#include "executor/executor.h"
#include "tcop/utility.h"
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
  SPITupleTable table;
} Collector;

static void start_rows(DestReceiver *receiver, int operation, TupleDesc columns) {
  SPITupleTable *table = &((Collector *)receiver)->table;
  MemoryContext executor = MemoryContextSwitchTo(table->tuptabcxt);
  table->tupdesc = CreateTupleDescCopy(columns);
  table->alloced = 4;
  table->vals = palloc(table->alloced * sizeof(HeapTuple));
  MemoryContextSwitchTo(executor);
}

static bool add_row(TupleTableSlot *row, DestReceiver *receiver) {
  SPITupleTable *table = &((Collector *)receiver)->table;
  MemoryContext executor = MemoryContextSwitchTo(table->tuptabcxt);
  if (table->numvals == table->alloced)
    table->vals = repalloc(table->vals, (table->alloced *= 2) * sizeof(HeapTuple));
  table->vals[table->numvals++] = ExecCopySlotHeapTuple(row);
  MemoryContextSwitchTo(executor);
  return true;
}

static void end_rows(DestReceiver *receiver) {
}

static void name_statement(void *sql) {
  errcontext("SQL statement \"%s\"", (const char *)sql);
}

static SPITupleTable *execute(PlannedStmt *plan, const char *sql, ParamListInfo values,
                              uint32 limit) {
  Collector *collector = palloc(sizeof(Collector));
  *collector = (Collector){{add_row, start_rows, end_rows, end_rows, DestNone},
                           {.tuptabcxt = CurrentMemoryContext}};
  QueryDesc *query = CreateQueryDesc(plan, sql, GetActiveSnapshot(), InvalidSnapshot,
                                     &collector->receiver, values, NULL, 0);
  ExecutorStart(query, 0);
#if PG_VERSION_NUM >= 180000
  ExecutorRun(query, ForwardScanDirection, limit);
#else
  ExecutorRun(query, ForwardScanDirection, limit, true);
#endif
  ExecutorFinish(query);
  ExecutorEnd(query);
  FreeQueryDesc(query);
  return &collector->table;
}

SPITupleTable *host_try_to_read(SPIPlanPtr kept, ParamListInfo values, uint32 limit) {
  CachedPlanSource *source = linitial(SPI_plan_get_plan_sources(kept));
  if (source->commandTag != CMDTAG_SELECT) return NULL;
  ErrorContextCallback context = {error_context_stack, name_statement,
                                  (char *)source->query_string};
  error_context_stack = &context;
  CachedPlan *plan = GetCachedPlan(source, values, PLAN_OWNER, NULL);
  PlannedStmt *statement = list_length(plan->stmt_list) == 1 ? linitial(plan->stmt_list) : NULL;
  bool only_reads =
      statement != NULL && statement->commandType == CMD_SELECT && CommandIsReadOnly(statement);
  SPITupleTable *rows = only_reads ? execute(statement, source->query_string, values, limit) : NULL;
  ReleaseCachedPlan(plan, PLAN_OWNER);
  error_context_stack = context.previous;
  return rows;
}
