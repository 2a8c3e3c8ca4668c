/*
 * PGlite exports only what its own extensions call. These stand in for the rest of what is used
 * here, as far as it is used. The linker drops any that a library does not need.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_shdepend.h"
#include "commands/sequence.h"
#include "executor/executor.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "storage/lock.h"
#include "storage/proc.h"
#include "tcop/utility.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/plancache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"

/* What SQL can call is there, whether or not it is exported. `result` is for a polymorphic one. */
NullableDatum pglite_call_builtin(Oid function, Oid result, int count, const NullableDatum *args) {
  FmgrInfo info;
  fmgr_info(function, &info);
  info.fn_expr = (Node *)&(FuncExpr){.xpr.type = T_FuncExpr, .funcresulttype = result};
  LOCAL_FCINFO(call, 3);
  InitFunctionCallInfoData(*call, &info, count, InvalidOid, NULL, NULL);
  for (int i = 0; i < count; i++) call->args[i] = args[i];
  Datum value = FunctionCallInvoke(call);
  return (NullableDatum){value, call->isnull};
}

/* It is read for each row, so a time that is passed by reference must not pile up. */
static TimestampTz read_clock(Oid function) {
  Datum datum = pglite_call_builtin(function, InvalidOid, 0, NULL).value;
  TimestampTz time = DatumGetTimestampTz(datum);
  if (sizeof(Datum) < sizeof(time)) pfree(DatumGetPointer(datum));
  return time;
}

TimestampTz GetCurrentStatementStartTimestamp(void) {
  return read_clock(F_STATEMENT_TIMESTAMP);
}

TimestampTz GetCurrentTransactionStartTimestamp(void) {
  return read_clock(F_NOW);
}

TransactionId GetTopTransactionIdIfAny(void) {
  return MyProc->xid;
}

/* The two differ only in parallel mode, which PGlite does not have. */
Snapshot GetCatalogSnapshot(Oid relation) {
  return GetLatestSnapshot();
}

void RegisterExprContextCallback(ExprContext *context, ExprContextCallbackFunction function,
                                 Datum argument) {
  ExprContext_CB *added = MemoryContextAlloc(context->ecxt_per_query_memory, sizeof(*added));
  *added = (ExprContext_CB){context->ecxt_callbacks, function, argument};
  context->ecxt_callbacks = added;
}

void UnregisterExprContextCallback(ExprContext *context, ExprContextCallbackFunction function,
                                   Datum argument) {
  for (ExprContext_CB **link = &context->ecxt_callbacks; *link != NULL; link = &(*link)->next) {
    ExprContext_CB *each = *link;
    if (each->function != function || each->arg != argument) continue;
    *link = each->next;
    pfree(each);
    return;
  }
}

/* It knows only the database's encoding. */
int pg_encoding_mblen(int encoding, const char *text) {
  return pg_mblen_cstr(text);
}

/* It is as it was stored, and not simplified. */
List *RelationGetIndexPredicate(Relation index) {
  bool is_null;
  Datum stored = SysCacheGetAttr(INDEXRELID, index->rd_indextuple, Anum_pg_index_indpred, &is_null);
  return is_null ? NIL : list_make1(stringToNode(TextDatumGetCString(stored)));
}

/* In no order, and with repeats. Only the next function reads them. */
int aclmembers(const Acl *acl, Oid **roles) {
  const AclItem *items = (const AclItem *)((const char *)acl + ARR_OVERHEAD_NONULLS(1));
  *roles = palloc(2 * ACL_NUM(acl) * sizeof(Oid));
  for (int i = 0; i < ACL_NUM(acl); i++) {
    (*roles)[2 * i] = items[i].ai_grantee;
    (*roles)[2 * i + 1] = items[i].ai_grantor;
  }
  return 2 * ACL_NUM(acl);
}

/* Only for privileges that have shrunk: it records no new role. */
void updateAclDependencies(Oid catalog, Oid object, int32 column, Oid owner, int old_count,
                           Oid *old_roles, int new_count, Oid *new_roles) {
  Relation table = table_open(SharedDependRelationId, RowExclusiveLock);
  ScanKeyData key;
  ScanKeyInit(&key, Anum_pg_shdepend_objid, BTEqualStrategyNumber, F_OIDEQ,
              ObjectIdGetDatum(object));
  SysScanDesc scan = systable_beginscan(table, InvalidOid, false, NULL, 1, &key);
  for (HeapTuple row; (row = systable_getnext(scan)) != NULL;) {
    Form_pg_shdepend link = (Form_pg_shdepend)GETSTRUCT(row);
    bool stays = link->dbid != MyDatabaseId || link->classid != catalog ||
                 link->objsubid != column || link->deptype != SHARED_DEPENDENCY_ACL;
    for (int i = 0; i < new_count; i++) stays |= link->refobjid == new_roles[i];
    if (!stays) CatalogTupleDelete(table, &row->t_self);
  }
  systable_endscan(scan);
  table_close(table, RowExclusiveLock);
}

/* Nothing reads it: there is nobody to send a cancel. */
volatile uint32 QueryCancelHoldoffCount;

static bool is_in_security_context(int flag) {
  Oid user;
  int context;
  GetUserIdAndSecContext(&user, &context);
  return (context & flag) != 0;
}

bool InLocalUserIdChange(void) {
  return is_in_security_context(SECURITY_LOCAL_USERID_CHANGE);
}

bool InSecurityRestrictedOperation(void) {
  return is_in_security_context(SECURITY_RESTRICTED_OPERATION);
}

Oid GetAuthenticatedUserId(void) {
  return BOOTSTRAP_SUPERUSERID;
}

/* No role can have the name "none". */
Oid GetCurrentRoleId(void) {
  return get_role_oid(GetConfigOption("role", false, false), true);
}

bool has_bypassrls_privilege(Oid role) {
  HeapTuple row = SearchSysCache1(AUTHOID, ObjectIdGetDatum(role));
  if (!HeapTupleIsValid(row)) return false;
  bool has_it = ((Form_pg_authid)GETSTRUCT(row))->rolbypassrls;
  ReleaseSysCache(row);
  return has_it || superuser_arg(role);
}

/* Only for advisory locks. */
void LockReleaseSession(LOCKMETHODID method) {
  pglite_call_builtin(F_PG_ADVISORY_UNLOCK_ALL, InvalidOid, 0, NULL);
}

/* Only outside a transaction. */
static void run_discard(DiscardMode target) {
  DiscardStmt discard = {.type = T_DiscardStmt, .target = target};
  PlannedStmt statement = {T_PlannedStmt, CMD_UTILITY, .utilityStmt = (Node *)&discard};
  MemoryContext context = CurrentMemoryContext;
  StartTransactionCommand();
  standard_ProcessUtility(&statement, "", false, PROCESS_UTILITY_QUERY, NULL, NULL, NULL, NULL);
  CommitTransactionCommand();
  MemoryContextSwitchTo(context);
}

void ResetSequenceCaches(void) {
  run_discard(DISCARD_SEQUENCES);
}

void ResetPlanCache(void) {
  run_discard(DISCARD_PLANS);
}

void explicit_bzero(void *start, size_t length) {
  memset(start, 0, length);
  __asm__ volatile("" : : "r"(start) : "memory");
}
