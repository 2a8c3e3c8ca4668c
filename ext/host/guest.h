/* The boundary between the compiled module and its host. It needs no PostgreSQL header. */
#ifndef WASM_GUEST_H
#define WASM_GUEST_H

#include <stdbool.h>
#include <stdint.h>

#include "extension.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__ || (__SIZEOF_POINTER__ != 8 && !defined(__wasm__))
#error "the Wasm host needs a 64-bit little-endian processor, or PGlite"
#endif

#pragma GCC visibility push(hidden)

/* Makes an instance in zeroed memory, and gives the address of a call's slots (slot.h). */
uint32_t host_guest_instantiate(void);
/* Calls an @sql function by its number. Returns whether host_guest_finish has memory to free. */
bool host_guest_call(uint32_t function);
/* Tells the guest that the result has been read. */
void host_guest_finish(void);
/* Between suspending and resuming, host_guest_finish keeps what the outer call has allocated. */
uint64_t host_guest_suspend(void);
void host_guest_resume(uint64_t mark);
/* Zeroes the sums of wide.h, which are outside the module's memory. */
void host_guest_clear_sums(void);

#ifdef __wasm__
/* In PGlite, a library's file would have to hold every zero. So there it is on the heap. */
extern uint8_t *host_memory;
#else
/* A fixed address and size make a bounds check one comparison, and often none. */
extern uint8_t host_memory[WASM_MEMORY_SIZE];
#endif

/* What the project's generator gave as constants.bin. */
extern const uint64_t host_constants[];
extern const uint32_t host_constants_size;

/* Whether the module may use x86's BMI instructions, lanes.h and quads.h. */
extern bool host_has_bmi;
extern bool host_has_lanes;
extern bool host_has_quads;

/* The line of the project's source that is running: the file's number and the line's, packed
 * together. */
extern uint32_t host_place;

/*
 * When the C stack grows past this address, the guest calls host_poll, which checks for a cancel
 * and for stack overflow, and then moves the mark.
 */
extern uintptr_t host_stack_mark;

typedef enum WasmTrap {
  WASM_RT_TRAP_OOB,
  WASM_RT_TRAP_INT_OVERFLOW,
  WASM_RT_TRAP_DIV_BY_ZERO,
  WASM_RT_TRAP_INVALID_CONVERSION,
  WASM_RT_TRAP_UNREACHABLE,
  WASM_RT_TRAP_CALL_INDIRECT,
  WASM_RT_TRAP_OUT_OF_MEMORY,
} WasmTrap;

/*
 * "leaf" lets the C compiler keep the module's globals in registers across a check. A module that
 * catches errors reads them after a trap, so its WASM_LEAF is empty.
 */
__attribute__((noreturn, cold, WASM_LEAF)) void host_trap(WasmTrap trap);
__attribute__((cold, leaf)) void host_poll(void);

#pragma GCC visibility pop

#endif
