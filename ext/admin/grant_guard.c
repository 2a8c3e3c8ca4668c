/*
 * Keeps GRANT ... ON ALL ... IN SCHEMA off the trust store. One event trigger notes the privileges
 * before such a statement, and another takes back what it added.
 */
#include "privileges.h"

#include "access/xact.h"
#include "commands/event_trigger.h"
#include "executor/spi.h"
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

typedef struct Guarded {
  ObjectAddress address;
  Oid owner;
  /* NULL for an internal function, which nobody has a reason to grant. */
  char *name;
  Acl *privileges;
} Guarded;

/* These last until the transaction ends, and are only read by the statement that wrote them. */
static List *guarded;
static const GrantStmt *guarded_grant;

/* CREATE SCHEMA can hold grants, and those fire no trigger of their own. */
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

static Guarded *read_guarded(HeapTuple row, TupleDesc columns) {
  bool is_null;
  Guarded *object = palloc(sizeof(Guarded));
  object->address.classId = DatumGetObjectId(SPI_getbinval(row, columns, 1, &is_null));
  object->address.objectId = DatumGetObjectId(SPI_getbinval(row, columns, 2, &is_null));
  object->address.objectSubId = DatumGetInt32(SPI_getbinval(row, columns, 3, &is_null));
  object->owner = DatumGetObjectId(SPI_getbinval(row, columns, 4, &is_null));
  object->name = SPI_getvalue(row, columns, 5);
  object->privileges = jwt_read_privileges(object->address);
  return object;
}

static List *note_privileges(Oid schema) {
  char *query = psprintf("SELECT catalog, object, column_number, owner,"
                         " CASE WHEN NOT is_internal THEN name END FROM %s._jwt_closed_objects()",
                         quote_identifier(get_namespace_name(schema)));
  /* GRANT works on the catalog as it is now, whatever the transaction's snapshot. */
  PushActiveSnapshot(GetLatestSnapshot());
  SPI_connect();
  if (SPI_execute(query, true, 0) != SPI_OK_SELECT) elog(ERROR, "could not list the trust store");
  MemoryContextSwitchTo(TopTransactionContext);
  List *objects = NIL;
  for (uint64 i = 0; i < SPI_processed; i++)
    objects = lappend(objects, read_guarded(SPI_tuptable->vals[i], SPI_tuptable->tupdesc));
  SPI_finish();
  PopActiveSnapshot();
  return objects;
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

static void take_back(const GrantStmt *grant) {
  if (grant != guarded_grant) elog(ERROR, "the privileges before this grant were not noted");
  guarded_grant = NULL;
  List *names = NIL;
  for (int i = 0; i < list_length(guarded); i++) {
    Guarded *object = list_nth(guarded, i);
    if (jwt_limit_privileges(object->address, object->owner, object->privileges) &&
        object->name != NULL)
      names = list_append_unique(names, makeString(object->name));
  }
  CommandCounterIncrement();
  if (names != NIL) warn(grant, names);
}

static void forget_grant(void *argument) {
  guarded_grant = NULL;
}

EXPORTED_FUNCTION(jwt_guard_grant) {
  if (!CALLED_AS_EVENT_TRIGGER(fcinfo)) elog(ERROR, "not fired as an event trigger");
  EventTriggerData *event = (EventTriggerData *)fcinfo->context;
  const GrantStmt *grant = find_schema_wide_grant(event->parsetree);
  if (grant != NULL && strcmp(event->event, "ddl_command_start") == 0) {
    MemoryContextCallback *at_end = MemoryContextAlloc(TopTransactionContext, sizeof(*at_end));
    *at_end = (MemoryContextCallback){forget_grant};
    MemoryContextRegisterResetCallback(TopTransactionContext, at_end);
    guarded = note_privileges(get_func_namespace(fcinfo->flinfo->fn_oid));
    guarded_grant = grant;
  } else if (grant != NULL) {
    take_back(grant);
  }
  PG_RETURN_VOID();
}
