/* All the runtime that wasm2c's output needs, for one instance with a memory of fixed size. */
#ifndef WASM_RT_H
#define WASM_RT_H

#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "guest.h"

#define LIKELY(x) __builtin_expect(!!(x), 1)
#define UNLIKELY(x) __builtin_expect(!!(x), 0)
#define wasm_rt_trap host_trap
#define wasm_rt_memcpy __builtin_memcpy
#define wasm_rt_unreachable() __builtin_unreachable()
#define wasm_rt_is_initialized() true

/*
 * The build puts these in place of wasm2c's own (loader/compile/4-c/wasm-to-c.ts). Adding as
 * integers lets gcc fold an access's constant offset into the instruction.
 */
#define WASM_ADDRESS(address) ((uint8_t *)((uintptr_t)host_memory + (address)))
#define WASM_CHECK_ACCESS(address, type)                                                           \
  if (UNLIKELY((address) > WASM_MEMORY_SIZE - sizeof(type))) host_trap(WASM_RT_TRAP_OOB)

extern volatile sig_atomic_t InterruptPending;
#define WASM_POLL()                                                                                \
  if (UNLIKELY(InterruptPending)) host_poll()
#ifdef __wasm__
/*
 * In Wasm, only variables whose address is taken use the stack that PostgreSQL can measure. This
 * array stands in for the rest of a function's frame.
 */
#define WASM_CLAIM_STACK()                                                                         \
  char frame[512];                                                                                 \
  __asm__ volatile("" : : "r"(frame))
#else
#define WASM_CLAIM_STACK()
#endif
#define WASM_POLL_WITH_STACK()                                                                     \
  WASM_CLAIM_STACK();                                                                              \
  if (UNLIKELY(InterruptPending || (uintptr_t)__builtin_frame_address(0) < host_stack_mark))       \
  host_poll()

/* Heads a function whose body is compiled twice, once with BMI's rotations and its AND NOT. */
#ifdef __x86_64__
#define WASM_WITH_BMI(name, parameters, arguments)                                                 \
  static inline __attribute__((always_inline)) void name##_body parameters;                        \
  static __attribute__((target("bmi,bmi2"))) void name##_bmi parameters {                          \
    name##_body arguments;                                                                         \
  }                                                                                                \
  void name parameters {                                                                           \
    if (host_has_bmi)                                                                              \
      name##_bmi arguments;                                                                        \
    else                                                                                           \
      name##_body arguments;                                                                       \
  }                                                                                                \
  static inline void name##_body parameters
#else
#define WASM_WITH_BMI(name, parameters, arguments) void name parameters
#endif

typedef enum {
  WASM_RT_I32,
  WASM_RT_I64,
  WASM_RT_F32,
  WASM_RT_F64,
} wasm_rt_type_t;

/* wasm2c checks bulk operations and data segments against `size`. */
typedef struct {
  uint64_t pages;
  uint64_t size;
} wasm_rt_memory_t;

static inline void wasm_rt_allocate_memory(wasm_rt_memory_t *memory, uint64_t pages,
                                           uint64_t max_pages, bool is64, uint32_t page_size) {
  if (pages * page_size != WASM_MEMORY_SIZE || max_pages != pages || is64)
    host_trap(WASM_RT_TRAP_OUT_OF_MEMORY);
  *memory = (wasm_rt_memory_t){pages, WASM_MEMORY_SIZE};
}

/* The memory cannot grow. An allocator asks only when it has run out, so say that clearly. */
static inline uint64_t wasm_rt_grow_memory(wasm_rt_memory_t *memory, uint64_t pages) {
  if (pages > 0) host_trap(WASM_RT_TRAP_OUT_OF_MEMORY);
  return memory->pages;
}

static inline void wasm_rt_free_memory(wasm_rt_memory_t *memory) {
  memory->size = 0;
}

typedef const char *wasm_rt_func_type_t;
typedef void (*wasm_rt_function_ptr_t)(void);
typedef void *wasm_rt_externref_t;

typedef struct {
  void *unused;
} wasm_rt_tailcallee_t;

typedef struct {
  wasm_rt_func_type_t func_type;
  wasm_rt_function_ptr_t func;
  wasm_rt_tailcallee_t func_tailcallee;
  void *module_instance;
} wasm_rt_funcref_t;

#define wasm_rt_funcref_null_value ((wasm_rt_funcref_t){0})
#define wasm_rt_externref_null_value NULL

typedef struct {
  wasm_rt_funcref_t *data;
  uint32_t size;
} wasm_rt_funcref_table_t;

typedef struct {
  wasm_rt_externref_t *data;
  uint32_t size;
} wasm_rt_externref_table_t;

static inline void wasm_rt_allocate_funcref_table(wasm_rt_funcref_table_t *table, uint32_t size,
                                                  uint32_t max_size) {
  (void)max_size;
  table->data = calloc(size, sizeof(wasm_rt_funcref_t));
  if (table->data == NULL && size > 0) host_trap(WASM_RT_TRAP_OUT_OF_MEMORY);
  table->size = size;
}

static inline void wasm_rt_free_funcref_table(wasm_rt_funcref_table_t *table) {
  free(table->data);
  *table = (wasm_rt_funcref_table_t){0};
}

#endif
