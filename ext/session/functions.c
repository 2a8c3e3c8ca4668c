/* The SQL functions for logging in and for reading the identity. */
#include "identity.h"

#include "access/htup_details.h"
#include "funcapi.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/fmgrprotos.h"
#include "utils/guc.h"
#include "utils/uuid.h"

static void set_token(const char *token, bool is_local) {
  set_config_option(TOKEN_SETTING, token, PGC_USERSET, PGC_S_SESSION,
                    is_local ? GUC_ACTION_LOCAL : GUC_ACTION_SET, true, ERROR, false);
}

EXPORTED_FUNCTION(jwt_authenticate) {
  Identity identity;
  TupleDesc descriptor;
  if (get_call_result_type(fcinfo, NULL, &descriptor) != TYPEFUNC_COMPOSITE ||
      descriptor->natts != JWT_RESULT_COLUMNS)
    elog(ERROR, "jwt_authenticate must return jwt_result");
  jwt_identify(&identity, fcinfo->flinfo->fn_oid, fcinfo->args[0]);
  return HeapTupleGetDatum(
      heap_form_tuple(BlessTupleDesc(descriptor), identity.values, identity.nulls));
}

EXPORTED_FUNCTION(jwt_login) {
  Identity identity;
  jwt_identify(&identity, fcinfo->flinfo->fn_oid, fcinfo->args[0]);
  jwt_require_valid(&identity);
  set_token(TextDatumGetCString(identity.values[COLUMN_TOKEN]),
            PG_ARGISNULL(1) || PG_GETARG_BOOL(1));
  PG_RETURN_POINTER(PG_DETOAST_DATUM_COPY(identity.values[COLUMN_CLAIMS]));
}

EXPORTED_FUNCTION(jwt_logout) {
  set_token("", false);
  PG_RETURN_VOID();
}

/*
 * Gives a copy, because a second login in the same statement frees the identity. Each call site
 * keeps its first copy and gives it again while it is right, so a scan allocates nothing per row.
 */
static inline Datum read_column(FunctionCallInfo fcinfo, IdentityColumn column) {
  FmgrInfo *site = fcinfo->flinfo;
  const Identity *identity = jwt_current_identity(site->fn_oid);
  if (identity == NULL || identity->nulls[column]) PG_RETURN_NULL();
  const char *value = DatumGetPointer(identity->values[column]);
  bool is_uuid = column == COLUMN_SUBJECT_UUID;
  Size size = is_uuid ? UUID_LEN : VARSIZE_ANY(value);

  if (unlikely(site->fn_extra == NULL))
    site->fn_extra = memcpy(MemoryContextAlloc(site->fn_mcxt, size), value, size);
  const char *kept = site->fn_extra;
  if ((is_uuid || VARSIZE_ANY(kept) == size) && memcmp(kept, value, size) == 0)
    PG_RETURN_POINTER(kept);
  PG_RETURN_POINTER(memcpy(palloc(size), value, size));
}

EXPORTED_FUNCTION(jwt_claims) {
  return read_column(fcinfo, COLUMN_CLAIMS);
}

EXPORTED_FUNCTION(jwt_issuer) {
  return read_column(fcinfo, COLUMN_ISSUER);
}

EXPORTED_FUNCTION(jwt_subject) {
  return read_column(fcinfo, COLUMN_SUBJECT);
}

EXPORTED_FUNCTION(jwt_subject_uuid) {
  return read_column(fcinfo, COLUMN_SUBJECT_UUID);
}

EXPORTED_FUNCTION(jwt_claim) {
  const Identity *identity = jwt_current_identity(fcinfo->flinfo->fn_oid);
  if (identity == NULL || PG_ARGISNULL(0)) PG_RETURN_NULL();

  /* DirectFunctionCall2 would take a NULL result for an error. */
  LOCAL_FCINFO(extract, 2);
  InitFunctionCallInfoData(*extract, NULL, 2, InvalidOid, NULL, NULL);
  extract->args[0] = (NullableDatum){identity->values[COLUMN_CLAIMS]};
  extract->args[1] = fcinfo->args[0];
  Datum text = jsonb_extract_path_text(extract);
  fcinfo->isnull = extract->isnull;
  return text;
}

EXPORTED_FUNCTION(jwt_has_scope) {
  const Identity *identity = jwt_current_identity(fcinfo->flinfo->fn_oid);
  if (identity == NULL || PG_ARGISNULL(0)) PG_RETURN_BOOL(false);

  text *wanted = PG_GETARG_TEXT_PP(0);
  Size length = VARSIZE_ANY_EXHDR(wanted);
  ArrayMetaState of_text = {.element_type = TEXTOID, .typlen = -1, .typalign = TYPALIGN_INT};
  ArrayIterator scopes =
      array_create_iterator(DatumGetArrayTypeP(identity->values[COLUMN_SCOPES]), 0, &of_text);
  Datum datum;
  bool is_null;
  while (array_iterate(scopes, &datum, &is_null)) {
    const char *scope = DatumGetPointer(datum);
    if (!is_null && VARSIZE_ANY_EXHDR(scope) == length &&
        memcmp(VARDATA_ANY(scope), VARDATA_ANY(wanted), length) == 0)
      PG_RETURN_BOOL(true);
  }
  PG_RETURN_BOOL(false);
}
