/* What pgjwt_wasm_sync cannot do in Wasm. docs/internals/identity.md shows how the parts fit. */
#ifndef SYNC_H
#define SYNC_H

#include "capabilities/capabilities.h"

#include "utils/timestamp.h"

/* Tokens with unknown keys cause at most one fetch of an address in this time. */
#define KEY_REQUEST_PAUSE (10 * USECS_PER_SEC)

/* The server removes such files when it starts, and backups leave them out. visit.ts names it too.
 */
#define MAIL_FOLDER "base/pgsql_tmp"
#define MAIL_PREFIX MAIL_FOLDER "/pgsql_tmp_" EXTENSION_NAME "."

/* The module passes text as UTF-8, by address and size. */
static inline char *sync_string(uint32 address, uint32 size) {
  return pnstrdup(host_bytes(address, size), size);
}

/* Also true if the clock has been set back. */
static inline bool sync_has_passed(int64 microseconds, TimestampTz since) {
  TimestampTz now = GetCurrentTimestamp();
  return now < since || now - since >= microseconds;
}

static inline bool sync_is_worker(void) {
  return MyBgworkerEntry != NULL && strcmp(MyBgworkerEntry->bgw_library_name, EXTENSION_NAME) == 0;
}

/* files.c */
bool sync_write_file(const char *path, const char *bytes, size_t size, bool is_durable);

/* http.c */
typedef struct HttpRequest HttpRequest;

HttpRequest *sync_start_request(const char *url);
/* Gives NULL until the request has ended, and then the reply, as JSON. */
char *sync_read_reply(const HttpRequest *request, TimestampTz now, bool *has_timed_out);
void sync_free_request(HttpRequest *request);
/* Advances all requests, for up to 10 ms. Says whether any has ended. */
bool sync_drive_requests(void);
int sync_count_requests(void);
uint64 sync_hash_host(const char *url);

/* addresses.c */
typedef struct Address {
  /* The URL's SHA-256 in hex, which names the file of its last reply. */
  char digest[65];
  char *url;
  uint64 host;
  int issuer_count;
  /* The fetch that is under way, and whether a login asked for the last one that started. */
  HttpRequest *request;
  bool was_requested;
  TimestampTz started_at, ended_at;
  bool has_reply, has_timed_out, has_host_timed_out;
  /* The last requested fetch. It also answers the key requests that are made before pause_end. */
  TimestampTz requested_at, pause_end;
  /* Set afresh for each sync_start_fetches. wanted_since is DT_NOEND if no fetch is wanted. */
  TimestampTz wanted_since;
  bool is_requested;
} Address;

Address *sync_find_address(const char *digest, const char *url);
bool sync_is_hanging(const Address *address);
void sync_collect_replies(void);
void sync_start_fetches(void);

/* key_requests.c */
typedef struct KeyRequest {
  Oid database;
  /* Logins do not wait for an address that hangs. */
  bool is_hanging;
  /* It needs no new fetch, since its database has yet to store the last one's reply. */
  bool takes_last_reply;
  uint64 issuer;
  /* 0 once it is answered. */
  TimestampTz made_at;
  /* Until then, logins make no new request for this issuer. */
  TimestampTz pause_end;
  /* If a login has just found the key that it asked for, the end of the pause to cut short. */
  TimestampTz found_in_pause;
} KeyRequest;

/* Takes the name's UTF-8 in hex, and gives what SQL's hashtextextended would. */
uint64 sync_hash_issuer(const char *hex);
/* Says whether a login has made a request or found its key since the last call. */
bool sync_has_new_key_requests(void);
/* `serve` gets each request that needs attention, and may change it. */
void sync_serve_key_requests(void (*serve)(KeyRequest *request));

/* schedule.c */
void sync_plan_visits(void);

#endif
