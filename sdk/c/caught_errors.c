/* Hands a caught error to sdk/assembly/outcome.ts, and raises it again. */
#include "capabilities.h"

#include "mb/pg_wchar.h"

/* A context quotes every statement that is running, and one of those may not fit in the guest. */
#define MAX_CONTEXT_LENGTH (16 * 1024)

/* An error's texts follow its SQLSTATE, in the order of ErrorField. An absent one is empty. */
static const Size text_offsets[] = {
    offsetof(ErrorData, message),
    offsetof(ErrorData, detail),
    offsetof(ErrorData, hint),
    offsetof(ErrorData, context),
    offsetof(ErrorData, schema_name),
    offsetof(ErrorData, table_name),
    offsetof(ErrorData, column_name),
    offsetof(ErrorData, datatype_name),
    offsetof(ErrorData, constraint_name),
};

static char **text_of(ErrorData *error, int index) {
  return (char **)((char *)error + text_offsets[index]);
}

WasmValue host_error_value(ErrorData *error) {
  if (error->context != NULL)
    error->context[pg_mbcliplen(error->context, strlen(error->context), MAX_CONTEXT_LENGTH)] = '\0';
  WasmList *fields = host_new_list(1 + lengthof(text_offsets));
  fields->values[0] = host_text_value(unpack_sql_state(error->sqlerrcode));
  for (size_t i = 0; i < lengthof(text_offsets); i++)
    fields->values[1 + i] = host_text_value(*text_of(error, i) ?: "");
  return host_list_value(fields);
}

HOST_IMPORT(void, rethrow, uint32 address) {
  const WasmSlot *fields = host_slots(address, 1 + lengthof(text_offsets));
  const char *code = host_take_string(&fields[0]);
  if (strspn(code, "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ") != SQLSTATE_LENGTH)
    host_trap(WASM_RT_TRAP_OOB);
  ErrorData error = {.elevel = ERROR,
                     .sqlerrcode = MAKE_SQLSTATE(code[0], code[1], code[2], code[3], code[4])};
  for (size_t i = 0; i < lengthof(text_offsets); i++)
    if (fields[1 + i].length > 0) *text_of(&error, i) = host_take_string(&fields[1 + i]);
  error.message = error.message ?: "";
  /* The context already names the callers, who would otherwise add themselves a second time. */
  if (error.context != NULL) error_context_stack = NULL;
  ThrowErrorData(&error);
}
