/*
 * Handles to objects that stay in the module between calls: streams and aggregates' states. The
 * memory context that owns a handle often ends during an abort, when the guest cannot be called. So
 * the guest is told to drop the object when a later call begins.
 */
#include "capabilities.h"

#include "utils/memutils.h"

static struct {
  uint64 generation;
  uint32 count;
  /* The numbers that can be reused. There is room for all `count`, so a release cannot fail. */
  uint32 *released;
  uint32 capacity;
  uint32 released_count;
  /* The guest has already dropped the objects of this many numbers at the start of `released`. */
  uint32 dropped_count;
} numbers;

static void drop_released(void) {
  while (numbers.dropped_count < numbers.released_count) {
    host_instance.frame[1].bits = numbers.released[numbers.dropped_count++];
    host_guest_call(host_drop_function);
  }
}

static void release(void *argument) {
  WasmHandle *handle = argument;
  if (handle->generation != host_instance.generation) return;
  numbers.released[numbers.released_count++] = handle->number;
  host_instance.pending_cleanup = drop_released;
}

static uint32 free_number(void) {
  if (numbers.generation != host_instance.generation) {
    numbers.generation = host_instance.generation;
    numbers.count = numbers.released_count = numbers.dropped_count = 0;
  }
  if (numbers.released_count > 0) {
    numbers.released_count--;
    numbers.dropped_count = Min(numbers.dropped_count, numbers.released_count);
    return numbers.released[numbers.released_count];
  }
  if (numbers.count == numbers.capacity) {
    uint32 capacity = Max(64, 2 * numbers.capacity);
    uint32 *larger = MemoryContextAlloc(TopMemoryContext, capacity * sizeof(uint32));
    if (numbers.released != NULL) pfree(numbers.released);
    numbers.released = larger;
    numbers.capacity = capacity;
  }
  return numbers.count++;
}

WasmHandle *host_new_handle(MemoryContext owner) {
  WasmHandle *handle = MemoryContextAlloc(owner, sizeof(WasmHandle));
  *handle = (WasmHandle){free_number(), host_instance.generation, {release, handle}};
  MemoryContextRegisterResetCallback(owner, &handle->at_end);
  return handle;
}

uint32 host_handle_number(const WasmHandle *handle) {
  if (handle->generation != host_instance.generation)
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("a stream or an aggregate of " EXTENSION_NAME " cannot go on"),
            errdetail("A call to the module has failed since it began, and the module's memory "
                      "was lost with it."));
  return handle->number;
}
