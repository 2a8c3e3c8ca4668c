/* The guest's linear memory, of which a page costs nothing until it is used. */
#include "host.h"

#include <sys/mman.h>
#include <unistd.h>

#ifdef WASM_CHECKED_BUILD
#include <sanitizer/asan_interface.h>
#endif

#ifdef __wasm__
uint8_t *host_memory;

static void reserve_memory(void) {
  if (host_memory == NULL) host_memory = aligned_alloc(64, WASM_MEMORY_SIZE);
  if (host_memory == NULL)
    ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"),
            errdetail(EXTENSION_NAME " needs %d MiB.", WASM_MEMORY_SIZE >> 20));
}

/*
 * Wasm cannot give pages back. Only what is not zero is cleared, since a page that has never been
 * written costs nothing.
 */
static bool release_pages(uint8_t *start, size_t length) {
  for (uint64_t *word = (uint64_t *)start; word < (uint64_t *)(start + length); word += 4)
    if ((word[0] | word[1] | word[2] | word[3]) != 0) memset(word, 0, 4 * sizeof(*word));
  return true;
}
#else
uint8_t host_memory[WASM_MEMORY_SIZE] __attribute__((aligned(64)));

static void reserve_memory(void) {
#ifdef MADV_NOHUGEPAGE
  /* Otherwise one touched byte could cost each connection two megabytes. */
  madvise((void *)TYPEALIGN_DOWN(sysconf(_SC_PAGESIZE), host_memory), WASM_MEMORY_SIZE,
          MADV_NOHUGEPAGE);
#endif
}

/* Gives whole pages back to the system, which supplies zeroed ones when they are next touched. */
static bool release_pages(uint8_t *start, size_t length) {
#ifdef __linux__
  return madvise(start, length, MADV_DONTNEED) == 0;
#else
  int flags = MAP_PRIVATE | MAP_ANON | MAP_FIXED;
  return mmap(start, length, PROT_READ | PROT_WRITE, flags, -1, 0) != MAP_FAILED;
#endif
}
#endif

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

HOST_IMPORT(void, mark, uint32 start, uint32 length, uint32 accessible) {
#ifdef WASM_CHECKED_BUILD
  if (accessible)
    __asan_unpoison_memory_region(host_bytes(start, length), length);
  else
    __asan_poison_memory_region(host_bytes(start, length), length);
#endif
}

void host_clear_memory(void) {
  reserve_memory();
  w2c_host_mark(NULL, 0, WASM_MEMORY_SIZE, true);
  zero_range(host_memory, WASM_MEMORY_SIZE);
}

HOST_IMPORT(void, discard, uint32 start, uint32 length) {
  w2c_host_mark(host, start, length, true);
  zero_range(host_bytes(start, length), length);
  w2c_host_mark(host, start, length, false);
}
