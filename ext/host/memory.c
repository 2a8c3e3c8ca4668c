/* The guest's linear memory. It is zero-filled static data, so a page costs nothing until used. */
#include "host.h"

#include <sys/mman.h>
#include <unistd.h>

#ifdef WASM_CHECKED_BUILD
#include <sanitizer/asan_interface.h>
#endif

uint8_t host_memory[WASM_MEMORY_SIZE] __attribute__((aligned(64)));

/* Gives whole pages back to the system, which supplies zeroed ones when they are next touched. */
static bool release_pages(uint8_t *start, size_t length) {
#ifdef __linux__
  return madvise(start, length, MADV_DONTNEED) == 0;
#else
  int flags = MAP_PRIVATE | MAP_ANON | MAP_FIXED;
  return mmap(start, length, PROT_READ | PROT_WRITE, flags, -1, 0) != MAP_FAILED;
#endif
}

static void zero_range(uint8_t *start, size_t length) {
  uintptr_t page_size = sysconf(_SC_PAGESIZE);
  uint8_t *first = (uint8_t *)TYPEALIGN(page_size, start);
  uint8_t *last = (uint8_t *)TYPEALIGN_DOWN(page_size, start + length);
  if (first >= last || !release_pages(first, last - first)) {
    memset(start, 0, length);
    return;
  }
  memset(start, 0, first - start);
  memset(last, 0, start + length - last);
}

void host_clear_memory(void) {
#ifdef MADV_NOHUGEPAGE
  /* Otherwise one touched byte could cost each connection two megabytes. */
  madvise((void *)TYPEALIGN_DOWN(sysconf(_SC_PAGESIZE), host_memory), WASM_MEMORY_SIZE,
          MADV_NOHUGEPAGE);
#endif
  host_mark(0, WASM_MEMORY_SIZE, true);
  zero_range(host_memory, WASM_MEMORY_SIZE);
}

void host_discard(uint32_t start, uint32_t length) {
  host_mark(start, length, true);
  zero_range(host_bytes(start, length), length);
  host_mark(start, length, false);
}

void host_mark(uint32_t start, uint32_t length, bool accessible) {
#ifdef WASM_CHECKED_BUILD
  if (accessible)
    __asan_unpoison_memory_region(host_bytes(start, length), length);
  else
    __asan_poison_memory_region(host_bytes(start, length), length);
#endif
}
