#include "claims.h"

#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/jsonb.h"
#include "utils/uuid.h"

static const NullableDatum null = {.isnull = true};

/* OidFunctionCall2 would take a NULL result for an error. */
static NullableDatum extract(Oid function, Datum claims, NullableDatum path) {
  if (path.isnull) return null;
  FmgrInfo info;
  fmgr_info(function, &info);
  LOCAL_FCINFO(call, 2);
  InitFunctionCallInfoData(*call, &info, 2, InvalidOid, NULL, NULL);
  call->args[0] = (NullableDatum){claims};
  call->args[1] = path;
  Datum claim = FunctionCallInvoke(call);
  return (NullableDatum){claim, call->isnull};
}

NullableDatum jwt_claim_as_text(Datum claims, NullableDatum path) {
  return extract(F_JSONB_EXTRACT_PATH_TEXT, claims, path);
}

static bool is_text(const text *wanted, const char *bytes, Size length) {
  return VARSIZE_ANY_EXHDR(wanted) == length && memcmp(VARDATA_ANY(wanted), bytes, length) == 0;
}

/* Numbers and booleans count as jwt_claim prints them. */
static bool is_scalar(const text *wanted, JEntry entry, const char *data, uint32 start,
                      uint32 end) {
  if (JBE_ISSTRING(entry)) return is_text(wanted, data + start, end - start);
  if (!JBE_ISNUMERIC(entry) && !JBE_ISBOOL(entry)) return false;
  Datum number = PointerGetDatum(data + INTALIGN(start));
  const char *printed = JBE_ISBOOL(entry)
                            ? (JBE_ISBOOL_TRUE(entry) ? "true" : "false")
                            : DatumGetCString(DirectFunctionCall1(numeric_out, number));
  return is_text(wanted, printed, strlen(printed));
}

bool jwt_claim_holds(Datum claims, NullableDatum path, NullableDatum value) {
  NullableDatum claim = extract(F_JSONB_EXTRACT_PATH, claims, path);
  if (claim.isnull || value.isnull) return false;
  const text *wanted = DatumGetTextPP(value.value);
  /* jsonb holds a lone scalar as an array of one. */
  const JsonbContainer *array = &DatumGetJsonbP(claim.value)->root;
  uint32 count = JsonContainerIsArray(array) ? JsonContainerSize(array) : 0;
  const char *data = (const char *)&array->children[count];
  for (uint32 i = 0, start = 0, end = 0; i < count; i++, start = end) {
    JBE_ADVANCE_OFFSET(end, array->children[i]);
    if (is_scalar(wanted, array->children[i], data, start, end)) return true;
  }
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
