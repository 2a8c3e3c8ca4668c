/*
 * Lets the guest call the routines behind SQL's own operators. They read no catalog, so they also
 * work in a type's compare function and in a hook. sdk/assembly/arithmetic.ts is the other side.
 */
#include "capabilities.h"

#include "utils/builtins.h"

static void put_numeric(WasmSlot *slot, Datum value, const WasmType *type) {
  const char *text = DatumGetCString(DirectFunctionCall1(numeric_out, value));
  host_put(slot, host_text_value(text).datum, &host_text_type);
}

static NullableDatum take_numeric(const WasmSlot *slot, const WasmType *type) {
  Datum text = CStringGetDatum(host_take_string(slot));
  return (NullableDatum){DirectFunctionCall3(numeric_in, text, InvalidOid, Int32GetDatum(-1))};
}

static const WasmConversion numeric_form = {NULL, put_numeric, take_numeric};
static const WasmType decimal = {KIND_CONVERTED, .conversion = &numeric_form},
                      date = {KIND_CONVERTED, .conversion = &host_date},
                      time_of_day = {KIND_CONVERTED, .conversion = &host_time},
                      interval = {KIND_CONVERTED, .conversion = &host_interval},
                      timestamp = {KIND_TIMESTAMP}, integer = {KIND_INT4}, bigint = {KIND_INT8},
                      real = {KIND_FLOAT8}, word = {KIND_TEXT};

#define ROUTINE(result, name, ...)                                                                 \
  {                                                                                                \
    #name, name, result, {                                                                         \
      __VA_ARGS__                                                                                  \
    }                                                                                              \
  }

static const struct Routine {
  const char *name;
  PGFunction function;
  const WasmType *result, *operands[2];
} routines[] = {
    ROUTINE(&decimal, numeric_add, &decimal, &decimal),
    ROUTINE(&decimal, numeric_sub, &decimal, &decimal),
    ROUTINE(&decimal, numeric_mul, &decimal, &decimal),
    ROUTINE(&decimal, numeric_div, &decimal, &decimal),
    ROUTINE(&decimal, numeric_mod, &decimal, &decimal),
    ROUTINE(&decimal, numeric_power, &decimal, &decimal),
    ROUTINE(&integer, numeric_cmp, &decimal, &decimal),
    ROUTINE(&decimal, numeric_round, &decimal, &integer),
    ROUTINE(&decimal, numeric_trunc, &decimal, &integer),
    ROUTINE(&decimal, numeric_uminus, &decimal),
    ROUTINE(&decimal, numeric_abs, &decimal),
    ROUTINE(&decimal, numeric_sqrt, &decimal),
    ROUTINE(&bigint, numeric_int8, &decimal),
    ROUTINE(&decimal, float8_numeric, &real),

    ROUTINE(&date, date_pli, &date, &integer),
    ROUTINE(&integer, date_mi, &date, &date),
    ROUTINE(&timestamp, date_pl_interval, &date, &interval),
    ROUTINE(&timestamp, date_mi_interval, &date, &interval),
    ROUTINE(&timestamp, datetime_timestamp, &date, &time_of_day),

    ROUTINE(&time_of_day, time_pl_interval, &time_of_day, &interval),
    ROUTINE(&time_of_day, time_mi_interval, &time_of_day, &interval),
    ROUTINE(&interval, time_mi_time, &time_of_day, &time_of_day),

    ROUTINE(&interval, timestamp_mi, &timestamp, &timestamp),
    ROUTINE(&timestamp, timestamp_pl_interval, &timestamp, &interval),
    ROUTINE(&timestamp, timestamp_mi_interval, &timestamp, &interval),
    ROUTINE(&interval, timestamp_age, &timestamp, &timestamp),
    ROUTINE(&timestamp, timestamp_trunc, &word, &timestamp),
    ROUTINE(&timestamp, timestamp_zone, &word, &timestamp),
    ROUTINE(&timestamp, timestamptz_pl_interval, &timestamp, &interval),
    ROUTINE(&timestamp, timestamptz_mi_interval, &timestamp, &interval),
    ROUTINE(&interval, timestamptz_age, &timestamp, &timestamp),
    ROUTINE(&timestamp, timestamptz_trunc, &word, &timestamp),
    ROUTINE(&timestamp, timestamptz_zone, &word, &timestamp),

    ROUTINE(&interval, interval_pl, &interval, &interval),
    ROUTINE(&interval, interval_mi, &interval, &interval),
    ROUTINE(&interval, interval_mul, &interval, &real),
    ROUTINE(&interval, interval_div, &interval, &real),
    ROUTINE(&integer, interval_cmp, &interval, &interval),
    ROUTINE(&interval, interval_um, &interval),
    ROUTINE(&interval, interval_justify_interval, &interval),
};

static const struct Routine *routine_named(const char *name) {
  for (size_t i = 0; i < lengthof(routines); i++)
    if (strcmp(routines[i].name, name) == 0) return &routines[i];
  host_trap(WASM_RT_TRAP_CALL_INDIRECT);
}

static Datum take_operand(const WasmSlot *slot, const WasmType *type) {
  if (type == NULL) return 0;
  if (slot->is_null) host_trap(WASM_RT_TRAP_OOB);
  return host_take(slot, type).value;
}

/* The three slots hold the routine's name and its operands. The result replaces the name. */
HOST_IMPORT(void, calculate, uint32 address) {
  MemoryContext caller = host_begin_answer();
  const WasmSlot *slots = host_slots(address, 3);
  const struct Routine *routine = routine_named(host_take_string(&slots[0]));
  Datum left = take_operand(&slots[1], routine->operands[0]);
  Datum right = take_operand(&slots[2], routine->operands[1]);
  Datum result = DirectFunctionCall2(routine->function, left, right);
  host_answer(address, (WasmValue){{result}, routine->result});
  MemoryContextSwitchTo(caller);
}
