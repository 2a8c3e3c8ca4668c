/* Converts slots (slot.h) to Datums. The guest is not trusted, so every value is checked here. */
#include "host.h"

#include "access/htup_details.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"
#include "utils/typcache.h"
#include "utils/uuid.h"

void host_refuse_result(int sqlstate, const char *what) {
  ereport(ERROR, errcode(sqlstate), errmsg(EXTENSION_NAME " returned %s", what));
}

void host_count_result_bytes(uint64 length) {
  host_current.bytes_taken += length;
  if (host_current.bytes_taken > MaxAllocSize / 2)
    host_refuse_result(ERRCODE_PROGRAM_LIMIT_EXCEEDED, "more than the limit of 512 MiB");
}

const WasmSlot *host_parts_of(const WasmSlot *slot) {
  const WasmSlot *parts = host_slots(slot->bits, slot->length);
  host_count_result_bytes((uint64)slot->length * sizeof(WasmSlot));
  CHECK_FOR_INTERRUPTS();
  return parts;
}

static Datum take_varlena(const WasmSlot *slot, WasmKind kind) {
  const char *bytes = host_bytes(slot->bits, slot->length);
  host_count_result_bytes(slot->length);
  struct varlena *value = palloc(VARHDRSZ + slot->length);
  SET_VARSIZE(value, VARHDRSZ + slot->length);
  memcpy(VARDATA(value), bytes, slot->length);

  if (kind == KIND_TEXT && !host_is_valid_text(VARDATA(value), slot->length))
    host_refuse_result(ERRCODE_CHARACTER_NOT_IN_REPERTOIRE,
                       "text with a NUL or an invalid byte sequence");
  if (kind == KIND_JSONB && !host_is_valid_jsonb(VARDATA(value), slot->length))
    host_refuse_result(ERRCODE_INVALID_BINARY_REPRESENTATION, "malformed jsonb");
  return PointerGetDatum(value);
}

static Datum take_uuid(const WasmSlot *slot) {
  if (slot->length != UUID_LEN)
    host_refuse_result(ERRCODE_INVALID_BINARY_REPRESENTATION, "a malformed uuid");
  return PointerGetDatum(memcpy(palloc(UUID_LEN), host_bytes(slot->bits, UUID_LEN), UUID_LEN));
}

static Datum take_timestamp(const WasmSlot *slot) {
  if (!TIMESTAMP_NOT_FINITE(slot->bits) && !IS_VALID_TIMESTAMP(slot->bits))
    host_refuse_result(ERRCODE_DATETIME_VALUE_OUT_OF_RANGE, "a timestamp that is out of range");
  return TimestampTzGetDatum(slot->bits);
}

static Datum take_array(const WasmSlot *slot, const WasmType *element) {
  uint32 count = slot->length;
  const WasmSlot *parts = host_parts_of(slot);
  ArrayBuildState *array = initArrayResult(element->oid, CurrentMemoryContext, false);
  for (uint32 i = 0; i < count; i++) {
    NullableDatum value = host_take_part(&parts[i], element);
    accumArrayResult(array, value.value, value.isnull, element->oid, CurrentMemoryContext);
  }
  return makeArrayResult(array, CurrentMemoryContext);
}

static const WasmSlot *fields_of(const WasmSlot *slot, const WasmType *row) {
  if (slot->is_null || slot->length != (uint32)row->part_count)
    host_refuse_result(ERRCODE_DATATYPE_MISMATCH, "a row with the wrong number of columns");
  return host_parts_of(slot);
}

static Datum take_row(const WasmSlot *slot, const WasmType *type) {
  const WasmSlot *fields = fields_of(slot, type);
  TupleDesc columns = type->row ? type->row : lookup_rowtype_tupdesc(type->oid, -1);
  if (type->row == NULL) host_check_columns(type, columns);
  Datum *values = palloc(columns->natts * (sizeof(Datum) + sizeof(bool)));
  bool *nulls = (bool *)(values + columns->natts);

  for (int i = 0, field = 0; i < columns->natts; i++) {
    Form_pg_attribute column = TupleDescAttr(columns, i);
    NullableDatum value = {.isnull = true};
    if (!column->attisdropped) {
      value = host_take_part(&fields[field], host_bind_column(type->parts[field], column));
      field++;
    }
    values[i] = value.value;
    nulls[i] = value.isnull;
  }

  HeapTuple tuple = heap_form_tuple(columns, values, nulls);
  if (type->row == NULL) ReleaseTupleDesc(columns);
  /* No value is toasted, so the tuple is a Datum as it stands. */
  return PointerGetDatum(tuple->t_data);
}

static Datum take_value(const WasmSlot *slot, const WasmType *type) {
  switch (type->kind) {
  case KIND_TIMESTAMP:
    return take_timestamp(slot);
  case KIND_TEXT:
  case KIND_BYTEA:
  case KIND_JSONB:
    return take_varlena(slot, type->kind);
  case KIND_UUID:
    return take_uuid(slot);
  case KIND_ARRAY:
    return take_array(slot, type->parts[0]);
  case KIND_ROW:
    return take_row(slot, type);
  default:
    return host_take_number(slot, type->kind);
  }
}

NullableDatum host_take_part(const WasmSlot *slot, const WasmType *type) {
  if (type->kind == KIND_CONVERTED) return type->conversion->take(slot, type);
  if (slot->is_null) return (NullableDatum){.isnull = true};
  return (NullableDatum){take_value(slot, type)};
}

NullableDatum host_take(const WasmSlot *slot, const WasmType *type) {
  host_current.bytes_taken = 0;
  return host_take_part(slot, type);
}

NullableDatum *host_take_set(const WasmSlot *slot, const WasmType *type) {
  host_current.bytes_taken = 0;
  uint32 count = slot->length;
  const WasmSlot *parts = host_parts_of(slot);
  NullableDatum *rows = palloc(count * sizeof(NullableDatum));
  for (uint32 i = 0; i < count; i++) rows[i] = host_take_part(&parts[i], type);
  return rows;
}

void host_take_columns(const WasmSlot *slot, const WasmType *row, NullableDatum *columns) {
  host_current.bytes_taken = 0;
  const WasmSlot *fields = fields_of(slot, row);
  for (int i = 0; i < row->part_count; i++) columns[i] = host_take_part(&fields[i], row->parts[i]);
}
