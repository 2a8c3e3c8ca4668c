/* Runs at the start of host_poll, before its checks for a cancel and for the depth of the stack. */
#include "capabilities.h"

#include "miscadmin.h"

/* host_begin_poll clears the stack mark, and host_poll sets it again unless it raises an error. */
bool host_was_poll_cut_short(void) {
  return host_stack_mark == UINTPTR_MAX;
}

void host_begin_poll(void) {
  host_stack_mark = UINTPTR_MAX;
  /*
   * An index holds off interrupts while it calls a type's compare function. An error is safe there
   * all the same, so let a cancel through.
   */
  if (InterruptHoldoffCount == 0 || !(QueryCancelPending || ProcDiePending)) return;
  uint32 holdoff = InterruptHoldoffCount;
  InterruptHoldoffCount = 0;
  CHECK_FOR_INTERRUPTS();
  InterruptHoldoffCount = holdoff;
}
