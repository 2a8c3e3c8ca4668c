/* A range is passed as three slots: its two bounds, which are null if absent, and its flags. */
#include "plain.h"

#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/rangetypes.h"
#include "utils/typcache.h"

#define RANGE_SLOTS 3
/* As in sdk/assembly/wire.ts. */
enum { RANGE_IS_EMPTY = 1, RANGE_INCLUDES_LOWER = 2, RANGE_INCLUDES_UPPER = 4 };

static void copy_range(uint32 target, const WasmDeferred *deferred) {
  WasmSlot *slots = host_slots(target, RANGE_SLOTS);
  const WasmType *type = deferred->type;
  RangeType *range = DatumGetRangeTypeP(deferred->datum);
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

static void put(WasmSlot *slot, Datum value, const WasmType *type) {
  host_put_deferred(slot, value, type, RANGE_SLOTS, copy_range);
}

static RangeBound take_bound(const WasmSlot *slot, const WasmType *range, bool is_inclusive,
                             bool is_lower) {
  NullableDatum bound = host_take_part(slot, range->parts[0]);
  return (RangeBound){
      .val = bound.value, .infinite = bound.isnull, .inclusive = is_inclusive, .lower = is_lower};
}

static NullableDatum take(const WasmSlot *slot, const WasmType *type) {
  if (slot->is_null) return (NullableDatum){.isnull = true};
  if (slot->length != RANGE_SLOTS)
    host_refuse_result(ERRCODE_INVALID_BINARY_REPRESENTATION, "a malformed range");
  const WasmSlot *parts = host_parts_of(slot);
  int64 flags = parts[2].bits;
  RangeBound lower = take_bound(&parts[0], type, flags & RANGE_INCLUDES_LOWER, true);
  RangeBound upper = take_bound(&parts[1], type, flags & RANGE_INCLUDES_UPPER, false);
  TypeCacheEntry *cache = lookup_type_cache(type->oid, TYPECACHE_RANGE_INFO);
#if PG_VERSION_NUM >= 160000
  RangeType *range = make_range(cache, &lower, &upper, flags & RANGE_IS_EMPTY, NULL);
#else
  RangeType *range = make_range(cache, &lower, &upper, flags & RANGE_IS_EMPTY);
#endif
  return (NullableDatum){PointerGetDatum(range)};
}

const WasmConversion host_range = {NULL, put, take};

#ifdef __wasm__
/*
 * PGlite exports neither make_range nor range_deserialize, so they are defined here.
 * pglite_call_builtin is in loader/pglite/port/.
 */
NullableDatum pglite_call_builtin(Oid function, Oid result, int count, const NullableDatum *args);

RangeType *make_range(TypeCacheEntry *type, RangeBound *lower, RangeBound *upper, bool is_empty,
                      Node *errors) {
  if (is_empty)
    return DatumGetRangeTypeP(OidInputFunctionCall(F_RANGE_IN, "empty", type->type_id, -1));
  char brackets[] = {lower->inclusive ? '[' : '(', upper->inclusive ? ']' : ')', '\0'};
  NullableDatum args[] = {{lower->val, lower->infinite},
                          {upper->val, upper->infinite},
                          {CStringGetTextDatum(brackets)}};
  /* Every range type's constructor is this same C function. */
  Oid constructor = F_TSTZRANGE_TIMESTAMPTZ_TIMESTAMPTZ_TEXT;
  return DatumGetRangeTypeP(pglite_call_builtin(constructor, type->type_id, 3, args).value);
}

static NullableDatum call_on_range(Oid function, const RangeType *range) {
  return pglite_call_builtin(function, InvalidOid, 1, &(NullableDatum){PointerGetDatum(range)});
}

static RangeBound read_bound(const RangeType *range, Oid value, Oid inclusion, bool is_lower) {
  NullableDatum bound = call_on_range(value, range);
  return (RangeBound){bound.value, bound.isnull,
                      DatumGetBool(call_on_range(inclusion, range).value), is_lower};
}

void range_deserialize(TypeCacheEntry *type, const RangeType *range, RangeBound *lower,
                       RangeBound *upper, bool *is_empty) {
  *lower = read_bound(range, F_LOWER_ANYRANGE, F_LOWER_INC_ANYRANGE, true);
  *upper = read_bound(range, F_UPPER_ANYRANGE, F_UPPER_INC_ANYRANGE, false);
  *is_empty = DatumGetBool(call_on_range(F_ISEMPTY_ANYRANGE, range).value);
}
#endif
