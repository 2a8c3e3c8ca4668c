/* The yardstick: jwt_verify as a good C extension would do it, with its one key parsed once. */
#include "postgres.h"

#include "access/htup_details.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/jsonb.h"
#include "utils/memutils.h"

#include "signatures.h"

PG_MODULE_MAGIC;

static int8 sextets[256];
static NativeKey *parsed_key;
static text *parsed_text;
static text *parsed_algorithm;

void _PG_init(void);

void _PG_init(void) {
  const char *symbols = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
  memset(sextets, -1, sizeof(sextets));
  for (int i = 0; i < 64; i++) sextets[(uint8)symbols[i]] = i;
  if (process_shared_preload_libraries_in_progress) native_warm_up();
}

/* Gives the bytes with a NUL after them. */
static uint8 *decode(const uint8 *at, const uint8 *end, size_t *length) {
  uint8 *bytes = palloc((end - at) / 4 * 3 + 4);
  uint8 *out = bytes;
  int32 seen = 0;
  for (; end - at >= 4; at += 4, out += 3) {
    int32 bits = sextets[at[0]] * (1 << 18) | sextets[at[1]] * (1 << 12) |
                 sextets[at[2]] * (1 << 6) | sextets[at[3]];
    seen |= bits;
    out[0] = bits >> 16;
    out[1] = bits >> 8;
    out[2] = bits;
  }
  for (int32 bits = 0, count = 0; at < end; at++) {
    seen |= bits = bits * 64 | sextets[*at];
    if (++count > 1) *out++ = bits >> (8 - 2 * count);
  }
  if (seen < 0) elog(ERROR, "invalid base64");
  *out = '\0';
  *length = out - bytes;
  return bytes;
}

static Datum decode_json(const uint8 *start, const uint8 *end) {
  size_t length;
  return DirectFunctionCall1(jsonb_in, CStringGetDatum((char *)decode(start, end, &length)));
}

static bool is_text(const text *value, const char *bytes, size_t length) {
  return VARSIZE_ANY_EXHDR(value) == length && memcmp(VARDATA_ANY(value), bytes, length) == 0;
}

static void keep_text(text **kept, const text *value) {
  if (*kept != NULL) pfree(*kept);
  *kept =
      memcpy(MemoryContextAlloc(TopMemoryContext, VARSIZE_ANY(value)), value, VARSIZE_ANY(value));
}

static const NativeKey *key_for(text *key, text *algorithm) {
  if (parsed_key != NULL && is_text(parsed_text, VARDATA_ANY(key), VARSIZE_ANY_EXHDR(key)) &&
      is_text(parsed_algorithm, VARDATA_ANY(algorithm), VARSIZE_ANY_EXHDR(algorithm)))
    return parsed_key;
  native_free_key(parsed_key);
  parsed_key =
      native_parse_key(text_to_cstring(algorithm), VARDATA_ANY(key), VARSIZE_ANY_EXHDR(key));
  if (parsed_key == NULL) elog(ERROR, "invalid key");
  keep_text(&parsed_text, key);
  keep_text(&parsed_algorithm, algorithm);
  return parsed_key;
}

static TupleDesc result_descriptor(FunctionCallInfo fcinfo) {
  if (fcinfo->flinfo->fn_extra == NULL) {
    MemoryContext caller = MemoryContextSwitchTo(fcinfo->flinfo->fn_mcxt);
    TupleDesc descriptor;
    get_call_result_type(fcinfo, NULL, &descriptor);
    fcinfo->flinfo->fn_extra = BlessTupleDesc(descriptor);
    MemoryContextSwitchTo(caller);
  }
  return fcinfo->flinfo->fn_extra;
}

PG_FUNCTION_INFO_V1(native_verify);

Datum native_verify(PG_FUNCTION_ARGS) {
  text *token = PG_GETARG_TEXT_PP(0);
  text *algorithm = PG_GETARG_TEXT_PP(2);
  const NativeKey *key = key_for(PG_GETARG_TEXT_PP(1), algorithm);
  const uint8 *start = (const uint8 *)VARDATA_ANY(token);
  const uint8 *end = start + VARSIZE_ANY_EXHDR(token);
  const uint8 *first_dot = memchr(start, '.', end - start);
  const uint8 *second_dot = first_dot ? memchr(first_dot + 1, '.', end - first_dot - 1) : NULL;
  if (second_dot == NULL) elog(ERROR, "invalid token");

  Datum values[3] = {decode_json(start, first_dot), decode_json(first_dot + 1, second_dot)};
  bool nulls[3] = {false};
  Jsonb *header = DatumGetJsonbP(values[0]);
  JsonbValue alg;
  size_t length;
  uint8 *signature = decode(second_dot + 1, end, &length);
  values[2] = BoolGetDatum(
      JB_ROOT_IS_OBJECT(header) && getKeyJsonValueFromContainer(&header->root, "alg", 3, &alg) &&
      alg.type == jbvString && is_text(algorithm, alg.val.string.val, alg.val.string.len) &&
      native_verify_signature(key, start, second_dot - start, signature, length));

  /* One row, with none of the state that a longer set would need. */
  ((ReturnSetInfo *)fcinfo->resultinfo)->isDone = ExprSingleResult;
  return PointerGetDatum(heap_form_tuple(result_descriptor(fcinfo), values, nulls)->t_data);
}

PG_FUNCTION_INFO_V1(native_add_one);

Datum native_add_one(PG_FUNCTION_ARGS) {
  PG_RETURN_INT32(PG_GETARG_INT32(0) + 1);
}
