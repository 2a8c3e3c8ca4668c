/*
 * The backend's one instance of the module, and the start and end of each call. No handler catches
 * an error on its way out of a call: is_ready stays false, so the next call makes a new instance.
 */
#include "host.h"

#include "utils/memutils.h"

WasmInstance host_instance;

static void forget_call(void) {
  host_drop_deferred(host_current.first_deferred);
  host_current = (WasmCall){.first_deferred = host_current.first_deferred};
}

static pg_noinline void instantiate(void) {
  host_choose_instructions();
  elog(DEBUG1, "starting " EXTENSION_NAME "%s%s%s", host_has_bmi ? ", with BMI" : "",
       host_has_quads ? ", with SHA" : "", host_has_lanes ? ", with IFMA" : "");
  /* No outer call can continue in the new instance, so its deferred values are dropped too. */
  host_current.first_deferred = 0;
  forget_call();
  host_place = 0;
  host_instance = (WasmInstance){.generation = host_instance.generation + 1};
  host_clear_memory();
  host_instance.frame = host_slots(host_guest_instantiate(), FRAME_SLOTS);
}

void host_prepare_instance(void) {
  if (!host_instance.is_ready) instantiate();
  host_instance.is_ready = true;
}

WasmSlot *host_begin_call(WasmCaller *caller) {
  host_prepare_instance();
  host_instance.is_ready = false;
  host_current.caller = NULL;
  if (unlikely(host_instance.pending_cleanup != NULL)) {
    void (*pending_cleanup)(void) = host_instance.pending_cleanup;
    host_instance.pending_cleanup = NULL;
    pending_cleanup();
  }
  host_current.caller = caller;
  host_instance.frame->is_null = true;
  return host_instance.frame;
}

void host_end_call(void) {
  host_guest_finish();
  bool has_error = host_current.has_pending_error;
  if (host_current.answer_context != NULL) MemoryContextDelete(host_current.answer_context);
  forget_call();
  host_instance.is_ready = true;
  if (unlikely(has_error)) host_raise_pending_error();
}
