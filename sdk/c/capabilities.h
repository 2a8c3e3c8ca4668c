/* What the SDK offers beyond plain functions. The build links only the files that a module needs.
 */
#ifndef WASM_CAPABILITIES_H
#define WASM_CAPABILITIES_H

#include "plain.h"

#include "commands/trigger.h"
#include "executor/execdesc.h"
#include "executor/spi.h"
#include "postmaster/bgworker.h"
#include "utils/guc.h"

/* What the build writes into functions.c, to end host_module. */
#define HOST_CAPABILITIES host_put_parts, host_bind_constrained, host_begin_poll
/* The types that the guest names by number: in queries, and in a trigger's rows. */
extern const uint32 host_numbered_type_count;
extern const WasmType *const *const host_numbered_types;

/* interrupts.c */
void host_begin_poll(void);
bool host_was_poll_cut_short(void);

/* nesting.c */
/* Within a call, does work that may call the module again. Anything that runs SQL needs this. */
void host_suspend_and_run(void (*work)(void *argument), void *argument);
/* Raises an error where the running call may not use SQL. `what` is the message's subject. */
void host_require_statement(const char *what);
/* Does work in a subtransaction. Gives its error, in the current memory context, or NULL. */
ErrorData *host_catch(void (*work)(void *argument), void *argument);

/* attempts.c */
/* The build writes it: the guest's function that calls any other, by its address. */
extern const uint32 host_callback_function;

/* imports.c: what the imports share */
typedef struct WasmValue {
  NullableDatum datum;
  const WasmType *type;
} WasmValue;

/* Only for the guest to read, as it would an array. */
typedef struct WasmList {
  uint32 count;
  WasmValue values[FLEXIBLE_ARRAY_MEMBER];
} WasmList;

extern const WasmType host_boolean_type, host_bigint_type, host_timestamptz_type, host_bytea_type;

/* Forgets the last answer, and switches to the context for the next. It gives the earlier context.
 */
MemoryContext host_begin_answer(void);
WasmList *host_new_list(uint64 count);
WasmValue host_list_value(WasmList *list);
/* NULL gives SQL's NULL. */
WasmValue host_text_value(const char *text);
WasmValue host_bytes_value(const void *bytes, uint32 length);
WasmValue host_error_value(const ErrorData *error);
void host_answer(uint32 slot, WasmValue value);
char *host_take_string(const WasmSlot *slot);
const WasmType *host_numbered_type(uint64 number);

/* constraints.c */
const WasmType *host_bind_constrained(const WasmType *declared, Oid actual, int32 typmod);

/* text_forms.c */
/* The first binds only to its own type, and the second to any. */
extern const WasmConversion host_text_form, host_any_text_form;
/* Its data is the labels, with NULL after the last. */
extern const WasmConversion host_enum;
extern const WasmConversion host_enum_or_integer;
/* Its data is the input function. */
extern const WasmConversion host_base_type;

/* binary_forms.c */
extern const WasmConversion host_oid, host_date, host_time, host_interval;
/* The rest of what a client has sent, for a type's receive function. */
extern const WasmConversion host_message;

/* handles.c */
/* The number under which the guest holds an object, for as long as `owner` lasts. */
typedef struct WasmHandle {
  uint32 number;
  uint64 generation;
  MemoryContextCallback at_end;
} WasmHandle;

/* The first is for use within a call. The second raises an error if the object is gone. */
WasmHandle *host_new_handle(MemoryContext owner);
uint32 host_handle_number(const WasmHandle *handle);
/* The build writes it: the guest's function that lets go of an object. */
extern const uint32 host_drop_function;

/* streams.c */
/* The guest's next function after this one gives each row. */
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
  /* The most that it holds, and the most that one entry's key and value take together. */
  uint32 entries, bytes;
} WasmShared;

/* The build writes these. */
extern const uint32 host_shared_count;
extern const WasmShared *const host_shared;

/* triggers.c */
typedef struct WasmTrigger {
  TriggerData *event;
  HeapTuple old_row;
  HeapTuple new_row;
  bool is_changed;
  /* Where a changed row must be, to outlast the call. */
  MemoryContext context;
} WasmTrigger;

Datum host_call_trigger(FunctionCallInfo fcinfo, const WasmFunction *function);

/* plans.c */
typedef struct WasmStatement {
  const char *sql;
  int parameter_count;
  Oid *parameter_types;
  /* The same with integers for enums, for a statement that takes only those. Or NULL. */
  Oid *integer_types;
  /* The trigger, if it has transition tables. They are a part of what is planned. */
  TriggerData *trigger;
  bool is_prepared;
} WasmStatement;

typedef struct WasmKeptPlan {
  SPIPlanPtr plan;
  /* When reading.c last had the server lock the generic plan's tables, and which plan that was. */
  uint64 locked_epoch;
  int locked_generation;
} WasmKeptPlan;

const char *host_take_statement(const WasmSlot *slot);
/* The first gives NULL unless the plan is kept. The second is for use within SPI. */
WasmKeptPlan *host_kept_plan(const WasmStatement *statement);
SPIPlanPtr host_plan_of(const WasmStatement *statement);

/* rows.c */
typedef struct WasmRows {
  WasmList *list;
  Size capacity;
  bool is_class;
  int width;
  const WasmType **types;
} WasmRows;

/* These allocate in the current memory context. The second gives cells that await their values. */
WasmRows host_begin_rows(const WasmType *type, TupleDesc columns);
WasmValue *host_add_row(WasmRows *rows);
WasmList *host_rows_of(const SPITupleTable *table, const WasmType *type);

/* reading.c */
/* Gives the rows in the current memory context, or NULL for a statement that SPI must run. */
WasmList *host_try_to_read(WasmKeptPlan *kept, ParamListInfo values, const WasmType *row_type,
                           uint32 limit);

/* Runs a query that has been started, for that many more rows, or with 0 for all. */
WasmList *host_collect_rows(QueryDesc *query, const WasmType *row_type, uint32 limit);

/* cursors.c */
/* The first is for use within SPI. A cursor ends with its transaction, or if that is rolled back.
 */
uint64 host_open_cursor(SPIPlanPtr plan, ParamListInfo values, bool is_read_only);
WasmList *host_fetch_from_cursor(uint64 number, const WasmType *row_type, uint32 count);
void host_close_cursor(uint64 number);

/* members.c */
/* The extension's type, or its function with no arguments, in any schema. Or InvalidOid. */
Oid host_find_member(Oid catalog, const char *name);
/* The module's own types are known by name alone. */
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
  /* Another release's library has defined it, and keeps its value. */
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
  /* A worker for every database has only the first. */
  const WasmSetting *interval, *database, *role;
} WasmWorker;

typedef enum WasmRunResult { RUN_LACKS_FUNCTION, RUN_ENDED, RUN_GAVE_TRUE } WasmRunResult;

void host_register_workers(const WasmWorker *workers, int count);
BackgroundWorker host_describe_worker(const char *main, const char *type, const WasmWorker *worker,
                                      uint32 argument);
void host_begin_worker(void);
/* Calls the function in a transaction of its own. An error is logged, and ends the turn. */
WasmRunResult host_run_worker_once(const WasmWorker *worker);

/* launcher.c */
/* A module has at most one worker for every database. */
void host_register_launcher(const WasmWorker *only, int count);
/* For a project's own C: brings that database's next visit forward to now. */
void host_wake_worker(Oid database);

/* A project's own C may define this, where the build has written _PG_init. */
void project_on_load(void);

#endif
