/* How SQL values are laid out for the guest. assembly/sdk/slot.ts is the other side. */
#ifndef WASM_SLOT_H
#define WASM_SLOT_H

#include "catalog/pg_type.h"
#include "utils/lsyscache.h"

/*
 * boolean, the integers, the floats and timestamptz are in the low end of `bits`, as in a Datum.
 *
 * text, bytea, jsonb and uuid are `length` bytes, as the database stores them. An array, a set or
 * a row is `length` more slots, and a range is three: its bounds, null if absent, and its flags.
 * In an argument `bits` is then a handle to fetch them by; in a result it is their address.
 */
typedef struct WasmSlot {
  int64 bits;
  uint32 length;
  uint8 is_null;
} WasmSlot;

#define RANGE_SLOTS 3
#define RANGE_IS_EMPTY 1
#define RANGE_INCLUDES_LOWER 2
#define RANGE_INCLUDES_UPPER 4

/* In order: what fits in a slot, then bytes, then more slots. */
typedef enum WasmKind {
  KIND_VOID,
  KIND_BOOLEAN,
  KIND_INT2,
  KIND_INT4,
  KIND_INT8,
  KIND_FLOAT4,
  KIND_FLOAT8,
  KIND_TIMESTAMP,
  KIND_TEXT,
  KIND_BYTEA,
  KIND_JSONB,
  KIND_UUID,
  KIND_RANGE,
  KIND_ARRAY,
  KIND_ROW,
} WasmKind;

#define FITS_IN_SLOT(kind) ((kind) <= KIND_TIMESTAMP)

/* Raises an error for a type that cannot cross. */
WasmKind wasm_kind_of(Oid type);

#endif
