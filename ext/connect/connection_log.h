/* The outcome of a check on a connection, and its line in the server log. */
#ifndef JWT_CONNECTION_LOG_H
#define JWT_CONNECTION_LOG_H

#include "functions.h"

static inline bool jwt_is_admitted(const JwtAdmission *admission) {
  return !admission->token.isnull;
}

/* For the causes that are not in the token. The first keeps what is known of it. */
void jwt_refuse(JwtAdmission *admission, const char *error, const char *detail);
JwtAdmission jwt_refusal(const char *error, const char *detail);

void jwt_log_connection(JwtAdmission admission);

#endif
