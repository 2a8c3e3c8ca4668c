/*
 * Key requests: a login that meets an unknown kid asks the worker to fetch its issuer's keys.
 * Logins reach this file through fetcher/key_fetcher.h.
 */
#include "sync.h"

#include "access/xact.h"
#include "common/hashfn.h"
#include "fetcher/key_fetcher.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/shmem.h"
#include "storage/spin.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

/*
 * The most requests within one KEY_REQUEST_INTERVAL_MS. Other issuers wait for a scheduled fetch.
 */
#define MAX_KEY_REQUESTS 128

typedef struct KeyRequest {
  Oid database;
  bool is_pending;
  uint64 issuer;
  /* While pending, when the login made it. Once answered, when the fetch that answered it began. */
  TimestampTz time;
} KeyRequest;

static struct {
  slock_t lock;
  KeyRequest requests[MAX_KEY_REQUESTS];
} *shared;

/* The key requests that this transaction has answered. */
static List *answered;

static uint64 hash_of(const char *utf8, int size) {
  return hash_bytes_extended((const unsigned char *)utf8, size, 0);
}

static uint64 hash_of_name(const char *issuer) {
  const char *utf8 = GetDatabaseEncoding() == PG_SQL_ASCII
                         ? issuer
                         : pg_server_to_any(issuer, strlen(issuer), PG_UTF8);
  return hash_of(utf8, strlen(utf8));
}

/* Call `find` and `has_expired` with the spinlock held. */
static KeyRequest *find(Oid database, uint64 issuer) {
  for (KeyRequest *request = shared->requests; request < shared->requests + MAX_KEY_REQUESTS;
       request++)
    if (request->issuer == issuer && request->database == database) return request;
  return NULL;
}

static bool has_expired(const KeyRequest *request, TimestampTz now) {
  /* The absolute difference, so that a clock that was set back does not block all new requests. */
  return llabs(now - request->time) >= 1000L * KEY_REQUEST_INTERVAL_MS;
}

static void request_keys(Oid database, const char *name) {
  uint64 issuer = hash_of_name(name);
  TimestampTz now = GetCurrentTimestamp();
  SpinLockAcquire(&shared->lock);
  KeyRequest *request = find(database, issuer);
  for (int i = 0; request == NULL && i < MAX_KEY_REQUESTS; i++)
    if (has_expired(&shared->requests[i], now)) request = &shared->requests[i];
  bool is_new = request != NULL && has_expired(request, now);
  if (is_new) *request = (KeyRequest){database, true, issuer, now};
  SpinLockRelease(&shared->lock);
  if (is_new) host_wake_worker(database);
}

static TimestampTz time_if_pending(Oid database, uint64 issuer) {
  SpinLockAcquire(&shared->lock);
  const KeyRequest *request = find(database, issuer);
  TimestampTz time = request != NULL && request->is_pending ? request->time : 0;
  SpinLockRelease(&shared->lock);
  return time;
}

static TimestampTz pending_since(Oid database, const char *name) {
  return time_if_pending(database, hash_of_name(name));
}

/*
 * Answers are published only when the transaction ends, so that a waiting login sees the new keys.
 */
static void on_transaction_event(XactEvent event, void *argument) {
  if (event != XACT_EVENT_COMMIT && event != XACT_EVENT_ABORT) return;
  for (int i = 0; i < list_length(answered); i++) {
    const KeyRequest *answer = list_nth(answered, i);
    SpinLockAcquire(&shared->lock);
    KeyRequest *request = find(answer->database, answer->issuer);
    if (request != NULL) *request = *answer;
    SpinLockRelease(&shared->lock);
  }
  answered = NIL;
}

static void attach(void) {
  bool is_found;
  shared = ShmemInitStruct(EXTENSION_NAME " asks", sizeof(*shared), &is_found);
  SpinLockInit(&shared->lock);
}

void project_on_load(void) {
  static KeyFetcher fetcher = {request_keys, pending_since};
  if (!process_shared_preload_libraries_in_progress) return;
  host_reserve_shared_memory(sizeof(*shared), attach);
  *find_rendezvous_variable(KEY_FETCHER_NAME) = &fetcher;
}

/* The imports of assembly/key-requests.ts. */
HOST_IMPORT(uint32, is_preloaded) {
  return shared != NULL;
}

HOST_IMPORT(uint32, has_asks) {
  sync_require_worker();
  TimestampTz now = GetCurrentTimestamp();
  bool has_any = false;
  SpinLockAcquire(&shared->lock);
  for (const KeyRequest *request = shared->requests; request < shared->requests + MAX_KEY_REQUESTS;
       request++)
    has_any |=
        request->is_pending && request->database == MyDatabaseId && !has_expired(request, now);
  SpinLockRelease(&shared->lock);
  return has_any;
}

HOST_IMPORT(uint32, is_asked, uint32 issuer, uint32 size) {
  sync_require_worker();
  return time_if_pending(MyDatabaseId, hash_of(host_bytes(issuer, size), size)) != 0;
}

HOST_IMPORT(void, answer_ask, uint32 issuer, uint32 size, uint64 started_at) {
  static bool is_watching;
  sync_require_worker();
  if (!is_watching) RegisterXactCallback(on_transaction_event, NULL);
  is_watching = true;
  MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
  KeyRequest *answer = palloc(sizeof(KeyRequest));
  *answer = (KeyRequest){MyDatabaseId, false, hash_of(host_bytes(issuer, size), size), started_at};
  answered = lappend(answered, answer);
  MemoryContextSwitchTo(caller);
}
