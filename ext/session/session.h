/* Who this session is. Each file uses only the store, and those above it here. */
#ifndef JWT_SESSION_H
#define JWT_SESSION_H

#include "functions.h"
#include "store.h"

#include "access/xact.h"
#include "utils/builtins.h"

/* Both serve for bytea too, and take NULL for NULL. */
static inline NullableDatum jwt_text(const char *string) {
  return (NullableDatum){string != NULL ? CStringGetTextDatum(string) : 0, string == NULL};
}

static inline char *jwt_string(NullableDatum value) {
  return value.isnull ? NULL : TextDatumGetCString(value.value);
}

/* settings.c */
#define TRUST_FILE_SETTING EXTENSION_NAME ".trust_file"
#define REQUEST_ROLES_SETTING EXTENSION_NAME ".request_roles"

enum { LOGGED_NONE, LOGGED_REFUSALS, LOGGED_ALL };

extern int jwt_logged_logins;
extern char *jwt_trust_file_path;
extern char *jwt_request_roles;
extern bool jwt_are_settings_defined;
/* Grows whenever the token may have changed. */
extern uint64 jwt_token_version;

/* Says whether they are defined, which they cannot yet be if we were loaded in parallel mode. */
bool jwt_define_settings(void);

/* Gives NULL if there is none of that name. */
struct config_generic *jwt_find_setting(const char *name);

/* Empty if there is none. */
const char *jwt_token(void);
void jwt_set_token(const char *token, bool is_local);

/* No statement or rollback can change a pinned token. An empty one is nobody's. */
void jwt_pin_token(const char *token);
void jwt_unpin_token(void);
void jwt_refuse_if_pinned(void);

/* Whether this assignment of the setting has been a login already, and so had its log line. */
bool jwt_token_has_logged_in(void);
void jwt_mark_token_logged_in(void);

/* role_check.c */
/* Both give NULL, or a sentence that says what is wrong with the role. */
const char *jwt_find_role_fault(const char *name);
/* It must also be listed. This raises an error where no role can be taken at all. */
const char *jwt_find_request_role_fault(const char *name);
/* Opens the catalogs that the check reads. */
void jwt_prepare_role_check(void);

/* new_keys.c */
/*
 * Says whether newer keys may have been stored. `first_wait` starts as 0, and keeps the waits of
 * one login within one limit.
 */
bool jwt_await_keys(Oid database, Datum issuer, TimestampTz *first_wait);

/* authenticate.c */
/* Set by a check that finds no key with the token's kid. Clear it first. */
extern bool jwt_lacks_key;

typedef struct Verdict {
  JwtIdentity identity;
  /* The row that the token was judged by, or NULL if its issuer is not trusted. */
  const Issuer *issuer;
  /* Each Listing that would revoke it. */
  List *lookups;
} Verdict;

/* The statement's time. A procedure that commits starts a transaction that is later still. */
static inline TimestampTz jwt_clock(void) {
  TimestampTz statement = GetCurrentStatementStartTimestamp();
  TimestampTz transaction = GetCurrentTransactionStartTimestamp();
  return Max(statement, transaction);
}

static inline bool jwt_is_valid(const Verdict *verdict) {
  return DatumGetBool(verdict->identity.valid.value);
}

/* `caller` is one of our SQL functions. Results are in the current memory context. */
JwtResult jwt_examine(Oid caller, NullableDatum credentials);
/* For a request, the token must also lead to a role that it may have, if its policy gives roles. */
Verdict jwt_judge(Oid caller, NullableDatum credentials, bool is_request);
/* Whether the store in `schema` lets the token open a connection as the role. */
JwtAdmission jwt_admit_by_store(Oid schema, Datum token, Datum role, TimestampTz first_wait);
/* Whether the store still has the keys and the policy of a valid verdict, and no revocation. */
bool jwt_store_upholds(Oid caller, const Verdict *verdict);

/* stats.c */
/* The issuer is NULL unless it is trusted, and the error is NULL for a success. */
void jwt_count_login(NullableDatum issuer, NullableDatum error);

/* login_log.c */
/* It also counts the login. */
void jwt_log_login(const Verdict *verdict);

/* current.c */
typedef struct Login {
  /* No other login of this process has the same one, and none has 0. */
  uint64 serial;
  Verdict verdict;
} Login;

/* `caller` is one of our SQL functions. All raise an error for a bad token. */
/* Gives NULL if there is no token. The result lasts until the next call of any. */
const Login *jwt_current_login(Oid caller);
const Login *jwt_log_in(Oid caller, NullableDatum credentials, bool is_local);
/* For a request. With no token, it pins the connection to nobody and gives NULL. */
const Login *jwt_pin_login(Oid caller, NullableDatum credentials);

#endif
