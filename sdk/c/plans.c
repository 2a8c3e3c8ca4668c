/* Plans for the guest's statements. A prepared statement's plan is cached by its text and types. */
#include "capabilities.h"

#include "common/hashfn.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/resowner.h"

/*
 * No plan is ever evicted, since an outer call may be running it. Past this limit, none is added.
 */
#define MAX_KEPT_PLANS 1000

typedef struct PlanKey {
  const char *sql;
  const Oid *types;
  int type_count;
  /* The trigger, if it has transition tables. */
  Oid trigger;
} PlanKey;

typedef struct Entry {
  PlanKey key;
  Size sql_length;
  WasmKeptPlan kept;
} Entry;

static HTAB *kept_plans;
/* The last plan is usually the next one wanted. Its text then needs no check, copy or hash. */
static Entry *last_found;

static uint32 hash_key(const void *key, Size size) {
  const char *sql = ((const PlanKey *)key)->sql;
  return hash_bytes((const unsigned char *)sql, strlen(sql));
}

static int compare_keys(const void *first, const void *second, Size size) {
  const PlanKey *a = first, *b = second;
  return a->type_count != b->type_count || a->trigger != b->trigger ||
         memcmp(a->types, b->types, a->type_count * sizeof(Oid)) != 0 ||
         (a->sql != b->sql && strcmp(a->sql, b->sql) != 0);
}

static SPIPlanPtr prepare(const WasmStatement *statement, Oid *types) {
  return SPI_prepare_cursor(statement->sql, statement->parameter_count, types,
                            CURSOR_OPT_PARALLEL_OK);
}

/* Only the parser's own errors have a position in the statement and no error context. */
static bool is_from_parser(const ErrorData *error) {
  return error->internalpos > 0 && error->context == NULL &&
         (ERRCODE_TO_CATEGORY(error->sqlerrcode) == ERRCODE_SYNTAX_ERROR_OR_ACCESS_RULE_VIOLATION ||
          error->sqlerrcode == ERRCODE_INVALID_TEXT_REPRESENTATION);
}

/*
 * Gives NULL if the parser refuses the statement. The parser has then changed nothing, and holds
 * only locks and pins, so catching its error needs no subtransaction. That matters because a
 * parallel query cannot start one before PostgreSQL 17.
 */
static SPIPlanPtr try_to_prepare(const WasmStatement *statement, Oid *types) {
  MemoryContext context = CurrentMemoryContext;
  ErrorContextCallback *callers = error_context_stack;
  ResourceOwner owner = CurrentResourceOwner, trial = ResourceOwnerCreate(owner, "Wasm trial");
  uint64 generation = host_instance.generation;
  SPIPlanPtr volatile plan = NULL;
  PG_TRY();
  {
    error_context_stack = NULL;
    CurrentResourceOwner = trial;
    plan = prepare(statement, types);
  }
  PG_CATCH();
  {
    MemoryContextSwitchTo(context);
    CurrentResourceOwner = owner;
    bool is_module_whole = host_instance.is_ready && host_instance.generation == generation;
    if (!is_module_whole || !is_from_parser(CopyErrorData())) PG_RE_THROW();
    FlushErrorState();
  }
  PG_END_TRY();
  error_context_stack = callers;
  CurrentResourceOwner = owner;
  for (int phase = RESOURCE_RELEASE_BEFORE_LOCKS; phase <= RESOURCE_RELEASE_AFTER_LOCKS; phase++)
    ResourceOwnerRelease(trial, phase, plan != NULL, false);
  ResourceOwnerDelete(trial);
  return plan;
}

static SPIPlanPtr make_plan(const WasmStatement *statement) {
  SPIPlanPtr plan = NULL;
  if (statement->integer_types != NULL)
    plan = try_to_prepare(statement, statement->parameter_types)
               ?: try_to_prepare(statement, statement->integer_types);
  /* If both tries failed, prepare again to raise the error for the enum types. */
  if (plan == NULL) plan = prepare(statement, statement->parameter_types);
  if (plan == NULL) elog(ERROR, "could not plan a query: %s", SPI_result_code_string(SPI_result));
  if (list_length(SPI_plan_get_plan_sources(plan)) != 1)
    ereport(ERROR, errcode(ERRCODE_SYNTAX_ERROR), errmsg("a query must be exactly one statement"));
  return plan;
}

static PlanKey key_of(const WasmStatement *statement) {
  return (PlanKey){statement->sql, statement->parameter_types, statement->parameter_count,
                   statement->trigger != NULL ? statement->trigger->tg_trigger->tgoid : InvalidOid};
}

static void keep_plan(PlanKey key, SPIPlanPtr plan) {
  if (kept_plans == NULL) {
    HASHCTL shape = {.keysize = sizeof(PlanKey),
                     .entrysize = sizeof(Entry),
                     .hash = hash_key,
                     .match = compare_keys};
    kept_plans = hash_create("Wasm plans", 16, &shape, HASH_ELEM | HASH_FUNCTION | HASH_COMPARE);
  }
  if (hash_get_num_entries(kept_plans) >= MAX_KEPT_PLANS) return;
  Size size = key.type_count * sizeof(Oid);
  key.sql = MemoryContextStrdup(TopMemoryContext, key.sql);
  key.types = memcpy(MemoryContextAlloc(TopMemoryContext, size), key.types, size);
  SPI_keepplan(plan);
  *(Entry *)hash_search(kept_plans, &key, HASH_ENTER, NULL) = (Entry){key, strlen(key.sql), {plan}};
}

const char *host_take_statement(const WasmSlot *slot) {
  bool is_last =
      last_found != NULL && !slot->is_null && slot->length == last_found->sql_length &&
      memcmp(host_bytes(slot->bits, slot->length), last_found->key.sql, slot->length) == 0;
  return is_last ? last_found->key.sql : host_take_string(slot);
}

WasmKeptPlan *host_kept_plan(const WasmStatement *statement) {
  if (!statement->is_prepared || kept_plans == NULL) return NULL;
  PlanKey key = key_of(statement);
  if (last_found == NULL || compare_keys(&key, &last_found->key, sizeof(key)) != 0)
    last_found = hash_search(kept_plans, &key, HASH_FIND, NULL);
  return last_found != NULL ? &last_found->kept : NULL;
}

SPIPlanPtr host_plan_of(const WasmStatement *statement) {
  if (statement->trigger != NULL) SPI_register_trigger_data(statement->trigger);
  const WasmKeptPlan *kept = host_kept_plan(statement);
  if (kept != NULL) return kept->plan;
  SPIPlanPtr plan = make_plan(statement);
  if (statement->is_prepared) keep_plan(key_of(statement), plan);
  return plan;
}
