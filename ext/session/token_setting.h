/* The setting pgjwt_wasm.token, which is the only state. The identity is derived from it. */
#ifndef JWT_TOKEN_SETTING_H
#define JWT_TOKEN_SETTING_H

#include "host/host.h"

/* Grows whenever the token may have changed. */
extern uint64 jwt_token_version;

/* Says whether they are defined, which they cannot yet be if we were loaded in parallel mode. */
bool jwt_define_settings(void);

/* Empty if there is none. */
const char *jwt_token(void);
void jwt_set_token(const char *token, bool is_local);

/* Whether this assignment of the setting has been a login already, and so had its log line. */
bool jwt_token_has_logged_in(void);
void jwt_mark_token_logged_in(void);

#endif
