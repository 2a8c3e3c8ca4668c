/*
 * Counts logins for the whole server. Without a preload, the table goes in the shared memory that
 * PostgreSQL leaves spare. Shared memory starts as zeros, and the counters are atomic, so no
 * lock is needed.
 */
#include "session.h"

#include "access/htup_details.h"
#include "common/hashfn.h"
#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "port/atomics.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"
#include "utils/memutils.h"

/*
 * A named counter is for one issuer and one outcome. The other 32 are for an outcome alone, when a
 * login has no trusted issuer or the named counters are full. There are fewer than 32 outcomes.
 */
#define NAMED_COUNTERS 192
#define ALL_COUNTERS (NAMED_COUNTERS + 32)

typedef struct Counter {
  /* A hash of the issuer and the outcome. The process that sets it then writes those two labels. */
  pg_atomic_uint64 key;
  pg_atomic_uint64 logins;
  pg_atomic_uint32 is_labelled;
  char outcome[28];
  char issuer[144];
} Counter;

static Counter *counters;

#ifdef __wasm__
/* PGlite is one process. */
static void attach(void) {
  counters = MemoryContextAllocZero(TopMemoryContext, ALL_COUNTERS * sizeof(Counter));
}

void jwt_reserve_counters(void) {
}
#else
/* Fails quietly: if the spare shared memory is used up, logins must still work. */
static void attach(void) {
  MemoryContext context = CurrentMemoryContext;
  bool exits_on_error = ExitOnAnyError;
  uint32 interrupt_holdoffs = InterruptHoldoffCount, cancel_holdoffs = QueryCancelHoldoffCount;
  ExitOnAnyError = false;
  PG_TRY();
  {
    bool was_there;
    counters =
        ShmemInitStruct(EXTENSION_NAME " logins", ALL_COUNTERS * sizeof(Counter), &was_there);
  }
  PG_CATCH();
  {
    /* No rollback follows, and 19 raises this error while it holds ShmemIndexLock. */
    LWLockReleaseAll();
    MemoryContextSwitchTo(context);
    FlushErrorState();
  }
  PG_END_TRY();
  ExitOnAnyError = exits_on_error;
  InterruptHoldoffCount = interrupt_holdoffs;
  QueryCancelHoldoffCount = cancel_holdoffs;
}

void jwt_reserve_counters(void) {
  host_reserve_shared_memory(ALL_COUNTERS * sizeof(Counter), attach);
}
#endif

static bool try_to_attach(void) {
  static bool has_tried;
  if (counters == NULL && !has_tried) attach();
  has_tried = true;
  return counters != NULL;
}

static bool count_within(Counter *range, uint64 size, const char *issuer, const char *outcome) {
  uint64 key = hash_bytes_extended((const uint8 *)outcome, strlen(outcome), 0);
  key = hash_bytes_extended((const uint8 *)issuer, strlen(issuer), key) | 1;
  for (uint64 step = 0; step < size; step++) {
    Counter *counter = &range[(key / 2 + step) % size];
    uint64 owner = pg_atomic_read_u64(&counter->key);
    if (owner == 0 && pg_atomic_compare_exchange_u64(&counter->key, &owner, key)) {
      snprintf(counter->issuer, sizeof(counter->issuer), "%s", issuer);
      snprintf(counter->outcome, sizeof(counter->outcome), "%s", outcome);
      pg_atomic_fetch_add_u32(&counter->is_labelled, 1);
    } else if (owner != key) {
      continue;
    }
    pg_atomic_fetch_add_u64(&counter->logins, 1);
    return true;
  }
  return false;
}

void jwt_count_login(NullableDatum issuer, NullableDatum error) {
  if (!try_to_attach()) return;
  const char *outcome = error.isnull ? "accepted" : jwt_string(error);
  if (issuer.isnull || !count_within(counters, NAMED_COUNTERS, jwt_string(issuer), outcome))
    count_within(counters + NAMED_COUNTERS, ALL_COUNTERS - NAMED_COUNTERS, "", outcome);
}

/* A label may have been cut inside a character, or come from a database of another encoding. */
static Datum readable(const char *label) {
  char *text = pstrdup(label);
  if (!pg_verifymbstr(text, strlen(text), true))
    for (char *byte = text; *byte != '\0'; byte++) *byte = IS_HIGHBIT_SET(*byte) ? '?' : *byte;
  return CStringGetTextDatum(text);
}

EXPORTED_FUNCTION(jwt_stats) {
  if (!try_to_attach())
    ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY),
            errmsg("logins are not counted, because the server had no shared memory to spare"),
            errhint("Add " EXTENSION_NAME " to shared_preload_libraries, and restart the server."));
  FuncCallContext *call = SRF_IS_FIRSTCALL() ? SRF_FIRSTCALL_INIT() : SRF_PERCALL_SETUP();
  TupleDesc columns;
  if (get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE || columns->natts != 3)
    elog(ERROR, "jwt_stats must return three columns");
  for (; call->call_cntr < ALL_COUNTERS; call->call_cntr++) {
    Counter *counter = &counters[call->call_cntr];
    if (pg_atomic_read_u32(&counter->is_labelled) == 0) continue;
    pg_read_barrier();
    Datum values[] = {readable(counter->issuer), readable(counter->outcome),
                      Int64GetDatum(pg_atomic_read_u64(&counter->logins))};
    bool nulls[] = {call->call_cntr >= NAMED_COUNTERS, false, false};
    SRF_RETURN_NEXT(call,
                    HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(columns), values, nulls)));
  }
  SRF_RETURN_DONE(call);
}
