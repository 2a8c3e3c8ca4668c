/* jwt_begin, jwt_begin_as and leases. docs/internals/identity.md explains the design. */
#include "request.h"
#include "session/session.h"

#include "catalog/pg_collation.h"
#include "catalog/pg_proc.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/acl.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

static bool is_token_pinned;
/* No statement has started since the one that began the request. */
static bool is_in_first_statement;
/*
 * Changes to the connection are being recorded, to be undone. A lease keeps this on between its
 * requests.
 */
static bool is_recording;
/* Changes to settings are being held, to be undone. */
static bool are_settings_held;
/* A strict connection that has served a request holds settings outside requests too. */
static bool always_holds_settings;
/* The argument of jwt_lease. NULL if there is no lease, or it has been released. */
static text *lease_credentials;
static Oid extension_schema;

static ExecutorStart_hook_type next_executor_start;
static ProcessUtility_hook_type next_process_utility;

static void hold_settings(void) {
  if (are_settings_held) return;
  are_settings_held = true;
  jwt_watch_effects();
  jwt_hold_settings();
}

/*
 * Only a request can be replaced, and never the token that opened a connection, or a lease's. A
 * SECURITY DEFINER function cannot change the role.
 */
static bool may_replace_request(void) {
  return jwt_is_testing && is_token_pinned && lease_credentials == NULL && !InLocalUserIdChange() &&
         !InSecurityRestrictedOperation();
}

static void step_out_of_role(void) {
  jwt_restrict_to_request(false);
  jwt_step_out_of_role();
  jwt_restrict_to_request(true);
}

/*
 * The server checks the right to call jwt_begin_as as a statement starts, and the role that is to
 * be replaced does not have it. So such a statement leaves that role first. A plan lists each
 * function that it calls.
 */
static bool calls_begin_as(const PlannedStmt *plan) {
  Oid function = GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum("jwt_begin_as"),
                                 PointerGetDatum(buildoidvector(&(Oid){JSONBOID}, 1)),
                                 ObjectIdGetDatum(extension_schema));
  uint32 hash = GetSysCacheHashValue1(PROCOID, ObjectIdGetDatum(function));
  for (int i = 0; i < list_length(plan->invalItems); i++) {
    const PlanInvalItem *item = list_nth(plan->invalItems, i);
    if (item->cacheId == PROCOID && item->hashValue == hash) return true;
  }
  return false;
}

static void on_executor_start(QueryDesc *query, int flags) {
  if (always_holds_settings) hold_settings();
  if (may_replace_request() && calls_begin_as(query->plannedstmt)) step_out_of_role();
  /* Only a query with the client's own text is a new statement. Any other is inside a function. */
  if (is_in_first_statement && debug_query_string != NULL)
    is_in_first_statement = strcmp(query->sourceText, debug_query_string) != 0;
  (next_executor_start ?: standard_ExecutorStart)(query, flags);
}

/* A pooler sends this between two clients, so it is not undone. */
static bool is_discard_all(const Node *statement) {
  return IsA(statement, DiscardStmt) && ((const DiscardStmt *)statement)->target == DISCARD_ALL;
}

static void on_utility(UTILITY_PARAMETERS) {
  if (always_holds_settings && !is_discard_all(statement->utilityStmt)) hold_settings();
  if (context == PROCESS_UTILITY_TOPLEVEL) is_in_first_statement = false;
  if (is_recording)
    jwt_note_objects(statement->utilityStmt);
  else if (always_holds_settings && context == PROCESS_UTILITY_TOPLEVEL)
    jwt_warn_of_undone_set(statement->utilityStmt);
  (next_process_utility ?: standard_ProcessUtility)(UTILITY_ARGUMENTS);
}

static void on_transaction_event(XactEvent event, void *argument) {
  bool ends_at_once = is_in_first_statement && event == XACT_EVENT_PRE_COMMIT;
  is_in_first_statement = false;
  /* The statement may hold the token. */
  if (ends_at_once)
    ereport(WARNING, errcode(ERRCODE_NO_ACTIVE_SQL_TRANSACTION), errhidestmt(true),
            errhidecontext(true),
            errmsg("the request ends with the statement that began it, because of autocommit"),
            errdetail("The next statement will not run as the token."),
            errhint("Call jwt_begin inside a transaction, and run your queries in the same one."));
}

static void on_idle(void) {
  if (!are_settings_held) return;
  if (is_token_pinned) jwt_unpin_token();
  is_token_pinned = false;
  jwt_restrict_to_request(false);
  jwt_give_up_role();
  if (lease_credentials != NULL) return;

  bool ends_request = is_recording;
  bool is_first = !always_holds_settings;
  is_recording = always_holds_settings = are_settings_held = false;
  (ends_request ? jwt_restore_settings : jwt_restore_all_but_pool_settings)();
  jwt_undo_effects();
  if (ends_request) jwt_remove_leftovers();
  always_holds_settings = jwt_is_strict();
  if (always_holds_settings && is_first) jwt_reset_unsafe_settings();
}

/* Installed on first use, so that a connection that begins no request pays nothing for them. */
static void install_hooks(void) {
  static bool are_installed;
  if (are_installed) return;
  jwt_watch_settings();
  jwt_find_settings_with_effects();
  jwt_watch_role();
  call_when_idle(on_idle);
  RegisterXactCallback(on_transaction_event, NULL);
  next_executor_start = ExecutorStart_hook;
  ExecutorStart_hook = on_executor_start;
  next_process_utility = ProcessUtility_hook;
  ProcessUtility_hook = on_utility;
  are_installed = true;
}

/*
 * Refuses a role that bypasses row-level security, if a SET left it on the connection: on a pool
 * that is an accident. Connecting as such a role is allowed, since the administrator chose it.
 */
static void refuse_powerful_role(void) {
  List *roles = jwt_list_set_roles();
  if (GetSessionUserId() != GetAuthenticatedUserId())
    roles = lappend_oid(roles, GetSessionUserId());
  for (int i = 0; i < list_length(roles); i++) {
    if (!has_bypassrls_privilege(list_nth_oid(roles, i))) continue;
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("cannot begin a request under \"%s\", a superuser or a role with BYPASSRLS",
                   GetUserNameFromId(list_nth_oid(roles, i), false)),
            errdetail("An earlier SET ROLE or SET SESSION AUTHORIZATION left it on this "
                      "connection, and row-level security would not apply."));
  }
}

/* texteq compares the sizes first, so an oversized token is never detoasted. */
static bool continues_lease(Datum lease) {
  return lease != 0 && lease_credentials != NULL &&
         DatumGetBool(DirectFunctionCall2Coll(texteq, C_COLLATION_OID, lease,
                                              PointerGetDatum(lease_credentials)));
}

static void keep_lease(Datum lease) {
  MemoryContext previous = MemoryContextSwitchTo(TopMemoryContext);
  lease_credentials = DatumGetTextPCopy(lease);
  MemoryContextSwitchTo(previous);
}

/* `lease` is the text that jwt_lease was given, or 0 for a request on its own. */
static void refuse_unless_free(Datum lease) {
  if (MyProcPort == NULL || !jwt_define_settings() || IsInParallelMode())
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("cannot begin a request in a background process or a parallel query"),
            errhint("Use jwt_login in a background process."));
  if (lease == 0 && may_replace_request()) {
    /* Before the new credentials are checked, so that a refusal leaves no earlier user behind. */
    jwt_pin_token((IdentitySource){REQUEST_TOKEN, ""});
    step_out_of_role();
    refuse_powerful_role();
    return;
  }
  jwt_refuse_if_pinned();
  jwt_refuse_deferred_work();
  install_hooks();
  if (!is_recording)
    refuse_powerful_role();
  else if (!continues_lease(lease))
    ereport(ERROR, errcode(ERRCODE_CANT_CHANGE_RUNTIME_PARAM),
            errmsg("cannot change the identity of this connection"),
            errdetail("jwt_lease has taken it for another token, until after jwt_release."));
}

static Datum begin_request(FunctionCallInfo fcinfo, SourceKind kind, Datum lease) {
  Oid caller = fcinfo->flinfo->fn_oid;
  refuse_unless_free(lease);
  extension_schema = get_func_namespace(caller);
  if (!is_recording) jwt_note_locks(extension_schema);
  const Login *login = jwt_pin_login(caller, kind, fcinfo->args[0]);

  is_token_pinned = is_in_first_statement = true;
  bool starts_lease = !is_recording && lease != 0;
  is_recording = true;
  hold_settings();
  if (starts_lease) keep_lease(lease);
  const JwtIdentity *identity = login != NULL ? &login->verdict.identity : NULL;
  jwt_restrict_to_request(false);
  if (identity != NULL && !identity->role.isnull) jwt_take_role(jwt_string(identity->role));
  jwt_restrict_to_request(true);
  if (identity == NULL) PG_RETURN_NULL();
  PG_RETURN_POINTER(PG_DETOAST_DATUM_COPY(identity->claims.value));
}

EXPORTED_FUNCTION(jwt_begin) {
  return begin_request(fcinfo, REQUEST_TOKEN, 0);
}

/* The right to execute this function is all that guards it. */
EXPORTED_FUNCTION(jwt_begin_as) {
  return begin_request(fcinfo, VOUCHED_CLAIMS, 0);
}

EXPORTED_FUNCTION(jwt_lease) {
  return begin_request(fcinfo, REQUEST_TOKEN,
                       PG_ARGISNULL(0) ? CStringGetTextDatum("") : PG_GETARG_DATUM(0));
}

EXPORTED_FUNCTION(jwt_release) {
  jwt_refuse_if_pinned();
  if (lease_credentials != NULL) pfree(lease_credentials);
  lease_credentials = NULL;
  PG_RETURN_VOID();
}
