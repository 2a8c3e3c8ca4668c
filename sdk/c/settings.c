/* The extension's settings. sdk/assembly/setting.ts reads them by their numbers. */
#include "capabilities.h"

#include "access/xact.h"
#include "utils/builtins.h"

static WasmSetting *all_settings;
static uint32 setting_count;
static bool are_defined;

static void define(WasmSetting *s) {
  s->is_borrowed = HAS_VERSIONED_LIBRARY && GetConfigOption(s->name, true, false) != NULL &&
                   !(GetConfigOptionFlags(s->name, false) & GUC_CUSTOM_PLACEHOLDER);
  if (s->is_borrowed) return;
  switch (s->kind) {
  case SETTING_BOOLEAN:
    return DefineCustomBoolVariable(s->name, s->description, NULL, &s->value.boolean, s->initial,
                                    s->context, s->flags, NULL, NULL, NULL);
  case SETTING_INTEGER:
    return DefineCustomIntVariable(s->name, s->description, NULL, &s->value.integer, s->initial,
                                   s->min, s->max, s->context, s->flags, NULL, NULL, NULL);
  case SETTING_REAL:
    return DefineCustomRealVariable(s->name, s->description, NULL, &s->value.real, s->initial,
                                    s->min, s->max, s->context, s->flags, NULL, NULL, NULL);
  case SETTING_STRING:
    return DefineCustomStringVariable(s->name, s->description, NULL, &s->value.string,
                                      s->initial_text, s->context, s->flags, NULL, NULL, NULL);
  case SETTING_ENUM:
    return DefineCustomEnumVariable(s->name, s->description, NULL, &s->value.integer, s->initial,
                                    s->choices, s->context, s->flags, NULL, NULL, NULL);
  }
}

/* Waits for parallel mode to end, since defining a setting there would lose its current value. */
static bool define_all(void) {
  if (are_defined || IsInParallelMode()) return are_defined;
  for (uint32 i = 0; i < setting_count; i++) define(&all_settings[i]);
  /* Reserving the prefix would drop the value of a setting that only another release has. */
  if (HAS_VERSIONED_LIBRARY) return are_defined = true;
#if PG_VERSION_NUM >= 150000
  MarkGUCPrefixReserved(EXTENSION_NAME);
#else
  EmitWarningsOnPlaceholders(EXTENSION_NAME);
#endif
  return are_defined = true;
}

void host_define_settings(WasmSetting *settings, uint32 count) {
  all_settings = settings;
  setting_count = count;
  define_all();
}

/*
 * Reads a setting that could not be defined yet, by giving its default. A value in its placeholder
 * is refused, because nobody has checked that value, or who set it.
 */
static WasmSetting undefined_setting(WasmSetting setting) {
  const char *given = GetConfigOption(setting.name, true, false);
  if (given != NULL && given[0] != '\0')
    ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
            errmsg("cannot read %s, because " EXTENSION_NAME " was first used in a parallel query",
                   setting.name),
            errhint("Call one of its functions first, or add it to session_preload_libraries."));
  if (setting.kind == SETTING_BOOLEAN)
    setting.value.boolean = setting.initial;
  else if (setting.kind == SETTING_REAL)
    setting.value.real = setting.initial;
  else if (setting.kind == SETTING_STRING)
    setting.value.string = (char *)setting.initial_text;
  else
    setting.value.integer = setting.initial;
  return setting;
}

/*
 * Reads a setting that another release's library defined. The server gives numbers without units.
 */
static WasmSetting borrowed_setting(WasmSetting setting) {
  const char *text = GetConfigOption(setting.name, false, false);
  if (setting.kind == SETTING_STRING) {
    setting.value.string = (char *)text;
    return setting;
  }
  if (setting.kind == SETTING_BOOLEAN && parse_bool(text, &setting.value.boolean)) return setting;
  if (setting.kind == SETTING_REAL && parse_real(text, &setting.value.real, 0, NULL))
    return setting;
  if (setting.kind == SETTING_INTEGER && parse_int(text, &setting.value.integer, 0, NULL))
    return setting;
  for (int i = 0; setting.choices != NULL && setting.choices[i].name != NULL; i++) {
    setting.value.integer = i;
    if (strcmp(setting.choices[i].name, text) == 0) return setting;
  }
  ereport(
      ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
      errmsg("%s has a value that only another release of " EXTENSION_NAME " knows", setting.name),
      errhint("Connect again, so that this release is loaded first."));
}

HOST_IMPORT(void, read_setting, uint32 number, uint32 answer) {
  if (number >= setting_count) host_trap(WASM_RT_TRAP_OOB);
  WasmSetting setting =
      define_all() ? all_settings[number] : undefined_setting(all_settings[number]);
  if (setting.is_borrowed) setting = borrowed_setting(setting);
  if (setting.kind == SETTING_STRING) {
    MemoryContext caller = host_begin_answer();
    host_answer(answer, host_text_value(setting.value.string));
    MemoryContextSwitchTo(caller);
    return;
  }
  Datum value = setting.kind == SETTING_BOOLEAN ? BoolGetDatum(setting.value.boolean)
                : setting.kind == SETTING_REAL  ? Float8GetDatum(setting.value.real)
                                                : Int32GetDatum(setting.value.integer);
  *host_slots(answer, 1) = (WasmSlot){value};
}
