/*
 * Datums to slots. What does not fit in a slot stays here until the guest fetches it, so the guest
 * can refuse a huge value before it is unpacked.
 */
#include "host.h"

#include "access/detoast.h"
#include "access/htup_details.h"
#include "utils/array.h"
#include "utils/rangetypes.h"
#include "utils/timestamp.h"
#include "utils/typcache.h"
#include "utils/uuid.h"

/* A value that the guest has a handle to. Arrays and rows are already unpacked. */
typedef struct Offer {
  Datum datum;
  WasmKind kind;
  uint32 length;
} Offer;

static Offer first_offers[FUNC_MAX_ARGS];
static Offer *offers;
static uint32 offer_count;
static uint32 offer_capacity;

static void offer(WasmSlot *slot, Datum datum, WasmKind kind, uint32 length) {
  if (offer_count == offer_capacity) {
    offer_capacity *= 2;
    offers = memcpy(palloc(offer_capacity * sizeof(Offer)), offers, offer_count * sizeof(Offer));
  }
  slot->bits = offer_count;
  slot->length = length;
  offers[offer_count++] = (Offer){datum, kind, length};
}

static TupleDesc descriptor_of(HeapTupleHeader row) {
  return lookup_rowtype_tupdesc(HeapTupleHeaderGetTypeId(row), HeapTupleHeaderGetTypMod(row));
}

static void offer_array(WasmSlot *slot, ArrayType *array) {
  if (ARR_NDIM(array) > 1)
    ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR), errmsg("array must have one dimension"));
  offer(slot, PointerGetDatum(array), KIND_ARRAY, ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)));
}

static void offer_row(WasmSlot *slot, HeapTupleHeader row) {
  TupleDesc descriptor = descriptor_of(row);
  uint32 fields = 0;
  for (int i = 0; i < descriptor->natts; i++) fields += !TupleDescAttr(descriptor, i)->attisdropped;
  ReleaseTupleDesc(descriptor);
  offer(slot, PointerGetDatum(row), KIND_ROW, fields);
}

static void offer_datum(WasmSlot *slot, Datum datum, WasmKind kind) {
  if (kind == KIND_ARRAY)
    offer_array(slot, DatumGetArrayTypeP(datum));
  else if (kind == KIND_ROW)
    offer_row(slot, DatumGetHeapTupleHeader(datum));
  else if (kind == KIND_RANGE)
    offer(slot, datum, kind, RANGE_SLOTS);
  else if (kind == KIND_UUID)
    offer(slot, datum, kind, UUID_LEN);
  else
    offer(slot, datum, kind, toast_raw_datum_size(datum) - VARHDRSZ);
}

static void put(WasmSlot *slot, Datum datum, bool is_null, WasmKind kind) {
  *slot = (WasmSlot){.is_null = is_null};
  if (is_null) return;
  if (FITS_IN_SLOT(kind))
    slot->bits = datum;
  else
    offer_datum(slot, datum, kind);
}

void wasm_forget_arguments(void) {
  offers = first_offers;
  offer_count = 0;
  offer_capacity = lengthof(first_offers);
}

void wasm_put(WasmSlot *slot, NullableDatum value, WasmKind kind) {
  put(slot, value.value, value.isnull, kind);
}

void wasm_put_arguments(FunctionCallInfo fcinfo, const WasmKind *kinds) {
  for (int i = 0; i < fcinfo->nargs; i++)
    put(&wasm_instance.frame[1 + i], fcinfo->args[i].value, fcinfo->args[i].isnull, kinds[i]);
}

static void put_elements(WasmSlot *slots, ArrayType *array) {
  WasmKind kind = wasm_kind_of(ARR_ELEMTYPE(array));
  ArrayIterator elements = array_create_iterator(array, 0, NULL);
  Datum datum;
  bool is_null;
  while (array_iterate(elements, &datum, &is_null)) put(slots++, datum, is_null, kind);
  array_free_iterator(elements);
}

static void put_fields(WasmSlot *slots, HeapTupleHeader row, uint32 count) {
  TupleDesc descriptor = descriptor_of(row);
  HeapTupleData tuple = {.t_len = HeapTupleHeaderGetDatumLength(row), .t_data = row};
  for (int i = 0; i < descriptor->natts && count > 0; i++) {
    Form_pg_attribute attribute = TupleDescAttr(descriptor, i);
    if (attribute->attisdropped) continue;
    bool is_null;
    Datum datum = heap_getattr(&tuple, i + 1, descriptor, &is_null);
    put(slots++, datum, is_null, wasm_kind_of(attribute->atttypid));
    count--;
  }
  ReleaseTupleDesc(descriptor);
}

static void put_range(WasmSlot *slots, RangeType *range) {
  RangeBound lower, upper;
  bool is_empty;
  range_deserialize(lookup_type_cache(TSTZRANGEOID, TYPECACHE_RANGE_INFO), range, &lower, &upper,
                    &is_empty);
  put(&slots[0], lower.val, is_empty || lower.infinite, KIND_TIMESTAMP);
  put(&slots[1], upper.val, is_empty || upper.infinite, KIND_TIMESTAMP);
  slots[2] = (WasmSlot){.bits = (is_empty ? RANGE_IS_EMPTY : 0) |
                                (lower.inclusive ? RANGE_INCLUDES_LOWER : 0) |
                                (upper.inclusive ? RANGE_INCLUDES_UPPER : 0)};
}

static void copy_varlena(void *target, Datum datum, uint32 length) {
  struct varlena *unpacked = PG_DETOAST_DATUM_PACKED(datum);
  if (VARSIZE_ANY_EXHDR(unpacked) != length) elog(ERROR, "unpacked value has the wrong size");
  memcpy(target, VARDATA_ANY(unpacked), length);
  if (PointerGetDatum(unpacked) != datum) pfree(unpacked);
}

void wasm_host_fetch(uint32_t handle, uint32_t target) {
  if (handle >= offer_count) wasm_rt_trap(WASM_RT_TRAP_OOB);
  Offer value = offers[handle];

  if (value.kind == KIND_UUID) {
    memcpy(wasm_bytes(target, UUID_LEN), DatumGetUUIDP(value.datum), UUID_LEN);
  } else if (value.kind < KIND_UUID) {
    copy_varlena(wasm_bytes(target, value.length), value.datum, value.length);
  } else {
    WasmSlot *slots = wasm_slots(target, value.length);
    if (value.kind == KIND_RANGE)
      put_range(slots, DatumGetRangeTypeP(value.datum));
    else if (value.kind == KIND_ARRAY)
      put_elements(slots, DatumGetArrayTypeP(value.datum));
    else
      put_fields(slots, DatumGetHeapTupleHeader(value.datum), value.length);
  }
}
