/* The SDK's C beyond plain functions, by file. The build links only what a module needs. */
#ifndef WASM_CAPABILITIES_H
#define WASM_CAPABILITIES_H

#include "plain.h"

#include "commands/trigger.h"
#include "datatype/timestamp.h"
#include "executor/execdesc.h"
#include "executor/spi.h"
#include "postmaster/bgworker.h"
#include "utils/guc.h"

/* The build writes this into functions.c, as the last three fields of host_module. */
#define HOST_CAPABILITIES host_put_parts, host_bind_constrained, host_begin_poll
/* The types that the guest names by number: in queries, and in a trigger's rows. */
extern const uint32 host_numbered_type_count;
extern const WasmType *const *const host_numbered_types;

/* interrupts.c */
void host_begin_poll(void);
bool host_was_poll_cut_short(void);

/* nesting.c */
/*
 * Suspends the running call, runs `work`, and resumes. `work` may call the module again, so
 * anything that runs SQL must go through here.
 */
void host_suspend_and_run(void (*work)(void *argument), void *argument);
/* Raises an error where the running call may not use SQL. `what` is the message's subject. */
void host_require_statement(const char *what);
/* Runs `work` in a subtransaction. Gives its error, in the current memory context, or NULL. */
ErrorData *host_catch(void (*work)(void *argument), void *argument);

/* attempts.c */
/* Defined by the build: the number of the guest's function that calls any other by address. */
extern const uint32 host_callback_function;

/* imports.c: what the imports share */
typedef struct WasmValue {
  NullableDatum datum;
  const WasmType *type;
} WasmValue;

/* Values of any types, which the guest reads like an array. The guest cannot return one. */
typedef struct WasmList {
  uint32 count;
  WasmValue values[FLEXIBLE_ARRAY_MEMBER];
} WasmList;

extern const WasmType host_boolean_type, host_bigint_type, host_timestamptz_type, host_bytea_type;

/*
 * Frees the last answer that an import gave the guest, and switches to the memory context for the
 * next answer. Gives the context to switch back to.
 */
MemoryContext host_begin_answer(void);
WasmList *host_new_list(uint64 count);
WasmValue host_list_value(WasmList *list);
WasmValue host_list_of(const WasmValue *values, uint32 count);
/* NULL gives SQL's NULL. */
WasmValue host_text_value(const char *text);
WasmValue host_bytes_value(const void *bytes, uint32 length);
void host_answer(uint32 slot, WasmValue value);
char *host_take_string(const WasmSlot *slot);
const WasmType *host_numbered_type(uint64 number);
/* True while a hook hears of a queued event, whose transaction may be over. */
extern bool host_is_in_late_hook;

/* caught_errors.c */
#define SQLSTATE_LENGTH 5
WasmValue host_error_value(ErrorData *error);

/* constraints.c */
const WasmType *host_bind_constrained(const WasmType *declared, Oid actual, int32 typmod);

/* modifiers.c */
typedef struct WasmModifier {
  /* The type as the project wrote it. */
  const char *spelling;
  /* The type that it was last bound to, and its typmod for that type. */
  Oid type;
  int32 typmod;
} WasmModifier;

/* The type's conversion_data is a WasmModifier, and its only part is the type with no modifier. */
extern const WasmConversion host_modified;

/* text_forms.c */
/* Like host_suspend_and_run, under styles in which any value's text reads back as that value. */
void host_print_exactly(void (*print)(void *argument), void *argument);
/* host_text_form binds only to the declared type, and host_any_text_form to any type. */
extern const WasmConversion host_text_form, host_any_text_form;
/* The type's conversion_data is a NULL-terminated list of the labels. */
extern const WasmConversion host_enum;
extern const WasmConversion host_enum_or_integer;
/* The type's conversion_data is its input function. */
extern const WasmConversion host_base_type;

/* binary_forms.c */
extern const WasmConversion host_oid, host_date, host_time, host_interval;
/* The unread part of a client's message, as the argument of a type's receive function. */
extern const WasmConversion host_message;

/* handles.c */
/* The number under which the guest holds an object, for as long as `owner` lasts. */
typedef struct WasmHandle {
  uint32 number;
  uint64 generation;
  MemoryContextCallback at_end;
} WasmHandle;

/* Call host_new_handle within a call. host_handle_number raises an error if the object is gone. */
WasmHandle *host_new_handle(MemoryContext owner);
uint32 host_handle_number(const WasmHandle *handle);
/* Defined by the build: the number of the guest's function that drops an object. */
extern const uint32 host_drop_function;

/* streams.c */
/* `function` starts the stream. The guest's function with the next number gives each row. */
Datum host_call_for_stream(FunctionCallInfo fcinfo, const WasmFunction *function);

/* aggregates.c */
Datum host_add_to_aggregate(FunctionCallInfo fcinfo, const WasmFunction *function);
Datum host_remove_from_aggregate(FunctionCallInfo fcinfo, const WasmFunction *function);
Datum host_combine_aggregates(FunctionCallInfo fcinfo, const WasmFunction *function);
Datum host_restore_aggregate(FunctionCallInfo fcinfo, const WasmFunction *function);
Datum host_finish_aggregate(FunctionCallInfo fcinfo, const WasmFunction *function);

/* shared.c */
typedef struct WasmShared {
  const char *name;
  /* The most entries that the map holds, and the most bytes in one entry's key and value. */
  uint32 entries, bytes;
} WasmShared;

/* Defined by the build. */
extern const uint32 host_shared_count;
extern const WasmShared *const host_shared;

/* transaction_state.c */
/* Defined by the build. */
extern const uint32 host_transaction_state_count;

/* row_handles.c */
typedef struct WasmRow {
  /* Valid until the guest next runs. */
  HeapTuple tuple;
  /* Pinned: the caller must call ReleaseTupleDesc. */
  TupleDesc columns;
  /* The guest made the row, so a NULL in it may never have been checked. */
  bool began_empty;
} WasmRow;

/* Keeps a copy of the row. Writes its handle and its size to the guest's slot at `target`. */
void host_hold_row(uint32 target, HeapTupleHeader row, bool began_empty);
WasmRow host_open_row(int64 handle);
/* Gives the row's new size, or 0 for a trigger's row. */
uint32 host_change_row(int64 handle, int position, NullableDatum value);

/* row_values.c */
extern const WasmConversion host_any_row;
/* Call this before a function whose result is a Row. Its caller may have listed the columns. */
void host_bind_column_list(FunctionCallInfo fcinfo, const WasmFunction *function);
Datum host_row_datum(HeapTuple tuple, TupleDesc columns);

/* triggers.c */
typedef struct WasmTrigger {
  /* The handle of its old row, which is negative. The new row's is the next number. */
  int64 handle;
  TriggerData *event;
  HeapTuple old_row;
  HeapTuple new_row;
  bool is_changed;
  /* The context that a changed row is allocated in, so that it outlasts the call. */
  MemoryContext context;
} WasmTrigger;

Datum host_call_trigger(FunctionCallInfo fcinfo, const WasmFunction *function);
WasmRow host_open_trigger_row(int64 handle);
void host_replace_trigger_row(int64 handle, HeapTuple row);

/* plans.c */
typedef struct WasmStatement {
  const char *sql;
  int parameter_count;
  Oid *parameter_types;
  /*
   * parameter_types with integer in place of each enum, or NULL if there are no enums. They are
   * tried if the statement does not parse with the enums.
   */
  Oid *integer_types;
  /* The trigger, if it has transition tables. The plan depends on those tables. */
  TriggerData *trigger;
  bool is_prepared;
} WasmStatement;

typedef struct WasmKeptPlan {
  SPIPlanPtr plan;
  /* reading.c's lock_epoch when it last locked a plan's tables, and that plan's generation. */
  uint64 locked_epoch;
  int locked_generation;
} WasmKeptPlan;

const char *host_take_statement(const WasmSlot *slot);
/* host_kept_plan gives NULL if no plan is cached. host_plan_of needs a connection to SPI. */
WasmKeptPlan *host_kept_plan(const WasmStatement *statement);
SPIPlanPtr host_plan_of(const WasmStatement *statement);

/* rows.c */
typedef struct WasmRows {
  WasmList *list;
  Size capacity;
  bool is_class;
  int width;
  const WasmType **types;
  /* If each row is wanted whole, as a Row, these are its columns, and it has one type. */
  TupleDesc record;
} WasmRows;

/* These allocate in the current memory context. host_add_row copies no value that it is given. */
WasmRows host_begin_rows(const WasmType *type, TupleDesc columns);
void host_add_row(WasmRows *rows, Datum *values, bool *nulls);
WasmList *host_rows_of(const SPITupleTable *table, const WasmType *type);

/* reading.c */
/* Gives the rows in the current memory context, or NULL for a statement that SPI must run. */
WasmList *host_try_to_read(WasmKeptPlan *kept, ParamListInfo values, const WasmType *row_type,
                           uint32 limit);

/* Runs a query that has been started, for up to `limit` more rows, or for all if that is 0. */
WasmList *host_collect_rows(QueryDesc *query, const WasmType *row_type, uint32 limit);

/* cursors.c */
/*
 * host_open_cursor needs a connection to SPI. A cursor ends with its transaction, or when a
 * subtransaction that opened it or was running it is rolled back.
 */
uint64 host_open_cursor(SPIPlanPtr plan, ParamListInfo values, bool is_read_only);
WasmList *host_fetch_from_cursor(uint64 number, const WasmType *row_type, uint32 count);
void host_close_cursor(uint64 number);

/* members.c */
/* Finds a type of the extension, or a function with no arguments, in any schema. Or InvalidOid. */
Oid host_find_member(Oid catalog, const char *name);
/* Gives a type's OID. The module's own types have to be looked up by name. */
Oid host_oid_of(const WasmType *type);

/* settings.c */
typedef enum WasmSettingKind {
  SETTING_BOOLEAN,
  SETTING_INTEGER,
  SETTING_REAL,
  SETTING_STRING,
  SETTING_ENUM,
} WasmSettingKind;

typedef struct WasmSetting {
  WasmSettingKind kind;
  const char *name;
  const char *description;
  GucContext context;
  int flags;
  const char *initial_text;
  double initial, min, max;
  const struct config_enum_entry *choices;
  union {
    bool boolean;
    int integer;
    double real;
    char *string;
  } value;
  /* Another release's library has already defined the setting, and holds its value. */
  bool is_borrowed;
} WasmSetting;

void host_define_settings(WasmSetting *settings, uint32 count);

/* hooks.c */
/* As in loader/compile/1-read/declarations.ts. */
typedef enum WasmMoment {
  MOMENT_PLANNING_START,
  MOMENT_PLANNING_END,
  MOMENT_EXECUTION_START,
  MOMENT_EXECUTION_END,
  MOMENT_TRANSACTION_START,
  MOMENT_BEFORE_COMMIT,
  MOMENT_TRANSACTION_END,
  MOMENT_SUBTRANSACTION_START,
  MOMENT_SUBTRANSACTION_END,
} WasmMoment;

typedef struct WasmHook {
  WasmMoment moment;
  uint32 function;
} WasmHook;

void host_install_hooks(const WasmHook *hooks, int count);

/* workers.c */
typedef struct WasmWorker {
  /* Its name in SQL. */
  const char *function;
  /* A worker that runs in every database has only `interval`. */
  const WasmSetting *interval, *database, *role;
} WasmWorker;

typedef enum WasmRunResult { RUN_LACKS_FUNCTION, RUN_ENDED, RUN_GAVE_TRUE } WasmRunResult;

void host_register_workers(const WasmWorker *workers, int count);
BackgroundWorker host_describe_worker(const char *main, const char *type, const WasmWorker *worker,
                                      uint32 argument);
void host_begin_worker(void);
/* Calls the worker's function once, in a transaction of its own. An error is only logged. */
WasmRunResult host_run_worker_once(const WasmWorker *worker);

/* launcher.c */
/* A module has at most one worker of the kind that runs in every database. */
void host_register_launcher(const WasmWorker *only, int count);
/* With this, a project's own C chooses the visits. The launcher calls each of its functions. */
typedef struct VisitPlanner {
  /* Once in each interval, with the OIDs of all databases. */
  void (*begin_round)(List *databases);
  void (*end_visit)(Oid database, TimestampTz began_at);
  /* Whenever the launcher wakes. Gives the milliseconds for which it may sleep. */
  long (*work)(void);
} VisitPlanner;
extern const VisitPlanner *host_visit_planner;
/* In the launcher: queues a visit, unless one is queued, or a running one began after `since`. */
void host_queue_visit(Oid database, TimestampTz since, bool is_urgent);

/* A project's own C may define this. The generated _PG_init, if there is one, calls it. */
void project_on_load(void);

#endif
