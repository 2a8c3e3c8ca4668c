/*
 * Keeps GRANT ... ON ALL ... IN SCHEMA from opening the trust store. One event trigger notes the
 * command ID at which such a statement begins. Another, at its end, restores the earlier
 * privileges.
 */
#include "host/host.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/namespace.h"
#include "catalog/pg_proc.h"
#include "commands/event_trigger.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/datum.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

/* The name is NULL for an internal function, which nobody has a reason to grant. */
#define GUARDED_OBJECTS                                                                            \
  "SELECT catalog, object, column_number, owner, CASE WHEN NOT is_internal THEN name END,"         \
  " privileges, coalesce(privileges, acldefault(CASE column_number WHEN 0 THEN 'r'::\"char\""      \
  " ELSE 'c' END, owner)) FROM %s._jwt_closed_objects()"
enum { CATALOG, OBJECT, COLUMN, OWNER, NAME, STORED_ACL, EFFECTIVE_ACL, FIELD_COUNT };

/* CREATE SCHEMA can contain GRANT statements, which fire no event trigger of their own. */
static const GrantStmt *find_schema_wide_grant(Node *statement) {
  if (IsA(statement, GrantStmt)) {
    const GrantStmt *grant = (GrantStmt *)statement;
    return grant->is_grant && grant->targtype == ACL_TARGET_ALL_IN_SCHEMA ? grant : NULL;
  }
  List *parts =
      IsA(statement, CreateSchemaStmt) ? ((CreateSchemaStmt *)statement)->schemaElts : NIL;
  const GrantStmt *grant = NULL;
  for (int i = 0; i < list_length(parts) && grant == NULL; i++)
    grant = find_schema_wide_grant(list_nth(parts, i));
  return grant;
}

/*
 * Restores one object's privileges, and says whether the grant had changed them. It writes the
 * catalog directly, because REVOKE on a table would also remove its columns' privileges, and would
 * miss privileges that another role granted.
 */
static bool put_back(const Datum *before, const bool *is_null) {
  Oid catalog_id = DatumGetObjectId(before[CATALOG]);
  int cache = catalog_id == ProcedureRelationId ? PROCOID : RELOID;
  int column = catalog_id == ProcedureRelationId ? Anum_pg_proc_proacl : Anum_pg_class_relacl;
  if (DatumGetInt32(before[COLUMN]) != 0) {
    cache = ATTNUM;
    column = Anum_pg_attribute_attacl;
  }
  HeapTuple row = SearchSysCacheCopy2(cache, before[OBJECT], before[COLUMN]);
  /* A row that another transaction wrote was not changed by this grant. */
  if (row == NULL || !TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(row->t_data)))
    return false;
  bool has_defaults;
  Datum stored = SysCacheGetAttr(cache, row, column, &has_defaults);
  if (has_defaults) return false;
  Acl *granted = DatumGetAclP(stored);
  Acl *earlier = DatumGetAclP(before[EFFECTIVE_ACL]);
  if (datumIsEqual(PointerGetDatum(granted), PointerGetDatum(earlier), false, -1)) return false;

  Relation catalog = table_open(row->t_tableOid, RowExclusiveLock);
  row = heap_modify_tuple_by_cols(row, RelationGetDescr(catalog), 1, &column,
                                  &(Datum){PointerGetDatum(earlier)}, &(bool){is_null[STORED_ACL]});
  CatalogTupleUpdate(catalog, &row->t_self, row);
  table_close(catalog, RowExclusiveLock);

  Oid *old_roles, *new_roles;
  int old_count = aclmembers(granted, &old_roles);
  int new_count = aclmembers(earlier, &new_roles);
  updateAclDependencies(catalog_id, DatumGetObjectId(before[OBJECT]), DatumGetInt32(before[COLUMN]),
                        DatumGetObjectId(before[OWNER]), old_count, old_roles, new_count,
                        new_roles);
  return true;
}

static char *join(List *texts) {
  StringInfoData joined;
  initStringInfo(&joined);
  for (int i = 0; i < list_length(texts); i++)
    appendStringInfo(&joined, i == 0 ? "%s" : ", %s", strVal(list_nth(texts, i)));
  return joined.data;
}

static char *spell_privilege(const AccessPriv *privilege) {
  char *keyword = pstrdup(privilege->priv_name != NULL ? privilege->priv_name : "all");
  for (char *letter = keyword; *letter != '\0'; letter++) *letter = pg_toupper(*letter);
  List *columns = NIL;
  for (int i = 0; i < list_length(privilege->cols); i++)
    columns = lappend(columns,
                      makeString(pstrdup(quote_identifier(strVal(list_nth(privilege->cols, i))))));
  return columns == NIL ? keyword : psprintf("%s (%s)", keyword, join(columns));
}

static char *spell_role(const RoleSpec *role) {
  if (role->roletype == ROLESPEC_PUBLIC) return pstrdup("PUBLIC");
  return pstrdup(quote_identifier(GetUserNameFromId(get_rolespec_oid(role, false), false)));
}

static void warn(const GrantStmt *grant, List *names) {
  List *privileges = NIL;
  List *roles = NIL;
  for (int i = 0; i < list_length(grant->privileges); i++)
    privileges = lappend(privileges, makeString(spell_privilege(list_nth(grant->privileges, i))));
  for (int i = 0; i < list_length(grant->grantees); i++)
    roles = lappend(roles, makeString(spell_role(list_nth(grant->grantees, i))));
  ereport(WARNING, errcode(ERRCODE_WARNING_PRIVILEGE_NOT_GRANTED),
          errmsg("the schema-wide grant leaves out the trust store of " EXTENSION_NAME),
          errdetail("Whoever can change the store can log in as anyone, and whoever can read it "
                    "sees any HMAC secrets."),
          errhint("If you mean to grant these, name them: GRANT %s ON %s %s TO %s%s;",
                  privileges == NIL ? "ALL" : join(privileges),
                  grant->objtype == OBJECT_TABLE ? "TABLE" : "FUNCTION", join(names), join(roles),
                  grant->grant_option ? " WITH GRANT OPTION" : ""));
}

static void take_back(const GrantStmt *grant, Oid schema, CommandId first_command) {
  /* This shows the catalog as GRANT found it, whatever the transaction's own snapshot. */
  PushActiveSnapshot(GetLatestSnapshot());
  GetActiveSnapshot()->curcid = first_command;
  SPI_connect();
  char *query = psprintf(GUARDED_OBJECTS, quote_identifier(get_namespace_name(schema)));
  if (SPI_execute(query, true, 0) != SPI_OK_SELECT) elog(ERROR, "could not list the trust store");
  List *names = NIL;
  for (uint64 i = 0; i < SPI_processed; i++) {
    Datum before[FIELD_COUNT];
    bool is_null[FIELD_COUNT];
    heap_deform_tuple(SPI_tuptable->vals[i], SPI_tuptable->tupdesc, before, is_null);
    if (put_back(before, is_null) && !is_null[NAME])
      names = list_append_unique(names, makeString(TextDatumGetCString(before[NAME])));
  }
  CommandCounterIncrement();
  if (names != NIL) warn(grant, names);
  SPI_finish();
  PopActiveSnapshot();
}

/*
 * The trigger's search_path hides the caller's. So an unqualified name is taken for our function
 * only if no other schema has a jwt_revoke.
 */
static bool names_jwt_revoke(List *name, Oid schema) {
  if (strcmp(strVal(llast(name)), "jwt_revoke") != 0) return false;
  if (list_length(name) > 1)
    return get_namespace_oid(strVal(list_nth(name, list_length(name) - 2)), true) == schema;
  CatCList *namesakes = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum("jwt_revoke"));
  bool is_ours = true;
  for (int i = 0; i < namesakes->n_members; i++)
    is_ours &= ((Form_pg_proc)GETSTRUCT(&namesakes->members[i]->tuple))->pronamespace == schema;
  ReleaseSysCacheList(namesakes);
  return is_ours;
}

/*
 * jwt_revoke is overloaded, so a GRANT that names it without argument types would be ambiguous.
 * This fills in the types of its four-argument form, so that such scripts keep working.
 */
static void complete_signatures(const GrantStmt *grant, Oid schema) {
  static const Oid types[] = {TEXTOID, TEXTOID, TEXTOID, TIMESTAMPTZOID};
  for (int i = 0; i < list_length(grant->objects); i++) {
    ObjectWithArgs *named = list_nth(grant->objects, i);
    if (!IsA(named, ObjectWithArgs) || !named->args_unspecified ||
        !names_jwt_revoke(named->objname, schema))
      continue;
    MemoryContext previous = MemoryContextSwitchTo(GetMemoryChunkContext(named));
    for (size_t argument = 0; argument < lengthof(types); argument++) {
      TypeName *type = palloc(sizeof(TypeName));
      *type = (TypeName){T_TypeName, .typeOid = types[argument], .typemod = -1, .location = -1};
      named->objargs = lappend(named->objargs, type);
    }
    named->args_unspecified = false;
    MemoryContextSwitchTo(previous);
  }
}

EXPORTED_FUNCTION(jwt_guard_grant) {
  static const GrantStmt *begun;
  static CommandId first_command;
  if (!CALLED_AS_EVENT_TRIGGER(fcinfo)) elog(ERROR, "not fired as an event trigger");
  EventTriggerData *event = (EventTriggerData *)fcinfo->context;
  bool is_start = strcmp(event->event, "ddl_command_start") == 0;
  Oid schema = get_func_namespace(fcinfo->flinfo->fn_oid);
  if (is_start && IsA(event->parsetree, GrantStmt))
    complete_signatures((GrantStmt *)event->parsetree, schema);
  const GrantStmt *grant = find_schema_wide_grant(event->parsetree);
  if (grant != NULL && is_start) {
    begun = grant;
    first_command = GetCurrentCommandId(false);
  } else if (grant != NULL) {
    if (grant != begun) elog(ERROR, "the start of this grant was not noted");
    begun = NULL;
    take_back(grant, schema, first_command);
  }
  PG_RETURN_VOID();
}
