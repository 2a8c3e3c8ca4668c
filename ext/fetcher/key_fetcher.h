/* How a login reaches pgjwt_wasm_sync, if the server has preloaded it. Both extensions include
 * this. */
#ifndef JWT_KEY_FETCHER_H
#define JWT_KEY_FETCHER_H

#include "datatype/timestamp.h"

/* The name of a rendezvous variable. Its number changes with the struct. */
#define KEY_FETCHER_NAME "pgjwt_wasm key fetcher 1"
#define KEY_FETCHER_EXTENSION "pgjwt_wasm_sync"

typedef struct KeyFetcher {
  /* Asks for the issuer's keys, unless it has been asked too lately. */
  void (*request_keys)(Oid database, const char *issuer);
  /* When the fetch that is under way was asked for, or 0 if there is none. */
  TimestampTz (*pending_since)(Oid database, const char *issuer);
} KeyFetcher;

#endif
