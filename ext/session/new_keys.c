/* A token with an unknown kid waits for pgjwt_wasm_sync to fetch its issuer's keys. */
#include "session.h"

#include "access/xlog.h"
#include "fetcher/key_fetcher.h"

#ifndef __wasm__
#include "commands/extension.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/latch.h"
#include "utils/timestamp.h"

#define POLL_MS 5

bool jwt_has_key_fetcher(Oid database) {
  return *find_rendezvous_variable(KEY_FETCHER_NAME) != NULL && !RecoveryInProgress() &&
         OidIsValid(database) &&
         (database != MyDatabaseId || OidIsValid(get_extension_oid(KEY_FETCHER_EXTENSION, true)));
}

void jwt_await_keys(Oid database, Datum issuer, TimestampTz *first_wait) {
  const KeyFetcher *fetcher = *find_rendezvous_variable(KEY_FETCHER_NAME);
  const char *name = TextDatumGetCString(issuer);
  fetcher->request_keys(database, name);
  if (*first_wait == 0) *first_wait = GetCurrentTimestamp();
  /*
   * The limit counts from the first request for these keys. So while a provider hangs, tokens with
   * made-up kids do not each wait for the whole of it.
   */
  for (TimestampTz requested_at; (requested_at = fetcher->pending_since(database, name)) != 0;) {
    if (TimestampDifferenceExceeds(Min(requested_at, *first_wait), GetCurrentTimestamp(),
                                   KEY_WAIT_MS - POLL_MS))
      break;
    (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, POLL_MS,
                    PG_WAIT_EXTENSION);
    ResetLatch(MyLatch);
    CHECK_FOR_INTERRUPTS();
  }
}

void jwt_note_found_key(Oid database, Datum issuer) {
  const KeyListener *listener = *find_rendezvous_variable(KEY_LISTENER_NAME);
  if (listener != NULL) listener->note_found_key(database, TextDatumGetCString(issuer));
}
#else
bool jwt_has_key_fetcher(Oid database) {
  return false;
}

void jwt_await_keys(Oid database, Datum issuer, TimestampTz *first_wait) {
}

void jwt_note_found_key(Oid database, Datum issuer) {
}
#endif
