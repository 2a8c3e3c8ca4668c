/* Reserves shared memory for a preloaded library, which must not rely on what the server has spare.
 */
#include "host.h"

#ifndef __wasm__
#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/shmem.h"
#include "utils/memutils.h"

static Size reserved_size;
/* Each element is an `attach` of host_reserve_shared_memory. */
static List *attachers;
static shmem_startup_hook_type next_startup_hook;

static void on_startup(void) {
  if (next_startup_hook != NULL) next_startup_hook();
  for (int i = 0; i < list_length(attachers); i++) ((void (*)(void))list_nth(attachers, i))();
}

#if PG_VERSION_NUM >= 150000
static shmem_request_hook_type next_request_hook;

static void on_request(void) {
  if (next_request_hook != NULL) next_request_hook();
  RequestAddinShmemSpace(reserved_size);
}
#endif

void host_reserve_shared_memory(Size size, void (*attach)(void)) {
  if (attachers == NIL) {
    next_startup_hook = shmem_startup_hook;
    shmem_startup_hook = on_startup;
#if PG_VERSION_NUM >= 150000
    next_request_hook = shmem_request_hook;
    shmem_request_hook = on_request;
#endif
  }
#if PG_VERSION_NUM < 150000
  RequestAddinShmemSpace(CACHELINEALIGN(size));
#endif
  reserved_size += CACHELINEALIGN(size);
  MemoryContext previous = MemoryContextSwitchTo(TopMemoryContext);
  attachers = lappend(attachers, (void *)attach);
  MemoryContextSwitchTo(previous);
}
#endif
