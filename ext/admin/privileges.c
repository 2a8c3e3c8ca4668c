/*
 * The catalog is written directly. REVOKE cannot undo a GRANT: on a table it takes the columns'
 * privileges too, and it leaves those that another role granted.
 */
#include "privileges.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/pg_proc.h"
#include "utils/array.h"
#include "utils/datum.h"
#include "utils/rel.h"
#include "utils/syscache.h"

typedef struct CatalogRow {
  Oid catalog;
  int cache;
  int column;
  ObjectType type;
  HeapTuple tuple;
} CatalogRow;

static CatalogRow find_row(ObjectAddress object) {
  CatalogRow row = {RelationRelationId, RELOID, Anum_pg_class_relacl, OBJECT_TABLE};
  if (object.classId == ProcedureRelationId)
    row = (CatalogRow){ProcedureRelationId, PROCOID, Anum_pg_proc_proacl, OBJECT_FUNCTION};
  if (object.objectSubId != 0)
    row = (CatalogRow){AttributeRelationId, ATTNUM, Anum_pg_attribute_attacl, OBJECT_COLUMN};
  row.tuple = SearchSysCacheCopy2(row.cache, ObjectIdGetDatum(object.objectId),
                                  Int16GetDatum(object.objectSubId));
  if (row.tuple == NULL) elog(ERROR, "cache lookup failed for object %u", object.objectId);
  return row;
}

static Acl *privileges_in(CatalogRow row) {
  bool is_null;
  Datum acl = SysCacheGetAttr(row.cache, row.tuple, row.column, &is_null);
  return is_null ? NULL : DatumGetAclPCopy(acl);
}

Acl *jwt_read_privileges(ObjectAddress object) {
  return privileges_in(find_row(object));
}

/* ACL_DAT does not compile without a warning about signs. */
static AclItem *items_of(const Acl *acl) {
  return (AclItem *)((char *)acl + ARR_OVERHEAD_NONULLS(1));
}

static AclMode allowance_for(AclItem item, const Acl *allowed) {
  AclMode allowance = ACL_NO_RIGHTS;
  for (int i = 0; i < ACL_NUM(allowed); i++) {
    const AclItem *limit = &items_of(allowed)[i];
    if (item.ai_grantee == limit->ai_grantee && item.ai_grantor == limit->ai_grantor)
      allowance |= limit->ai_privs;
  }
  return allowance;
}

static Acl *intersect(const Acl *acl, const Acl *allowed) {
  Acl *common = DatumGetAclPCopy(PointerGetDatum(acl));
  int count = 0;
  for (int i = 0; i < ACL_NUM(acl); i++) {
    AclItem item = items_of(acl)[i];
    item.ai_privs &= allowance_for(item, allowed);
    if (item.ai_privs != ACL_NO_RIGHTS) items_of(common)[count++] = item;
  }
  ACL_NUM(common) = count;
  SET_VARSIZE(common, ACL_N_SIZE(count));
  return common;
}

static bool is_same_acl(const Acl *a, const Acl *b) {
  return datumIsEqual(PointerGetDatum(a), PointerGetDatum(b), false, -1);
}

bool jwt_limit_privileges(ObjectAddress object, Oid owner, const Acl *allowed) {
  CatalogRow row = find_row(object);
  Acl *before = privileges_in(row);
  if (before == NULL) return false;
  Acl *defaults = acldefault(row.type, owner);
  Acl *after = intersect(before, allowed != NULL ? allowed : defaults);
  if (is_same_acl(before, after)) return false;

  Relation catalog = table_open(row.catalog, RowExclusiveLock);
  Datum value = PointerGetDatum(after);
  bool is_null = allowed == NULL && is_same_acl(after, defaults);
  HeapTuple changed = heap_modify_tuple_by_cols(row.tuple, RelationGetDescr(catalog), 1,
                                                &row.column, &value, &is_null);
  CatalogTupleUpdate(catalog, &changed->t_self, changed);
  table_close(catalog, RowExclusiveLock);

  Oid *old_roles, *new_roles;
  int old_count = aclmembers(before, &old_roles);
  int new_count = aclmembers(after, &new_roles);
  updateAclDependencies(object.classId, object.objectId, object.objectSubId, owner, old_count,
                        old_roles, new_count, new_roles);
  return true;
}
