/* This library's version, and stubs for the symbols that only earlier versions' SQL names. */
#include "host/host.h"

#include "utils/builtins.h"

EXPORTED_FUNCTION(jwt_version) {
  PG_RETURN_TEXT_P(cstring_to_text(EXTENSION_VERSION));
}

/* CREATE FUNCTION and pg_upgrade look for each symbol that sql/retired.sql names. */
static Datum refuse_retired(void) {
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("this internal function is only for the library of " EXTENSION_NAME " 0.1.0"),
          errhint("Use jwt_authenticate()."));
}

EXPORTED_FUNCTION(wasm_jwtClaimedIssuer) {
  return refuse_retired();
}

EXPORTED_FUNCTION(wasm_jwtIdentify) {
  return refuse_retired();
}
