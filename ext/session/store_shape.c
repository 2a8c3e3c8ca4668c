/* What the store's tables and indexes must be like for a look-up to find every row. */
#include "store.h"

#include "access/relation.h"
#include "catalog/pg_am.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_opfamily.h"
#include "nodes/primnodes.h"
#include "utils/rel.h"

#define CHECKED_COLUMNS 5
#define DATETIME_BTREE_FAMILY 434
/* Preferred to jwt_revocations_subject, which is the index that the SQL before 0.3.0 has. */
#define BY_SUBJECT_AND_TIME "jwt_revocations_subject_time"

typedef struct Shape {
  const char *name;
  /* For a table: its leading columns. Others may follow them. */
  const char *column_names[CHECKED_COLUMNS];
  Oid column_types[CHECKED_COLUMNS];
  /* For an index: its table and its keys. */
  StorePart table;
  int key_count;
  AttrNumber keys[2];
} Shape;

static const Shape shapes[PART_COUNT] = {
    [PART_ISSUERS] = {"jwt_issuers",
                      {"issuer", "keys", "policy", "jwks_uri", "enabled"},
                      {TEXTOID, TEXTOID, JSONBOID, TEXTOID, BOOLOID}},
    [PART_REVOCATIONS] = {"jwt_revocations",
                          {"issuer", "jti", "subject", "revoked_at", "until"},
                          {TEXTOID, TEXTOID, TEXTOID, TIMESTAMPTZOID, TIMESTAMPTZOID}},
    [PART_BY_ISSUER] = {"jwt_issuers_pkey", .table = PART_ISSUERS, 1, {ISSUER_NAME}},
    [PART_BY_JTI] = {"jwt_revocations_jti",
                     .table = PART_REVOCATIONS,
                     2,
                     {REVOKED_ISSUER, REVOKED_JTI}},
    [PART_BY_SUBJECT] = {"jwt_revocations_subject",
                         .table = PART_REVOCATIONS,
                         2,
                         {REVOKED_ISSUER, REVOKED_SUBJECT}},
};

const char *jwt_part_name(Oid schema, StorePart part) {
  if (part == PART_BY_SUBJECT && (OidIsValid(get_relname_relid(BY_SUBJECT_AND_TIME, schema)) ||
                                  !OidIsValid(get_relname_relid(shapes[part].name, schema))))
    return BY_SUBJECT_AND_TIME;
  return shapes[part].name;
}

static bool has_column(TupleDesc columns, int index, const Shape *shape) {
  if (index >= columns->natts) return false;
  Form_pg_attribute column = TupleDescAttr(columns, index);
  return column->atttypid == shape->column_types[index] &&
         strcmp(NameStr(column->attname), shape->column_names[index]) == 0;
}

static const char *table_fault(Relation table, const Shape *shape) {
  if (table->rd_rel->relkind != RELKIND_RELATION) return "It is not a plain table.";
  if (table->rd_rel->relpersistence != RELPERSISTENCE_PERMANENT)
    return "It is unlogged, so a crash would empty it.";
  if (find_inheritance_children(RelationGetRelid(table), NoLock) != NIL)
    return "Another table inherits from it, and that table's rows would not be read.";
  for (int i = 0; i < CHECKED_COLUMNS; i++)
    if (!has_column(RelationGetDescr(table), i, shape))
      return psprintf("Its column %s was dropped, moved, renamed or given another type.",
                      shape->column_names[i]);
  return NULL;
}

/* A look-up never searches for NULL, so a partial index may leave out NULLs and nothing else. */
static bool covers_all_values(List *predicate, AttrNumber column) {
  if (predicate == NIL) return true;
  if (list_length(predicate) > 1 || !IsA(linitial(predicate), NullTest)) return false;
  NullTest *test = linitial(predicate);
  return test->nulltesttype == IS_NOT_NULL && IsA(test->arg, Var) &&
         ((Var *)test->arg)->varattno == column;
}

static bool ends_with_time(Relation index) {
  return index->rd_index->indnkeyatts == 3 && index->rd_index->indkey.values[2] == REVOKED_AT &&
         index->rd_opfamily[2] == DATETIME_BTREE_FAMILY;
}

static const char *index_fault(Relation index, Oid table, const Shape *shape) {
  Form_pg_index form = index->rd_index;
  if (index->rd_rel->relam != BTREE_AM_OID || form->indrelid != table)
    return psprintf("It is not a B-tree on %s.", shapes[shape->table].name);
  if (!form->indisvalid) return "It is not valid: its build has failed, or has not finished.";
  if (shape->table == PART_ISSUERS && !form->indisunique) return "It is not unique.";
  if (form->indnkeyatts != shape->key_count &&
      !(shape == &shapes[PART_BY_SUBJECT] && ends_with_time(index)))
    return "It has other columns.";
  for (int i = 0; i < shape->key_count; i++) {
    if (form->indkey.values[i] != shape->keys[i]) return "It has other columns.";
    if (index->rd_indcollation[i] != C_COLLATION_OID) return "Its collation is not \"C\".";
    if (index->rd_opfamily[i] != TEXT_BTREE_FAM_OID) return "Its operator class is not text_ops.";
  }
  if (!covers_all_values(RelationGetIndexPredicate(index), shape->keys[shape->key_count - 1]))
    return "Its WHERE clause may leave rows out.";
  return NULL;
}

const char *jwt_find_fault(const Oid *parts, StorePart part) {
  if (!OidIsValid(parts[part])) return "It is missing.";
  const Shape *shape = &shapes[part];
  Relation relation = relation_open(parts[part], NoLock);
  const char *fault = IS_INDEX(part) ? index_fault(relation, parts[shape->table], shape)
                                     : table_fault(relation, shape);
  relation_close(relation, NoLock);
  return fault;
}

bool jwt_can_seek_time(const Oid *parts) {
  Relation table = relation_open(parts[PART_REVOCATIONS], NoLock);
  Relation index = relation_open(parts[PART_BY_SUBJECT], NoLock);
  /* A NULL revoked_at counts as the latest of all times, but an index condition would skip it. */
#if PG_VERSION_NUM >= 180000
  bool has_no_nulls =
      TupleDescCompactAttr(table->rd_att, REVOKED_AT - 1)->attnullability == ATTNULLABLE_VALID;
#else
  bool has_no_nulls = TupleDescAttr(table->rd_att, REVOKED_AT - 1)->attnotnull;
#endif
  bool can_seek = has_no_nulls && ends_with_time(index);
  relation_close(index, NoLock);
  relation_close(table, NoLock);
  return can_seek;
}
