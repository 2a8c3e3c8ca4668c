/* What both doors, oauth.c and pam.c, ask: may this token open the connection that is starting? */
#ifndef JWT_ADMISSION_H
#define JWT_ADMISSION_H

#include "port.h"

/*
 * `line_issuer` and `line_scope` are those of an oauth line in pg_hba.conf, or NULL. If it gives
 * true, `subject` is the token's or NULL, and the database's own check may still end the
 * connection.
 */
bool jwt_admit(const char *token, const char *line_issuer, const char *line_scope, char **subject);

#endif
