/*
 * What the imports share. An import's result, its "answer", reaches the guest as an argument does.
 */
#include "capabilities.h"

#include "utils/builtins.h"
#include "utils/memutils.h"

const WasmType host_boolean_type = {KIND_BOOLEAN, BOOLOID, "boolean"};
const WasmType host_bigint_type = {KIND_INT8, INT8OID, "bigint"};
const WasmType host_timestamptz_type = {KIND_TIMESTAMP, TIMESTAMPTZOID, "timestamptz"};
const WasmType host_bytea_type = {KIND_BYTEA, BYTEAOID, "bytea"};

bool host_is_in_late_hook;

MemoryContext host_begin_answer(void) {
  if (host_current.answer_context == NULL) {
    host_current.answer_context =
        AllocSetContextCreate(CurrentMemoryContext, "Wasm answer", ALLOCSET_DEFAULT_SIZES);
    host_current.needs_end_call = true;
    host_current.first_deferred_of_answer = host_deferred_count();
  } else {
    host_drop_deferred(host_current.first_deferred_of_answer);
    MemoryContextReset(host_current.answer_context);
  }
  return MemoryContextSwitchTo(host_current.answer_context);
}

typedef struct EarlierAnswer {
  MemoryContext context;
  uint32 first_deferred;
  struct EarlierAnswer *next;
} EarlierAnswer;

/*
 * Saves the current answer until take_answer_back. A type's fromBytes runs while the guest is still
 * reading an answer, and may itself call an import, which would free that answer.
 */
uint32 w2c_host_set_answer_aside(struct w2c_host *host);
uint32 w2c_host_set_answer_aside(struct w2c_host *host) {
  MemoryContext context = host_current.answer_context;
  if (context == NULL) return false;
  EarlierAnswer *earlier = MemoryContextAlloc(context, sizeof(EarlierAnswer));
  *earlier =
      (EarlierAnswer){context, host_current.first_deferred_of_answer, host_current.earlier_answers};
  host_current.earlier_answers = earlier;
  host_current.answer_context = NULL;
  return true;
}

HOST_IMPORT(void, take_answer_back, uint32 was_set_aside) {
  if (host_current.answer_context != NULL) {
    host_drop_deferred(host_current.first_deferred_of_answer);
    MemoryContextDelete(host_current.answer_context);
    host_current.answer_context = NULL;
  }
  EarlierAnswer *earlier = host_current.earlier_answers;
  if (!was_set_aside || earlier == NULL) return;
  host_current.answer_context = earlier->context;
  host_current.first_deferred_of_answer = earlier->first_deferred;
  host_current.earlier_answers = earlier->next;
  pfree(earlier);
}

WasmList *host_new_list(uint64 count) {
  WasmList *list = palloc(sizeof(WasmList) + count * sizeof(WasmValue));
  list->count = count;
  return list;
}

static void copy_list(uint32 target, const WasmDeferred *deferred) {
  WasmSlot *slots = host_slots(target, deferred->length);
  const WasmValue *values = ((WasmList *)DatumGetPointer(deferred->datum))->values;
  for (uint32 i = 0; i < deferred->length; i++)
    host_put(&slots[i], values[i].datum, values[i].type);
}

static void put_list(WasmSlot *slot, Datum list, const WasmType *type) {
  host_put_deferred(slot, list, type, ((WasmList *)DatumGetPointer(list))->count, copy_list);
}

WasmValue host_list_value(WasmList *list) {
  static const WasmConversion conversion = {.put = put_list};
  static const WasmType list_type = {KIND_CONVERTED, .conversion = &conversion};
  return (WasmValue){{PointerGetDatum(list)}, &list_type};
}

WasmValue host_list_of(const WasmValue *values, uint32 count) {
  WasmList *list = host_new_list(count);
  memcpy(list->values, values, count * sizeof(WasmValue));
  return host_list_value(list);
}

WasmValue host_text_value(const char *text) {
  return (WasmValue){{text != NULL ? CStringGetTextDatum(text) : 0, text == NULL}, &host_text_type};
}

WasmValue host_bytes_value(const void *bytes, uint32 length) {
  return (WasmValue){{PointerGetDatum(cstring_to_text_with_len(bytes, length))}, &host_bytea_type};
}

void host_answer(uint32 slot, WasmValue value) {
  host_put(host_slots(slot, 1), value.datum, value.type);
}

char *host_take_string(const WasmSlot *slot) {
  const char *text = host_bytes(slot->bits, slot->length);
  if (slot->is_null || !host_is_valid_text(text, slot->length))
    host_refuse_result(ERRCODE_CHARACTER_NOT_IN_REPERTOIRE,
                       "text with a NUL or an invalid byte sequence");
  char *string = memcpy(palloc(slot->length + 1), text, slot->length);
  string[slot->length] = '\0';
  return string;
}

const WasmType *host_numbered_type(uint64 number) {
  if (number >= host_numbered_type_count) host_trap(WASM_RT_TRAP_OOB);
  return host_numbered_types[number];
}
