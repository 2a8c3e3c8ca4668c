/* The ways in which a call is cut short: a cancel, a stack that is too deep, or a trap. */
#include "host.h"

#include "miscadmin.h"

/* Far less than the half megabyte that PostgreSQL keeps free beyond max_stack_depth. */
#define STACK_BETWEEN_POLLS (16 * 1024)
/* As in loader/compile/2-glue/source-locations.ts. */
#define LINE_BITS 20

uintptr_t host_stack_mark = UINTPTR_MAX;
uint32_t host_place;

void host_poll(void) {
  if (host_module.poll != NULL) host_module.poll();
  CHECK_FOR_INTERRUPTS();
  check_stack_depth();
  host_stack_mark = (uintptr_t)__builtin_frame_address(0) - STACK_BETWEEN_POLLS;
}

int host_errdetail_place(void) {
  uint32 file = host_place >> LINE_BITS;
  if (host_place == 0 || file >= host_module.file_count) return 0;
  return errdetail("At %s, line %u.", host_module.files[file], host_place % (1 << LINE_BITS));
}

static const struct {
  int sqlstate;
  const char *cause;
} traps[] = {
    [WASM_RT_TRAP_OOB] = {ERRCODE_EXTERNAL_ROUTINE_EXCEPTION, "out-of-bounds memory access"},
    [WASM_RT_TRAP_INT_OVERFLOW] = {ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE, "integer overflow"},
    [WASM_RT_TRAP_DIV_BY_ZERO] = {ERRCODE_DIVISION_BY_ZERO, "division by zero"},
    [WASM_RT_TRAP_INVALID_CONVERSION] = {ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE, "invalid conversion"},
    [WASM_RT_TRAP_UNREACHABLE] = {ERRCODE_EXTERNAL_ROUTINE_EXCEPTION, "unreachable code reached"},
    [WASM_RT_TRAP_CALL_INDIRECT] = {ERRCODE_EXTERNAL_ROUTINE_EXCEPTION, "invalid indirect call"},
    [WASM_RT_TRAP_OUT_OF_MEMORY] = {ERRCODE_OUT_OF_MEMORY, "out of memory"},
};

void host_trap(WasmTrap trap) {
  bool is_exhausted = trap == WASM_RT_TRAP_OUT_OF_MEMORY;
  ereport(ERROR, errcode(traps[trap].sqlstate),
          errmsg("Wasm trap in " EXTENSION_NAME ": %s", traps[trap].cause),
          is_exhausted
              ? errdetail("The module's memory is fixed at %d MiB.", WASM_MEMORY_SIZE >> 20)
              : host_errdetail_place(),
          is_exhausted ? errhint("Build it with a larger memoryMiB in its package.json.") : 0);
}
