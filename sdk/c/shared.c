/*
 * Maps from bytes to bytes that all the server's processes share, until it restarts. The guest
 * never runs while a lock is held, and nothing can fail between the first write and the last.
 * sdk/assembly/shared.ts is the other side.
 */
#include "capabilities.h"

#include "common/hashfn.h"
#include "storage/dsm.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"
#include "utils/memutils.h"

typedef struct Entry {
  uint32 key_length, value_length;
  char bytes[FLEXIBLE_ARRAY_MEMBER];
} Entry;

/* The array of entries follows the array of their keys' hashes. `count` of each are in use. */
typedef struct Map {
  LWLock lock;
  uint32 count;
  uint32 hashes[FLEXIBLE_ARRAY_MEMBER];
} Map;

/* `start` is NULL for a value that is absent. */
typedef struct Span {
  const char *start;
  uint32 length;
} Span;

static Map **attached;

static Size entry_size(const WasmShared *shape) {
  return INTALIGN(sizeof(Entry) + shape->bytes);
}

static Entry *entry_at(Map *map, const WasmShared *shape, uint32 index) {
  return (Entry *)((char *)&map->hashes[shape->entries] + index * entry_size(shape));
}

static dsm_segment *create_map(const WasmShared *shape) {
#if PG_VERSION_NUM >= 190000
  int tranche = LWLockNewTrancheId(EXTENSION_NAME);
#else
  int tranche = LWLockNewTrancheId();
#endif
  Size size = sizeof(Map) + shape->entries * (sizeof(uint32) + entry_size(shape));
  dsm_segment *segment = dsm_create(size, 0);
  Map *map = dsm_segment_address(segment);
  LWLockInitialize(&map->lock, tranche);
  map->count = 0;
  dsm_pin_segment(segment);
  return segment;
}

/*
 * The map is in dynamic shared memory. Only its handle is in the little fixed shared memory that a
 * server keeps spare, so no preload is needed.
 */
static Map *attach(const WasmShared *shape) {
  /*
   * The name includes the sizes, so a library with other sizes gets a map of its own. The hash
   * comes first because the server compares only the first 47 bytes of a name.
   */
  char *name = psprintf(EXTENSION_NAME ".%s %u %u", shape->name, shape->entries, shape->bytes);
  uint64 hash = hash_bytes_extended((const unsigned char *)name, strlen(name), 0);
  name = psprintf("%016llx %s", (unsigned long long)hash, name);

  bool is_found;
  LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
  dsm_handle *handle = ShmemInitStruct(name, sizeof(dsm_handle), &is_found);
  if (!is_found) *handle = DSM_HANDLE_INVALID;
  /* Another release's library may already have attached the segment in this process. */
  dsm_segment *segment = *handle == DSM_HANDLE_INVALID
                             ? create_map(shape)
                             : dsm_find_mapping(*handle) ?: dsm_attach(*handle);
  if (segment == NULL) elog(ERROR, "the shared memory of %s is gone", shape->name);
  dsm_pin_mapping(segment);
  *handle = dsm_segment_handle(segment);
  LWLockRelease(AddinShmemInitLock);
  return dsm_segment_address(segment);
}

static Map *map_of(uint32 number) {
  if (number >= host_shared_count) host_trap(WASM_RT_TRAP_OOB);
  if (attached == NULL)
    attached = MemoryContextAllocZero(TopMemoryContext, host_shared_count * sizeof(Map *));
  return attached[number] ?: (attached[number] = attach(&host_shared[number]));
}

static Span span_of(const WasmSlot *slot) {
  return slot->is_null ? (Span){NULL} : (Span){host_bytes(slot->bits, slot->length), slot->length};
}

static Span key_of(const WasmSlot *slot) {
  if (slot->is_null) host_trap(WASM_RT_TRAP_OOB);
  return span_of(slot);
}

static bool are_equal(Span a, Span b) {
  if (a.start == NULL || b.start == NULL) return a.start == b.start;
  return a.length == b.length && memcmp(a.start, b.start, a.length) == 0;
}

static uint32 hash_of(Span key) {
  return hash_bytes((const unsigned char *)key.start, key.length);
}

/* Gives the key's index, and sets `value`. For an absent key, it gives the first free index. */
static uint32 find(Map *map, const WasmShared *shape, Span key, uint32 hash, Span *value) {
  for (uint32 index = 0; index < map->count; index++) {
    if (map->hashes[index] != hash) continue;
    const Entry *entry = entry_at(map, shape, index);
    *value = (Span){entry->bytes + entry->key_length, entry->value_length};
    if (are_equal(key, (Span){entry->bytes, entry->key_length})) return index;
  }
  *value = (Span){NULL};
  return map->count;
}

/* The slot holds the key. The key's value, or NULL, is written back into it. */
HOST_IMPORT(void, read_shared, uint32 number, uint32 slot) {
  MemoryContext caller = host_begin_answer();
  Map *map = map_of(number);
  Span key = key_of(host_slots(slot, 1)), found;
  uint32 hash = hash_of(key);
  LWLockAcquire(&map->lock, LW_SHARED);
  find(map, &host_shared[number], key, hash, &found);
  WasmValue value =
      found.start ? host_bytes_value(found.start, found.length) : host_text_value(NULL);
  LWLockRelease(&map->lock);
  host_answer(slot, value);
  MemoryContextSwitchTo(caller);
}

HOST_IMPORT(void, list_shared, uint32 number, uint32 answer) {
  MemoryContext caller = host_begin_answer();
  Map *map = map_of(number);
  LWLockAcquire(&map->lock, LW_SHARED);
  WasmList *keys = host_new_list(map->count);
  for (uint32 index = 0; index < map->count; index++) {
    const Entry *entry = entry_at(map, &host_shared[number], index);
    keys->values[index] = host_bytes_value(entry->bytes, entry->key_length);
  }
  LWLockRelease(&map->lock);
  host_answer(answer, host_list_value(keys));
  MemoryContextSwitchTo(caller);
}

static void write_entry(Map *map, const WasmShared *shape, uint32 index, Span key, uint32 hash,
                        Span value) {
  Entry *entry = entry_at(map, shape, index);
  *entry = (Entry){key.length, value.length};
  memcpy(entry->bytes, key.start, key.length);
  memcpy(entry->bytes + key.length, value.start, value.length);
  map->hashes[index] = hash;
  map->count = Max(map->count, index + 1);
}

static void delete_entry(Map *map, const WasmShared *shape, uint32 index) {
  uint32 last = --map->count;
  memmove(entry_at(map, shape, index), entry_at(map, shape, last), entry_size(shape));
  map->hashes[index] = map->hashes[last];
}

/*
 * Compare and swap. The three slots hold a key, its expected value and its new value. A NULL value
 * means that the key is absent. Says whether the key had the expected value.
 */
HOST_IMPORT(uint32, swap_shared, uint32 number, uint32 address) {
  MemoryContext caller = host_begin_answer();
  Map *map = map_of(number);
  const WasmShared *shape = &host_shared[number];
  const WasmSlot *slots = host_slots(address, 3);
  Span key = key_of(&slots[0]), expected = span_of(&slots[1]), value = span_of(&slots[2]), found;
  if (value.start != NULL && key.length + value.length > shape->bytes)
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("a value of %u bytes is over the limit of %u for %s", key.length + value.length,
                   shape->bytes, shape->name));

  uint32 hash = hash_of(key);
  LWLockAcquire(&map->lock, LW_EXCLUSIVE);
  uint32 index = find(map, shape, key, hash, &found);
  bool is_expected = are_equal(found, expected);
  bool writes = is_expected && value.start != NULL;
  if (writes && index < shape->entries) write_entry(map, shape, index, key, hash, value);
  if (is_expected && !writes && found.start != NULL) delete_entry(map, shape, index);
  LWLockRelease(&map->lock);

  if (writes && index == shape->entries)
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("%s already has the limit of %u entries", shape->name, shape->entries));
  MemoryContextSwitchTo(caller);
  return is_expected;
}
