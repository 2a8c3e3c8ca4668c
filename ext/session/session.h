/*
 * The session's identity. The declarations are grouped by file, and each file uses only store.h and
 * the files listed before it.
 */
#ifndef JWT_SESSION_H
#define JWT_SESSION_H

#include "functions.h"
#include "store.h"

#include "access/xact.h"
#include "utils/builtins.h"

/* Convert between C strings and text or bytea. A NULL pointer stands for SQL's NULL. */
static inline NullableDatum jwt_text(const char *string) {
  return (NullableDatum){string != NULL ? CStringGetTextDatum(string) : 0, string == NULL};
}

static inline char *jwt_string(NullableDatum value) {
  return value.isnull ? NULL : TextDatumGetCString(value.value);
}

/* settings.c */
#define TRUST_FILE_SETTING EXTENSION_NAME ".trust_file"
#define TOKEN_SETTING EXTENSION_NAME ".token"
#define STRICT_SETTING EXTENSION_NAME ".strict"
#define REQUEST_ROLES_SETTING EXTENSION_NAME ".request_roles"

/* What an identity is derived from. */
typedef enum SourceKind {
  /* The token of pgjwt_wasm.token, or the one that opened the connection. */
  PLAIN_TOKEN,
  REQUEST_TOKEN,
  /* The JSON that jwt_begin_as was given. */
  VOUCHED_CLAIMS,
} SourceKind;

typedef struct IdentitySource {
  SourceKind kind;
  /* "" if there is no identity. */
  const char *text;
} IdentitySource;

enum { LOGGED_NONE, LOGGED_REFUSALS, LOGGED_ALL };

extern int jwt_logged_logins;
extern char *jwt_trust_file_path;
extern char *jwt_request_roles;
extern bool jwt_is_testing;
extern bool jwt_are_settings_defined;
/* Grows whenever the token may have changed. */
extern uint64 jwt_token_version;

/* Says whether the settings are now defined. They cannot be defined in parallel mode. */
bool jwt_define_settings(void);

/* Once this has been true, it stays true until the connection closes. */
bool jwt_is_strict(void);

/* Gives NULL if no setting has that name. */
struct config_generic *jwt_find_setting(const char *name);

IdentitySource jwt_identity_source(void);
void jwt_set_token(const char *token, bool is_local);

/* No statement or rollback can change a pinned token. Pinning "" makes the session anonymous. */
void jwt_pin_token(IdentitySource source);
void jwt_unpin_token(void);
void jwt_refuse_if_pinned(void);

/* Whether the setting's current value has already been counted and logged as a login. */
bool jwt_token_has_logged_in(void);
void jwt_mark_token_logged_in(void);

/* role_check.c */
/* Both give NULL, or a sentence that says what is wrong with the role. */
const char *jwt_find_role_fault(const char *name);
/*
 * Also requires the role to be in pgjwt_wasm.request_roles. Raises an error where no role can be
 * taken at all, as in a SECURITY DEFINER function.
 */
const char *jwt_find_request_role_fault(const char *name);
/* Warms the catalog caches that jwt_find_role_fault reads. */
void jwt_prepare_role_check(void);

/* new_keys.c */
/* The first wait may bring only the reply that another database got, from before the new key. */
#define MAX_KEY_WAITS 2
bool jwt_has_key_fetcher(Oid database);
/*
 * If there is a fetcher, requests a fetch of the issuer's keys, and waits for it. `first_wait`
 * starts as 0, and holds all the waits of one login to a single time limit.
 */
void jwt_await_keys(Oid database, Datum issuer, TimestampTz *first_wait);
/* Says that the wait brought the key, so that the next unknown kid can cause a fetch soon. */
void jwt_note_found_key(Oid database, Datum issuer);

/* authenticate.c */
/* Set by a check that finds no key with the token's kid. Clear it before each check. */
extern bool jwt_lacks_key;

/* What credentials are checked for. assembly/jwt/sql/login.ts has the same numbers. */
typedef enum Purpose { FOR_PLAIN_LOGIN, FOR_NEW_REQUEST, FOR_RUNNING_REQUEST } Purpose;

typedef struct Verdict {
  JwtIdentity identity;
  /* The issuer's row that the token was checked against, or NULL if the issuer is not trusted. */
  const Issuer *issuer;
  /* Each RevocationLookup that was made for the token, so that it can be repeated later. */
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

/*
 * Both check a token against the store: jwt_examine for jwt_authenticate, and jwt_judge for a
 * login. `caller` is one of our SQL functions. Results are in the current memory context.
 */
JwtResult jwt_examine(Oid caller, NullableDatum credentials);
/*
 * `credentials` is jsonb for VOUCHED_CLAIMS, and otherwise text. For a new request, any role that
 * the token policy gives must be one that a request may take.
 */
Verdict jwt_judge(Oid caller, SourceKind kind, NullableDatum credentials, Purpose purpose);
/* Whether the store in `schema` lets the token open a connection as the role. */
JwtAdmission jwt_admit_by_store(Oid schema, Datum token, Datum role, TimestampTz first_wait);
/* Whether a valid verdict still holds: the same keys and token policy, and no revocation. */
bool jwt_store_upholds(Oid caller, const Verdict *verdict);

/* stats.c */
/* Call this while the server preloads the library. */
void jwt_reserve_counters(void);
/* `issuer` is the stored name, or NULL if there is none. `error` is NULL for a success. */
void jwt_count_login(NullableDatum issuer, NullableDatum error);

/* login_log.c */
/* Counts the login, and logs it if pgjwt_wasm.log says so. */
void jwt_log_login(const Verdict *verdict);
/* For a request whose identity is refused after it has begun. */
void jwt_count_late_refusal(const Verdict *verdict);

/* current.c */
/* Call this once, as the library loads. */
void jwt_watch_transactions(void);

typedef struct Login {
  /* Unique within this process, and never 0. */
  uint64 serial;
  Verdict verdict;
} Login;

/*
 * All three functions raise an error for a bad token, and their result lasts until the next call of
 * any of them. `caller` is one of our SQL functions.
 */
/* Gives NULL if there is no token. */
const Login *jwt_current_login(Oid caller);
const Login *jwt_log_in(Oid caller, NullableDatum credentials, bool is_local);
/* Logs in for a request, and pins the token. With no token, it pins "" and gives NULL. */
const Login *jwt_pin_login(Oid caller, SourceKind kind, NullableDatum credentials);

#endif
