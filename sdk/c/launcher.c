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
#include "common/hashfn.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "storage/lock.h"
#include "storage/pmsignal.h"
#include "storage/shmem.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

/*
 * The limit is on scheduled visits. It does not count a visit that host_wake_worker requested, or
 * one that has run for longer than LONG_VISIT_MS.
 */
#define MAX_ROUTINE_VISITS 3
#define LONG_VISIT_MS 15000
#define WAKE_SLOTS 128
/* How soon to try again when a visit could not be started. */
#define RETRY_MS 50
/* What an interrupted DROP DATABASE leaves in datconnlimit. */
#define HALF_DROPPED (-2)

static const WasmWorker *worker;

/* Needs no initialisation, since shared memory starts as zeros. */
static struct {
  Latch *volatile launcher;
  pg_atomic_uint32 woken[WAKE_SLOTS];
} *shared;

typedef struct Visit {
  Oid database;
  BackgroundWorkerHandle *handle;
  TimestampTz counts_until;
} Visit;

static List *visits;

static void attach(void) {
  /* The hash comes first because the server compares only the first 47 bytes of such a name. */
  const char *key =
      psprintf("%08x launcher of " EXTENSION_NAME,
               hash_bytes((const unsigned char *)EXTENSION_NAME, strlen(EXTENSION_NAME)));
  bool is_found;
  shared = ShmemInitStruct(key, sizeof(*shared), &is_found);
}

void host_register_launcher(const WasmWorker *only, int count) {
  if (!process_shared_preload_libraries_in_progress || IsBinaryUpgrade) return;
  worker = only;
  host_reserve_shared_memory(sizeof(*shared), attach);
  BackgroundWorker launcher = host_describe_worker("host_launcher_main", "launcher", worker, 0);
  RegisterBackgroundWorker(&launcher);
}

void host_wake_worker(Oid database) {
  for (int i = 0; shared != NULL && i < WAKE_SLOTS; i++) {
    uint32 found = InvalidOid;
    if (!pg_atomic_compare_exchange_u32(&shared->woken[i], &found, database) && found != database)
      continue;
    if (shared->launcher != NULL) SetLatch(shared->launcher);
    return;
  }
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
    pfree(visit->handle);
    pfree(visit);
    visits = foreach_delete_current(visits, cell);
  }
}

static bool is_visiting(Oid database) {
  for (int i = 0; i < list_length(visits); i++)
    if (((Visit *)list_nth(visits, i))->database == database) return true;
  return false;
}

static bool has_room_for_routine(TimestampTz now) {
  int count = 0;
  for (int i = 0; i < list_length(visits); i++)
    count += ((Visit *)list_nth(visits, i))->counts_until > now;
  return count < MAX_ROUTINE_VISITS;
}

static bool start_visit(Oid database, TimestampTz counts_until) {
  BackgroundWorker request = host_describe_worker("host_visit_main", "worker", worker, database);
  request.bgw_restart_time = BGW_NEVER_RESTART;
  request.bgw_notify_pid = MyProcPid;
  BackgroundWorkerHandle *handle;
  if (!RegisterDynamicBackgroundWorker(&request, &handle)) return false;
  Visit *visit = palloc(sizeof(Visit));
  *visit = (Visit){database, handle, counts_until};
  visits = lappend(visits, visit);
  return true;
}

/*
 * Starts a visit to each database that was woken, and gives those that must wait. A visit that is
 * already under way may be about to end, so a new one follows it.
 */
static List *start_woken(List *woken) {
  for (int i = 0; i < WAKE_SLOTS; i++) {
    Oid database = pg_atomic_exchange_u32(&shared->woken[i], InvalidOid);
    if (OidIsValid(database)) woken = list_append_unique_oid(woken, database);
  }
  ListCell *cell;
  foreach (cell, woken)
    if (!is_visiting(lfirst_oid(cell)) && start_visit(lfirst_oid(cell), 0))
      woken = foreach_delete_current(woken, cell);
  return woken;
}

extern PGDLLEXPORT void host_launcher_main(Datum unused);

void host_launcher_main(Datum unused) {
  host_begin_worker();
  BackgroundWorkerInitializeConnection(NULL, NULL, 0);
  MemoryContextSwitchTo(TopMemoryContext);
  shared->launcher = MyLatch;
  List *woken = NIL, *round = NIL;
  for (TimestampTz last_round = 0;;) {
    CHECK_FOR_INTERRUPTS();
    if (ConfigReloadPending) {
      ConfigReloadPending = false;
      ProcessConfigFile(PGC_SIGHUP);
    }
    forget_ended_visits();
    woken = start_woken(woken);
    TimestampTz now = GetCurrentTimestamp();
    int interval = worker->interval->value.integer;
    if (round == NIL &&
        (now < last_round || TimestampDifferenceExceeds(last_round, now, interval))) {
      round = list_databases();
      last_round = now;
    }
    while (round != NIL && has_room_for_routine(now) &&
           (is_visiting(linitial_oid(round)) ||
            start_visit(linitial_oid(round), TimestampTzPlusMilliseconds(now, LONG_VISIT_MS))))
      round = list_delete_first(round);
    long wait =
        TimestampDifferenceMilliseconds(now, TimestampTzPlusMilliseconds(last_round, interval));
    (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
                    woken != NIL || round != NIL ? RETRY_MS : wait, PG_WAIT_EXTENSION);
    ResetLatch(MyLatch);
  }
}
