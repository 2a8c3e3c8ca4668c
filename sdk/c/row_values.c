/* A Row as a whole value: made, passed to the guest, and taken from it. */
#include "capabilities.h"

#include "access/htup_details.h"
#include "access/tupconvert.h"
#include "funcapi.h"
#include "utils/builtins.h"
#include "utils/typcache.h"

/* Forming the tuple afresh fills in the columns that were added after it was stored. */
Datum host_row_datum(HeapTuple tuple, TupleDesc columns) {
  Datum *values = palloc(columns->natts * sizeof(Datum));
  bool *nulls = palloc(columns->natts * sizeof(bool));
  heap_deform_tuple(tuple, columns, values, nulls);
  return HeapTupleGetDatum(heap_form_tuple(columns, values, nulls));
}

/* A row is held only once the guest fetches it, since the guest could release no other. */
static void hold(uint32 target, const WasmDeferred *deferred) {
  host_hold_row(target, DatumGetHeapTupleHeader(deferred->datum), false);
}

static void hold_empty(uint32 target, const WasmDeferred *deferred) {
  host_hold_row(target, DatumGetHeapTupleHeader(deferred->datum), true);
}

static void put(WasmSlot *slot, Datum value, const WasmType *type) {
  host_put_deferred(slot, value, type, 1, hold);
}

static void look_up_type(void *name_then_oid) {
  Datum *type = name_then_oid;
  *type = DirectFunctionCall1(regtypein, *type);
}

/* The slot holds a type's name, or else is null and holds its OID. The row is written back. */
HOST_IMPORT(void, make_row, uint32 address) {
  host_require_statement("a Row's method");
  MemoryContext caller = host_begin_answer();
  WasmSlot *slot = host_slots(address, 1);
  Datum named = slot->is_null ? (Datum)slot->bits : CStringGetDatum(host_take_string(slot));
  if (!slot->is_null) host_suspend_and_run(look_up_type, &named);
  Oid type = DatumGetObjectId(named);
  if (get_typtype(type) == '\0')
    ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT), errmsg("no type has the OID %u", type));
  if (get_typtype(type) != TYPTYPE_COMPOSITE)
    ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
            errmsg("%s is not a composite type", format_type_be(type)));

  TupleDesc columns = lookup_rowtype_tupdesc(type, -1);
  bool *nulls = memset(palloc(columns->natts), true, columns->natts);
  HeapTuple empty = heap_form_tuple(columns, palloc0(columns->natts * sizeof(Datum)), nulls);
  ReleaseTupleDesc(columns);
  slot->is_null = false;
  host_put_deferred(slot, PointerGetDatum(empty->t_data), NULL, 1, hold_empty);
  MemoryContextSwitchTo(caller);
}

static void refuse_other_order(TupleDesc given, TupleDesc wanted, const AttrMap *sources) {
  for (int i = 0; i < wanted->natts; i++) {
    if (TupleDescAttr(wanted, i)->attisdropped) continue;
    const char *name = NameStr(TupleDescAttr(given, sources->attnums[i] - 1)->attname);
    int position = SPI_fnumber(wanted, name);
    bool is_also_in_its_place =
        position > 0 &&
        namestrcmp(&TupleDescAttr(given, sources->attnums[position - 1] - 1)->attname, name) == 0;
    if (position > 0 && !is_also_in_its_place)
      ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
              errmsg("the row has \"%s\" in another place than SQL wants it", name));
  }
}

/* A record stands for another row type if its columns have the same types, in the same order. */
static Datum convert(WasmRow row, const WasmType *type) {
  if (row.columns->tdtypeid != RECORDOID && type->oid != RECORDOID)
    ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
            errmsg("the row is of the type %s, and SQL wants %s",
                   format_type_be(row.columns->tdtypeid), format_type_be(type->oid)));
  TupleDesc wanted = type->row ?: lookup_rowtype_tupdesc(type->oid, -1);
  AttrMap *sources = build_attrmap_by_position(row.columns, wanted,
                                               "the row does not fit the type that SQL wants");
  if (sources == NULL) {
    sources = make_attrmap(wanted->natts);
    for (int i = 0; i < wanted->natts; i++) sources->attnums[i] = i + 1;
  }
  refuse_other_order(row.columns, wanted, sources);
  Datum *values = palloc0(wanted->natts * sizeof(Datum));
  bool *nulls = memset(palloc(wanted->natts), true, wanted->natts);
  for (int i = 0; i < wanted->natts; i++)
    if (!TupleDescAttr(wanted, i)->attisdropped)
      values[i] = heap_getattr(row.tuple, sources->attnums[i], row.columns, &nulls[i]);
  Datum converted = HeapTupleGetDatum(heap_form_tuple(wanted, values, nulls));
  ReleaseTupleDesc(wanted);
  return converted;
}

/* A column that the guest never set is NULL, and its domain may refuse that. */
static void check_null_domains(void *argument) {
  HeapTupleData tuple = {.t_data = argument};
  TupleDesc columns = lookup_rowtype_tupdesc(HeapTupleHeaderGetTypeId(tuple.t_data),
                                             HeapTupleHeaderGetTypMod(tuple.t_data));
  for (int i = 0; i < columns->natts; i++) {
    Oid type = TupleDescAttr(columns, i)->atttypid;
    if (heap_attisnull(&tuple, i + 1, columns) && get_typtype(type) == TYPTYPE_DOMAIN)
      domain_check(0, true, type, NULL, NULL);
  }
  ReleaseTupleDesc(columns);
}

static NullableDatum take(const WasmSlot *slot, const WasmType *type) {
  if (slot->is_null) return (NullableDatum){.isnull = true};
  WasmRow row = host_open_row(slot->bits);
  bool fits = type->oid == RECORDOID ? type->row == NULL : type->oid == row.columns->tdtypeid;
  Datum value = fits ? host_row_datum(row.tuple, row.columns) : convert(row, type);
  ReleaseTupleDesc(row.columns);
  host_count_result_bytes(VARSIZE(DatumGetPointer(value)));
  if (row.began_empty) host_suspend_and_run(check_null_domains, DatumGetPointer(value));
  return (NullableDatum){value};
}

static const WasmType *bind_composite(const WasmType *declared, Oid actual, int32 typmod) {
  return get_typtype(actual) == TYPTYPE_COMPOSITE ? host_copy_type(declared, actual) : NULL;
}

const WasmConversion host_any_row = {bind_composite, put, take};

void host_bind_column_list(FunctionCallInfo fcinfo, const WasmFunction *function) {
  if (fcinfo->flinfo->fn_extra != NULL) return;
  WasmCallSite *site = host_call_site(fcinfo, function);
  TupleDesc columns;
  if (site->result->oid != RECORDOID ||
      get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE)
    return;
  MemoryContext caller = MemoryContextSwitchTo(fcinfo->flinfo->fn_mcxt);
  WasmType *listed = host_copy_type(site->result, RECORDOID);
  listed->row = BlessTupleDesc(CreateTupleDescCopy(columns));
  site->result = listed;
  MemoryContextSwitchTo(caller);
}
