#include "claims.h"

#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/jsonb.h"
#include "utils/uuid.h"

static const NullableDatum null = {.isnull = true};

/* DirectFunctionCall2 would take a NULL result for an error. */
static NullableDatum extract(PGFunction function, Datum claims, NullableDatum path) {
  if (path.isnull) return null;
  LOCAL_FCINFO(call, 2);
  InitFunctionCallInfoData(*call, NULL, 2, InvalidOid, NULL, NULL);
  call->args[0] = (NullableDatum){claims};
  call->args[1] = path;
  Datum claim = function(call);
  return (NullableDatum){claim, call->isnull};
}

NullableDatum jwt_claim_as_text(Datum claims, NullableDatum path) {
  return extract(jsonb_extract_path_text, claims, path);
}

static bool is_text(const text *wanted, const char *bytes, Size length) {
  return VARSIZE_ANY_EXHDR(wanted) == length && memcmp(VARDATA_ANY(wanted), bytes, length) == 0;
}

/* Numbers and booleans count as jwt_claim prints them. */
static bool is_scalar(const text *wanted, const JsonbValue *value) {
  if (value->type == jbvString)
    return is_text(wanted, value->val.string.val, value->val.string.len);
  if (value->type != jbvNumeric && value->type != jbvBool) return false;
  const char *printed =
      value->type == jbvBool
          ? (value->val.boolean ? "true" : "false")
          : DatumGetCString(DirectFunctionCall1(numeric_out, NumericGetDatum(value->val.numeric)));
  return is_text(wanted, printed, strlen(printed));
}

bool jwt_claim_holds(Datum claims, NullableDatum path, NullableDatum value) {
  NullableDatum claim = extract(jsonb_extract_path, claims, path);
  if (claim.isnull || value.isnull) return false;
  const text *wanted = DatumGetTextPP(value.value);
  /* jsonb holds a lone scalar as an array of one. */
  JsonbIterator *parts = JsonbIteratorInit(&DatumGetJsonbP(claim.value)->root);
  JsonbValue part;
  for (JsonbIteratorToken role; (role = JsonbIteratorNext(&parts, &part, true)) != WJB_DONE;)
    if (role == WJB_ELEM && is_scalar(wanted, &part)) return true;
  return false;
}

bool jwt_scopes_hold(Datum scopes, NullableDatum scope) {
  if (scope.isnull) return false;
  const text *wanted = DatumGetTextPP(scope.value);
  ArrayMetaState of_text = {.element_type = TEXTOID, .typlen = -1, .typalign = TYPALIGN_INT};
  ArrayIterator granted = array_create_iterator(DatumGetArrayTypeP(scopes), 0, &of_text);
  Datum datum;
  bool is_null;
  while (array_iterate(granted, &datum, &is_null)) {
    const char *each = DatumGetPointer(datum);
    if (!is_null && is_text(wanted, VARDATA_ANY(each), VARSIZE_ANY_EXHDR(each))) return true;
  }
  return false;
}

/* Eight groups of four hex digits, with or without a hyphen between any two, and outer braces. */
static bool is_uuid(const char *text) {
  enum { GROUPS = 8, GROUP_DIGITS = 4 };
  bool has_braces = text[0] == '{';
  text += has_braces;
  for (int group = 0; group < GROUPS; group++, text += GROUP_DIGITS) {
    if (group > 0 && text[0] == '-') text++;
    if (strspn(text, "0123456789abcdefABCDEF") < GROUP_DIGITS) return false;
  }
  return strcmp(text, has_braces ? "}" : "") == 0;
}

NullableDatum jwt_text_as_uuid(NullableDatum value) {
  const char *spelling = value.isnull ? "" : TextDatumGetCString(value.value);
  if (!is_uuid(spelling)) return null;
  return (NullableDatum){DirectFunctionCall1(uuid_in, CStringGetDatum(spelling))};
}
