/*
 * Finds the roles that a token must not have, because row-level security would not apply to them.
 */
#include "session.h"

#include "access/htup_details.h"
#include "catalog/pg_auth_members.h"
#include "catalog/pg_authid.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/catcache.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

/* Gives the role, followed by every role that it is a member of, directly or indirectly. */
static List *with_memberships(Oid role) {
  List *roles = list_make1_oid(role);
  for (int i = 0; i < list_length(roles); i++) {
    CatCList *grants =
        SearchSysCacheList1(AUTHMEMMEMROLE, ObjectIdGetDatum(list_nth_oid(roles, i)));
    for (int j = 0; j < grants->n_members; j++) {
      Form_pg_auth_members grant = (Form_pg_auth_members)GETSTRUCT(&grants->members[j]->tuple);
      roles = list_append_unique_oid(roles, grant->roleid);
    }
    ReleaseSysCacheList(grants);
  }
  return roles;
}

/* Looks up a fixed role, so that the time taken reveals nothing about the client's role. */
void jwt_prepare_role_check(void) {
  with_memberships(BOOTSTRAP_SUPERUSERID);
  superuser_arg(BOOTSTRAP_SUPERUSERID);
}

const char *jwt_find_role_fault(const char *name) {
  Oid role = get_role_oid(name, true);
  if (!OidIsValid(role)) return "The role does not exist.";
  List *roles = with_memberships(role);
  for (int i = 0; i < list_length(roles); i++) {
    Oid each = list_nth_oid(roles, i);
    const char *power = superuser_arg(each)             ? "is a superuser"
                        : has_bypassrls_privilege(each) ? "has BYPASSRLS"
                                                        : NULL;
    if (power == NULL) continue;
    if (each == role) return psprintf("The role %s.", power);
    return psprintf("The role is a member of \"%s\", which %s.", GetUserNameFromId(each, false),
                    power);
  }
  return NULL;
}

static const char *find_listing_fault(const char *name) {
  List *listed;
  if (!SplitIdentifierString(pstrdup(jwt_request_roles), ',', &listed))
    return REQUEST_ROLES_SETTING " is not a list of names with commas between them.";
  for (int i = 0; i < list_length(listed); i++)
    if (strcmp(list_nth(listed, i), name) == 0) return NULL;
  return "The role is not in " REQUEST_ROLES_SETTING
         ", which a superuser sets with ALTER ROLE for the role that connects.";
}

const char *jwt_find_request_role_fault(const char *name) {
  const char *fault = find_listing_fault(name) ?: jwt_find_role_fault(name);
  if (fault != NULL) return psprintf("The policy gives the token the role \"%s\". %s", name, fault);
  /* On returning, such a function would restore its caller's role, and so undo the token's. */
  if (InLocalUserIdChange() || InSecurityRestrictedOperation())
    ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
            errmsg("cannot take the token's role inside a SECURITY DEFINER function"),
            errhint("Call jwt_begin directly, or from a SECURITY INVOKER function."));
  return NULL;
}
