/* Checks a token against the trust store, as the extension's owner. */
#include "identity.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/pg_proc.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"

/*
 * Every name is qualified, so neither search_path nor a temporary table can redirect it.
 * OFFSET 0 keeps the planner from hashing all the revocations to answer one question.
 */
#define LOOKUP_QUERY                                                                               \
  "SELECT t.*, i.issuer, t.valid AND ("                                                            \
  "  EXISTS (SELECT FROM %1$s.jwt_revocations r"                                                   \
  "    WHERE r.jti OPERATOR(pg_catalog.=) t.token_id"                                              \
  "      AND r.issuer OPERATOR(pg_catalog.=) i.issuer AND r.until OPERATOR(pg_catalog.>) $2"       \
  "    OFFSET 0)"                                                                                  \
  "  OR EXISTS (SELECT FROM %1$s.jwt_revocations r"                                                \
  "    WHERE r.subject OPERATOR(pg_catalog.=) t.subject"                                           \
  "      AND r.issuer OPERATOR(pg_catalog.=) i.issuer AND r.until OPERATOR(pg_catalog.>) $2"       \
  "      AND (t.issued_at OPERATOR(pg_catalog.>) r.revoked_at) IS NOT TRUE OFFSET 0))"             \
  " FROM (SELECT) AS one"                                                                          \
  " LEFT JOIN %1$s.jwt_issuers i"                                                                  \
  "   ON i.issuer OPERATOR(pg_catalog.=) (SELECT %1$s._jwt_claimed_issuer($1)) AND i.enabled"      \
  " CROSS JOIN LATERAL %1$s._jwt_identify($1, i.keys, i.policy, $2) t"

static SPIPlanPtr saved_plan;
static NameData saved_schema;

static SPIPlanPtr plan_for(const char *schema) {
  if (saved_plan != NULL && strcmp(schema, NameStr(saved_schema)) == 0) return saved_plan;

  Oid types[] = {TEXTOID, TIMESTAMPTZOID};
  SPIPlanPtr plan = SPI_prepare_cursor(psprintf(LOOKUP_QUERY, quote_identifier(schema)),
                                       lengthof(types), types, CURSOR_OPT_GENERIC_PLAN);
  if (plan == NULL || SPI_keepplan(plan) != 0) elog(ERROR, "could not plan the issuer look-up");
  if (saved_plan != NULL) SPI_freeplan(saved_plan);
  namestrcpy(&saved_schema, schema);
  return saved_plan = plan;
}

static void run_query(Identity *identity, const char *schema, NullableDatum token) {
  Datum arguments[] = {token.value, TimestampTzGetDatum(GetCurrentStatementStartTimestamp())};
  char nulls[] = {token.isnull ? 'n' : ' ', ' '};

  if (SPI_connect() != SPI_OK_CONNECT) elog(ERROR, "could not start the issuer look-up");
  if (SPI_execute_plan(plan_for(schema), arguments, nulls, true, 0) != SPI_OK_SELECT ||
      SPI_processed != 1 || SPI_tuptable->tupdesc->natts != COLUMN_COUNT)
    elog(ERROR, "the issuer look-up gave an unexpected result");
  heap_deform_tuple(SPI_copytuple(SPI_tuptable->vals[0]), SPI_tuptable->tupdesc, identity->values,
                    identity->nulls);
  SPI_finish();
}

static void set_text(Identity *identity, IdentityColumn column, const char *value) {
  identity->values[column] = CStringGetTextDatum(value);
  identity->nulls[column] = false;
}

static void mark_revoked(Identity *identity) {
  identity->values[COLUMN_VALID] = BoolGetDatum(false);
  set_text(identity, COLUMN_ERROR, "revoked");
  set_text(identity, COLUMN_DETAIL, "The token or its subject is listed in jwt_revocations.");
  for (int column = COLUMN_CLAIMS; column < COLUMN_COUNT; column++) identity->nulls[column] = true;
}

void jwt_look_up(Identity *identity, Oid caller, NullableDatum token) {
  HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(caller));
  if (!HeapTupleIsValid(tuple)) elog(ERROR, "cache lookup failed for function %u", caller);
  Oid owner = ((Form_pg_proc)GETSTRUCT(tuple))->proowner;
  char *schema = get_namespace_name(((Form_pg_proc)GETSTRUCT(tuple))->pronamespace);
  ReleaseSysCache(tuple);
  if (schema == NULL) elog(ERROR, "the extension's schema is gone");

  /* After an error, aborting the transaction or subtransaction restores the user. */
  Oid user;
  int security;
  GetUserIdAndSecContext(&user, &security);
  SetUserIdAndSecContext(owner,
                         security | SECURITY_LOCAL_USERID_CHANGE | SECURITY_RESTRICTED_OPERATION);
  run_query(identity, schema, token);
  SetUserIdAndSecContext(user, security);

  if (DatumGetBool(identity->values[COLUMN_REVOKED])) mark_revoked(identity);
}

void jwt_require_valid(const Identity *identity) {
  if (DatumGetBool(identity->values[COLUMN_VALID])) return;
  ereport(ERROR, errcode(ERRCODE_INVALID_AUTHORIZATION_SPECIFICATION),
          errmsg("invalid token: %s", TextDatumGetCString(identity->values[COLUMN_ERROR])),
          errdetail("%s", TextDatumGetCString(identity->values[COLUMN_DETAIL])));
}
