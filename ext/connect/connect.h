/*
 * What the two authentication methods, oauth.c and pam.c, share. The declarations are grouped by
 * file, and each file uses only the files listed before it.
 */
#ifndef JWT_CONNECT_H
#define JWT_CONNECT_H

#include "port.h"
#include "session/session.h"

/* trust_file.c */
/* Gives a bytea, or raises an error. */
Datum jwt_read_trust_file(void);

/* connection_log.c */
static inline bool jwt_is_admitted(const JwtAdmission *admission) {
  return !admission->token.isnull;
}

/*
 * For refusals whose cause is not in the token. jwt_refuse keeps what `admission` knows of the
 * token, for the log. jwt_refusal is for when nothing is known.
 */
void jwt_refuse(JwtAdmission *admission, const char *error, const char *detail);
JwtAdmission jwt_refusal(const char *error, const char *detail);
void jwt_log_connection(JwtAdmission admission);

/* admission.c */
/*
 * May this token open the connection that is starting? `line_issuer` and `line_scope` come from an
 * oauth line in pg_hba.conf, or are NULL. On success, `subject` is set to the token's subject or
 * NULL. The second check, against the database's trust store, may still end the connection.
 */
bool jwt_admit(const char *token, const char *line_issuer, const char *line_scope, char **subject);

#endif
