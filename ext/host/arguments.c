/*
 * Converts Datums to slots (slot.h). A value that does not fit in a slot is deferred: it stays here
 * until the guest fetches it by handle, so the guest can refuse a huge value before it is
 * detoasted.
 */
#include "host.h"

#include "access/detoast.h"
#include "utils/memutils.h"
#include "utils/uuid.h"

/* A stack, on which a nested call's values lie above its caller's. A handle is an index. */
static WasmDeferred initial_stack[FUNC_MAX_ARGS];
static WasmDeferred *stack = initial_stack;
static uint32 deferred_count;
static uint32 stack_capacity = lengthof(initial_stack);

static void move_stack(WasmDeferred *target, uint32 capacity) {
  memcpy(target, stack, deferred_count * sizeof(WasmDeferred));
  if (stack != initial_stack) pfree(stack);
  stack = target;
  stack_capacity = capacity;
}

void host_put_deferred(WasmSlot *slot, Datum datum, const WasmType *type, uint32 length,
                       WasmCopier copy) {
  if (deferred_count == stack_capacity)
    move_stack(MemoryContextAlloc(TopMemoryContext, 2 * sizeof(WasmDeferred) * stack_capacity),
               2 * stack_capacity);
  slot->bits = deferred_count;
  slot->length = length;
  stack[deferred_count++] = (WasmDeferred){datum, type, length, copy};
}

void host_drop_deferred(uint32 first) {
  deferred_count = first;
  if (unlikely(stack != initial_stack) && first == 0)
    move_stack(initial_stack, lengthof(initial_stack));
}

uint32 host_deferred_count(void) {
  return deferred_count;
}

static void copy_varlena(uint32 target, const WasmDeferred *deferred) {
  void *bytes = host_bytes(target, deferred->length);
  struct varlena *unpacked = PG_DETOAST_DATUM_PACKED(deferred->datum);
  if (VARSIZE_ANY_EXHDR(unpacked) != deferred->length)
    elog(ERROR, "unpacked value has the wrong size");
  memcpy(bytes, VARDATA_ANY(unpacked), deferred->length);
  if (PointerGetDatum(unpacked) != deferred->datum) pfree(unpacked);
}

static void copy_uuid(uint32 target, const WasmDeferred *deferred) {
  memcpy(host_bytes(target, UUID_LEN), DatumGetUUIDP(deferred->datum), UUID_LEN);
}

void host_put(WasmSlot *slot, NullableDatum value, const WasmType *type) {
  *slot = (WasmSlot){.is_null = value.isnull};
  if (value.isnull) return;
  Datum datum = value.value;
  switch (type->kind) {
  case KIND_TEXT:
  case KIND_BYTEA:
  case KIND_JSONB:
    return host_put_deferred(slot, datum, type, toast_raw_datum_size(datum) - VARHDRSZ,
                             copy_varlena);
  case KIND_UUID:
    return host_put_deferred(slot, datum, type, UUID_LEN, copy_uuid);
  case KIND_ARRAY:
  case KIND_ROW:
    return host_module.put_parts(slot, datum, type);
  case KIND_CONVERTED:
    return type->conversion->put(slot, datum, type);
  case KIND_INT8:
  case KIND_FLOAT8:
  case KIND_TIMESTAMP:
    slot->bits = DatumGetInt64(datum);
    return;
  default:
    slot->bits = datum;
  }
}

HOST_IMPORT(void, fetch, uint32 handle, uint32 target) {
  if (handle < host_current.first_deferred || handle >= deferred_count) host_trap(WASM_RT_TRAP_OOB);
  /* Copied, because deferring the value's own parts may reallocate the stack. */
  WasmDeferred deferred = stack[handle];
  /* The parts of an import's answer must be freed with that answer. */
  bool is_answer =
      host_current.answer_context != NULL && handle >= host_current.first_deferred_of_answer;
  MemoryContext caller =
      MemoryContextSwitchTo(is_answer ? host_current.answer_context : CurrentMemoryContext);
  deferred.copy(target, &deferred);
  MemoryContextSwitchTo(caller);
}
