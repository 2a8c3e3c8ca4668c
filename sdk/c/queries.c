/* Runs the guest's queries and cursors, through SPI. sdk/assembly/query.ts is the other side. */
#include "capabilities.h"

#include "access/htup_details.h"
#include "catalog/pg_proc.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/plancache.h"

#define NO_TYPE UINT32_MAX
#define MAX_PARAMETERS 1000

/* As in sdk/assembly/query.ts. */
enum { QUERY_IS_PREPARED = 1, QUERY_CATCHES = 2, QUERY_OPENS_CURSOR = 4 };

typedef struct Request {
  WasmStatement statement;
  ParamListInfo values;
  /* The same values, for a plan that was made with the statement's `integer_types`. */
  ParamListInfo integer_values;
  bool is_read_only;
  /* NULL if the rows are not wanted. */
  const WasmType *row_type;
  /* The most rows that are wanted, or 0 for all. */
  uint32 limit;
  bool opens_cursor;
  /* The cursor that was opened, or to fetch from. */
  uint64 cursor;

  MemoryContext answer_context;
  uint64 processed;
  /* The rows are in `table` if SPI ran the query, and otherwise in `list`. */
  SPITupleTable *table;
  WasmList *list;
  ErrorData *error;
} Request;

static ParamListInfo values_for(SPIPlanPtr plan, const Request *query) {
  for (int i = 0; query->integer_values != NULL && i < query->values->numParams; i++)
    if (SPI_getargtypeid(plan, i) != query->values->params[i].ptype) return query->integer_values;
  return query->values;
}

/* The rows must outlast the connection to SPI. */
static void keep_rows_and_finish(Request *query) {
  query->processed = SPI_processed;
  query->table = SPI_tuptable;
  if (query->table != NULL) MemoryContextSetParent(query->table->tuptabcxt, query->answer_context);
  SPI_finish();
}

static void execute(SPIPlanPtr plan, Request *query) {
  /* A limit would stop a statement with RETURNING half done. */
  CachedPlanSource *source = linitial(SPI_plan_get_plan_sources(plan));
  uint32 limit = source->commandTag == CMDTAG_SELECT ? query->limit : 0;
  int code =
      SPI_execute_plan_with_paramlist(plan, values_for(plan, query), query->is_read_only, limit);
  if (code == SPI_ERROR_TRANSACTION || code == SPI_ERROR_COPY)
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("a query cannot control transactions, or copy to or from the client"));
  if (code < 0) elog(ERROR, "could not run a query: %s", SPI_result_code_string(code));
}

static void run_with_spi(void *argument) {
  Request *query = argument;
  SPI_connect();
  SPIPlanPtr plan = host_plan_of(&query->statement);
  if (query->opens_cursor) {
    query->cursor = host_open_cursor(plan, values_for(plan, query), query->is_read_only);
    SPI_finish();
  } else {
    execute(plan, query);
    keep_rows_and_finish(query);
  }
}

static bool try_to_read(Request *query) {
  if (!query->is_read_only || query->row_type == NULL || query->opens_cursor ||
      query->statement.trigger != NULL)
    return false;
  WasmKeptPlan *kept = host_kept_plan(&query->statement);
  if (kept != NULL)
    query->list =
        host_try_to_read(kept, values_for(kept->plan, query), query->row_type, query->limit);
  if (query->list != NULL) query->processed = query->list->count;
  return query->list != NULL;
}

static void run(void *query) {
  if (!try_to_read(query)) run_with_spi(query);
}

/*
 * Three kinds of error are not caught: a cancel, an error that unwound a nested call to the module
 * (the instance is then lost), and rows of the wrong shape. For that last reason this always uses
 * SPI, whose rows are checked after host_catch has returned.
 */
static void run_and_catch(void *argument) {
  Request *query = argument;
  uint64 generation = host_instance.generation;
  query->error = host_catch(run_with_spi, query);
  if (query->error != NULL && (query->error->sqlerrcode == ERRCODE_QUERY_CANCELED ||
                               !host_instance.is_ready || host_instance.generation != generation))
    ReThrowError(query->error);
}

static void fetch(void *argument) {
  Request *query = argument;
  query->list = host_fetch_from_cursor(query->cursor, query->row_type, query->limit);
}

static void close_cursor(void *number) {
  host_close_cursor(*(uint64 *)number);
}

/* Each parameter has two slots: its type's number, and its value. */
static ParamListInfo take_values(const WasmSlot *slots, Oid *types, uint32 count) {
  /* Given even an empty list, the server would make a custom plan instead of the generic one. */
  ParamListInfo values = count > 0 ? makeParamList(count) : NULL;
  for (uint32 i = 0; i < count; i++) {
    const WasmType *declared = host_numbered_type(slots[2 * i].bits);
    const WasmType *type = host_try_to_bind(declared, types[i], -1)
                               ?: host_refuse_type(declared, types[i], "A parameter");
    NullableDatum value = host_take(&slots[2 * i + 1], type);
    /* A Row is bound as its own type, so that the statement can name its columns. */
    if (types[i] == RECORDOID && !value.isnull)
      types[i] = HeapTupleHeaderGetTypeId(DatumGetHeapTupleHeader(value.value));
    values->params[i] = (ParamExternData){value.value, value.isnull, PARAM_FLAG_CONST, types[i]};
  }
  return values;
}

static void take_parameters(Request *query, const WasmSlot *slots, uint32 count) {
  Oid *types = palloc(2 * count * sizeof(Oid)), *integer_types = types + count;
  for (uint32 i = 0; i < count; i++) {
    const WasmType *declared = host_numbered_type(slots[2 * i].bits);
    Oid integers = declared->kind == KIND_ARRAY ? INT4ARRAYOID : INT4OID;
    bool is_enum = !OidIsValid(declared->oid) && host_try_to_bind(declared, integers, -1) != NULL;
    types[i] = host_oid_of(declared);
    integer_types[i] = is_enum ? integers : types[i];
    if (is_enum) query->statement.integer_types = integer_types;
  }
  query->statement.parameter_count = count;
  query->statement.parameter_types = types;
  query->values = take_values(slots, types, count);
  if (query->statement.integer_types != NULL)
    query->integer_values = take_values(slots, integer_types, count);
}

static bool is_read_only(WasmCaller *caller) {
  if (caller->volatility == 0) caller->volatility = func_volatile(caller->function);
  return caller->volatility != PROVOLATILE_VOLATILE;
}

/* The trigger, if it has transition tables. Not for a cursor, which could outlast the tables. */
static TriggerData *trigger_with_tables(void) {
  TriggerData *event = host_current.trigger != NULL ? host_current.trigger->event : NULL;
  return event != NULL && (event->tg_oldtable != NULL || event->tg_newtable != NULL) ? event : NULL;
}

static Request begin_query(uint32 limit) {
  host_require_statement("a query");
  return (Request){.limit = limit, .answer_context = CurrentMemoryContext};
}

/*
 * The slots hold the statement's text, and then the parameters. The rows, or a caught error, are
 * written back into the first slot. Gives the count of rows or the cursor's number, or -1 for an
 * error.
 */
HOST_IMPORT(uint64, query, uint32 slots, uint32 parameter_count, uint32 flags, uint32 row_type,
            uint32 limit) {
  MemoryContext caller = host_begin_answer();
  Request query = begin_query(limit);
  if (parameter_count > MAX_PARAMETERS)
    ereport(ERROR, errcode(ERRCODE_TOO_MANY_ARGUMENTS),
            errmsg("a query may have at most %d parameters", MAX_PARAMETERS));
  if (row_type != NO_TYPE) query.row_type = host_numbered_type(row_type);
  const WasmSlot *request = host_slots(slots, 1 + 2 * parameter_count);
  query.statement =
      (WasmStatement){host_take_statement(request),
                      .trigger = flags & QUERY_OPENS_CURSOR ? NULL : trigger_with_tables(),
                      .is_prepared = flags & QUERY_IS_PREPARED};
  take_parameters(&query, request + 1, parameter_count);
  query.is_read_only = is_read_only(host_current.caller);
  query.opens_cursor = flags & QUERY_OPENS_CURSOR;

  host_suspend_and_run(flags & QUERY_CATCHES ? run_and_catch : run, &query);
  if (query.error != NULL)
    host_answer(slots, host_error_value(query.error));
  else if (query.row_type != NULL)
    host_answer(slots, host_list_value(query.list ?: host_rows_of(query.table, query.row_type)));
  MemoryContextSwitchTo(caller);
  return query.error != NULL ? UINT64_MAX : query.cursor ?: query.processed;
}

HOST_IMPORT(void, fetch_from_cursor, uint64 cursor, uint32 count, uint32 row_type, uint32 answer) {
  MemoryContext caller = host_begin_answer();
  Request query = begin_query(count);
  query.cursor = cursor;
  query.row_type = host_numbered_type(row_type);
  host_suspend_and_run(fetch, &query);
  host_answer(answer, host_list_value(query.list));
  MemoryContextSwitchTo(caller);
}

HOST_IMPORT(void, close_cursor, uint64 cursor) {
  MemoryContext caller = host_begin_answer();
  if (host_current.caller != NULL && InterruptHoldoffCount == 0)
    host_suspend_and_run(close_cursor, &cursor);
  MemoryContextSwitchTo(caller);
}
