/*
 * A slot is a small struct in the guest's memory, through which one SQL value passes between the
 * host and the guest. sdk/assembly/slot.ts is the guest's side.
 */
#ifndef WASM_SLOT_H
#define WASM_SLOT_H

#include "access/tupdesc.h"
#include "catalog/pg_type.h"

/*
 * boolean, the integers, the floats and the timestamps are in the low end of `bits`, as in a Datum.
 *
 * text, bytea, jsonb and uuid are `length` bytes, as the database stores them. An array, a set or a
 * row is `length` more slots. For all of these, `bits` is a handle to fetch the contents by (in an
 * argument), or the address of the contents (in a result).
 */
typedef struct WasmSlot {
  int64 bits;
  uint32 length;
  uint8 is_null;
} WasmSlot;

StaticAssertDecl(sizeof(WasmSlot) == 16, "the guest's slots have 16 bytes");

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
  KIND_ARRAY,
  KIND_ROW,
  /* The type's `conversion`, from sdk/c/, converts its values to and from slots. */
  KIND_CONVERTED,
} WasmKind;

#define FITS_IN_SLOT(kind) ((kind) <= KIND_TIMESTAMP)
/* False in PGlite on PostgreSQL 18, where a Datum holds a pointer to a 64-bit number. */
#define DATUM_HOLDS_ANY_NUMBER (sizeof(Datum) == sizeof(int64))

/*
 * The build generates one of these for each type that the module declares. Binding it to a type in
 * the catalog checks that the two agree, and gives the WasmType to convert values with.
 */
typedef struct WasmType {
  WasmKind kind;
  /* InvalidOid for the extension's own types, until they are bound. */
  Oid oid;
  const char *name;
  /*
   * An array's element, a range's bound, or a row's fields. Fields are bound at each use, because a
   * row's type can be altered.
   */
  int part_count;
  const struct WasmType *const *parts;
  /* For a row whose type is not in the catalog. */
  TupleDesc row;
  const struct WasmConversion *conversion;
  const void *conversion_data;
  /* A row's column names, as a NULL-terminated list. NULL if they are not to be checked. */
  const char *const *part_names;
} WasmType;

typedef struct WasmConversion {
  /* Binds to a SQL type other than the declared one, or gives NULL on a mismatch. Optional. */
  const WasmType *(*bind)(const WasmType *declared, Oid actual, int32 typmod);
  void (*put)(WasmSlot *slot, Datum value, const WasmType *type);
  /* Unlike `put`, this is also called for a NULL value. */
  NullableDatum (*take)(const WasmSlot *slot, const WasmType *type);
} WasmConversion;

#endif
