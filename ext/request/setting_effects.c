/* Some settings have an effect that would outlast the undoing of their value. */
#include "request.h"
#include "session/session.h"

#include "utils/plancache.h"

/* These decide how a literal is read or printed, and a cached plan keeps the outcome. */
static const char *const LITERAL_SETTINGS[] = {
    "array_nulls", "bytea_output", "DateStyle", "extra_float_digits",     "IntervalStyle",
    "lc_monetary", "TimeZone",     "xmloption", "timezone_abbreviations", "transform_null_equals",
};

/*
 * These act between two requests: the server starts its idle timer before a request is undone, and
 * the other two would log the token of a lease's next login. So a change to them never commits.
 */
static struct {
  const char *name;
  /* NULL if this version of the server lacks it. */
  const struct config_generic *setting;
  char own_value[sizeof("-2147483648")];
} idle_settings[] = {
    {"idle_session_timeout"}, {"debug_print_plan"}, {"log_parameter_max_length_on_error"}};

static const struct config_generic *literal_settings[lengthof(LITERAL_SETTINGS)];
static bool is_watching;
static bool are_plans_suspect;

/* A setting has a stack from its change until that change is committed or undone. */
static bool is_changed(const struct config_generic *setting) {
  return setting != NULL && setting->stack != NULL;
}

static void note_literal_settings(void) {
  for (size_t i = 0; is_watching && i < lengthof(literal_settings); i++)
    are_plans_suspect |= is_changed(literal_settings[i]);
}

static void on_transaction_event(XactEvent event, void *argument) {
  note_literal_settings();
  if (!is_watching || (event != XACT_EVENT_PRE_COMMIT && event != XACT_EVENT_PRE_PREPARE)) return;
  for (size_t i = 0; i < lengthof(idle_settings); i++)
    if (is_changed(idle_settings[i].setting))
      SetConfigOption(idle_settings[i].name, idle_settings[i].own_value, PGC_USERSET,
                      PGC_S_SESSION);
}

static void on_subtransaction_event(SubXactEvent event, SubTransactionId id,
                                    SubTransactionId parent, void *argument) {
  if (event == SUBXACT_EVENT_ABORT_SUB) note_literal_settings();
}

void jwt_find_settings_with_effects(void) {
  for (size_t i = 0; i < lengthof(literal_settings); i++)
    literal_settings[i] = jwt_find_setting(LITERAL_SETTINGS[i]);
  for (size_t i = 0; i < lengthof(idle_settings); i++)
    idle_settings[i].setting = jwt_find_setting(idle_settings[i].name);
  RegisterXactCallback(on_transaction_event, NULL);
  RegisterSubXactCallback(on_subtransaction_event, NULL);
}

void jwt_watch_effects(void) {
  for (size_t i = 0; i < lengthof(idle_settings); i++)
    snprintf(idle_settings[i].own_value, sizeof(idle_settings[i].own_value), "%s",
             GetConfigOption(idle_settings[i].name, true, false) ?: "");
  is_watching = true;
}

void jwt_undo_effects(void) {
  if (are_plans_suspect) ResetPlanCache();
  is_watching = are_plans_suspect = false;
}
