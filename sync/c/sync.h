/* What pgjwt_wasm_sync cannot do in Wasm. */
#ifndef SYNC_H
#define SYNC_H

#include "capabilities/capabilities.h"

#include "datatype/timestamp.h"

/* Tokens with unknown keys cause at most one fetch of a URL in this time. */
#define KEY_REQUEST_INTERVAL_MS 10000

/* The module passes text as UTF-8, by address and size. */
static inline char *sync_string(uint32 address, uint32 size) {
  return pnstrdup(host_bytes(address, size), size);
}

static inline bool sync_is_worker(void) {
  return MyBgworkerEntry != NULL && strcmp(MyBgworkerEntry->bgw_library_name, EXTENSION_NAME) == 0;
}

static inline void sync_require_worker(void) {
  if (!sync_is_worker())
    ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
            errmsg("only the worker of " EXTENSION_NAME " may call this function"));
}

/* http.c */
#define MAX_HEADERS_SIZE (64 << 10)
/* One byte more than the database accepts, so that it notices an oversized body and refuses it. */
#define MAX_BODY_SIZE ((1 << 20) + 1)

/* Contains no pointers, so that it can be shared through a file. */
typedef struct Reply {
  TimestampTz started_at;
  TimestampTz ended_at;
  int32 status;
  uint32 headers_size;
  uint32 body_size;
  /* Empty if the server answered. */
  char failure[256];
  char headers[MAX_HEADERS_SIZE];
  char body[MAX_BODY_SIZE];
} Reply;

typedef struct HttpRequest {
  const char *url;
  const char *ca_file;
  bool allows_http;
  /* NULL unless the request is under way. */
  void *curl;
  /* Complete once its ended_at is set. */
  Reply reply;
} HttpRequest;

void sync_start_request(HttpRequest *request);
void sync_stop_request(HttpRequest *request);
/* Advances all HTTP requests. Waits for up to `milliseconds`, unless a request has just ended. */
void sync_drive_requests(int milliseconds);

#endif
