/* Opens jwt_issuers and jwt_revocations so that no row in force can be hidden from a look-up. */
#include "store.h"

#include "access/htup_details.h"
#include "access/parallel.h"
#include "access/table.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/lock.h"
#include "utils/inval.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

uint64 jwt_store_version = 1;

/*
 * The store as it was when its shape last passed the check. Valid while `version` equals
 * jwt_store_version.
 */
static struct {
  uint64 version;
  Oid parts[PART_COUNT];
  bool can_seek_time;
  /* The transactions that last wrote the parts' rows in pg_class and pg_index. */
  TransactionId writers[2 * PART_COUNT];
  int writer_count;
} checked;

static void on_relation_change(Datum argument, Oid relation) {
  /* While `checked` is out of date, any relation may turn out to be a part of the store. */
  bool is_ours = checked.version != jwt_store_version || !OidIsValid(relation);
  for (StorePart part = 0; part < PART_COUNT; part++) is_ours |= relation == checked.parts[part];
  if (is_ours) jwt_store_version++;
}

void jwt_watch_store(void) {
  CacheRegisterRelcacheCallback(on_relation_change, 0);
}

/* While we wait for the lock, its holder may give the name to another relation. */
static Oid lock_by_name(Oid schema, const char *name) {
  Oid locked = InvalidOid;
  for (Oid named; (named = get_relname_relid(name, schema)) != locked; locked = named) {
    if (OidIsValid(locked)) UnlockRelationOid(locked, AccessShareLock);
    if (OidIsValid(named)) LockRelationOid(named, AccessShareLock);
  }
  return locked;
}

static void note_writer(int cache, Oid relation) {
  HeapTuple row = SearchSysCache1(cache, ObjectIdGetDatum(relation));
  if (!HeapTupleIsValid(row)) elog(ERROR, "cache lookup failed for relation %u", relation);
  checked.writers[checked.writer_count++] = HeapTupleHeaderGetXmin(row->t_data);
  ReleaseSysCache(row);
}

/* REINDEX TABLE locks a table's indexes by ascending OID, so any other order could deadlock. */
static StorePart part_to_lock(int position) {
  bool is_reversed = checked.parts[PART_BY_JTI] > checked.parts[PART_BY_SUBJECT];
  return is_reversed && position >= PART_BY_JTI ? PART_BY_JTI + PART_BY_SUBJECT - position
                                                : position;
}

/*
 * Gives false if the check must be repeated. REINDEX CONCURRENTLY swaps indexes despite our locks.
 */
static bool check_store(Oid schema) {
  uint64 version = jwt_store_version;
  checked.writer_count = 0;
  for (StorePart part = 0; part < PART_COUNT; part++)
    checked.parts[part] = get_relname_relid(jwt_part_name(schema, part), schema);
  StorePart order[PART_COUNT];
  for (int position = 0; position < PART_COUNT; position++)
    order[position] = part_to_lock(position);

  for (int position = 0; position < PART_COUNT; position++) {
    StorePart part = order[position];
    checked.parts[part] = lock_by_name(schema, jwt_part_name(schema, part));
    const char *fault = jwt_find_fault(checked.parts, part);
    if (fault != NULL) {
      AcceptInvalidationMessages();
      if (version != jwt_store_version) return false;
      ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
              errmsg("%s is not as " EXTENSION_NAME " created it", jwt_part_name(schema, part)),
              errdetail("%s", fault), errhint("jwt_doctor() says how to mend it."));
    }
    note_writer(RELOID, checked.parts[part]);
    if (IS_INDEX(part)) note_writer(INDEXRELID, checked.parts[part]);
  }
  checked.can_seek_time = jwt_can_seek_time(checked.parts);
  checked.version = version;
  return true;
}

/*
 * A snapshot that is older than a TRUNCATE, a table rewrite or a new index can silently miss rows.
 * Each of those writes the catalog, so the snapshot is too old if it may not see the catalog's rows
 * for the store. A new snapshot is safe, because our locks now block all three.
 */
static bool is_older_than_store(Snapshot snapshot) {
  for (int i = 0; i < checked.writer_count; i++)
    if (XidInMVCCSnapshot(checked.writers[i], snapshot) ||
        TransactionIdIsCurrentTransactionId(checked.writers[i]))
      return true;
  return false;
}

TrustStore jwt_open_store(Oid schema) {
  if (!ActiveSnapshotSet()) elog(ERROR, "cannot check a token without a snapshot");
  for (int position = 0; position < PART_COUNT && checked.version == jwt_store_version; position++)
    LockRelationOid(checked.parts[part_to_lock(position)], AccessShareLock);
  /*
   * Taking a lock that we already hold reads no invalidation messages. And on a standby, our lock
   * does not stop an index from being dropped.
   */
  AcceptInvalidationMessages();
  if (checked.version != jwt_store_version)
    while (!check_store(schema)) CHECK_FOR_INTERRUPTS();

  const Oid *parts = checked.parts;
  Snapshot snapshot = GetActiveSnapshot();
  /* For a user table this always takes a new snapshot. GetLatestSnapshot fails in parallel mode. */
  if (is_older_than_store(snapshot)) snapshot = GetCatalogSnapshot(parts[PART_ISSUERS]);
  TrustStore store = {.snapshot = RegisterSnapshot(snapshot),
                      .by_issuer = parts[PART_BY_ISSUER],
                      .by_jti = parts[PART_BY_JTI],
                      .by_subject = parts[PART_BY_SUBJECT],
                      .can_seek_time = checked.can_seek_time};
  store.issuers = table_open(parts[PART_ISSUERS], NoLock);
  store.revocations = table_open(parts[PART_REVOCATIONS], NoLock);
  return store;
}

void jwt_refresh_store(TrustStore *store) {
  UnregisterSnapshot(store->snapshot);
  store->snapshot = RegisterSnapshot(GetCatalogSnapshot(RelationGetRelid(store->issuers)));
}

void jwt_close_store(TrustStore *store) {
  UnregisterSnapshot(store->snapshot);
  table_close(store->issuers, NoLock);
  table_close(store->revocations, NoLock);
}

/* Every INSERT, UPDATE, DELETE, MERGE and COPY takes this lock, and keeps it. */
static bool holds_write_lock(Oid table) {
  LOCKTAG tag;
  SET_LOCKTAG_RELATION(tag, MyDatabaseId, table);
#if PG_VERSION_NUM >= 170000
  return LockHeldByMe(&tag, RowExclusiveLock, false);
#else
  return LockHeldByMe(&tag, RowExclusiveLock);
#endif
}

bool jwt_may_have_written_store(void) {
  /* A parallel worker cannot see which locks its leader holds. */
  return IsParallelWorker() || holds_write_lock(checked.parts[PART_ISSUERS]) ||
         holds_write_lock(checked.parts[PART_REVOCATIONS]);
}
