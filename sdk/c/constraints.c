/* Domains, and typmods such as varchar(10). A value is passed as its base type, then checked. */
#include "capabilities.h"

#include "parser/parse_coerce.h"
#include "utils/builtins.h"

typedef struct Constrained {
  const WasmType *base;
  /* The function that applies the modifier, if there is one. */
  Oid coercion;
  int32 typmod;
} Constrained;

typedef struct Candidate {
  const WasmType *type;
  NullableDatum value;
} Candidate;

static void constrain(void *argument) {
  Candidate *candidate = argument;
  const Constrained *constraint = candidate->type->conversion_data;
  NullableDatum *value = &candidate->value;
  if (!value->isnull && OidIsValid(constraint->coercion))
    value->value = OidFunctionCall3(constraint->coercion, value->value,
                                    Int32GetDatum(constraint->typmod), BoolGetDatum(false));
  if (candidate->type->oid != constraint->base->oid)
    domain_check(value->value, value->isnull, candidate->type->oid, NULL, NULL);
}

static void put(WasmSlot *slot, Datum value, const WasmType *type) {
  const Constrained *constraint = type->conversion_data;
  host_put(slot, (NullableDatum){value}, constraint->base);
}

static NullableDatum take(const WasmSlot *slot, const WasmType *type) {
  const Constrained *constraint = type->conversion_data;
  Candidate candidate = {type, host_take_part(slot, constraint->base)};
  host_suspend_and_run(constrain, &candidate);
  return candidate.value;
}

const WasmType *host_bind_constrained(const WasmType *declared, Oid actual, int32 typmod) {
  static const WasmConversion conversion = {NULL, put, take};
  Constrained *constraint = palloc0(sizeof(Constrained));
  Oid base = getBaseTypeAndTypmod(actual, &typmod);
  /* A record's typmod identifies its tuple descriptor, and is no constraint. */
  if (typmod >= 0 && base != RECORDOID && !OidIsValid(get_element_type(base))) {
    find_typmod_coercion_function(base, &constraint->coercion);
    constraint->typmod = typmod;
  }
  constraint->base = host_try_to_bind(declared, base, type_is_array(base) ? typmod : -1);
  if (constraint->base == NULL) return NULL;
  WasmType type = {KIND_CONVERTED, .conversion = &conversion, .conversion_data = constraint};
  return host_copy_type(&type, actual);
}
