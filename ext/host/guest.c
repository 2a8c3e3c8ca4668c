/* Wraps the module's C, and gives the host the functions that guest.h declares. */
#include "wasm-rt.h"
#include "wide.h"

/* These imports of sdk/assembly/runtime/host.ts are inlined. The rest are each a HOST_IMPORT. */
WASM_IMPORT void w2c_host_poll(struct w2c_host *host) {
  WASM_POLL();
}

WASM_IMPORT void w2c_host_constants(struct w2c_host *host, uint32_t target, uint32_t offset,
                                    uint32_t length) {
  if ((uint64_t)target + length > WASM_MEMORY_SIZE ||
      (uint64_t)offset + length > host_constants_size)
    host_trap(WASM_RT_TRAP_OOB);
  memcpy(WASM_ADDRESS(target), (const uint8_t *)host_constants + offset, length);
}

WASM_IMPORT uint64_t w2c_host_opaque(struct w2c_host *host, uint64_t value) {
  __asm__("" : "+r"(value));
  return value;
}

WASM_IMPORT uint32_t w2c_host_get_place(struct w2c_host *host) {
  return host_place;
}

WASM_IMPORT void w2c_host_set_place(struct w2c_host *host, uint32_t place) {
  host_place = place;
}

#include "guest.inc"

static w2c_guest module;

uint32_t host_guest_instantiate(void) {
  wasm2c_guest_free(&module);
  wasm2c_guest_instantiate(&module, NULL);
  w2c_guest_initialize(&module);
  return w2c_guest_begin(&module);
}

bool host_guest_call(uint32_t function) {
  return w2c_guest_call(&module, function);
}

void host_guest_finish(void) {
  w2c_guest_finish(&module);
}

uint64_t host_guest_suspend(void) {
  return w2c_guest_suspend(&module);
}

void host_guest_resume(uint64_t mark) {
  w2c_guest_resume(&module, mark);
}

void host_guest_clear_sums(void) {
  memset(wide_sums, 0, sizeof(wide_sums));
}
