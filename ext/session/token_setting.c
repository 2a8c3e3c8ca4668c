#include "token_setting.h"
#include "login_log.h"

#include "access/parallel.h"
#include "utils/guc.h"

#define TOKEN_SETTING EXTENSION_NAME ".token"

uint64 jwt_token_version;

static bool are_settings_defined;
static char *token_setting;
/* PostgreSQL keeps one of these with each value, and restores it with the value. */
static bool *has_logged_in;

static bool allocate_flag(char **value, void **extra, GucSource source) {
#if PG_VERSION_NUM >= 160000
  bool *flag = guc_malloc(LOG, sizeof(bool));
#else
  bool *flag = malloc(sizeof(bool));
#endif
  if (flag != NULL) *flag = false;
  *extra = flag;
  return flag != NULL;
}

static void on_token_change(const char *value, void *extra) {
  has_logged_in = extra;
  jwt_token_version++;
}

/*
 * Defining a setting assigns it the value that SET gave its placeholder. A parallel operation
 * forbids that and would drop the token, so if we are loaded during one, the definition waits.
 */
bool jwt_define_settings(void) {
  if (are_settings_defined || IsInParallelMode()) return are_settings_defined;
  DefineCustomStringVariable(
      TOKEN_SETTING, "The JWT from which the session's identity is derived.", NULL, &token_setting,
      "", PGC_USERSET, GUC_NO_SHOW_ALL | GUC_NOT_IN_SAMPLE, allocate_flag, on_token_change, NULL);
  jwt_define_log_setting();
#if PG_VERSION_NUM >= 150000
  MarkGUCPrefixReserved(EXTENSION_NAME);
#else
  EmitWarningsOnPlaceholders(EXTENSION_NAME);
#endif
  return are_settings_defined = true;
}

const char *jwt_token(void) {
  const char *token =
      jwt_define_settings() ? token_setting : GetConfigOption(TOKEN_SETTING, true, false);
  return token != NULL ? token : "";
}

void jwt_set_token(const char *token, bool is_local) {
  set_config_option(TOKEN_SETTING, token, PGC_USERSET, PGC_S_SESSION,
                    is_local ? GUC_ACTION_LOCAL : GUC_ACTION_SET, true, ERROR, false);
}

/* A worker is handed the token anew for each query, which is no login. */
bool jwt_token_has_logged_in(void) {
  return IsParallelWorker() || (has_logged_in != NULL && *has_logged_in);
}

void jwt_mark_token_logged_in(void) {
  if (has_logged_in != NULL) *has_logged_in = true;
}
