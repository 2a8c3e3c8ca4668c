/* Types that are passed as text. Each type's own input function checks what the guest gives. */
#include "capabilities.h"

#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/float.h"
#include "utils/xml.h"

/* The settings under which a value's text could read back as another value, or not at all. */
typedef struct Styles {
  int date, interval, float_digits, array_nulls, xml;
} Styles;

static Styles current_styles(void) {
  return (Styles){DateStyle, IntervalStyle, extra_float_digits, Array_nulls, xmloption};
}

/* Sets the variables and not the settings, which would cost more than most conversions. */
static void set_styles(Styles styles) {
  DateStyle = styles.date;
  IntervalStyle = styles.interval;
  extra_float_digits = styles.float_digits;
  Array_nulls = styles.array_nulls;
  xmloption = styles.xml;
}

static void run_in_styles(const Styles *wanted, void (*work)(void *argument), void *argument) {
  const Styles callers = current_styles();
  if (memcmp(wanted, &callers, sizeof(Styles)) == 0) return host_suspend_and_run(work, argument);
  PG_TRY();
  {
    set_styles(*wanted);
    host_suspend_and_run(work, argument);
  }
  PG_CATCH();
  {
    set_styles(callers);
    PG_RE_THROW();
  }
  PG_END_TRY();
  set_styles(callers);
}

void host_print_exactly(void (*print)(void *argument), void *argument) {
  Styles exact = current_styles();
  exact.date = USE_ISO_DATES;
  exact.interval = INTSTYLE_POSTGRES;
  exact.float_digits = Max(exact.float_digits, 1);
  run_in_styles(&exact, print, argument);
}

/* Dates and intervals are read in the caller's styles, since a person may have typed them. */
static void parse_exactly(void (*parse)(void *argument), void *argument) {
  Styles exact = current_styles();
  exact.array_nulls = true;
  exact.xml = XMLOPTION_CONTENT;
  run_in_styles(&exact, parse, argument);
}

typedef struct TextForm {
  Oid type;
  Datum value;
  char *text;
  int32 typmod;
} TextForm;

/*
 * A type's output or input function may call the module again, as for an array of one of the
 * module's own types. So `print` and `parse` run with the call suspended.
 */
static void print(void *argument) {
  TextForm *form = argument;
  Oid function;
  bool is_varlena;
  getTypeOutputInfo(form->type, &function, &is_varlena);
  form->text = OidOutputFunctionCall(function, form->value);
}

static void parse(void *argument) {
  TextForm *form = argument;
  Oid function, parameter;
  getTypeInputInfo(form->type, &function, &parameter);
  form->value = OidInputFunctionCall(function, form->text, parameter, form->typmod);
}

static void put_text_form(WasmSlot *slot, Datum value, const WasmType *type) {
  if (type->oid != TEXTOID) {
    TextForm form = {type->oid, value};
    host_print_exactly(print, &form);
    value = CStringGetTextDatum(form.text);
  }
  host_put(slot, (NullableDatum){value}, &host_text_type);
}

static NullableDatum take_text_form(const WasmSlot *slot, const WasmType *type) {
  NullableDatum given = host_take_part(slot, &host_text_type);
  if (given.isnull || type->oid == TEXTOID) return given;
  const int32 *typmod = type->conversion_data;
  TextForm form = {type->oid, .text = TextDatumGetCString(given.value), typmod ? *typmod : -1};
  parse_exactly(parse, &form);
  return (NullableDatum){form.value};
}

static const WasmType *bind_any(const WasmType *declared, Oid actual, int32 typmod) {
  WasmType *type = host_copy_type(declared, actual);
  type->conversion_data = memcpy(palloc(sizeof(typmod)), &typmod, sizeof(typmod));
  return type;
}

const WasmConversion host_text_form = {NULL, put_text_form, take_text_form};
const WasmConversion host_any_text_form = {bind_any, put_text_form, take_text_form};

/* The guest represents an enum's value by the label's index in the module's list. */
static void put_label(WasmSlot *slot, Datum value, const WasmType *type) {
  const char *const *labels = type->conversion_data;
  const char *label = DatumGetCString(DirectFunctionCall1(enum_out, value));
  label = pg_server_to_any(label, strlen(label), PG_UTF8);
  for (slot->bits = 0; labels[slot->bits] != NULL; slot->bits++)
    if (strcmp(labels[slot->bits], label) == 0) return;
  host_refuse_types(
      psprintf("The enum %s has a label in SQL that it lacks in the module.", type->name));
}

static NullableDatum take_label(const WasmSlot *slot, const WasmType *type) {
  if (slot->is_null) return (NullableDatum){.isnull = true};
  const char *const *labels = type->conversion_data;
  for (int64 i = 0; labels[i] != NULL; i++) {
    if (i != slot->bits) continue;
    char *label = pg_any_to_server(labels[i], strlen(labels[i]), PG_UTF8);
    return (NullableDatum){
        DirectFunctionCall2(enum_in, CStringGetDatum(label), ObjectIdGetDatum(type->oid))};
  }
  host_refuse_result(ERRCODE_INVALID_TEXT_REPRESENTATION, "a number that is not in its enum");
}

static const WasmType *bind_enum(const WasmType *declared, Oid actual, int32 typmod) {
  return get_typtype(actual) == TYPTYPE_ENUM ? host_copy_type(declared, actual) : NULL;
}

/*
 * An enum in a query or a trigger may be an integer in SQL, as extensions built with 0.2.0 expect.
 */
static const WasmType *bind_enum_or_integer(const WasmType *declared, Oid actual, int32 typmod) {
  static const WasmType integer = {KIND_INT4, INT4OID, "integer"};
  return actual == INT4OID ? &integer : bind_enum(declared, actual, typmod);
}

const WasmConversion host_enum = {bind_enum, put_label, take_label};
const WasmConversion host_enum_or_integer = {bind_enum_or_integer, put_label, take_label};

/*
 * The bytes of the module's own base type mean nothing to PostgreSQL, so they need no check. That
 * holds for no other type, so the SQL type must have the module's input function.
 */
static const WasmType *bind_base_type(const WasmType *declared, Oid actual, int32 typmod) {
  Oid input, parameter;
  getTypeInputInfo(actual, &input, &parameter);
  FmgrInfo function;
  fmgr_info(input, &function);
  if ((const void *)function.fn_addr != declared->conversion_data || get_typlen(actual) != -1)
    return NULL;
  return host_copy_type(&(WasmType){KIND_BYTEA}, actual);
}

const WasmConversion host_base_type = {bind_base_type};
