/*
 * The token setting, which is the only state, and the identity derived from it. A policy asks for
 * that on every row, so it is kept for as long as nothing that it depends on can have changed.
 */
#include "identity.h"

#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

/*
 * The clock, and which rows are visible. With the same xmax, the transactions in progress can only
 * have become fewer, so equal counts mean equal snapshots.
 */
typedef struct View {
  TimestampTz clock;
  TransactionId xmax;
  uint32 running;
  int32 running_subtransactions;
  CommandId command;
} View;

static char *token_setting;
static bool is_setting_defined;

static Identity cached;
static View cached_view;
static char *cached_token;
static MemoryContext cached_context;
static bool is_cached;

static void on_token_change(const char *value, void *extra) {
  is_cached = false;
}

/* A snapshot does not show the end of our own transaction, or the rollback of a part of it. */
static void on_transaction_event(XactEvent event, void *argument) {
  is_cached = false;
}

static void on_subtransaction_event(SubXactEvent event, SubTransactionId id,
                                    SubTransactionId parent, void *argument) {
  if (event == SUBXACT_EVENT_ABORT_SUB) is_cached = false;
}

/*
 * Defining a setting assigns it the value that SET gave its placeholder. A parallel operation
 * forbids that and would drop the token, so if we are loaded during one, the definition waits.
 */
static void define_setting(void) {
  if (IsInParallelMode()) return;
  DefineCustomStringVariable(TOKEN_SETTING, "The JWT from which the session's identity is derived.",
                             NULL, &token_setting, "", PGC_USERSET,
                             GUC_NO_SHOW_ALL | GUC_NOT_IN_SAMPLE, NULL, on_token_change, NULL);
#if PG_VERSION_NUM >= 150000
  MarkGUCPrefixReserved(EXTENSION_NAME);
#else
  EmitWarningsOnPlaceholders(EXTENSION_NAME);
#endif
  is_setting_defined = true;
}

extern PGDLLEXPORT void _PG_init(void);

void _PG_init(void) {
  define_setting();
  RegisterXactCallback(on_transaction_event, NULL);
  RegisterSubXactCallback(on_subtransaction_event, NULL);
}

static pg_noinline const char *read_placeholder(void) {
  define_setting();
  const char *token = GetConfigOption(TOKEN_SETTING, true, false);
  if (is_cached && (token == NULL || strcmp(token, cached_token) != 0)) is_cached = false;
  return token;
}

static pg_noinline void refresh(Oid caller, const char *token, const View *view) {
  is_cached = false;
  /* Until it is adopted below, an error frees this context along with the caller's. */
  MemoryContext context =
      AllocSetContextCreate(CurrentMemoryContext, "JWT identity", ALLOCSET_DEFAULT_SIZES);
  MemoryContext previous = MemoryContextSwitchTo(context);
  Identity identity;
  char *token_copy = pstrdup(token);
  jwt_identify(&identity, caller, (NullableDatum){CStringGetTextDatum(token)});
  jwt_require_valid(&identity);
  MemoryContextSwitchTo(previous);

  if (cached_context != NULL) MemoryContextDelete(cached_context);
  MemoryContextSetParent(context, TopMemoryContext);
  cached_context = context;
  cached = identity;
  cached_token = token_copy;
  cached_view = *view;
  is_cached = true;
}

const Identity *jwt_current_identity(Oid caller) {
  const char *token = likely(is_setting_defined) ? token_setting : read_placeholder();
  if (token == NULL || token[0] == '\0') return NULL;
  if (unlikely(!ActiveSnapshotSet())) elog(ERROR, "cannot check a token without a snapshot");

  Snapshot snapshot = GetActiveSnapshot();
  View view = {jwt_clock(), snapshot->xmax, snapshot->xcnt, snapshot->subxcnt, snapshot->curcid};
  if (unlikely(!is_cached || view.clock != cached_view.clock || view.xmax != cached_view.xmax ||
               view.running != cached_view.running ||
               view.running_subtransactions != cached_view.running_subtransactions ||
               view.command != cached_view.command))
    refresh(caller, token, &view);
  return &cached;
}
