/*
 * Key requests: a login that meets an unknown kid asks the launcher to fetch its issuer's keys.
 * Logins reach this file through fetcher/key_fetcher.h.
 */
#include "sync.h"

#include "common/hashfn.h"
#include "fetcher/key_fetcher.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "storage/shmem.h"
#include "storage/spin.h"
#include "utils/builtins.h"

/* An issuer's request is in one of the slots that follow its hash. If all are taken, it has none.
 */
#define SLOTS 4096
#define PROBES 16

static struct {
  slock_t lock;
  Latch *volatile launcher;
  volatile bool has_news;
  KeyRequest requests[SLOTS];
} *shared;

uint64 sync_hash_issuer(const char *hex) {
  return hash_bytes_extended((const unsigned char *)hex, strlen(hex), 0);
}

static bool is_free(const KeyRequest *request, TimestampTz now) {
  /* The second case is that of a clock which was set back. */
  return now >= request->pause_end || now < request->pause_end - 2 * KEY_REQUEST_PAUSE;
}

/* Takes the spinlock, and gives the issuer's request. With `may_add`, a free slot can become it. */
static KeyRequest *lock_and_find(Oid database, const char *name, bool may_add, TimestampTz now) {
  if (GetDatabaseEncoding() != PG_SQL_ASCII) name = pg_server_to_any(name, strlen(name), PG_UTF8);
  char *hex = palloc0(2 * strlen(name) + 1);
  hex_encode(name, strlen(name), hex);
  uint64 issuer = sync_hash_issuer(hex);
  pfree(hex);
  KeyRequest *spare = NULL;
  SpinLockAcquire(&shared->lock);
  for (int i = 0; i < PROBES; i++) {
    KeyRequest *request = &shared->requests[(issuer + murmurhash32(database) + i) % SLOTS];
    if (request->issuer == issuer && request->database == database) return request;
    if (may_add && is_free(request, now)) spare = request;
  }
  if (spare != NULL) *spare = (KeyRequest){.database = database, .issuer = issuer};
  return spare;
}

static void unlock(bool has_news) {
  SpinLockRelease(&shared->lock);
  if (!has_news) return;
  shared->has_news = true;
  if (shared->launcher != NULL) SetLatch(shared->launcher);
}

static void request_keys(Oid database, const char *name) {
  TimestampTz now = GetCurrentTimestamp();
  KeyRequest *request = lock_and_find(database, name, true, now);
  bool is_new = request != NULL && is_free(request, now);
  if (is_new) {
    request->is_hanging = request->takes_last_reply = false;
    request->made_at = now;
    request->pause_end = now + KEY_REQUEST_PAUSE;
  }
  unlock(is_new);
}

static TimestampTz pending_since(Oid database, const char *name) {
  const KeyRequest *request = lock_and_find(database, name, false, 0);
  TimestampTz time = request != NULL && !request->is_hanging ? request->made_at : 0;
  unlock(false);
  return time;
}

static void note_found_key(Oid database, const char *name) {
  KeyRequest *request = lock_and_find(database, name, false, 0);
  bool is_paused = request != NULL && request->made_at == 0 && request->pause_end != 0;
  if (is_paused) {
    request->found_in_pause = request->pause_end;
    request->pause_end = 0;
  }
  unlock(is_paused);
}

bool sync_has_new_key_requests(void) {
  shared->launcher = MyLatch;
  if (!shared->has_news) return false;
  shared->has_news = false;
  pg_memory_barrier();
  return true;
}

void sync_serve_key_requests(void (*serve)(KeyRequest *request)) {
  for (KeyRequest *slot = shared->requests; slot < shared->requests + SLOTS; slot++) {
    if (slot->made_at == 0 && slot->found_in_pause == 0) continue;
    SpinLockAcquire(&shared->lock);
    KeyRequest request = *slot, before = request;
    SpinLockRelease(&shared->lock);
    serve(&request);
    request.found_in_pause = 0;
    SpinLockAcquire(&shared->lock);
    /* If a login has changed the slot meanwhile, it is served again. */
    if (slot->made_at == before.made_at && slot->pause_end == before.pause_end) *slot = request;
    SpinLockRelease(&shared->lock);
  }
}

static void attach(void) {
  bool is_found;
  shared = ShmemInitStruct(EXTENSION_NAME " key requests", sizeof(*shared), &is_found);
  SpinLockInit(&shared->lock);
}

void project_on_load(void) {
  static KeyFetcher fetcher = {request_keys, pending_since};
  static KeyListener listener = {note_found_key};
  if (!process_shared_preload_libraries_in_progress) return;
  host_reserve_shared_memory(sizeof(*shared), attach);
  *find_rendezvous_variable(KEY_FETCHER_NAME) = &fetcher;
  *find_rendezvous_variable(KEY_LISTENER_NAME) = &listener;
  sync_plan_visits();
}

/* Copies the hashes of this database's requested issuers to `target`, and gives their count. */
HOST_IMPORT(uint32, list_requested, uint32 target, uint32 capacity) {
  uint32 count = 0;
  for (int i = 0; shared != NULL && i < SLOTS && count < capacity; i++) {
    const KeyRequest *request = &shared->requests[i];
    if (request->database == MyDatabaseId && request->made_at != 0 && !request->is_hanging)
      memcpy(host_bytes(target + 8 * count++, 8), &request->issuer, 8);
  }
  return count;
}

HOST_IMPORT(uint32, is_preloaded) {
  return shared != NULL;
}
