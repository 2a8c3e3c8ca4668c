/* The setting pgjwt_wasm.log, and the line that it asks for. */
#ifndef JWT_LOGIN_LOG_H
#define JWT_LOGIN_LOG_H

#include "authenticate.h"

#include "lib/stringinfo.h"

void jwt_define_log_setting(void);
bool jwt_logs_every_login(void);
void jwt_log_login(const Verdict *verdict);

/* Adds a text as a JSON string. One that was cut short has "..." after its closing quote. */
void jwt_append_field(StringInfo line, const char *name, NullableDatum value);

#endif
