/* The setting pgjwt_wasm.log, and the line that it asks for. */
#ifndef JWT_LOGIN_LOG_H
#define JWT_LOGIN_LOG_H

#include "authenticate.h"

void jwt_define_log_setting(void);
void jwt_log_login(const Verdict *verdict);

#endif
