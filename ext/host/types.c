/* Checks the types that the module declares against those in the catalog. */
#include "host.h"

#include "utils/builtins.h"
#include "utils/typcache.h"

const WasmType host_text_type = {KIND_TEXT, TEXTOID, "text"};
const WasmType host_jsonb_type = {KIND_JSONB, JSONBOID, "jsonb"};

WasmType *host_copy_type(const WasmType *type, Oid oid) {
  WasmType *copy = memcpy(palloc(sizeof(WasmType)), type, sizeof(WasmType));
  copy->oid = oid;
  return copy;
}

static const WasmType *bind_array(const WasmType *declared, Oid actual, int32 typmod) {
  /* int2vector and oidvector have elements too, but are not their elements' array type. */
  Oid oid = get_element_type(actual);
  if (!OidIsValid(oid) || get_array_type(oid) != actual) return NULL;
  const WasmType **element = palloc(sizeof(WasmType *));
  *element = host_try_to_bind(declared->parts[0], oid, typmod);
  if (*element == NULL) return NULL;
  WasmType *array = host_copy_type(declared, actual);
  array->parts = element;
  return array;
}

static const WasmType *bind_row(const WasmType *declared, Oid actual) {
  if (actual == RECORDOID) return host_copy_type(declared, actual);
  if (get_typtype(actual) != TYPTYPE_COMPOSITE) return NULL;
  TupleDesc columns = lookup_rowtype_tupdesc(actual, -1);
  host_check_columns(declared, columns);
  ReleaseTupleDesc(columns);
  return host_copy_type(declared, actual);
}

/* An array's typmod constrains its elements, and not the array itself. */
static bool is_constrained(Oid type, int32 typmod) {
  return get_typtype(type) == TYPTYPE_DOMAIN ||
         (typmod >= 0 && !OidIsValid(get_element_type(type)));
}

const WasmType *host_try_to_bind(const WasmType *declared, Oid actual, int32 typmod) {
  if (declared->oid == actual && typmod < 0) return declared;
  if (host_module.bind_constrained != NULL && is_constrained(actual, typmod))
    return host_module.bind_constrained(declared, actual, typmod);
  if (declared->kind == KIND_ARRAY) return bind_array(declared, actual, typmod);
  if (declared->oid == actual) return declared;
  if (declared->kind == KIND_ROW) return bind_row(declared, actual);
  bool can_adapt = declared->kind == KIND_CONVERTED && declared->conversion->bind != NULL;
  return can_adapt ? declared->conversion->bind(declared, actual, typmod) : NULL;
}

void host_refuse_types(const char *detail) {
  ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
          errmsg("the SQL does not match the module of " EXTENSION_NAME),
          errdetail_internal("%s", detail),
          errhint("If the module was rebuilt, update the extension or create it again."));
}

const WasmType *host_refuse_type(const WasmType *declared, Oid actual, const char *what) {
  host_refuse_types(psprintf("%s is %s in SQL, and %s in the module.", what, format_type_be(actual),
                             declared->name));
}

const WasmType *host_bind_column(const WasmType *declared, Form_pg_attribute column) {
  return host_try_to_bind(declared, column->atttypid, column->atttypmod)
             ?: host_refuse_type(declared, column->atttypid,
                                 psprintf("The column \"%s\"", NameStr(column->attname)));
}

void host_check_position(const char *name, int position, const char *const *names,
                         const char *whose) {
  if (names == NULL || strcmp(name, names[position]) == 0) return;
  for (int i = 0; names[i] != NULL; i++)
    if (strcmp(name, names[i]) == 0)
      host_refuse_types(psprintf("In %s, \"%s\" is number %d in SQL, and number %d in the module.",
                                 whose, name, position + 1, i + 1));
}

void host_check_columns(const WasmType *row, TupleDesc columns) {
  int count = 0;
  for (int i = 0; i < columns->natts; i++) {
    Form_pg_attribute column = TupleDescAttr(columns, i);
    if (column->attisdropped) continue;
    if (count < row->part_count) {
      host_check_position(NameStr(column->attname), count, row->part_names, row->name);
      host_bind_column(row->parts[count], column);
    }
    count++;
  }
  if (count != row->part_count)
    host_refuse_types(psprintf("The row has %d columns in SQL, and %s has %d in the module.", count,
                               row->name, row->part_count));
}
