/* Runs a Wasm module's functions as SQL functions. It knows nothing of what they do. */
#ifndef WASM_HOST_H
#define WASM_HOST_H

#include "postgres.h"

#include "access/tupdesc.h"
#include "fmgr.h"
#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

#include "guest.h"
#include "slot.h"

/* PostgreSQL 13 to 15 do not export the function itself. */
#define EXPORTED_FUNCTION(name)                                                                    \
  extern PGDLLEXPORT Datum name(PG_FUNCTION_ARGS);                                                 \
  PG_FUNCTION_INFO_V1(name);                                                                       \
  Datum name(PG_FUNCTION_ARGS)

/* call.c */
Datum wasm_call(FunctionCallInfo fcinfo, uint32 function);

/* A function that the project's own C calls, through what the build writes into functions.h. */
typedef struct WasmSignature {
  uint32 function;
  int argument_count;
  const Oid *argument_types;
  int column_count;
  const Oid *column_types;
} WasmSignature;

void wasm_call_directly(const WasmSignature *signature, const NullableDatum *arguments,
                        NullableDatum *columns, void *context);
/* For the project's own imports: what the direct call was given. In any other call it traps. */
void *wasm_context(void);

/* instance.c */
typedef struct WasmInstance {
  const WasmGuest *guest;
  /* The result's slot, then the arguments'. */
  WasmSlot *frame;
  /* False before the first call and during each one, so an error leaves it false. */
  bool is_idle;
} WasmInstance;

extern WasmInstance wasm_instance;
void wasm_instantiate(void);

/* Does now what the next call would have to do first. */
static inline void wasm_prepare_instance(void) {
  if (!wasm_instance.is_idle) wasm_instantiate();
  wasm_instance.is_idle = true;
}

/* The next call starts with a new one. */
static inline void wasm_discard_instance(void) {
  wasm_instance.is_idle = false;
}

/* memory.c */
void wasm_clear_memory(void);

/* Every address from the guest passes through here. */
static inline void *wasm_bytes(uint64 address, uint64 length) {
  if (address > WASM_MEMORY_SIZE || length > WASM_MEMORY_SIZE - address)
    wasm_rt_trap(WASM_RT_TRAP_OOB);
  return wasm_memory + address;
}

static inline WasmSlot *wasm_slots(uint64 address, uint32 count) {
  if (address % sizeof(int64) != 0) wasm_rt_trap(WASM_RT_TRAP_OOB);
  return wasm_bytes(address, (uint64)count * sizeof(WasmSlot));
}

/* arguments.c */
void wasm_forget_arguments(void);
void wasm_put(WasmSlot *slot, NullableDatum value, WasmKind kind);
void wasm_put_arguments(FunctionCallInfo fcinfo, const WasmKind *kinds);

/* results.c */
typedef struct WasmResultType {
  WasmKind kind;
  Oid oid;
  /* For a row; null to have it looked up. */
  TupleDesc row;
} WasmResultType;

/* For the kinds before KIND_TIMESTAMP. A Datum's unused bits must be as PostgreSQL sets them. */
static inline Datum wasm_take_number(const WasmSlot *slot, WasmKind kind) {
  if (kind == KIND_INT4 || kind == KIND_FLOAT4) return Int32GetDatum((int32)slot->bits);
  if (kind == KIND_INT8 || kind == KIND_FLOAT8) return Int64GetDatum(slot->bits);
  if (kind == KIND_INT2) return Int16GetDatum((int16)slot->bits);
  return BoolGetDatum(kind == KIND_BOOLEAN && slot->bits != 0);
}

NullableDatum wasm_take_result(const WasmSlot *slot, const WasmResultType *type);
NullableDatum *wasm_take_set(const WasmSlot *slot, const WasmResultType *type);
void wasm_take_columns(const WasmSlot *row, int count, const Oid *types, NullableDatum *columns);

/* jsonb_check.c */
bool wasm_is_valid_text(const char *text, uint32 length);
bool wasm_is_valid_jsonb(const char *container, uint32 length);

/* messages.c */
extern bool wasm_has_pending_error;
void wasm_raise_pending_error(void);

#endif
