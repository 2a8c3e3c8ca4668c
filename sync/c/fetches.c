/*
 * The imports of assembly/fetch.ts. A fetch that a login requested is shared by the whole server,
 * through a file named after the URL. The process that locks the file makes the HTTP request, and
 * other databases read the reply from the file.
 */
#include "sync.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/builtins.h"
#include "utils/fmgrprotos.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

/* The server removes files with this prefix when it starts, and backups leave them out. */
#define SHARED_FOLDER "base/pgsql_tmp"
#define SHARED_PREFIX SHARED_FOLDER "/pgsql_tmp_" EXTENSION_NAME "."
#define MAX_FETCHES 256
#define SLOW_SECONDS 2
#define TOUCH_MS 200

typedef struct Fetch {
  MemoryContext context;
  /* The shared file, or -1. */
  int file;
  bool has_started;
  HttpRequest request;
} Fetch;

/* The module refers to each fetch by its index here. */
static Fetch *fetches[MAX_FETCHES];

static Fetch *fetch_at(uint32 number) {
  if (number >= MAX_FETCHES || fetches[number] == NULL) host_trap(WASM_RT_TRAP_OOB);
  return fetches[number];
}

static void stop_sharing(Fetch *fetch) {
  if (fetch->file >= 0) close(fetch->file);
  fetch->file = -1;
}

static void end_fetch(uint32 number) {
  Fetch *fetch = fetch_at(number);
  sync_stop_request(&fetch->request);
  stop_sharing(fetch);
  fetches[number] = NULL;
  MemoryContextDelete(fetch->context);
}

/*
 * Only the worker's fetches outlast a transaction. In any other process, a fetch that is still here
 * was cut short by an error.
 */
static void on_transaction_event(XactEvent event, void *argument) {
  for (uint32 number = 0; !sync_is_worker() && number < MAX_FETCHES; number++)
    if (fetches[number] != NULL) end_fetch(number);
}

/* Gives -1 on failure, as on a full disk. The database then fetches for itself. */
static int open_shared_file(uint32 url, uint32 url_size) {
  Datum bytes = PointerGetDatum(cstring_to_text_with_len(host_bytes(url, url_size), url_size));
  Datum name = DirectFunctionCall2(binary_encode, DirectFunctionCall1(sha256_bytea, bytes),
                                   CStringGetTextDatum("hex"));
  (void)MakePGDirectory(SHARED_FOLDER);
  return BasicOpenFile(psprintf(SHARED_PREFIX "%s", TextDatumGetCString(name)), O_RDWR | O_CREAT);
}

static ssize_t size_of(const Reply *reply) {
  return offsetof(Reply, body) + reply->body_size;
}

/*
 * Stops waiting for another database's fetch of the same URL. Otherwise a provider that hangs would
 * tie up one worker process for each database that uses it.
 */
static void give_up_if_slow(Fetch *fetch) {
  Reply *reply = &fetch->request.reply;
  TimestampTz now = GetCurrentTimestamp();
  struct stat file;
  /* A process that has only just locked the file may not have updated its mtime yet. */
  if (!TimestampDifferenceExceeds(reply->started_at, now, TOUCH_MS) ||
      fstat(fetch->file, &file) != 0 || time(NULL) - file.st_mtime <= SLOW_SECONDS)
    return;
  fetch->has_started = true;
  reply->status = -1;
  reply->ended_at = now;
  stop_sharing(fetch);
}

static void advance(Fetch *fetch) {
  Reply *reply = &fetch->request.reply;
  if (!fetch->has_started) {
    if (fetch->file >= 0 && flock(fetch->file, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
      return give_up_if_slow(fetch);
    fetch->has_started = true;
    ssize_t size = fetch->file >= 0 ? pread(fetch->file, reply, sizeof(Reply), 0) : 0;
    TimestampTz now = GetCurrentTimestamp();
    if (size >= (ssize_t)offsetof(Reply, body) && size == size_of(reply) &&
        reply->started_at <= now &&
        !TimestampDifferenceExceeds(reply->started_at, now, KEY_REQUEST_INTERVAL_MS))
      return stop_sharing(fetch);
    if (fetch->file >= 0) futimens(fetch->file, NULL);
    sync_start_request(&fetch->request);
  }
  if (reply->ended_at == 0 || fetch->file < 0) return;
  if (ftruncate(fetch->file, 0) != 0 ||
      pwrite(fetch->file, reply, size_of(reply), 0) != size_of(reply))
    ereport(LOG, errmsg(EXTENSION_NAME " could not share a reply with other databases: %m"));
  stop_sharing(fetch);
}

HOST_IMPORT(uint32, begin_fetch, uint32 url, uint32 url_size, uint32 ca_file, uint32 ca_file_size,
            uint32 allows_http, uint32 is_shared) {
  static bool is_watching;
  if (!is_watching) RegisterXactCallback(on_transaction_event, NULL);
  is_watching = true;
  uint32 number = 0;
  while (number < MAX_FETCHES && fetches[number] != NULL) number++;
  if (number == MAX_FETCHES) elog(ERROR, "too many fetches at once");

  MemoryContext context =
      AllocSetContextCreate(TopMemoryContext, "key fetch", ALLOCSET_SMALL_SIZES);
  MemoryContext caller = MemoryContextSwitchTo(context);
  Fetch *fetch = palloc(sizeof(Fetch));
  memset(fetch, 0, offsetof(Fetch, request.reply.headers));
  fetch->context = context;
  fetch->request.reply.started_at = GetCurrentTimestamp();
  fetch->request.url = sync_string(url, url_size);
  fetch->request.ca_file = sync_string(ca_file, ca_file_size);
  fetch->request.allows_http = allows_http;
  MemoryContextSwitchTo(caller);
  fetch->file = is_shared ? open_shared_file(url, url_size) : -1;
  fetches[number] = fetch;
  advance(fetch);
  return number;
}

HOST_IMPORT(void, await_fetches, uint32 milliseconds) {
  sync_drive_requests(Min(milliseconds, 100));
  for (uint32 number = 0; number < MAX_FETCHES; number++)
    if (fetches[number] != NULL) advance(fetches[number]);
}

/* As in assembly/fetch.ts. For the failure, the headers and the body, read_reply gives a size. */
enum { PART_STARTED_AT, PART_ENDED_AT, PART_STATUS, PART_FAILURE, PART_HEADERS, PART_BODY };

/* For a part that has a size, also copies its bytes to `target`, unless `target` is 0. */
HOST_IMPORT(uint64, read_reply, uint32 number, uint32 part, uint32 target) {
  const Fetch *fetch = fetch_at(number);
  const Reply *reply = &fetch->request.reply;
  if (part == PART_STARTED_AT) return reply->started_at;
  if (part == PART_ENDED_AT) return reply->ended_at;
  if (part == PART_STATUS) return reply->status;
  const char *bytes = part == PART_FAILURE   ? reply->failure
                      : part == PART_HEADERS ? reply->headers
                                             : reply->body;
  uint32 size = part == PART_FAILURE   ? strlen(bytes)
                : part == PART_HEADERS ? reply->headers_size
                                       : reply->body_size;
  if (target != 0) memcpy(host_bytes(target, size), bytes, size);
  return size;
}

HOST_IMPORT(void, end_fetch, uint32 number) {
  end_fetch(number);
}
