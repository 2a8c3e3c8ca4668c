/*
 * Runs a Wasm module's functions as SQL functions, without knowing what they do. "The guest" is the
 * module, and "the host" is this C.
 *
 * The declarations below are grouped by file. Each file uses only the files listed before it, and
 * sdk/c/ builds on them all.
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

/*
 * Defines a SQL-callable function. The `extern` is for PostgreSQL 13 to 15, whose
 * PG_FUNCTION_INFO_V1 does not export the function.
 */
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
  /* A NULL-terminated list, or NULL if the names are not to be checked. */
  const char *const *argument_names;
} WasmFunction;

typedef struct WasmModule {
  /* The project's source files. host_place holds an index into this list. */
  uint32 file_count;
  const char *const *files;
  /* These three functions are in sdk/c/. Each is NULL in a module that does not need it. */
  void (*put_parts)(WasmSlot *slot, Datum value, const WasmType *type);
  const WasmType *(*bind_constrained)(const WasmType *declared, Oid actual, int32 typmod);
  void (*poll)(void);
} WasmModule;

extern const WasmModule host_module;

/* state.c */
/* The SQL function that is being called. Hooks and direct calls have no WasmCaller. */
typedef struct WasmCaller {
  Oid function;
  int argument_count;
  /* As in pg_proc, or 0 until a query has needed it. */
  char volatility;
} WasmCaller;

/* The state of the call that the guest is running. A nested call has its own. */
typedef struct WasmCall {
  WasmCaller *caller;
  /* What imports may use: the context given to host_call_directly, and the firing trigger. */
  void *context;
  struct WasmTrigger *trigger;
  /* This call's first deferred value. Those below it on the stack belong to outer calls. */
  uint32 first_deferred;
  /*
   * An "answer" is the value that an import gives the guest. It lives in this context until the
   * next answer replaces it.
   */
  MemoryContext answer_context;
  uint32 first_deferred_of_answer;
  struct EarlierAnswer *earlier_answers;
  /*
   * The size of the result so far. It needs a limit: slots may point to the same bytes, so a result
   * could be far larger than the guest's memory.
   */
  uint64 bytes_taken;
  /* The guest has reported an error that is to be raised once the call has returned. */
  bool has_pending_error;
  /* There is a pending error or an answer, so even the fast path must run host_end_call. */
  bool needs_end_call;
} WasmCall;

extern WasmCall host_current;

/* trap.c */
/* An errdetail for ereport: the line of the project's source that is running, if known. */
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

/*
 * Binding checks a type that the module declares against one in the catalog. On a mismatch,
 * host_try_to_bind gives NULL, while host_bind_column and host_check_columns raise an error.
 */
const WasmType *host_try_to_bind(const WasmType *declared, Oid actual, int32 typmod);
const WasmType *host_bind_column(const WasmType *declared, Form_pg_attribute column);
void host_check_columns(const WasmType *row, TupleDesc columns);
/*
 * SQL may rename an argument or a column. But if `name` is the module's name for another position,
 * the two sides disagree about the order, and this raises an error.
 */
void host_check_position(const char *name, int position, const char *const *names,
                         const char *whose);
WasmType *host_copy_type(const WasmType *type, Oid oid);
__attribute__((noreturn, cold)) void host_refuse_types(const char *detail);
__attribute__((noreturn, cold)) const WasmType *host_refuse_type(const WasmType *declared,
                                                                 Oid actual, const char *what);

/* arguments.c */
typedef struct WasmDeferred WasmDeferred;
/* Copies a value's bytes, or its parts' slots, to `target`. It must bounds-check `target`. */
typedef void (*WasmCopier)(uint32 target, const WasmDeferred *deferred);

/* A value too large for a slot. The guest gets a handle to it, and has it copied on demand. */
struct WasmDeferred {
  Datum datum;
  const WasmType *type;
  uint32 length;
  WasmCopier copy;
};

void host_put_deferred(WasmSlot *slot, Datum datum, const WasmType *type, uint32 length,
                       WasmCopier copy);
void host_put(WasmSlot *slot, NullableDatum value, const WasmType *type);
/* Drops the deferred values from index `first` upwards. */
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

/*
 * host_take converts a whole result, and starts the count of bytes_taken afresh. Within a result, a
 * WasmConversion's `take` uses the next three, which add to that count.
 */
NullableDatum host_take(const WasmSlot *slot, const WasmType *type);
NullableDatum host_take_part(const WasmSlot *slot, const WasmType *type);
void host_count_result_bytes(uint64 length);
const WasmSlot *host_parts_of(const WasmSlot *slot);
NullableDatum *host_take_set(const WasmSlot *slot, const WasmType *type);
void host_take_columns(const WasmSlot *slot, const WasmType *row, NullableDatum *columns);
__attribute__((noreturn, cold)) void host_refuse_result(int sqlstate, const char *what);

/* shared_memory.c */
/* Call this while the server preloads the library. `attach` must then call ShmemInitStruct. */
void host_reserve_shared_memory(Size size, void (*attach)(void));

/* processor.c */
void host_choose_instructions(void);

/* instance.c */
#define FRAME_SLOTS (1 + FUNC_MAX_ARGS)

typedef struct WasmInstance {
  /* The result's slot, then the arguments'. */
  WasmSlot *frame;
  /* Counts the instantiations. Anything that the guest held in an earlier generation is gone. */
  uint64 generation;
  /* Whether a call may begin. It is false during one, so an error leaves it false. */
  bool is_ready;
  /* Runs when the next call begins: clean-up that arose while the guest could not be called. */
  void (*pending_cleanup)(void);
} WasmInstance;

extern WasmInstance host_instance;

/* Instantiates the module if no instance is ready, which the next call would otherwise do. */
void host_prepare_instance(void);

/* Makes the next call start with a new instance. */
static inline void host_discard_instance(void) {
  host_instance.is_ready = false;
}

/* Every call to the guest comes between these two. host_begin_call gives the frame to fill in. */
WasmSlot *host_begin_call(WasmCaller *caller);
void host_end_call(void);

/* call.c */
/* What one place in a query knows about the function that it calls. */
typedef struct WasmCallSite {
  WasmCaller caller;
  const WasmType *result;
  WasmKind result_kind;
  /* Whether the arguments and the result all fit in slots and need no check. */
  bool is_numbers_only;
  /* The set that is being handed out, or null between sets. */
  void *set;
  const WasmType *arguments[FLEXIBLE_ARRAY_MEMBER];
} WasmCallSite;

/* Raises an error unless the catalog declares the function as the module does. */
WasmCallSite *host_call_site(FunctionCallInfo fcinfo, const WasmFunction *function);
/* Begins the call, and puts the arguments in the frame. */
WasmSlot *host_enter(FunctionCallInfo fcinfo, WasmCallSite *site);
Datum host_call(FunctionCallInfo fcinfo, const WasmFunction *function);

static inline Datum host_return(FunctionCallInfo fcinfo, NullableDatum value) {
  fcinfo->isnull = value.isnull;
  return value.value;
}

/* Calls the guest from the project's own C. The build wraps this in functions.h. */
void host_call_directly(const WasmFunction *function, const NullableDatum *arguments,
                        NullableDatum *columns, void *context);
/* For the project's own imports: the `context` of host_call_directly. Traps in any other call. */
void *host_context(void);

/* sets.c */
struct ReturnSetInfo *host_set_info(FunctionCallInfo fcinfo);
Datum host_call_for_set(FunctionCallInfo fcinfo, const WasmFunction *function);

/* These two files define only imports. */
/* recode.c */
/* secrets.c */

#endif
