/* Checks a token against the trust store: Wasm names the issuer, and then judges the token. */
#include "identity.h"

#include "access/htup_details.h"
#include "catalog/pg_proc.h"
#include "utils/builtins.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"
#include "utils/typcache.h"

#define MAX_ARGUMENTS 4

/* Finds the function by its exact signature in our own schema, so no other can stand in for it. */
static NullableDatum call(Oid schema, const char *name, int count, const Oid *types,
                          const NullableDatum *arguments) {
  Oid oid =
      GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum(name),
                      PointerGetDatum(buildoidvector(types, count)), ObjectIdGetDatum(schema));
  if (!OidIsValid(oid)) elog(ERROR, "function %s is missing", name);
  FmgrInfo function;
  fmgr_info(oid, &function);
  LOCAL_FCINFO(fcinfo, MAX_ARGUMENTS);
  InitFunctionCallInfoData(*fcinfo, &function, count, InvalidOid, NULL, NULL);
  memcpy(fcinfo->args, arguments, count * sizeof(NullableDatum));
  Datum value = FunctionCallInvoke(fcinfo);
  return (NullableDatum){value, fcinfo->isnull};
}

/* The guest is not trusted to have filled in the columns that our C goes on to read. */
static void unpack(Identity *identity, NullableDatum result) {
  if (result.isnull) elog(ERROR, "_jwt_identify returned NULL");
  HeapTupleHeader row = DatumGetHeapTupleHeader(result.value);
  HeapTupleData tuple = {.t_len = HeapTupleHeaderGetDatumLength(row), .t_data = row};
  TupleDesc columns = lookup_rowtype_tupdesc(HeapTupleHeaderGetTypeId(row), -1);
  if (columns->natts != COLUMN_COUNT) elog(ERROR, "_jwt_identify returned the wrong columns");
  heap_deform_tuple(&tuple, columns, identity->values, identity->nulls);
  ReleaseTupleDesc(columns);

  const bool *nulls = identity->nulls;
  if (DatumGetBool(identity->values[COLUMN_VALID])
          ? nulls[COLUMN_TOKEN] || nulls[COLUMN_ISSUER] || nulls[COLUMN_CLAIMS] ||
                nulls[COLUMN_SCOPES]
          : nulls[COLUMN_ERROR] || nulls[COLUMN_DETAIL])
    elog(ERROR, "_jwt_identify returned an incomplete row");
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

void jwt_identify(Identity *identity, Oid caller, NullableDatum token) {
  static const Oid types[] = {TEXTOID, TEXTOID, JSONBOID, TIMESTAMPTZOID};
  NullableDatum arguments[] = {
      token, {.isnull = true}, {.isnull = true}, {TimestampTzGetDatum(jwt_clock())}};
  Oid schema = get_func_namespace(caller);

  NullableDatum issuer = call(schema, "_jwt_claimed_issuer", 1, types, arguments);
  if (!issuer.isnull) jwt_find_issuer(schema, issuer.value, &arguments[1], &arguments[2]);
  unpack(identity, call(schema, "_jwt_identify", lengthof(types), types, arguments));
  if (DatumGetBool(identity->values[COLUMN_VALID]) && jwt_is_revoked(schema, identity))
    mark_revoked(identity);
}

void jwt_require_valid(const Identity *identity) {
  if (DatumGetBool(identity->values[COLUMN_VALID])) return;
  ereport(ERROR, errcode(ERRCODE_INVALID_AUTHORIZATION_SPECIFICATION),
          errmsg("invalid token: %s", TextDatumGetCString(identity->values[COLUMN_ERROR])),
          errdetail("%s", TextDatumGetCString(identity->values[COLUMN_DETAIL])));
}
