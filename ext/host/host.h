/*
 * Runs a Wasm module's functions as SQL functions. It knows nothing of what they do. Each file uses
 * only those above it here. sdk/c/ builds on them all.
 */
#ifndef WASM_HOST_H
#define WASM_HOST_H

#include "postgres.h"

#include "fmgr.h"
#include "utils/lsyscache.h"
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

/* Defines what the module imports from "host", under the name that wasm2c gives it. */
struct w2c_host;
#define HOST_IMPORT(result, name, ...)                                                             \
  result w2c_host_##name(struct w2c_host *host, ##__VA_ARGS__);                                    \
  result w2c_host_##name(struct w2c_host *host, ##__VA_ARGS__)

/* functions.c, which the build writes */
typedef struct WasmFunction {
  uint32 number;
  const char *name;
  int argument_count;
  const WasmType *const *arguments;
  /* For a set, the type of one row. */
  const WasmType *result;
  bool returns_set;
  /* With NULL after the last. It may be NULL. */
  const char *const *argument_names;
} WasmFunction;

typedef struct WasmModule {
  /* The files that host_place counts. */
  uint32 file_count;
  const char *const *files;
  /* Each of these is in sdk/c/, and is NULL in a module that has no need of it. */
  void (*put_parts)(WasmSlot *slot, Datum value, const WasmType *type);
  const WasmType *(*bind_constrained)(const WasmType *declared, Oid actual, int32 typmod);
  void (*poll)(void);
} WasmModule;

extern const WasmModule host_module;

/* state.c */
/* The SQL function of a call. Hooks and direct calls have none. */
typedef struct WasmCaller {
  Oid function;
  int argument_count;
  /* As in pg_proc, or 0 until a query has needed it. */
  char volatility;
} WasmCaller;

/* All that belongs to the call that the guest is running. A nested call has its own. */
typedef struct WasmCall {
  WasmCaller *caller;
  /* For a direct call's imports, and for a trigger's. */
  void *context;
  struct WasmTrigger *trigger;
  /* The offers before this one are an outer call's. */
  uint32 first_deferred;
  /* The last answer to an import, which lasts until the next one. */
  MemoryContext answer_context;
  uint32 first_deferred_of_answer;
  struct EarlierAnswer *earlier_answers;
  /* Slots may share bytes, so a result could be far larger than the guest's memory. */
  uint64 bytes_taken;
  bool has_pending_error;
  /* It has one of those, or an answer, so that not even a call of numbers can skip its end. */
  bool needs_end_call;
} WasmCall;

extern WasmCall host_current;

/* trap.c */
/* Names the line of the project's source that is running, if it is known. For ereport. */
int host_errdetail_place(void);

/* memory.c */
void host_clear_memory(void);

/* Every address from the guest passes through here. */
static inline void *host_bytes(uint64 address, uint64 length) {
  if (address > WASM_MEMORY_SIZE || length > WASM_MEMORY_SIZE - address)
    host_trap(WASM_RT_TRAP_OOB);
  return host_memory + address;
}

static inline WasmSlot *host_slots(uint64 address, uint64 count) {
  if (address % sizeof(int64) != 0) host_trap(WASM_RT_TRAP_OOB);
  return host_bytes(address, count * sizeof(WasmSlot));
}

/* jsonb_check.c */
bool host_is_valid_text(const char *text, uint32 length);
bool host_is_valid_jsonb(const char *container, uint32 length);

/* messages.c */
void host_raise_pending_error(void);

/* catalog.c */
/* Gives InvalidOid if the database lacks the extension. */
Oid host_extension_schema(void);

/* types.c */
extern const WasmType host_text_type, host_jsonb_type;

/* It gives NULL if they do not agree, where the next two raise an error. */
const WasmType *host_try_to_bind(const WasmType *declared, Oid actual, int32 typmod);
const WasmType *host_bind_column(const WasmType *declared, Form_pg_attribute column);
void host_check_columns(const WasmType *row, TupleDesc columns);
/* SQL may rename what it has in a place, but not give it the name of another place. */
void host_check_position(const char *name, int position, const char *const *names,
                         const char *whose);
WasmType *host_copy_type(const WasmType *type, Oid oid);
__attribute__((noreturn, cold)) void host_refuse_types(const char *detail);
__attribute__((noreturn, cold)) const WasmType *host_refuse_type(const WasmType *declared,
                                                                 Oid actual, const char *what);

/* arguments.c */
typedef struct WasmDeferred WasmDeferred;
/* Writes the value's bytes, or the slots of its parts, at an address that is yet to be checked. */
typedef void (*WasmCopier)(uint32 target, const WasmDeferred *deferred);

/* A value that the guest has a handle to. */
struct WasmDeferred {
  Datum datum;
  const WasmType *type;
  uint32 length;
  WasmCopier copy;
};

void host_put_deferred(WasmSlot *slot, Datum datum, const WasmType *type, uint32 length,
                       WasmCopier copy);
void host_put(WasmSlot *slot, NullableDatum value, const WasmType *type);
void host_drop_deferred(uint32 first);
uint32 host_deferred_count(void);

/* results.c */
/* For the kinds before KIND_TIMESTAMP. A Datum's unused bits must be as PostgreSQL sets them. */
static inline Datum host_take_number(const WasmSlot *slot, WasmKind kind) {
  if (kind == KIND_INT4 || kind == KIND_FLOAT4) return Int32GetDatum((int32)slot->bits);
  if (kind == KIND_INT8 || kind == KIND_FLOAT8) return Int64GetDatum(slot->bits);
  if (kind == KIND_INT2) return Int16GetDatum((int16)slot->bits);
  return BoolGetDatum(kind == KIND_BOOLEAN && slot->bits != 0);
}

/* The second and the third are for a conversion, within the first. */
NullableDatum host_take(const WasmSlot *slot, const WasmType *type);
NullableDatum host_take_part(const WasmSlot *slot, const WasmType *type);
const WasmSlot *host_parts_of(const WasmSlot *slot);
NullableDatum *host_take_set(const WasmSlot *slot, const WasmType *type);
void host_take_columns(const WasmSlot *slot, const WasmType *row, NullableDatum *columns);
__attribute__((noreturn, cold)) void host_refuse_result(int sqlstate, const char *what);

/* processor.c */

const WasmGuest *host_choose_guest(void);

/* instance.c */
#define FRAME_SLOTS (1 + FUNC_MAX_ARGS)

typedef struct WasmInstance {
  const WasmGuest *guest;
  /* The result's slot, then the arguments'. */
  WasmSlot *frame;
  /* Counts the instantiations. What was held in an earlier one is gone. */
  uint64 generation;
  /* Whether a call may begin. It is false during one, so an error leaves it false. */
  bool is_ready;
  /* Work for the guest that arose when it could not be called. */
  void (*pending_cleanup)(void);
} WasmInstance;

extern WasmInstance host_instance;

/* Does now what the next call would have to do first. */
void host_prepare_instance(void);

/* The next call starts with a new one. */
static inline void host_discard_instance(void) {
  host_instance.is_ready = false;
}

/* Between these two the guest is ours. The first gives its frame. */
WasmSlot *host_begin_call(WasmCaller *caller);
void host_end_call(void);

/* call.c */
/* What one place in a query knows about the function that it calls. */
typedef struct WasmCallSite {
  WasmCaller caller;
  const WasmType *result;
  WasmKind result_kind;
  /* Whether it takes and gives only what fits in a slot and needs no check. */
  bool is_numbers_only;
  /* The set that is being handed out, or null between sets. */
  void *set;
  const WasmType *arguments[FLEXIBLE_ARRAY_MEMBER];
} WasmCallSite;

/* It raises an error unless the catalog declares the function as the module does. */
WasmCallSite *host_call_site(FunctionCallInfo fcinfo, const WasmFunction *function);
/* Begins the call, and puts the arguments in the frame. */
WasmSlot *host_enter(FunctionCallInfo fcinfo, WasmCallSite *site);
Datum host_call(FunctionCallInfo fcinfo, const WasmFunction *function);

static inline Datum host_return(FunctionCallInfo fcinfo, NullableDatum value) {
  fcinfo->isnull = value.isnull;
  return value.value;
}

/* For the project's own C, through what the build writes into functions.h. */
void host_call_directly(const WasmFunction *function, const NullableDatum *arguments,
                        NullableDatum *columns, void *context);
/* For the project's own imports: what the direct call was given. In any other call it traps. */
void *host_context(void);

/* sets.c */
struct ReturnSetInfo *host_set_info(FunctionCallInfo fcinfo);
Datum host_call_for_set(FunctionCallInfo fcinfo, const WasmFunction *function);

/* The last two define only imports. */
/* recode.c */
/* secrets.c */

#endif
