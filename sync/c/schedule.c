/*
 * Decides, in the launcher, which addresses to fetch and which databases to visit. The launcher can
 * read no table, so each visit ends by leaving it a schedule of the database's issuers.
 */
#include "sync.h"

#include "access/xact.h"
#include "fetcher/key_fetcher.h"
#include "miscadmin.h"
#include "storage/shmem.h"
#include "utils/builtins.h"

#include <unistd.h>

/* How often to look for what has become due. */
#define TICK_MS 200
/* Each round also visits this many idle databases, for what changed with no write of theirs. */
#define IDLE_VISITS 3
#define WRITE_FLAGS 4096
/* A visit that fails is tried again each second, this often, and then once in each round. */
#define RETRIES 5

typedef struct Issuer {
  uint64 name;
  Address *address;
  /* When its next fetch is due, and when its keys were last stored or found unchanged. */
  TimestampTz due_at, checked_at;
} Issuer;

typedef struct Database {
  Oid oid;
  /* When the last visit that has ended began, unless it is to be tried again. */
  TimestampTz visited_at;
  TimestampTz failed_at;
  int failures;
  List *issuers;
} Database;

static List *databases;
static bool has_visit_ended;
/* By OID, modulo the size: whether a database has been written to since the last round. */
static volatile bool *was_written;

/* A transaction that rolls back may have held a lock that kept a visit from storing a reply. */
static void on_transaction_event(XactEvent event, void *argument) {
  bool has_ended = event == XACT_EVENT_COMMIT || event == XACT_EVENT_ABORT;
  bool needs_visit = sync_is_worker()
                         ? event == XACT_EVENT_ABORT
                         : has_ended && TransactionIdIsValid(GetTopTransactionIdIfAny());
  if (needs_visit && !was_written[MyDatabaseId % WRITE_FLAGS])
    was_written[MyDatabaseId % WRITE_FLAGS] = true;
}

static Database *find_database(Oid oid) {
  for (int i = 0; i < list_length(databases); i++)
    if (((Database *)list_nth(databases, i))->oid == oid) return list_nth(databases, i);
  Database *database = palloc(sizeof(Database));
  *database = (Database){oid};
  databases = lappend(databases, database);
  return database;
}

static void forget_issuers(Database *database) {
  for (int i = 0; i < list_length(database->issuers); i++)
    ((Issuer *)list_nth(database->issuers, i))->address->issuer_count--;
  list_free_deep(database->issuers);
  database->issuers = NIL;
}

/* Sees to it that a visit begins after `time`, and says whether one has also ended. */
static bool is_visited_since(Database *database, TimestampTz time, bool is_urgent) {
  if (database->visited_at >= time) return true;
  if (time <= GetCurrentTimestamp() && sync_has_passed(USECS_PER_SEC, database->failed_at))
    host_queue_visit(database->oid, time, is_urgent);
  return false;
}

static int by_last_visit(const ListCell *first, const ListCell *second) {
  return timestamp_cmp_internal(((Database *)lfirst(first))->visited_at,
                                ((Database *)lfirst(second))->visited_at);
}

static void begin_round(List *oids) {
  static TimestampTz known_reload;
  for (int i = 0; i < list_length(oids); i++) find_database(list_nth_oid(oids, i));
  list_sort(databases, by_last_visit);
  /* Databases can share a flag, so all flags are taken before any is used. */
  bool written[WRITE_FLAGS];
  for (int i = 0; i < WRITE_FLAGS; i++)
    if ((written[i] = was_written[i])) was_written[i] = false;

  ListCell *cell;
  foreach (cell, databases) {
    Database *database = lfirst(cell);
    if (!list_member_oid(oids, database->oid)) {
      forget_issuers(database);
      pfree(database);
      databases = foreach_delete_current(databases, cell);
    } else if (written[database->oid % WRITE_FLAGS] || database->visited_at == 0 ||
               database->visited_at > GetCurrentTimestamp() || known_reload != PgReloadTime ||
               foreach_current_index(cell) < IDLE_VISITS)
      host_queue_visit(database->oid, GetCurrentTimestamp(), false);
  }
  known_reload = PgReloadTime;
}

/* A line has five fields in hex, which visit.ts lists. */
static Issuer *read_issuer(char *line) {
  Issuer *issuer = palloc(sizeof(Issuer));
  issuer->due_at = strtoull(strsep(&line, " "), NULL, 16);
  issuer->checked_at = strtoull(strsep(&line, " "), NULL, 16);
  char *digest = strsep(&line, " "), *name = strsep(&line, " "), *url = strsep(&line, "\n");
  issuer->name = sync_hash_issuer(name);
  url[hex_decode(url, strlen(url), url)] = '\0';
  issuer->address = sync_find_address(digest, url);
  issuer->address->issuer_count++;
  return issuer;
}

static void end_visit(Oid oid, TimestampTz began_at) {
  Database *database = find_database(oid);
  char path[MAXPGPATH], *line = NULL;
  snprintf(path, sizeof(path), MAIL_PREFIX "%u", oid);
  FILE *schedule = fopen(path, "r");
  has_visit_ended = true;
  /* With no schedule, the visit has failed or the database lacks the extension. */
  if (schedule == NULL && database->issuers != NIL) {
    database->failed_at = GetCurrentTimestamp();
    was_written[oid % WRITE_FLAGS] = true;
    if (++database->failures <= RETRIES) return;
  }
  forget_issuers(database);
  database->failures = 0;
  database->visited_at = began_at <= GetCurrentTimestamp() ? began_at : 0;
  if (schedule == NULL) return;
  for (size_t size = 0; getline(&line, &size, schedule) > 0;) {
    if (strcmp(line, "unfinished\n") == 0)
      host_queue_visit(oid, GetCurrentTimestamp(), false);
    else
      database->issuers = lappend(database->issuers, read_issuer(line));
  }
  free(line);
  fclose(schedule);
  unlink(path);
}

static bool has_reply_to_store(const Issuer *issuer) {
  return issuer->address->has_reply && issuer->checked_at < issuer->address->ended_at;
}

/*
 * A scheduled fetch goes to every database that has its address, so that they all fall due
 * together. Any stranger can cause a requested fetch, so that goes only where it is needed.
 */
static void plan_issuer(Database *database, const Issuer *issuer, TimestampTz now) {
  Address *address = issuer->address;
  bool is_due = issuer->due_at <= now;
  if (has_reply_to_store(issuer)) {
    if (is_due || !address->was_requested) is_visited_since(database, address->ended_at, false);
  } else if (is_due)
    address->wanted_since = Min(address->wanted_since, issuer->due_at);
}

static void answer(KeyRequest *request, TimestampTz pause_end) {
  request->made_at = 0;
  request->pause_end = pause_end;
}

/* A row that was locked is tried again each tick, for as long as the login waits. */
static bool is_stored(Database *database, const Issuer *issuer, const KeyRequest *request) {
  if (!has_reply_to_store(issuer)) return true;
  TimestampTz since = Max(issuer->address->ended_at, request->made_at);
  if (!is_visited_since(database, since, !request->is_hanging)) return false;
  if (sync_has_passed(1000L * KEY_WAIT_MS, request->made_at)) return true;
  is_visited_since(database, database->visited_at + 1000L * TICK_MS, true);
  return false;
}

/*
 * A request waits for each of these in turn, unless it is there already:
 *
 * 1. A schedule that has the issuer.
 * 2. A requested fetch that begins after the request, or in whose pause the request was made.
 * 3. A visit that stores the reply.
 */
static void serve_key_request(KeyRequest *request) {
  TimestampTz now = GetCurrentTimestamp();
  Database *database = find_database(request->database);
  const Issuer *issuer = NULL;
  for (int i = 0; issuer == NULL && i < list_length(database->issuers); i++)
    if (((Issuer *)list_nth(database->issuers, i))->name == request->issuer)
      issuer = list_nth(database->issuers, i);
  if (request->made_at > now) request->made_at = now;
  if (issuer == NULL) {
    if (is_visited_since(database, request->made_at, true)) answer(request, request->pause_end);
    return;
  }

  Address *address = issuer->address;
  if (request->found_in_pause != 0 && request->found_in_pause == address->pause_end)
    address->pause_end = request->made_at != 0 ? request->made_at : now;
  if (request->made_at == 0) return;
  request->is_hanging = sync_is_hanging(address);
  /* Another database's login may have ended the pause, with a reply that is new to this one. */
  if ((has_reply_to_store(issuer) || issuer->checked_at >= request->made_at) &&
      request->made_at < address->requested_at + KEY_REQUEST_PAUSE)
    request->takes_last_reply = true;
  if (request->made_at >= address->pause_end && !request->takes_last_reply) {
    address->is_requested = true;
    address->wanted_since = Min(address->wanted_since, request->made_at);
  } else if (address->ended_at >= address->requested_at && is_stored(database, issuer, request))
    answer(request, address->pause_end);
}

static long work(void) {
  static TimestampTz planned_at;
  bool has_reply = sync_drive_requests();
  if (sync_has_new_key_requests() || has_reply || has_visit_ended ||
      sync_has_passed(1000L * TICK_MS, planned_at)) {
    has_visit_ended = false;
    sync_collect_replies();
    planned_at = GetCurrentTimestamp();
    for (int i = 0; i < list_length(databases); i++) {
      Database *database = list_nth(databases, i);
      /* The clock has been set back, so the schedule's times mean nothing. */
      if (database->visited_at > planned_at) database->visited_at = 0;
      for (int j = 0; j < list_length(database->issuers); j++)
        plan_issuer(database, list_nth(database->issuers, j), planned_at);
    }
    sync_serve_key_requests(serve_key_request);
    sync_start_fetches();
  }
  return sync_count_requests() > 0 ? 0 : TICK_MS;
}

static void attach(void) {
  bool is_found;
  was_written = ShmemInitStruct(EXTENSION_NAME " writes", WRITE_FLAGS, &is_found);
}

void sync_plan_visits(void) {
  static const VisitPlanner planner = {begin_round, end_visit, work};
  host_visit_planner = &planner;
  host_reserve_shared_memory(WRITE_FLAGS, attach);
  RegisterXactCallback(on_transaction_event, NULL);
}
