/* The privileges on one table, column or function, as its catalog row holds them. */
#ifndef JWT_PRIVILEGES_H
#define JWT_PRIVILEGES_H

#include "host/host.h"

#include "catalog/objectaddress.h"
#include "utils/acl.h"

/* A copy. As in the catalog, NULL stands for the defaults. */
Acl *jwt_read_privileges(ObjectAddress object);

/* Takes away whatever is not in `allowed`, and says whether there was any. */
bool jwt_limit_privileges(ObjectAddress object, Oid owner, const Acl *allowed);

#endif
