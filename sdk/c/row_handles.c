/*
 * Rows whose type is known only at run time. The guest could forge a tuple's bytes, so each row
 * stays here, and the guest has a handle to it. sdk/assembly/row.ts is the other side.
 *
 * Handle     The row                   Lasts until
 * negative   a trigger's (triggers.c)  the trigger's call ends
 * positive   a copy, in held_rows      the guest's collector releases it, or the instance is lost
 *
 * No handle is given out twice, so a stale one can never name another row.
 */
#include "capabilities.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "access/xact.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/typcache.h"

typedef struct HeldRow {
  int64 handle;
  HeapTuple tuple;
  /* What layout_of_row gave when the tuple was formed. */
  uint64 layout;
  bool began_empty;
} HeldRow;

static MemoryContext row_context;
static HTAB *held_rows;
static uint64 generation;
static int64 last_handle;

static uint64 layout_of_type(Oid type);

/* A hash of all that decides how a tuple's bytes are read. */
static uint64 layout_of_columns(TupleDesc columns) {
  uint64 layout = columns->natts;
  for (int i = 0; i < columns->natts; i++) {
    Form_pg_attribute column = TupleDescAttr(columns, i);
    layout = hash_combine64(layout, (uint64)column->atttypid << 32 | (uint32)column->atttypmod);
    layout = hash_combine64(layout, layout_of_type(column->atttypid));
  }
  return layout;
}

static uint64 layout_of_type(Oid type) {
  if (type < FirstNormalObjectId) return 0;
  char kind = get_typtype(type);
  if (kind == TYPTYPE_DOMAIN) return layout_of_type(getBaseType(type));
  if (kind == TYPTYPE_BASE) return layout_of_type(get_element_type(type));
  if (kind == TYPTYPE_RANGE) return layout_of_type(get_range_subtype(type));
#if PG_VERSION_NUM >= 140000
  if (kind == TYPTYPE_MULTIRANGE) return layout_of_type(get_multirange_range(type));
#endif
  /* A type that has been dropped has no kind. */
  if (kind != TYPTYPE_COMPOSITE) return kind == 0;
  TupleDesc columns = lookup_rowtype_tupdesc(type, -1);
  uint64 layout = layout_of_columns(columns);
  ReleaseTupleDesc(columns);
  return layout;
}

static __attribute__((noreturn)) void refuse_altered_type(void) {
  ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
          errmsg("the row's type has been altered or dropped since the row was made"));
}

static TupleDesc pin_columns_of(HeapTupleHeader row) {
  Oid type = HeapTupleHeaderGetTypeId(row);
  if (type != RECORDOID && get_typtype(type) != TYPTYPE_COMPOSITE) refuse_altered_type();
  return lookup_rowtype_tupdesc(type, HeapTupleHeaderGetTypMod(row));
}

static uint64 layout_of_row(HeapTupleHeader row);

/* A record or a record[] may hold any composite type, which only the value names. */
static uint64 layout_of_value(Datum value, Oid type) {
  if (type == RECORDOID) return layout_of_row(DatumGetHeapTupleHeader(value));
  uint64 layout = 0;
  ArrayIterator rows = array_create_iterator(DatumGetArrayTypeP(value), 0, NULL);
  for (NullableDatum row; array_iterate(rows, &row.value, &row.isnull);)
    if (!row.isnull) layout = hash_combine64(layout, layout_of_value(row.value, RECORDOID));
  return layout;
}

static uint64 layout_of_row(HeapTupleHeader row) {
  check_stack_depth();
  TupleDesc columns = pin_columns_of(row);
  uint64 layout = layout_of_columns(columns);
  for (int i = 0; i < columns->natts; i++) {
    Oid type = TupleDescAttr(columns, i)->atttypid;
    if (type != RECORDOID && type != RECORDARRAYOID) continue;
    HeapTupleData tuple = {.t_data = row};
    bool is_null;
    Datum value = heap_getattr(&tuple, i + 1, columns, &is_null);
    if (!is_null) layout = hash_combine64(layout, layout_of_value(value, type));
  }
  ReleaseTupleDesc(columns);
  return layout;
}

static void forget_rows(void) {
  held_rows = NULL;
  MemoryContextReset(row_context);
}

/* Frees a lost instance's rows at once, since the connection may never make another row. */
static void on_transaction_event(XactEvent event, void *argument) {
  if (event == XACT_EVENT_ABORT && !host_instance.is_ready) forget_rows();
}

static HTAB *rows_of_this_instance(void) {
  if (row_context == NULL) {
    row_context = AllocSetContextCreate(TopMemoryContext, "Wasm rows", ALLOCSET_DEFAULT_SIZES);
    RegisterXactCallback(on_transaction_event, NULL);
  }
  if (generation != host_instance.generation) forget_rows();
  generation = host_instance.generation;
  if (held_rows == NULL) {
    HASHCTL shape = {.keysize = sizeof(int64), .entrysize = sizeof(HeldRow), .hcxt = row_context};
    held_rows = hash_create("Wasm rows", 64, &shape, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
  }
  return held_rows;
}

static HeldRow *find_row(int64 handle) {
  return hash_search(rows_of_this_instance(), &handle, HASH_FIND, NULL);
}

/* The guest adds this to the size of its heap, so that large rows are collected soon. */
static uint32 size_of(const HeldRow *row) {
  return sizeof(HeldRow) + HEAPTUPLESIZE + row->tuple->t_len;
}

void host_hold_row(uint32 target, HeapTupleHeader row, bool began_empty) {
  WasmSlot *slot = host_slots(target, 1);
  HeldRow held = {++last_handle, .layout = layout_of_row(row), began_empty};
  HTAB *rows = rows_of_this_instance();
  MemoryContext caller = MemoryContextSwitchTo(row_context);
  held.tuple =
      heap_copytuple(&(HeapTupleData){.t_len = HeapTupleHeaderGetDatumLength(row), .t_data = row});
  MemoryContextSwitchTo(caller);
  *(HeldRow *)hash_search(rows, &held.handle, HASH_ENTER, NULL) = held;
  *slot = (WasmSlot){held.handle, size_of(&held)};
}

HOST_IMPORT(void, release_row, uint64 handle) {
  HeldRow *held = find_row(handle);
  if (held == NULL) return;
  heap_freetuple(held->tuple);
  hash_search(held_rows, &handle, HASH_REMOVE, NULL);
}

WasmRow host_open_row(int64 handle) {
  if (handle < 0) return host_open_trigger_row(handle);
  host_require_statement("a Row's method");
  const HeldRow *held = find_row(handle);
  if (held == NULL) host_trap(WASM_RT_TRAP_OOB);
  TupleDesc columns = pin_columns_of(held->tuple->t_data);
  if (layout_of_row(held->tuple->t_data) != held->layout) refuse_altered_type();
  return (WasmRow){held->tuple, columns, held->began_empty};
}

uint32 host_change_row(int64 handle, int position, NullableDatum value) {
  WasmRow row = host_open_row(handle);
  MemoryContext caller =
      MemoryContextSwitchTo(handle < 0 ? host_current.trigger->context : row_context);
  HeapTuple changed =
      heap_modify_tuple_by_cols(row.tuple, row.columns, 1, &position, &value.value, &value.isnull);
  MemoryContextSwitchTo(caller);
  ReleaseTupleDesc(row.columns);
  if (handle < 0) {
    host_replace_trigger_row(handle, changed);
    return 0;
  }
  HeldRow *held = find_row(handle);
  heap_freetuple(held->tuple);
  held->tuple = changed;
  held->layout = layout_of_row(changed->t_data);
  return size_of(held);
}
