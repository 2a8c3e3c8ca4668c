/*
 * Reads jwt_issuers and jwt_revocations through their indexes, with the statement's snapshot. There
 * is no query, so the caller's rights, search_path and planner settings have no say in the answer.
 */
#include "identity.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

/* The leading columns of each table in sql/trust-store.sql. */
enum { ISSUER_NAME = 1, ISSUER_KEYS, ISSUER_POLICY, ISSUER_JWKS_URI, ISSUER_ENABLED };
static const Oid issuer_types[] = {TEXTOID, TEXTOID, JSONBOID, TEXTOID, BOOLOID, InvalidOid};

enum { REVOKED_ISSUER = 1, REVOKED_JTI, REVOKED_SUBJECT, REVOKED_AT, REVOKED_UNTIL };
static const Oid revocation_types[] = {TEXTOID,        TEXTOID,        TEXTOID,
                                       TIMESTAMPTZOID, TIMESTAMPTZOID, InvalidOid};

static __attribute__((noreturn)) void refuse_altered(const char *name) {
  ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
          errmsg("%s is not as " EXTENSION_NAME " created it", name));
}

/* The lock is held until the transaction ends, as a query's would be. */
static Relation open_table(Oid schema, const char *name, const Oid *types) {
  Oid oid = get_relname_relid(name, schema);
  if (!OidIsValid(oid)) refuse_altered(name);
  Relation table = table_open(oid, AccessShareLock);
  TupleDesc columns = RelationGetDescr(table);
  for (int i = 0; OidIsValid(types[i]); i++)
    if (i >= columns->natts || TupleDescAttr(columns, i)->atttypid != types[i])
      refuse_altered(name);
  return table;
}

/* Both tables start with the issuer. `column` is 0 for no second condition. */
static SysScanDesc begin_scan(Relation table, const char *index_name, Datum issuer, int column,
                              Datum value) {
  Oid index = get_relname_relid(index_name, RelationGetNamespace(table));
  if (!list_member_oid(RelationGetIndexList(table), index)) refuse_altered(index_name);
  if (!ActiveSnapshotSet()) elog(ERROR, "cannot check a token without a snapshot");
  ScanKeyData keys[2];
  ScanKeyInit(&keys[0], ISSUER_NAME, BTEqualStrategyNumber, F_TEXTEQ, issuer);
  ScanKeyInit(&keys[1], column, BTEqualStrategyNumber, F_TEXTEQ, value);
  return systable_beginscan(table, index, true, GetActiveSnapshot(), column ? 2 : 1, keys);
}

static NullableDatum column_of(Relation table, HeapTuple row, int column) {
  NullableDatum datum;
  datum.value = heap_getattr(row, column, RelationGetDescr(table), &datum.isnull);
  return datum;
}

void jwt_find_issuer(Oid schema, Datum issuer, NullableDatum *keys, NullableDatum *policy) {
  Relation table = open_table(schema, "jwt_issuers", issuer_types);
  SysScanDesc scan = begin_scan(table, "jwt_issuers_pkey", issuer, 0, 0);
  HeapTuple row = systable_getnext(scan);
  if (row != NULL && DatumGetBool(column_of(table, row, ISSUER_ENABLED).value)) {
    row = heap_copytuple(row);
    *keys = column_of(table, row, ISSUER_KEYS);
    *policy = column_of(table, row, ISSUER_POLICY);
  }
  systable_endscan(scan);
  table_close(table, NoLock);
}

/* Whether a row that is still in force lists `id`, for a token that was issued at `issued_at`. */
static bool is_listed(Relation table, const char *index, int column, Datum issuer, Datum id,
                      TimestampTz issued_at) {
  SysScanDesc scan = begin_scan(table, index, issuer, column, id);
  bool is_found = false;
  for (HeapTuple row; !is_found && (row = systable_getnext(scan)) != NULL;)
    is_found = DatumGetTimestampTz(column_of(table, row, REVOKED_UNTIL).value) > jwt_clock() &&
               DatumGetTimestampTz(column_of(table, row, REVOKED_AT).value) >= issued_at;
  systable_endscan(scan);
  return is_found;
}

bool jwt_is_revoked(Oid schema, const Identity *identity) {
  const Datum *values = identity->values;
  const bool *nulls = identity->nulls;
  TimestampTz issued_at =
      nulls[COLUMN_ISSUED_AT] ? DT_NOBEGIN : DatumGetTimestampTz(values[COLUMN_ISSUED_AT]);

  Relation table = open_table(schema, "jwt_revocations", revocation_types);
  bool is_revoked = false;
  if (!nulls[COLUMN_TOKEN_ID])
    is_revoked = is_listed(table, "jwt_revocations_jti", REVOKED_JTI, values[COLUMN_ISSUER],
                           values[COLUMN_TOKEN_ID], DT_NOBEGIN);
  if (!nulls[COLUMN_SUBJECT] && !is_revoked)
    is_revoked = is_listed(table, "jwt_revocations_subject", REVOKED_SUBJECT, values[COLUMN_ISSUER],
                           values[COLUMN_SUBJECT], issued_at);
  table_close(table, NoLock);
  return is_revoked;
}
