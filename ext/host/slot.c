#include "host.h"

#include "utils/builtins.h"

StaticAssertDecl(sizeof(WasmSlot) == 16, "the guest's slots have 16 bytes");

static const struct {
  Oid type;
  WasmKind kind;
} built_in_kinds[] = {
    {JSONBOID, KIND_JSONB},     {TEXTOID, KIND_TEXT},   {BOOLOID, KIND_BOOLEAN},
    {INT4OID, KIND_INT4},       {INT8OID, KIND_INT8},   {TIMESTAMPTZOID, KIND_TIMESTAMP},
    {TSTZRANGEOID, KIND_RANGE}, {BYTEAOID, KIND_BYTEA}, {FLOAT8OID, KIND_FLOAT8},
    {FLOAT4OID, KIND_FLOAT4},   {INT2OID, KIND_INT2},   {UUIDOID, KIND_UUID},
    {RECORDOID, KIND_ROW},      {VOIDOID, KIND_VOID},
};

WasmKind wasm_kind_of(Oid type) {
  for (size_t i = 0; i < lengthof(built_in_kinds); i++)
    if (built_in_kinds[i].type == type) return built_in_kinds[i].kind;
  if (get_typtype(type) == TYPTYPE_COMPOSITE) return KIND_ROW;
  /* int2vector and oidvector have elements too, but are not their elements' array type. */
  Oid element = get_element_type(type);
  if (OidIsValid(element) && get_array_type(element) == type) return KIND_ARRAY;
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("type %s is not supported in a Wasm function", format_type_be(type)));
}
