/* Slots to Datums. Nothing from the guest is trusted: PostgreSQL sees only what passes here. */
#include "host.h"

#include "access/htup_details.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/memutils.h"
#include "utils/rangetypes.h"
#include "utils/timestamp.h"
#include "utils/typcache.h"
#include "utils/uuid.h"

/* Slots may share bytes, so a result could be far larger than the guest's memory. */
static uint64 bytes_taken;

static NullableDatum take(const WasmSlot *slot, const WasmResultType *type);

static __attribute__((noreturn, cold)) void refuse(int sqlstate, const char *what) {
  ereport(ERROR, errcode(sqlstate), errmsg(EXTENSION_NAME " returned %s", what));
}

static void count_bytes(uint64 length) {
  bytes_taken += length;
  if (bytes_taken > MaxAllocSize / 2)
    refuse(ERRCODE_PROGRAM_LIMIT_EXCEEDED, "more than the limit of 512 MiB");
}

static const WasmSlot *parts_of(const WasmSlot *slot) {
  const WasmSlot *parts = wasm_slots(slot->bits, slot->length);
  count_bytes((uint64)slot->length * sizeof(WasmSlot));
  CHECK_FOR_INTERRUPTS();
  return parts;
}

static Datum take_varlena(const WasmSlot *slot, WasmKind kind) {
  const char *bytes = wasm_bytes(slot->bits, slot->length);
  count_bytes(slot->length);
  struct varlena *value = palloc(VARHDRSZ + slot->length);
  SET_VARSIZE(value, VARHDRSZ + slot->length);
  memcpy(VARDATA(value), bytes, slot->length);

  if (kind == KIND_TEXT && !wasm_is_valid_text(VARDATA(value), slot->length))
    refuse(ERRCODE_CHARACTER_NOT_IN_REPERTOIRE, "text with a NUL or an invalid byte sequence");
  if (kind == KIND_JSONB && !wasm_is_valid_jsonb(VARDATA(value), slot->length))
    refuse(ERRCODE_INVALID_BINARY_REPRESENTATION, "malformed jsonb");
  return PointerGetDatum(value);
}

static Datum take_uuid(const WasmSlot *slot) {
  if (slot->length != UUID_LEN) refuse(ERRCODE_INVALID_BINARY_REPRESENTATION, "a malformed uuid");
  return PointerGetDatum(memcpy(palloc(UUID_LEN), wasm_bytes(slot->bits, UUID_LEN), UUID_LEN));
}

static Datum take_timestamp(const WasmSlot *slot) {
  if (!TIMESTAMP_NOT_FINITE(slot->bits) && !IS_VALID_TIMESTAMP(slot->bits))
    refuse(ERRCODE_DATETIME_VALUE_OUT_OF_RANGE, "a timestamp that is out of range");
  return TimestampTzGetDatum(slot->bits);
}

static RangeBound take_bound(const WasmSlot *slot, bool is_inclusive, bool is_lower) {
  return (RangeBound){.val = slot->is_null ? 0 : take_timestamp(slot),
                      .infinite = slot->is_null != 0,
                      .inclusive = is_inclusive,
                      .lower = is_lower};
}

static Datum take_range(const WasmSlot *slot) {
  if (slot->length != RANGE_SLOTS)
    refuse(ERRCODE_INVALID_BINARY_REPRESENTATION, "a malformed range");
  const WasmSlot *parts = parts_of(slot);
  int64 flags = parts[2].bits;
  RangeBound lower = take_bound(&parts[0], flags & RANGE_INCLUDES_LOWER, true);
  RangeBound upper = take_bound(&parts[1], flags & RANGE_INCLUDES_UPPER, false);
  TypeCacheEntry *type = lookup_type_cache(TSTZRANGEOID, TYPECACHE_RANGE_INFO);
#if PG_VERSION_NUM >= 160000
  return PointerGetDatum(make_range(type, &lower, &upper, flags & RANGE_IS_EMPTY, NULL));
#else
  return PointerGetDatum(make_range(type, &lower, &upper, flags & RANGE_IS_EMPTY));
#endif
}

static Datum take_array(const WasmSlot *slot, Oid array_type) {
  Oid oid = get_element_type(array_type);
  WasmResultType element = {wasm_kind_of(oid), oid, NULL};
  const WasmSlot *parts = parts_of(slot);
  ArrayBuildState *array = initArrayResult(oid, CurrentMemoryContext, false);
  for (uint32 i = 0; i < slot->length; i++) {
    NullableDatum value = take(&parts[i], &element);
    accumArrayResult(array, value.value, value.isnull, oid, CurrentMemoryContext);
  }
  return makeArrayResult(array, CurrentMemoryContext);
}

static Datum take_row(const WasmSlot *slot, const WasmResultType *type) {
  TupleDesc descriptor = type->row ? type->row : lookup_rowtype_tupdesc(type->oid, -1);
  const WasmSlot *part = parts_of(slot);
  const WasmSlot *end = part + slot->length;
  Datum *values = palloc(descriptor->natts * (sizeof(Datum) + sizeof(bool)));
  bool *nulls = (bool *)(values + descriptor->natts);

  for (int i = 0; i < descriptor->natts; i++) {
    Form_pg_attribute attribute = TupleDescAttr(descriptor, i);
    NullableDatum value = {.isnull = true};
    if (!attribute->attisdropped) {
      if (part == end) refuse(ERRCODE_DATATYPE_MISMATCH, "a row with too few columns");
      WasmResultType field = {wasm_kind_of(attribute->atttypid), attribute->atttypid, NULL};
      value = take(part++, &field);
    }
    values[i] = value.value;
    nulls[i] = value.isnull;
  }
  if (part != end) refuse(ERRCODE_DATATYPE_MISMATCH, "a row with too many columns");

  HeapTuple tuple = heap_form_tuple(descriptor, values, nulls);
  if (type->row == NULL) ReleaseTupleDesc(descriptor);
  /* No value is toasted, so the tuple is a Datum as it stands. */
  return PointerGetDatum(tuple->t_data);
}

static Datum take_value(const WasmSlot *slot, const WasmResultType *type) {
  switch (type->kind) {
  case KIND_TIMESTAMP:
    return take_timestamp(slot);
  case KIND_TEXT:
  case KIND_BYTEA:
  case KIND_JSONB:
    return take_varlena(slot, type->kind);
  case KIND_UUID:
    return take_uuid(slot);
  case KIND_RANGE:
    return take_range(slot);
  case KIND_ARRAY:
    return take_array(slot, type->oid);
  case KIND_ROW:
    return take_row(slot, type);
  default:
    return wasm_take_number(slot, type->kind);
  }
}

static NullableDatum take(const WasmSlot *slot, const WasmResultType *type) {
  if (slot->is_null) return (NullableDatum){.isnull = true};
  return (NullableDatum){take_value(slot, type)};
}

NullableDatum wasm_take_result(const WasmSlot *slot, const WasmResultType *type) {
  bytes_taken = 0;
  return take(slot, type);
}

NullableDatum *wasm_take_set(const WasmSlot *slot, const WasmResultType *type) {
  bytes_taken = 0;
  const WasmSlot *parts = parts_of(slot);
  NullableDatum *rows = palloc(slot->length * sizeof(NullableDatum));
  for (uint32 i = 0; i < slot->length; i++) rows[i] = take(&parts[i], type);
  return rows;
}

void wasm_take_columns(const WasmSlot *row, int count, const Oid *types, NullableDatum *columns) {
  bytes_taken = 0;
  if (row->is_null || row->length != (uint32)count)
    refuse(ERRCODE_DATATYPE_MISMATCH, "a row with the wrong columns");
  const WasmSlot *parts = parts_of(row);
  for (int i = 0; i < count; i++)
    columns[i] = take(&parts[i], &(WasmResultType){wasm_kind_of(types[i]), types[i], NULL});
}
