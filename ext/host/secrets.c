/*
 * A guest that handles secrets wipes its own memory when its call ends. This file wipes what the
 * guest cannot: the C stack, the sums of wide.h, and the whole memory if an error cuts the call
 * short.
 */
#include "host.h"

#include "access/xact.h"

/* Several times as much stack as a guest's arithmetic uses. */
#define STACK_WIPED (32 * 1024)

/* The lowest stack address that may hold secrets, or 0 if the guest has none. */
static uintptr_t stack_end;

static pg_noinline void wipe_host_state(void) {
  uintptr_t here = (uintptr_t)__builtin_frame_address(0);
  if (here > stack_end) explicit_bzero(__builtin_alloca(here - stack_end), here - stack_end);
  host_guest_clear_sums();
  stack_end = 0;
}

/* Runs at each rollback. Every error leads to one, so calls need no error handler. */
static void wipe_after_error(void) {
  if (stack_end == 0) return;
  host_discard_instance();
  host_clear_memory();
  wipe_host_state();
}

static void at_transaction_end(XactEvent event, void *unused) {
  if (event == XACT_EVENT_ABORT || event == XACT_EVENT_PARALLEL_ABORT) wipe_after_error();
}

static void at_subtransaction_end(SubXactEvent event, SubTransactionId own, SubTransactionId parent,
                                  void *unused) {
  if (event == SUBXACT_EVENT_ABORT_SUB) wipe_after_error();
}

HOST_IMPORT(void, secrets, uint32 has_secrets) {
  static bool is_watching;
  if (!is_watching) {
    RegisterXactCallback(at_transaction_end, NULL);
    RegisterSubXactCallback(at_subtransaction_end, NULL);
    is_watching = true;
  }
  if (has_secrets)
    stack_end = (uintptr_t)__builtin_frame_address(0) - STACK_WIPED;
  else if (stack_end != 0)
    wipe_host_state();
}

/*
 * Marks a value that is derived from a secret as public. It does nothing here, but the
 * constant-time check links its own version in place of this one.
 */
HOST_IMPORT(uint64, disclose, uint32 reason, uint64 value) {
  return value;
}
