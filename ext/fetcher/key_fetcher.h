/* How a login reaches pgjwt_wasm_sync, if the server has preloaded it. Both extensions include
 * this. */
#ifndef JWT_KEY_FETCHER_H
#define JWT_KEY_FETCHER_H

#include "datatype/timestamp.h"

/* The name of a rendezvous variable. Raise its number whenever KeyFetcher's layout changes. */
#define KEY_FETCHER_NAME "pgjwt_wasm key fetcher 1"
#define KEY_FETCHER_EXTENSION "pgjwt_wasm_sync"

/* How long a login waits for its issuer's keys. */
#define KEY_WAIT_MS 2000

typedef struct KeyFetcher {
  /* Requests a fetch of the issuer's keys, unless one was requested too recently. */
  void (*request_keys)(Oid database, const char *issuer);
  /* When the pending fetch was requested, or 0 if there is none to wait for. */
  TimestampTz (*pending_since)(Oid database, const char *issuer);
} KeyFetcher;

/* Apart from KeyFetcher, so that either library still works with the other's last release. */
#define KEY_LISTENER_NAME "pgjwt_wasm key listener 1"

typedef struct KeyListener {
  /* The fetch brought the key that a token named, so that token did not make its kid up. */
  void (*note_found_key)(Oid database, const char *issuer);
} KeyListener;

#endif
