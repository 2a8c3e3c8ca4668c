/* Passes arrays and rows to the guest, which fetches a slot for each element or field. */
#include "plain.h"

#include "access/htup_details.h"
#include "utils/array.h"
#include "utils/typcache.h"

/* The element size of the arrays that are copied directly, with no catalog look-up. Otherwise 0. */
static int width_of(WasmKind kind) {
  if (kind == KIND_INT4 || kind == KIND_FLOAT4) return sizeof(int32);
  return kind == KIND_INT8 || kind == KIND_FLOAT8 ? sizeof(int64) : 0;
}

static void copy_elements(uint32 target, const WasmDeferred *array) {
  WasmSlot *slots = host_slots(target, array->length);
  ArrayType *stored = (ArrayType *)DatumGetPointer(array->datum);
  int width = width_of(array->type->parts[0]->kind);
  if (width != 0 && !ARR_HASNULL(stored)) {
    const char *number = (char *)stored + ARR_OVERHEAD_NONULLS(ARR_NDIM(stored));
    for (uint32 i = 0; i < array->length; i++, number += width)
      slots[i] =
          (WasmSlot){width == sizeof(int32) ? *(const int32 *)number : *(const int64 *)number};
    return;
  }
  ArrayIterator elements = array_create_iterator(stored, 0, NULL);
  NullableDatum value;
  while (array_iterate(elements, &value.value, &value.isnull))
    host_put(slots++, value, array->type->parts[0]);
  array_free_iterator(elements);
}

static void copy_fields(uint32 target, const WasmDeferred *deferred) {
  WasmSlot *slots = host_slots(target, deferred->length);
  HeapTupleHeader row = DatumGetHeapTupleHeader(deferred->datum);
  TupleDesc columns =
      lookup_rowtype_tupdesc(HeapTupleHeaderGetTypeId(row), HeapTupleHeaderGetTypMod(row));
  host_check_columns(deferred->type, columns);
  HeapTupleData tuple = {.t_len = HeapTupleHeaderGetDatumLength(row), .t_data = row};
  for (int i = 0, field = 0; i < columns->natts; i++) {
    Form_pg_attribute column = TupleDescAttr(columns, i);
    if (column->attisdropped) continue;
    NullableDatum value;
    value.value = heap_getattr(&tuple, i + 1, columns, &value.isnull);
    host_put(slots++, value, host_bind_column(deferred->type->parts[field++], column));
  }
  ReleaseTupleDesc(columns);
}

static void put_array(WasmSlot *slot, ArrayType *array, const WasmType *type) {
  if (ARR_NDIM(array) > 1)
    ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR), errmsg("array must have one dimension"));
  uint32 count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
  host_put_deferred(slot, PointerGetDatum(array), type, count, copy_elements);
}

void host_put_parts(WasmSlot *slot, Datum value, const WasmType *type) {
  if (type->kind == KIND_ARRAY) return put_array(slot, DatumGetArrayTypeP(value), type);
  Datum row = PointerGetDatum(DatumGetHeapTupleHeader(value));
  host_put_deferred(slot, row, type, type->part_count, copy_fields);
}
