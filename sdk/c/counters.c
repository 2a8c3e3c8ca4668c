/* Named counters that all the server's processes share, until it restarts. */
#include "capabilities.h"

#include "common/hashfn.h"
#include "port/atomics.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"

/* This many fit in the shared memory that every server keeps spare, so no preload is needed. */
#define MAX_COUNTERS 128

typedef struct Counter {
  pg_atomic_uint64 value;
  char name[NAMEDATALEN];
} Counter;

/* As in sdk/assembly/counter.ts. */
enum { COUNTER_ADD, COUNTER_REPLACE };

/* Unused counters come last, and have an empty name. */
static Counter *counters;

static void attach(void) {
  /* The hash comes first because the server compares only the first 47 bytes of such a name. */
  const char *key =
      psprintf("%08x counters of " EXTENSION_NAME,
               hash_bytes((const unsigned char *)EXTENSION_NAME, strlen(EXTENSION_NAME)));
  bool is_found;
  counters = ShmemInitStruct(key, MAX_COUNTERS * sizeof(Counter), &is_found);
  for (int i = 0; !is_found && i < MAX_COUNTERS; i++) {
    pg_atomic_init_u64(&counters[i].value, 0);
    counters[i].name[0] = '\0';
  }
}

HOST_IMPORT(uint32, find_counter, uint32 name_slot) {
  MemoryContext caller = host_begin_answer();
  const char *name = host_take_string(host_slots(name_slot, 1));
  if (name[0] == '\0' || strlen(name) >= NAMEDATALEN)
    ereport(ERROR, errcode(ERRCODE_INVALID_NAME),
            errmsg("a counter's name must have 1 to %d bytes", NAMEDATALEN - 1));

  LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
  if (counters == NULL) attach();
  uint32 number = 0;
  while (number < MAX_COUNTERS && counters[number].name[0] != '\0' &&
         strcmp(counters[number].name, name) != 0)
    number++;
  if (number < MAX_COUNTERS) strcpy(counters[number].name, name);
  LWLockRelease(AddinShmemInitLock);

  if (number == MAX_COUNTERS)
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg(EXTENSION_NAME " already has the limit of %d counters", MAX_COUNTERS));
  MemoryContextSwitchTo(caller);
  return number;
}

/* Gives the counter's previous value. */
HOST_IMPORT(uint64, change_counter, uint32 number, uint32 change, uint64 operand) {
  if (counters == NULL || number >= MAX_COUNTERS) host_trap(WASM_RT_TRAP_OOB);
  pg_atomic_uint64 *value = &counters[number].value;
  return change == COUNTER_REPLACE ? pg_atomic_exchange_u64(value, operand)
                                   : pg_atomic_fetch_add_u64(value, operand);
}
