/*
 * Once a strict connection has served a request, a setting that is changed outside a request is
 * undone too. This file makes the exceptions: the settings that pools change between two users.
 */
#include "request.h"
#include "session/session.h"

static const char *const POOL_SETTINGS[] = {
    /* PgBouncer sets these for each client. */
    "application_name",
    "client_encoding",
    "DateStyle",
    "IntervalStyle",
    "TimeZone",
    /* JDBC sets these before a transaction. */
    "default_transaction_isolation",
    "default_transaction_read_only",
};

/*
 * Settings from before the first request stay for good. These two must not: one is an identity, and
 * the other would turn a later user's quoted backslash into an injection.
 */
void jwt_reset_unsafe_settings(void) {
  SetConfigOption(TOKEN_SETTING, NULL, PGC_USERSET, PGC_S_SESSION);
  SetConfigOption("standard_conforming_strings", NULL, PGC_USERSET, PGC_S_SESSION);
}

void jwt_restore_all_but_pool_settings(void) {
  char *values[lengthof(POOL_SETTINGS)];
  for (size_t i = 0; i < lengthof(POOL_SETTINGS); i++)
    values[i] = pstrdup(GetConfigOption(POOL_SETTINGS[i], false, false));
  jwt_restore_settings();
  for (size_t i = 0; i < lengthof(POOL_SETTINGS); i++) {
    if (strcmp(values[i], GetConfigOption(POOL_SETTINGS[i], false, false)) != 0)
      SetConfigOption(POOL_SETTINGS[i], values[i], PGC_USERSET, PGC_S_SESSION);
    pfree(values[i]);
  }
}

/* A refusal would stop drivers that set something as they connect through a pooler. */
void jwt_warn_of_undone_set(const Node *statement) {
  const VariableSetStmt *set = (const VariableSetStmt *)statement;
  if (!IsA(statement, VariableSetStmt) || set->kind != VAR_SET_VALUE || set->is_local) return;
  for (size_t i = 0; i < lengthof(POOL_SETTINGS); i++)
    if (pg_strcasecmp(set->name, POOL_SETTINGS[i]) == 0) return;
  /* The statement may hold a token. */
  ereport(WARNING, errhidestmt(true),
          errmsg(STRICT_SETTING " undoes this change to \"%s\" after its transaction", set->name),
          errdetail("The connection has served a request, and its next user must not inherit it."),
          errhint("Set it as the connection opens, inside each request, or with ALTER ROLE."));
}
