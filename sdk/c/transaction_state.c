/*
 * Values that last until the transaction ends. They are kept here because any error may cost the
 * guest its memory. sdk/assembly/transaction-state.ts is the other side.
 */
#include "capabilities.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "utils/memutils.h"

/* Each open subtransaction that has set a state has its own version, so a rollback can drop it. */
typedef struct Version {
  SubTransactionId owner;
  struct Version *earlier;
  uint32 length;
  char bytes[FLEXIBLE_ARRAY_MEMBER];
} Version;

/* By the state's number. The array and the versions are freed with the transaction's memory. */
static Version **latest;

static void drop_version(Version **version) {
  Version *dropped = *version;
  *version = dropped->earlier;
  pfree(dropped);
}

static void give_version_to(Version *version, SubTransactionId owner) {
  version->owner = owner;
  if (version->earlier != NULL && version->earlier->owner == owner) drop_version(&version->earlier);
}

static void on_subtransaction_event(SubXactEvent event, SubTransactionId id,
                                    SubTransactionId parent, void *argument) {
  for (uint32 i = 0; latest != NULL && i < host_transaction_state_count; i++) {
    if (latest[i] == NULL || latest[i]->owner != id) continue;
    if (event == SUBXACT_EVENT_COMMIT_SUB) give_version_to(latest[i], parent);
    if (event == SUBXACT_EVENT_ABORT_SUB) drop_version(&latest[i]);
  }
}

static void forget_states(void *argument) {
  latest = NULL;
}

static Version **versions_of(uint32 number) {
  static MemoryContextCallback at_transaction_end;
  if (number >= host_transaction_state_count) host_trap(WASM_RT_TRAP_OOB);
  if (host_is_in_late_hook || IsParallelWorker())
    ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
            errmsg("a TransactionState cannot be used in %s",
                   IsParallelWorker() ? "a parallel worker" : "a hook that is delivered late"));
  if (latest != NULL) return &latest[number];

  if (at_transaction_end.func == NULL) RegisterSubXactCallback(on_subtransaction_event, NULL);
  at_transaction_end.func = forget_states;
  latest = MemoryContextAllocZero(TopTransactionContext,
                                  host_transaction_state_count * sizeof(Version *));
  MemoryContextRegisterResetCallback(TopTransactionContext, &at_transaction_end);
  return &latest[number];
}

/* The answer is null if the transaction has not set the state. */
HOST_IMPORT(void, read_transaction_state, uint32 number, uint32 answer) {
  const Version *version = *versions_of(number);
  MemoryContext caller = host_begin_answer();
  host_answer(answer, version != NULL ? host_bytes_value(version->bytes, version->length)
                                      : host_text_value(NULL));
  MemoryContextSwitchTo(caller);
}

HOST_IMPORT(void, write_transaction_state, uint32 number, uint32 start, uint32 length) {
  const void *bytes = host_bytes(start, length);
  Version **versions = versions_of(number);
  Version *version = MemoryContextAlloc(TopTransactionContext, sizeof(Version) + length);
  *version = (Version){.earlier = *versions, .length = length};
  memcpy(version->bytes, bytes, length);
  give_version_to(*versions = version, GetCurrentSubTransactionId());
}
