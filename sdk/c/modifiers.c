/* Applies the modifier of a result such as numeric(10,3), which the catalog does not record. */
#include "capabilities.h"

#include "parser/parse_type.h"

static int32 parse_typmod(const char *spelling, Oid type) {
#if PG_VERSION_NUM >= 160000
  TypeName *name = typeStringToTypeName(spelling, NULL);
#else
  TypeName *name = typeStringToTypeName(spelling);
#endif
  /* The catalog has said which type it is, so the caller's search path has no say. */
  name->names = name->arrayBounds = NIL;
  name->typeOid = get_element_type(type) ?: type;
  int32 typmod;
  typenameTypeIdAndMod(NULL, name, &type, &typmod);
  return typmod;
}

/* A row's fields are bound at each use, so the typmod is remembered. */
static const WasmType *bind_modified(const WasmType *declared, Oid actual, int32 typmod) {
  WasmModifier *modifier = (WasmModifier *)declared->conversion_data;
  if (modifier->type != actual) {
    modifier->typmod = parse_typmod(modifier->spelling, actual);
    modifier->type = actual;
  }
  return host_try_to_bind(declared->parts[0], actual, modifier->typmod);
}

const WasmConversion host_modified = {bind_modified};
