/*
 * PGlite does not export the routine that sends ReadyForQuery. So this file watches for the reset
 * of MessageContext, which comes between any two messages from the client. So, unlike on a server,
 * a Flush or a Close straight after a pipeline's COMMIT ends the request.
 */
#include "request.h"

#ifdef __wasm__
#include "access/xact.h"
#include "tcop/utility.h"
#include "utils/memutils.h"

static void (*on_idle)(void);
static MemoryContext message_context;
static ProcessUtility_hook_type next_process_utility;
/* A COMMIT in an Execute message ends a transaction, but the server is idle only after Sync. */
static bool awaits_sync;

static void on_utility(UTILITY_PARAMETERS) {
  if (context == PROCESS_UTILITY_TOPLEVEL) awaits_sync = receiver->mydest == DestNone;
  (next_process_utility ?: standard_ProcessUtility)(UTILITY_ARGUMENTS);
}

static void watch_next_reset(void);

static void on_reset(void *argument) {
  watch_next_reset();
  if (!awaits_sync && GetCurrentTransactionNestLevel() == 0) on_idle();
  awaits_sync = false;
}

static void before_reset(void *argument) {
  static MemoryContextCallback callback = {on_reset};
  MemoryContextRegisterResetCallback(message_context, &callback);
}

/*
 * A reset callback cannot register itself again on the same context. So the callback of a child
 * context, which runs earlier in each reset, registers it.
 */
static void watch_next_reset(void) {
  static MemoryContextCallback callback = {before_reset};
  MemoryContext child = AllocSetContextCreate(message_context, "idle", ALLOCSET_SMALL_SIZES);
  MemoryContextRegisterResetCallback(child, &callback);
}

void call_when_idle(void (*work)(void)) {
  on_idle = work;
  message_context = TopMemoryContext->firstchild;
  while (strcmp(message_context->name, "MessageContext") != 0)
    message_context = message_context->nextchild;
  next_process_utility = ProcessUtility_hook;
  ProcessUtility_hook = on_utility;
  watch_next_reset();
}
#endif
