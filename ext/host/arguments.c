/*
 * Datums to slots. What does not fit in a slot stays here until the guest fetches it, so the guest
 * can refuse a huge value before it is unpacked.
 */
#include "host.h"

#include "access/detoast.h"
#include "access/htup_details.h"
#include "utils/array.h"
#include "utils/memutils.h"
#include "utils/rangetypes.h"
#include "utils/typcache.h"
#include "utils/uuid.h"

/* A value that the guest has a handle to. Arrays and rows are already unpacked. */
typedef struct Offer {
  Datum datum;
  const WasmType *type;
  uint32 length;
} Offer;

/* A stack, on which a nested call's offers lie above its caller's. */
static Offer first_offers[FUNC_MAX_ARGS];
static Offer *offers = first_offers;
static uint32 offer_count;
static uint32 offer_capacity = lengthof(first_offers);

static void move_offers(Offer *target, uint32 capacity) {
  memcpy(target, offers, offer_count * sizeof(Offer));
  if (offers != first_offers) pfree(offers);
  offers = target;
  offer_capacity = capacity;
}

static void offer(WasmSlot *slot, Datum datum, const WasmType *type, uint32 length) {
  if (offer_count == offer_capacity)
    move_offers(MemoryContextAlloc(TopMemoryContext, 2 * sizeof(Offer) * offer_capacity),
                2 * offer_capacity);
  slot->bits = offer_count;
  slot->length = length;
  offers[offer_count++] = (Offer){datum, type, length};
}

void host_withdraw_offers(uint32 first) {
  offer_count = first;
  if (unlikely(offers != first_offers) && first == 0)
    move_offers(first_offers, lengthof(first_offers));
}

uint32 host_offer_count(void) {
  return offer_count;
}

static void offer_array(WasmSlot *slot, ArrayType *array, const WasmType *type) {
  if (ARR_NDIM(array) > 1)
    ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR), errmsg("array must have one dimension"));
  offer(slot, PointerGetDatum(array), type, ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)));
}

void host_put(WasmSlot *slot, NullableDatum value, const WasmType *type) {
  *slot = (WasmSlot){.is_null = value.isnull};
  if (value.isnull) return;
  Datum datum = value.value;
  switch (type->kind) {
  case KIND_TEXT:
  case KIND_BYTEA:
  case KIND_JSONB:
    return offer(slot, datum, type, toast_raw_datum_size(datum) - VARHDRSZ);
  case KIND_UUID:
    return offer(slot, datum, type, UUID_LEN);
  case KIND_RANGE:
    return offer(slot, datum, type, RANGE_SLOTS);
  case KIND_ARRAY:
    return offer_array(slot, DatumGetArrayTypeP(datum), type);
  case KIND_ROW:
    return offer(slot, PointerGetDatum(DatumGetHeapTupleHeader(datum)), type, type->part_count);
  case KIND_LIST:
    return offer(slot, datum, type, ((WasmList *)DatumGetPointer(datum))->count);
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

static void put_elements(WasmSlot *slots, ArrayType *array, const WasmType *element) {
  ArrayIterator elements = array_create_iterator(array, 0, NULL);
  NullableDatum value;
  while (array_iterate(elements, &value.value, &value.isnull)) host_put(slots++, value, element);
  array_free_iterator(elements);
}

static void put_fields(WasmSlot *slots, HeapTupleHeader row, const WasmType *type) {
  TupleDesc columns =
      lookup_rowtype_tupdesc(HeapTupleHeaderGetTypeId(row), HeapTupleHeaderGetTypMod(row));
  host_check_columns(type, columns);
  HeapTupleData tuple = {.t_len = HeapTupleHeaderGetDatumLength(row), .t_data = row};
  for (int i = 0, field = 0; i < columns->natts; i++) {
    Form_pg_attribute column = TupleDescAttr(columns, i);
    if (column->attisdropped) continue;
    NullableDatum value;
    value.value = heap_getattr(&tuple, i + 1, columns, &value.isnull);
    host_put(slots++, value, host_bind_column(type->parts[field++], column));
  }
  ReleaseTupleDesc(columns);
}

static void put_range(WasmSlot *slots, RangeType *range, const WasmType *type) {
  RangeBound lower, upper;
  bool is_empty;
  range_deserialize(lookup_type_cache(type->oid, TYPECACHE_RANGE_INFO), range, &lower, &upper,
                    &is_empty);
  host_put(&slots[0], (NullableDatum){lower.val, is_empty || lower.infinite}, type->parts[0]);
  host_put(&slots[1], (NullableDatum){upper.val, is_empty || upper.infinite}, type->parts[0]);
  slots[2] = (WasmSlot){.bits = (is_empty ? RANGE_IS_EMPTY : 0) |
                                (lower.inclusive ? RANGE_INCLUDES_LOWER : 0) |
                                (upper.inclusive ? RANGE_INCLUDES_UPPER : 0)};
}

static void put_list(WasmSlot *slots, const WasmList *list) {
  for (uint32 i = 0; i < list->count; i++)
    host_put(&slots[i], list->values[i].datum, list->values[i].type);
}

static void copy_varlena(void *target, Datum datum, uint32 length) {
  struct varlena *unpacked = PG_DETOAST_DATUM_PACKED(datum);
  if (VARSIZE_ANY_EXHDR(unpacked) != length) elog(ERROR, "unpacked value has the wrong size");
  memcpy(target, VARDATA_ANY(unpacked), length);
  if (PointerGetDatum(unpacked) != datum) pfree(unpacked);
}

static void put_parts(WasmSlot *slots, Datum datum, const WasmType *type) {
  if (type->kind == KIND_RANGE)
    put_range(slots, DatumGetRangeTypeP(datum), type);
  else if (type->kind == KIND_ARRAY)
    put_elements(slots, DatumGetArrayTypeP(datum), type->parts[0]);
  else if (type->kind == KIND_ROW)
    put_fields(slots, DatumGetHeapTupleHeader(datum), type);
  else
    put_list(slots, (WasmList *)DatumGetPointer(datum));
}

void host_fetch(uint32_t handle, uint32_t target) {
  if (handle < host_current.first_offer || handle >= offer_count) host_trap(WASM_RT_TRAP_OOB);
  Offer value = offers[handle];
  /* The parts of an answer go when it does. */
  bool is_answer = host_current.answer_context != NULL && handle >= host_current.first_answer_offer;
  MemoryContext caller =
      MemoryContextSwitchTo(is_answer ? host_current.answer_context : CurrentMemoryContext);

  if (value.type->kind == KIND_UUID)
    memcpy(host_bytes(target, UUID_LEN), DatumGetUUIDP(value.datum), UUID_LEN);
  else if (value.type->kind < KIND_UUID)
    copy_varlena(host_bytes(target, value.length), value.datum, value.length);
  else
    put_parts(host_slots(target, value.length), value.datum, value.type);
  MemoryContextSwitchTo(caller);
}
