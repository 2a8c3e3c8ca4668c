/* Checks a token against the trust store, in one call to Wasm: assembly/jwt/sql/login.ts. */
#include "session.h"

#include "miscadmin.h"
#include "utils/datum.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

/* The state of one check of a token. The imports below use it to look things up for the guest. */
typedef struct TokenCheck {
  TrustStore store;
  TimestampTz now;
  /* The row that the guest last asked for. */
  Issuer *issuer;
  List *lookups;
  TimestampTz first_wait;
  bool has_refreshed;
  int waits;
} TokenCheck;

bool jwt_lacks_key;

/*
 * Locks the store before the guest is called. A lock_timeout inside the guest would discard the
 * instance, and its caches with it.
 */
static TokenCheck begin_check(Oid caller) {
  jwt_lacks_key = false;
  return (TokenCheck){jwt_open_store(get_func_namespace(caller)), jwt_clock()};
}

static NullableDatum take_text(uint32 slot) {
  return host_take(host_slots(slot, 1), &host_text_type);
}

/* The imports of assembly/jwt/sql/trust-store.ts. */
HOST_IMPORT(uint32, find_issuer, uint32 name, uint32 iss, uint32 keys, uint32 policy) {
  TokenCheck *check = host_context();
  NullableDatum wanted = take_text(name);
  check->issuer = wanted.isnull ? NULL : jwt_find_issuer(&check->store, wanted.value);
  if (check->issuer == NULL) return false;
  NullableDatum of_token = take_text(iss);
  if (!of_token.isnull) check->issuer->iss = of_token.value;
  host_put(host_slots(keys, 1), (NullableDatum){check->issuer->keys}, &host_text_type);
  host_put(host_slots(policy, 1), (NullableDatum){check->issuer->policy}, &host_jsonb_type);
  return true;
}

HOST_IMPORT(uint32, first_issuer_from, uint32 from, uint32 name) {
  TokenCheck *check = host_context();
  NullableDatum found = take_text(from);
  if (!found.isnull) found = jwt_first_issuer_from(&check->store, found.value);
  host_put(host_slots(name, 1), found, &host_text_type);
  return !found.isnull;
}

HOST_IMPORT(uint32, is_listed, uint32 issuer, uint32 id, uint32 is_subject, uint64 since,
            uint64 token_end) {
  TokenCheck *check = host_context();
  NullableDatum wanted = take_text(id);
  if (check->issuer == NULL || wanted.isnull) return true;
  NullableDatum other = take_text(issuer);
  RevocationLookup *lookup = palloc(sizeof(RevocationLookup));
  *lookup = (RevocationLookup){other.isnull ? check->issuer->iss : other.value, wanted.value,
                               is_subject != 0, since, token_end};
  check->lookups = lappend(check->lookups, lookup);
  return jwt_is_revoked(&check->store, lookup, check->now);
}

HOST_IMPORT(void, note_unknown_key) {
  jwt_lacks_key = true;
}

static bool have_keys_changed(TokenCheck *check, const Issuer *old) {
  jwt_refresh_store(&check->store);
  const Issuer *issuer = jwt_find_issuer(&check->store, old->name);
  return issuer != NULL && !datumIsEqual(issuer->keys, old->keys, false, -1);
}

/*
 * If the token's kid was unknown, looks once past the statement's snapshot, and then waits for a
 * fetch. Says whether the keys have changed, so that the check is worth repeating.
 */
static bool has_new_keys(TokenCheck *check) {
  const Issuer *old = check->issuer;
  if (unlikely(check->waits > 0) && !jwt_lacks_key && old != NULL)
    jwt_note_found_key(MyDatabaseId, old->name);
  if (likely(!jwt_lacks_key) || check->waits == MAX_KEY_WAITS || old == NULL ||
      !old->has_jwks_uri || !jwt_has_key_fetcher(MyDatabaseId))
    return false;
  jwt_lacks_key = false;
  if (!check->has_refreshed) {
    check->has_refreshed = true;
    if (have_keys_changed(check, old)) return true;
  }
  jwt_await_keys(MyDatabaseId, old->name, &check->first_wait);
  check->waits++;
  return have_keys_changed(check, old);
}

JwtResult jwt_examine(Oid caller, NullableDatum credentials) {
  JwtResult result;
  TokenCheck check = begin_check(caller);
  do
    call_authenticate(&result, &check, credentials,
                      (NullableDatum){TimestampTzGetDatum(check.now)});
  while (has_new_keys(&check));
  jwt_close_store(&check.store);
  return result;
}

/* The guest is not trusted to have filled in what our C goes on to read. */
static bool is_complete(const Verdict *verdict) {
  const JwtIdentity *identity = &verdict->identity;
  if (!jwt_is_valid(verdict)) return !identity->error.isnull && !identity->detail.isnull;
  return verdict->issuer != NULL && !identity->token.isnull && !identity->claims.isnull &&
         !identity->scopes.isnull && !identity->holds_until.isnull;
}

static void check_request_role(JwtIdentity *identity) {
  if (identity->role.isnull) return;
  const char *fault = jwt_find_request_role_fault(jwt_string(identity->role));
  if (fault == NULL) return;
  identity->valid.value = BoolGetDatum(false);
  identity->error = jwt_text("role_not_allowed");
  identity->detail = jwt_text(fault);
}

Verdict jwt_judge(Oid caller, SourceKind kind, NullableDatum credentials, Purpose purpose) {
  Verdict verdict;
  NullableDatum actor =
      jwt_text(kind == VOUCHED_CLAIMS ? GetUserNameFromId(GetSessionUserId(), false) : NULL);
  TokenCheck check = begin_check(caller);
  NullableDatum now = {TimestampTzGetDatum(check.now)}, why = {Int32GetDatum(purpose)};
  do
    if (kind == VOUCHED_CLAIMS)
      call_identify_vouched(&verdict.identity, &check, credentials, actor, now, why);
    else
      call_identify(&verdict.identity, &check, credentials, now, why);
  while (has_new_keys(&check));
  jwt_close_store(&check.store);
  verdict.issuer = DatumGetBool(verdict.identity.has_issuer.value) ? check.issuer : NULL;
  verdict.lookups = check.lookups;
  if (!is_complete(&verdict)) elog(ERROR, EXTENSION_NAME " returned an incomplete identity");
  if (purpose == FOR_NEW_REQUEST) check_request_role(&verdict.identity);
  return verdict;
}

JwtAdmission jwt_admit_by_store(Oid schema, Datum token, Datum role, TimestampTz first_wait) {
  JwtAdmission admission;
  PushActiveSnapshot(GetLatestSnapshot());
  TokenCheck check = {jwt_open_store(schema), .first_wait = first_wait};
  PopActiveSnapshot();
  /*
   * Waiting for the locks may have taken long, and this may be the connection's only check of the
   * store. So take a new snapshot.
   */
  jwt_refresh_store(&check.store);
  jwt_lacks_key = false;
  do {
    check.now = GetCurrentTimestamp();
    call_admit_by_store(&admission, &check, (NullableDatum){token}, (NullableDatum){role},
                        (NullableDatum){TimestampTzGetDatum(check.now)});
  } while (has_new_keys(&check));
  jwt_close_store(&check.store);
  return admission;
}

bool jwt_store_upholds(Oid caller, const Verdict *verdict) {
  /* A new row of another name can take a template's place, and only a whole login looks for one. */
  if (verdict->issuer->iss != verdict->issuer->name) return false;
  TokenCheck check = begin_check(caller);
  const Issuer *issuer = jwt_find_issuer(&check.store, verdict->issuer->name);
  bool is_upheld = issuer != NULL && datumIsEqual(issuer->keys, verdict->issuer->keys, false, -1) &&
                   datumIsEqual(issuer->policy, verdict->issuer->policy, false, -1);
  for (int i = 0; is_upheld && i < list_length(verdict->lookups); i++)
    is_upheld = !jwt_is_revoked(&check.store, list_nth(verdict->lookups, i), check.now);
  jwt_close_store(&check.store);
  return is_upheld;
}
