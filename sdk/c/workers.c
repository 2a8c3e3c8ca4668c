/* Background workers. Each calls one SQL function on a timer, in a transaction of its own. */
#include "capabilities.h"

#include "access/xact.h"
#include "catalog/pg_proc.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "tcop/tcopprot.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#define RESTART_SECONDS 3

static const WasmWorker *workers;

BackgroundWorker host_describe_worker(const char *main, const char *type, const WasmWorker *worker,
                                      uint32 argument) {
  BackgroundWorker described = {
      .bgw_flags = BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION,
      .bgw_start_time = BgWorkerStart_RecoveryFinished,
      .bgw_restart_time = RESTART_SECONDS,
      .bgw_library_name = LIBRARY_NAME,
      .bgw_main_arg = UInt32GetDatum(argument),
  };
  snprintf(described.bgw_function_name, BGW_MAXLEN, "%s", main);
  snprintf(described.bgw_type, BGW_MAXLEN, EXTENSION_NAME " %s", type);
  snprintf(described.bgw_name, BGW_MAXLEN, EXTENSION_NAME " %s", worker->function);
  return described;
}

void host_register_workers(const WasmWorker *all, int count) {
  workers = all;
  for (int i = 0; process_shared_preload_libraries_in_progress && i < count; i++) {
    BackgroundWorker worker = host_describe_worker("host_worker_main", "worker", &all[i], i);
    RegisterBackgroundWorker(&worker);
  }
}

void host_begin_worker(void) {
  pqsignal(SIGHUP, SignalHandlerForConfigReload);
  pqsignal(SIGTERM, die);
  BackgroundWorkerUnblockSignals();
}

/*
 * Calls only the extension's own function. Anyone could have created another of the same name, and
 * the worker may be a superuser.
 */
static char *statement_for(const WasmWorker *worker) {
  Oid function = host_find_member(ProcedureRelationId, worker->function);
  if (!OidIsValid(function)) return NULL;
  const char *schema = get_namespace_name(get_func_namespace(function));
  return psprintf("SELECT %s()", quote_qualified_identifier(schema, worker->function));
}

static WasmRunResult call_function(const WasmWorker *worker) {
  SetCurrentStatementStartTimestamp();
  StartTransactionCommand();
  PushActiveSnapshot(GetTransactionSnapshot());
  const char *sql = statement_for(worker);
  WasmRunResult outcome = RUN_LACKS_FUNCTION;
  if (sql != NULL) {
    pgstat_report_activity(STATE_RUNNING, sql);
    SPI_connect();
    SPI_execute(sql, false, 0);
    const char *result = SPI_getvalue(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1);
    outcome = result != NULL && strcmp(result, "t") == 0 ? RUN_GAVE_TRUE : RUN_ENDED;
    SPI_finish();
  }
  PopActiveSnapshot();
  CommitTransactionCommand();
  return outcome;
}

WasmRunResult host_run_worker_once(const WasmWorker *worker) {
  volatile WasmRunResult outcome = RUN_ENDED;
  PG_TRY();
  {
    outcome = call_function(worker);
  }
  PG_CATCH();
  {
    HOLD_INTERRUPTS();
    EmitErrorReport();
    AbortOutOfAnyTransaction();
    MemoryContextSwitchTo(TopMemoryContext);
    FlushErrorState();
    RESUME_INTERRUPTS();
  }
  PG_END_TRY();
  pgstat_report_stat(true);
  pgstat_report_activity(STATE_IDLE, NULL);
  return outcome;
}

static void run_once(const WasmWorker *worker) {
  static bool has_said_missing;
  bool is_missing = host_run_worker_once(worker) == RUN_LACKS_FUNCTION;
  if (is_missing && !has_said_missing)
    ereport(LOG, errmsg("the worker for %s waits for CREATE EXTENSION " EXTENSION_NAME
                        " in the database \"%s\"",
                        worker->function, worker->database->value.string));
  has_said_missing = is_missing;
}

extern PGDLLEXPORT void host_worker_main(Datum number);

void host_worker_main(Datum number) {
  const WasmWorker *worker = &workers[DatumGetInt32(number)];
  host_begin_worker();
  char *database = pstrdup(worker->database->value.string);
  char *role = pstrdup(worker->role->value.string);
  BackgroundWorkerInitializeConnection(database, role[0] != '\0' ? role : NULL, 0);
  /* Overrides any search_path that the database's owner has set with ALTER DATABASE. */
  SetConfigOption("search_path", "pg_catalog, pg_temp", PGC_SUSET, PGC_S_OVERRIDE);

  for (TimestampTz last_run = 0;;) {
    CHECK_FOR_INTERRUPTS();
    if (ConfigReloadPending) {
      ConfigReloadPending = false;
      ProcessConfigFile(PGC_SIGHUP);
      /* The server restarts the worker, which then connects with the new database and role. */
      if (strcmp(database, worker->database->value.string) != 0 ||
          strcmp(role, worker->role->value.string) != 0)
        proc_exit(1);
    }
    TimestampTz now = GetCurrentTimestamp();
    TimestampTz next_run = TimestampTzPlusMilliseconds(last_run, worker->interval->value.integer);
    if (now >= next_run) {
      last_run = now;
      run_once(worker);
      continue;
    }
    (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
                    TimestampDifferenceMilliseconds(now, next_run), PG_WAIT_EXTENSION);
    ResetLatch(MyLatch);
  }
}
