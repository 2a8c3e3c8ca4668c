/* The connections that no token may open, because row-level security would not bind them. */
#ifndef JWT_ROLE_CHECK_H
#define JWT_ROLE_CHECK_H

/* Gives NULL, or a sentence that says why the connection that is starting is one of them. */
const char *jwt_find_role_fault(void);

/* Opens the catalogs that the check reads. */
void jwt_prepare_role_check(void);

#endif
