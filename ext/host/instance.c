/* The backend's one instance of the module, and the ways in which a call to it is cut short. */
#include "host.h"

#include "miscadmin.h"

/* Far less than the half megabyte that PostgreSQL keeps free beyond max_stack_depth. */
#define STACK_BETWEEN_POLLS (16 * 1024)

WasmInstance wasm_instance;
uintptr_t wasm_stack_mark = UINTPTR_MAX;

bool wasm_has_lanes;

static const WasmGuest *choose_guest(void) {
#ifdef WASM_HAS_AVX2_GUEST
  const char *limit = getenv("PGJWT_WASM_CPU") ?: "";
  if (strcmp(limit, "portable") != 0 && __builtin_cpu_supports("avx2") &&
      __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2")) {
    wasm_has_lanes = strcmp(limit, "avx2") != 0 && __builtin_cpu_supports("avx512f") &&
                     __builtin_cpu_supports("avx512ifma");
    return &wasm_guest_avx2;
  }
#endif
  return &wasm_guest_portable;
}

void wasm_instantiate(void) {
  const WasmGuest *guest = choose_guest();
  elog(DEBUG1, "starting the %s build of " EXTENSION_NAME "%s",
       guest == &wasm_guest_portable ? "portable" : "AVX2", wasm_has_lanes ? ", with IFMA" : "");
  wasm_has_pending_error = false;
  wasm_forget_arguments();
  wasm_clear_memory();
  uint32 frame = guest->instantiate();
  wasm_instance.guest = guest;
  wasm_instance.frame = wasm_slots(frame, 1 + FUNC_MAX_ARGS);
}

void wasm_host_poll(void) {
  CHECK_FOR_INTERRUPTS();
  check_stack_depth();
  wasm_stack_mark = (uintptr_t)__builtin_frame_address(0) - STACK_BETWEEN_POLLS;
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

void wasm_rt_trap(WasmTrap trap) {
  ereport(ERROR, errcode(traps[trap].sqlstate),
          errmsg("Wasm trap in " EXTENSION_NAME ": %s", traps[trap].cause),
          trap == WASM_RT_TRAP_OUT_OF_MEMORY
              ? errdetail("The module's memory is fixed at %d MiB.", WASM_MEMORY_SIZE >> 20)
              : 0);
}
