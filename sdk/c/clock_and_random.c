/* sdk/assembly/clock-and-random.ts is the other side. */
#include "capabilities.h"

#include "utils/timestamp.h"

HOST_IMPORT(uint64, read_clock) {
  return GetCurrentTimestamp();
}

HOST_IMPORT(void, fill_random, uint32 start, uint32 length) {
  if (!pg_strong_random(host_bytes(start, length), length))
    ereport(ERROR, errcode(ERRCODE_SYSTEM_ERROR), errmsg("could not generate random bytes"));
}
