/*
 * Runs a worker in every database. The launcher connects to no database, and starts a short-lived
 * process, a "visit", for each one. So a server may have more databases than worker slots, and an
 * idle database has no connection.
 */
#include "capabilities.h"

#include "access/heapam.h"
#include "access/htup_details.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "storage/lock.h"
#include "storage/pmsignal.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

/* With no planner, a visit stops counting towards the limit when it has run for LONG_VISIT_MS. */
#define MAX_VISITS 3
#define LONG_VISIT_MS 15000
/* How soon to try again when a visit could not be started. */
#define RETRY_MS 50
/* What an interrupted DROP DATABASE leaves in datconnlimit. */
#define HALF_DROPPED (-2)

static const WasmWorker *worker;

const VisitPlanner *host_visit_planner;

typedef struct Visit {
  Oid database;
  BackgroundWorkerHandle *handle;
  TimestampTz began_at;
} Visit;

static List *visits;
/* The OIDs of the databases that wait for a visit: the ordinary ones, and the urgent ones. */
static List *queues[2];

void host_register_launcher(const WasmWorker *only, int count) {
  if (!process_shared_preload_libraries_in_progress || IsBinaryUpgrade) return;
  worker = only;
  BackgroundWorker launcher = host_describe_worker("host_launcher_main", "launcher", worker, 0);
  RegisterBackgroundWorker(&launcher);
}

/* DROP DATABASE and similar commands take this lock, and then wait five seconds for us to leave. */
static bool must_leave_database(void) {
  LOCKTAG tag;
  SET_LOCKTAG_OBJECT(tag, InvalidOid, DatabaseRelationId, MyDatabaseId, 0);
  if (LockAcquire(&tag, RowExclusiveLock, true, true) == LOCKACQUIRE_NOT_AVAIL) return true;
  LockRelease(&tag, RowExclusiveLock, true);
  return false;
}

extern PGDLLEXPORT void host_visit_main(Datum database);

void host_visit_main(Datum database) {
  host_begin_worker();
  BackgroundWorkerInitializeConnectionByOid(DatumGetObjectId(database), InvalidOid, 0);
  /* Overrides any defaults that the database's owner has set with ALTER DATABASE. */
  static const char *const settings[][2] = {
      {"role", "none"},
      {"search_path", "pg_catalog, pg_temp"},
      {"standard_conforming_strings", "on"},
      {"default_transaction_isolation", "read committed"},
      {"default_transaction_read_only", "off"},
#if PG_VERSION_NUM >= 170000
      {"transaction_timeout", "0"},
#endif
  };
  for (size_t i = 0; i < lengthof(settings); i++)
    SetConfigOption(settings[i][0], settings[i][1], PGC_SUSET, PGC_S_OVERRIDE);
  while (PostmasterIsAlive() && !must_leave_database() &&
         host_run_worker_once(worker) == RUN_GAVE_TRUE)
    CHECK_FOR_INTERRUPTS();
}

static List *list_databases(void) {
  List *databases = NIL;
  StartTransactionCommand();
  Relation catalog = table_open(DatabaseRelationId, AccessShareLock);
  TableScanDesc scan = table_beginscan_catalog(catalog, 0, NULL);
  for (HeapTuple row; (row = heap_getnext(scan, ForwardScanDirection)) != NULL;) {
    Form_pg_database database = (Form_pg_database)GETSTRUCT(row);
    if (!database->datallowconn || database->datconnlimit == HALF_DROPPED) continue;
    MemoryContext transaction = MemoryContextSwitchTo(TopMemoryContext);
    databases = lappend_oid(databases, database->oid);
    MemoryContextSwitchTo(transaction);
  }
  table_endscan(scan);
  table_close(catalog, AccessShareLock);
  CommitTransactionCommand();
  MemoryContextSwitchTo(TopMemoryContext);
  return databases;
}

static void forget_ended_visits(void) {
  ListCell *cell;
  foreach (cell, visits) {
    Visit *visit = lfirst(cell);
    pid_t pid;
    if (GetBackgroundWorkerPid(visit->handle, &pid) != BGWH_STOPPED) continue;
    if (host_visit_planner) host_visit_planner->end_visit(visit->database, visit->began_at);
    pfree(visit->handle);
    pfree(visit);
    visits = foreach_delete_current(visits, cell);
  }
}

static const Visit *find_visit(Oid database) {
  for (int i = 0; i < list_length(visits); i++)
    if (((Visit *)list_nth(visits, i))->database == database) return list_nth(visits, i);
  return NULL;
}

void host_queue_visit(Oid database, TimestampTz since, bool is_urgent) {
  const Visit *running = find_visit(database);
  if (running == NULL || running->began_at < since)
    queues[is_urgent] = list_append_unique_oid(queues[is_urgent], database);
}

static bool has_room(void) {
  int count = 0;
  for (int i = 0; i < list_length(visits); i++)
    count += !TimestampDifferenceExceeds(((Visit *)list_nth(visits, i))->began_at,
                                         GetCurrentTimestamp(), LONG_VISIT_MS);
  return (host_visit_planner ? list_length(visits) : count) < MAX_VISITS;
}

static void warn_of_no_slot(void) {
  static TimestampTz warned_at;
  if (!TimestampDifferenceExceeds(warned_at, GetCurrentTimestamp(), 60000)) return;
  warned_at = GetCurrentTimestamp();
  ereport(WARNING, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
          errmsg(EXTENSION_NAME " cannot visit databases, because no worker process is free"),
          errhint("Raise max_worker_processes, and restart the server."));
}

static bool start_visit(const List *queue) {
  for (int i = 0; i < list_length(queue); i++) {
    Visit visit = {.database = list_nth_oid(queue, i), .began_at = GetCurrentTimestamp()};
    if (find_visit(visit.database) != NULL) continue;
    BackgroundWorker request =
        host_describe_worker("host_visit_main", "worker", worker, visit.database);
    request.bgw_restart_time = BGW_NEVER_RESTART;
    request.bgw_notify_pid = MyProcPid;
    if (!RegisterDynamicBackgroundWorker(&request, &visit.handle)) {
      if (visits == NIL) warn_of_no_slot();
      return false;
    }
    visits = lappend(visits, memcpy(palloc(sizeof(Visit)), &visit, sizeof(Visit)));
    for (size_t j = 0; j < lengthof(queues); j++)
      queues[j] = list_delete_oid(queues[j], visit.database);
    return true;
  }
  return false;
}

/* The two queues take turns, so that neither can keep the other waiting. */
static void start_visits(void) {
  static bool turn;
  while (has_room() && (start_visit(queues[turn]) || start_visit(queues[!turn]))) turn = !turn;
}

static void begin_round(void) {
  List *databases = list_databases();
  if (host_visit_planner)
    host_visit_planner->begin_round(databases);
  else
    for (int i = 0; i < list_length(databases); i++)
      host_queue_visit(list_nth_oid(databases, i), 0, false);
  list_free(databases);
}

extern PGDLLEXPORT void host_launcher_main(Datum unused);

void host_launcher_main(Datum unused) {
  host_begin_worker();
  BackgroundWorkerInitializeConnection(NULL, NULL, 0);
  MemoryContextSwitchTo(TopMemoryContext);
  for (TimestampTz last_round = 0;;) {
    CHECK_FOR_INTERRUPTS();
    if (ConfigReloadPending) {
      ConfigReloadPending = false;
      ProcessConfigFile(PGC_SIGHUP);
    }
    forget_ended_visits();
    TimestampTz now = GetCurrentTimestamp();
    int interval = worker->interval->value.integer;
    if (now < last_round || TimestampDifferenceExceeds(last_round, now, interval)) {
      begin_round();
      last_round = now;
    }
    long wait =
        TimestampDifferenceMilliseconds(now, TimestampTzPlusMilliseconds(last_round, interval));
    long planned_wait = host_visit_planner ? host_visit_planner->work() : wait;
    start_visits();
    if (queues[0] != NIL || queues[1] != NIL) wait = Min(wait, RETRY_MS);
    (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
                    Min(wait, planned_wait), PG_WAIT_EXTENSION);
    ResetLatch(MyLatch);
  }
}
