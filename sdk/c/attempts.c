/*
 * Runs one of the guest's functions as a nested call, and lets the call around it go on after an
 * error. sdk/assembly/attempt.ts is the other side.
 */
#include "capabilities.h"

/* The slots that the guest passes. A caught error is written back into the first slot. */
typedef struct Request {
  /* Each pair is a function's address, which is the same in every instance, and its argument. */
  WasmSlot work[2], clean_up[2];
  WasmSlot note;
  /* The prefixes of the SQLSTATEs to catch, each padded with spaces to five characters. */
  WasmSlot prefixes;
  /* Called after an error. Its argument's `length` says whether the memory ran out. */
  WasmSlot recover[2];
} Request;

typedef struct Attempt {
  Request request;
  WasmCaller *caller;
  WasmTrigger *trigger;
  const char *prefixes;
  NullableDatum note;
  ErrorData *error;
} Attempt;

static void call_back(const Attempt *attempt, const WasmSlot callback[2]) {
  WasmSlot *frame = host_begin_call(attempt->caller);
  host_current.trigger = attempt->trigger;
  frame[1] = callback[0];
  frame[2] = callback[1];
  host_put(&frame[3], attempt->note, &host_text_type);
  host_guest_call(host_callback_function);
  host_end_call();
}

static void call_work(void *attempt) {
  call_back(attempt, ((Attempt *)attempt)->request.work);
}

static bool is_wanted(const char *prefixes, const ErrorData *error) {
  if (error->sqlerrcode == ERRCODE_QUERY_CANCELED) return false;
  const char *sqlstate = unpack_sql_state(error->sqlerrcode);
  for (; strlen(prefixes) >= SQLSTATE_LENGTH; prefixes += SQLSTATE_LENGTH)
    if (strncmp(prefixes, sqlstate, Min(strcspn(prefixes, " "), SQLSTATE_LENGTH)) == 0) return true;
  return false;
}

static void run(void *argument) {
  Attempt *attempt = argument;
  uint64 generation = host_instance.generation;
  WasmCall idle = host_current;
  ErrorData *error = attempt->error = host_catch(call_work, attempt);
  /*
   * The guest can continue only if its heap is consistent. An error from host_poll, such as a
   * cancel, may have interrupted the allocator or the collector. No other error can.
   */
  bool is_whole = host_instance.generation == generation && !host_was_poll_cut_short();
  if (error != NULL) {
    host_instance.is_ready = is_whole;
    if (is_whole) host_drop_deferred(idle.first_deferred);
    host_current = (WasmCall){.first_deferred = is_whole ? idle.first_deferred : 0};
    attempt->request.recover[1].length = error->sqlerrcode == ERRCODE_OUT_OF_MEMORY;
    if (is_whole) call_back(attempt, attempt->request.recover);
  }
  if (attempt->request.clean_up[1].bits != 0) call_back(attempt, attempt->request.clean_up);
  if (error != NULL && !(is_whole && is_wanted(attempt->prefixes, error))) ReThrowError(error);
}

/* Says whether an error was caught. */
HOST_IMPORT(uint32, attempt, uint32 address) {
  host_require_statement("an attempt");
  MemoryContext caller = host_begin_answer();
  const Request *request = (const Request *)host_slots(address, sizeof(Request) / sizeof(WasmSlot));
  Attempt attempt = {*request, host_current.caller, host_current.trigger,
                     host_take_string(&request->prefixes),
                     host_take(&request->note, &host_text_type)};
  uint32 place = host_place;
  host_suspend_and_run(run, &attempt);
  host_place = place;
  if (attempt.error != NULL) host_answer(address, host_error_value(attempt.error));
  MemoryContextSwitchTo(caller);
  return attempt.error != NULL;
}
