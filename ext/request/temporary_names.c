/*
 * A compiled PL/pgSQL function keeps the types that its declarations had at its first call, and a
 * prepared statement keeps its parameters' types. No statement makes the server forget those. So a
 * connection is closed if they may have come from a request's temporary object.
 */
#include "request.h"

#ifdef __wasm__
/* PGlite has one session, which cannot be closed. */
void jwt_watch_temporary_names(void) {
}

void jwt_check_temporary_names(void) {
}
#else
#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/indexing.h"
#include "catalog/namespace.h"
#include "catalog/objectaccess.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_class.h"
#include "catalog/pg_type.h"
#include "commands/prepare.h"
#include "executor/spi.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

/* The columns that pg_class and pg_type both start with. */
typedef struct NamedRow {
  Oid oid;
  NameData name;
  Oid schema;
} NamedRow;

static object_access_hook_type next_object_access;
static bool is_watching;
static bool has_named_temporary;
/* Empty unless a temporary object has had the name of a permanent one. */
static NameData hidden_name;

/* SnapshotSelf also shows the row that the running command has just written. */
static NamedRow read_row(Relation catalog, Oid index, Oid object) {
  ScanKeyData key;
  ScanKeyInit(&key, Anum_pg_class_oid, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(object));
  SysScanDesc scan = systable_beginscan(catalog, index, true, SnapshotSelf, 1, &key);
  HeapTuple found = systable_getnext(scan);
  NamedRow row = found != NULL ? *(NamedRow *)GETSTRUCT(found) : (NamedRow){0};
  systable_endscan(scan);
  return row;
}

/* Looks in every schema, because a function may have a search_path of its own. */
static bool has_permanent(Relation catalog, Oid index, Name name) {
  ScanKeyData key;
  ScanKeyInit(&key, Anum_pg_class_relname, BTEqualStrategyNumber, F_NAMEEQ, NameGetDatum(name));
  SysScanDesc scan = systable_beginscan(catalog, index, true, NULL, 1, &key);
  HeapTuple found;
  do found = systable_getnext(scan);
  while (found != NULL && isAnyTempNamespace(((NamedRow *)GETSTRUCT(found))->schema));
  systable_endscan(scan);
  return found != NULL;
}

/* Runs as the name is given, since the request could drop the object or roll it back unseen. */
static void note_name(Oid catalog_id, Oid object) {
  bool is_type = catalog_id == TypeRelationId;
  Relation catalog = table_open(catalog_id, AccessShareLock);
  NamedRow row = read_row(catalog, is_type ? TypeOidIndexId : ClassOidIndexId, object);
  if (isTempNamespace(row.schema)) {
    has_named_temporary = true;
    if (has_permanent(catalog, is_type ? TypeNameNspIndexId : ClassNameNspIndexId, &row.name))
      hidden_name = row.name;
  }
  table_close(catalog, AccessShareLock);
}

static void on_object_access(ObjectAccessType access, Oid catalog, Oid object, int column,
                             void *argument) {
  bool may_give_name = (access == OAT_POST_CREATE || access == OAT_POST_ALTER) && column == 0;
  if (is_watching && may_give_name && (catalog == RelationRelationId || catalog == TypeRelationId))
    note_name(catalog, object);
  if (next_object_access != NULL) next_object_access(access, catalog, object, column, argument);
}

void jwt_watch_temporary_names(void) {
  static bool is_installed;
  is_watching = true;
  if (is_installed) return;
  next_object_access = object_access_hook;
  object_access_hook = on_object_access;
  is_installed = true;
}

static bool uses_dropped_table(const CachedPlanSource *source) {
  /* A statement has no queries once an attempt to analyse it again has failed. */
  bool is_dropped = source->raw_parse_tree != NULL && source->query_list == NIL;
  for (int i = 0; i < list_length(source->relationOids); i++)
    is_dropped |=
        !SearchSysCacheExists1(RELOID, ObjectIdGetDatum(list_nth_oid(source->relationOids, i)));
  return is_dropped;
}

static bool has_statement_on_dropped_table(void) {
  PushActiveSnapshot(GetTransactionSnapshot());
  SPI_connect();
  const char *query = "SELECT name FROM pg_catalog.pg_prepared_statement() WHERE NOT from_sql";
  if (SPI_execute(query, false, 0) != SPI_OK_SELECT) elog(ERROR, "could not list the statements");
  bool is_found = false;
  for (uint64 i = 0; i < SPI_processed; i++) {
    const char *name = SPI_getvalue(SPI_tuptable->vals[i], SPI_tuptable->tupdesc, 1);
    is_found |= uses_dropped_table(FetchPreparedStatement(name, true)->plansource);
  }
  SPI_finish();
  PopActiveSnapshot();
  return is_found;
}

void jwt_check_temporary_names(void) {
  if (NameStr(hidden_name)[0] != '\0')
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("closing the connection, because a request's temporary object hid \"%s\"",
                   NameStr(hidden_name)),
            errdetail("Functions and prepared statements may have kept its types."),
            errhint("Give temporary objects names that no permanent object has."));
  if (has_named_temporary && has_statement_on_dropped_table())
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("closing the connection, because the driver prepared a statement on a "
                   "request's temporary table"),
            errdetail("The statement would keep that table's types for later users."),
            errhint("Tell the driver not to prepare statements that use temporary tables."));
  is_watching = has_named_temporary = false;
}
#endif
