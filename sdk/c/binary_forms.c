/* Types that are passed as numbers or as bytes. The guest's values are checked here. */
#include "capabilities.h"

#include "utils/date.h"
#include "utils/timestamp.h"

static const NullableDatum null = {.isnull = true};

static void put_bits(WasmSlot *slot, Datum value, const WasmType *type) {
  slot->bits = value;
}

static NullableDatum take_oid(const WasmSlot *slot, const WasmType *type) {
  return slot->is_null ? null : (NullableDatum){ObjectIdGetDatum((Oid)slot->bits)};
}

static NullableDatum take_date(const WasmSlot *slot, const WasmType *type) {
  if (slot->is_null) return null;
  DateADT days = slot->bits;
  if (!DATE_NOT_FINITE(days) && !IS_VALID_DATE(days))
    host_refuse_result(ERRCODE_DATETIME_VALUE_OUT_OF_RANGE, "a date that is out of range");
  return (NullableDatum){DateADTGetDatum(days)};
}

static NullableDatum take_time(const WasmSlot *slot, const WasmType *type) {
  if (slot->is_null) return null;
  if (slot->bits < 0 || slot->bits > USECS_PER_DAY)
    host_refuse_result(ERRCODE_DATETIME_VALUE_OUT_OF_RANGE, "a time that is out of range");
  return (NullableDatum){TimeADTGetDatum(slot->bits)};
}

/* An interval is passed as the bytes of its three numbers. Any values of those are valid. */
static void put_interval(WasmSlot *slot, Datum value, const WasmType *type) {
  host_put(slot, host_bytes_value(DatumGetIntervalP(value), sizeof(Interval)).datum,
           &host_bytea_type);
}

static NullableDatum take_interval(const WasmSlot *slot, const WasmType *type) {
  if (slot->is_null) return null;
  if (slot->length != sizeof(Interval))
    host_refuse_result(ERRCODE_INVALID_BINARY_REPRESENTATION, "a malformed interval");
  const void *bytes = host_bytes(slot->bits, sizeof(Interval));
  return (NullableDatum){
      PointerGetDatum(memcpy(palloc(sizeof(Interval)), bytes, sizeof(Interval)))};
}

static void put_message(WasmSlot *slot, Datum value, const WasmType *type) {
  StringInfo message = (StringInfo)DatumGetPointer(value);
  WasmValue rest =
      host_bytes_value(message->data + message->cursor, message->len - message->cursor);
  message->cursor = message->len;
  host_put(slot, rest.datum, rest.type);
}

const WasmConversion host_message = {.put = put_message};
const WasmConversion host_oid = {NULL, put_bits, take_oid};
const WasmConversion host_date = {NULL, put_bits, take_date};
const WasmConversion host_time = {NULL, put_bits, take_time};
const WasmConversion host_interval = {NULL, put_interval, take_interval};
