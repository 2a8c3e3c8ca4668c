/* OAuth authentication: a validator module, for oauth_validator_libraries. */
#include "connect.h"

/* PGlite has no connections to open. */
#if PG_VERSION_NUM >= 180000 && !defined(__wasm__)
#include "libpq/oauth.h"

static bool validate(const ValidatorModuleState *state, const char *token, const char *role,
                     ValidatorModuleResult *result) {
  const HbaLine *line = MyProcPort->hba;
  result->authorized = jwt_admit(token, line->oauth_issuer, line->oauth_scope, &result->authn_id);
  return true;
}

const OAuthValidatorCallbacks *_PG_oauth_validator_module_init(void) {
  static const OAuthValidatorCallbacks callbacks = {PG_OAUTH_VALIDATOR_MAGIC,
                                                    .validate_cb = validate};
  return &callbacks;
}
#endif
