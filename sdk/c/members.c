/* Finds the extension's objects by name. An administrator may have moved them to another schema. */
#include "capabilities.h"

#include "access/htup_details.h"
#include "catalog/dependency.h"
#include "catalog/pg_proc.h"
#include "commands/extension.h"
#include "utils/catcache.h"
#include "utils/inval.h"
#include "utils/syscache.h"

#define KNOWN_TYPES 16
#if PG_VERSION_NUM < 190000
#define SysCacheIdentifier int
#endif

/* Searching takes longer than running a prepared query, so the last few results are cached. */
static struct {
  const WasmType *type;
  Oid oid;
} known[KNOWN_TYPES];
static uint64 search_count;

static Oid candidate_in(Oid catalog, HeapTuple row) {
  if (catalog == TypeRelationId) return ((Form_pg_type)GETSTRUCT(row))->oid;
  Form_pg_proc function = (Form_pg_proc)GETSTRUCT(row);
  return function->pronargs == 0 ? function->oid : InvalidOid;
}

Oid host_find_member(Oid catalog, const char *name) {
  Oid extension = get_extension_oid(EXTENSION_NAME, true);
  if (!OidIsValid(extension)) return InvalidOid;
  int cache = catalog == TypeRelationId ? TYPENAMENSP : PROCNAMEARGSNSP;
  CatCList *named = SearchSysCacheList1(cache, CStringGetDatum(name));
  Oid member = InvalidOid;
  for (int i = 0; i < named->n_members; i++) {
    Oid candidate = candidate_in(catalog, &named->members[i]->tuple);
    if (getExtensionOfObject(catalog, candidate) == extension) member = candidate;
  }
  ReleaseSysCacheList(named);
  return member;
}

static void forget_types(Datum argument, SysCacheIdentifier cache, uint32 hash) {
  memset(known, 0, sizeof(known));
}

Oid host_oid_of(const WasmType *type) {
  if (OidIsValid(type->oid)) return type->oid;
  if (type->kind == KIND_ARRAY) return get_array_type(host_oid_of(type->parts[0]));
  for (int i = 0; i < KNOWN_TYPES; i++)
    if (known[i].type == type) return known[i].oid;

  /* A row class may also stand for a type in the extension's schema that is not the extension's. */
  Oid oid = host_find_member(TypeRelationId, type->name)
                ?: GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid, CStringGetDatum(type->name),
                                   ObjectIdGetDatum(host_extension_schema()));
  if (!OidIsValid(oid))
    ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
            errmsg("a parameter's type %s is not in the extension's schema", type->name));
  if (search_count == 0) CacheRegisterSyscacheCallback(TYPEOID, forget_types, 0);
  int place = search_count++ % KNOWN_TYPES;
  known[place].type = type;
  return known[place].oid = oid;
}
