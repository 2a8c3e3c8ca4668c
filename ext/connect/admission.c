/*
 * A connection's token is checked twice. No table can be read during authentication, so the first
 * check uses the trust file. The second uses the database's trust store, just before the start-up
 * transaction commits.
 */
#include "connect.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_database.h"
#include "mb/pg_wchar.h"
#include "replication/walsender.h"
#include "utils/fmgroids.h"
#include "utils/timestamp.h"

typedef struct Credentials {
  const char *token;
  const char *line_issuer;
  const char *line_scope;
} Credentials;

static bool awaits_second_check;
static TimestampTz first_wait;

/*
 * Only a valid token gets as far as this check, so a client without one learns nothing about roles.
 */
static JwtAdmission check_role(JwtAdmission admission) {
  if (!jwt_is_admitted(&admission)) return admission;
  const char *fault = am_walsender ? "A token cannot open a replication connection."
                                   : jwt_find_role_fault(MyProcPort->user_name);
  if (fault != NULL) jwt_refuse(&admission, "role_not_allowed", fault);
  return admission;
}

static JwtAdmission read_and_admit(const Credentials *credentials) {
  JwtAdmission admission;
  /* Not the transaction's start time, which is from before the client sent its token. */
  NullableDatum now = {TimestampTzGetDatum(GetCurrentTimestamp())};
  jwt_lacks_key = false;
  call_admit_by_file(&admission, NULL, jwt_text(credentials->token),
                     jwt_text(MyProcPort->user_name), now, (NullableDatum){jwt_read_trust_file()},
                     jwt_text(credentials->line_issuer), jwt_text(credentials->line_scope));
  return admission;
}

/* Scans pg_database without an index, since this early in start-up the index may not be usable. */
static Oid wanted_database(void) {
  ScanKeyData key;
  ScanKeyInit(&key, Anum_pg_database_datname, BTEqualStrategyNumber, F_NAMEEQ,
              CStringGetDatum(MyProcPort->database_name));
  Relation catalog = table_open(DatabaseRelationId, AccessShareLock);
  SysScanDesc scan = systable_beginscan(catalog, InvalidOid, false, NULL, 1, &key);
  HeapTuple row = systable_getnext(scan);
  Oid database = row != NULL ? ((Form_pg_database)GETSTRUCT(row))->oid : InvalidOid;
  systable_endscan(scan);
  table_close(catalog, AccessShareLock);
  return database;
}

static JwtAdmission check_by_file(const Credentials *credentials) {
  JwtAdmission admission = read_and_admit(credentials);
  Oid database = jwt_lacks_key && !admission.issuer_name.isnull ? wanted_database() : InvalidOid;
  for (int i = 0; i < MAX_KEY_WAITS && jwt_lacks_key && jwt_has_key_fetcher(database); i++) {
    Datum issuer = admission.issuer_name.value;
    jwt_await_keys(database, issuer, &first_wait);
    admission = read_and_admit(credentials);
    if (!jwt_lacks_key) jwt_note_found_key(database, issuer);
  }
  return check_role(admission);
}

static JwtAdmission check_by_store(const Credentials *credentials) {
  Oid schema = host_extension_schema();
  if (!OidIsValid(schema))
    return jwt_refusal("no_extension", "The database lacks the extension " EXTENSION_NAME ".");
  /* The instance started before the database was chosen, and has cached its text as UTF-8. */
  if (GetDatabaseEncoding() != PG_UTF8) host_discard_instance();
  return jwt_admit_by_store(schema, CStringGetTextDatum(credentials->token),
                            CStringGetTextDatum(MyProcPort->user_name), first_wait);
}

/* Uses the server's own message for a wrong password, which does not tell the client the cause. */
static __attribute__((noreturn)) void end_connection(void) {
  /* The role's name is still in the client's encoding, so it must not be converted. */
  SetClientEncoding(PG_SQL_ASCII);
  ereport(
      FATAL, errcode(ERRCODE_INVALID_AUTHORIZATION_SPECIFICATION),
      MyProcPort->hba->auth_method == uaPAM
          ? errmsg("PAM authentication failed for user \"%s\"", MyProcPort->user_name)
          : errmsg("OAuth bearer authentication failed for user \"%s\"", MyProcPort->user_name));
}

/*
 * Catches any error, whose message would tell the client the cause. Nothing is rolled back, so
 * after an error the connection must end.
 */
static JwtAdmission run_check(JwtAdmission (*check)(const Credentials *), Credentials credentials) {
  MemoryContext context = CurrentMemoryContext;
  JwtAdmission admission;
  /* Any client can set exit_on_error, which makes errors FATAL, and so impossible to catch. */
  bool exits_on_error = ExitOnAnyError;
  ExitOnAnyError = false;
  PG_TRY();
  {
    admission = check(&credentials);
  }
  PG_CATCH();
  {
    MemoryContextSwitchTo(context);
    ErrorData *error = CopyErrorData();
    FlushErrorState();
    const char *cause = psprintf("The check failed: %s.%s%s", error->message,
                                 error->detail != NULL ? " " : "", error->detail ?: "");
    jwt_log_connection(jwt_refusal("check_failed", cause));
    end_connection();
  }
  PG_END_TRY();
  ExitOnAnyError = exits_on_error;
  return admission;
}

static void on_transaction_event(XactEvent event, void *argument) {
  if (!awaits_second_check || event != XACT_EVENT_PRE_COMMIT) return;
  awaits_second_check = false;
  JwtAdmission admission = run_check(check_by_store, (Credentials){jwt_identity_source().text});
  jwt_log_connection(admission);
  if (!jwt_is_admitted(&admission)) end_connection();
}

bool jwt_admit(const char *token, const char *line_issuer, const char *line_scope, char **subject) {
  JwtAdmission admission = run_check(check_by_file, (Credentials){token, line_issuer, line_scope});
  if (!jwt_is_admitted(&admission)) {
    jwt_log_connection(admission);
    /* Another PAM module may still admit the client, to a database whose encoding is not UTF-8. */
    host_discard_instance();
    return false;
  }
  jwt_pin_token((IdentitySource){PLAIN_TOKEN, jwt_string(admission.token)});
  awaits_second_check = true;
  RegisterXactCallback(on_transaction_event, NULL);
  *subject = jwt_string(admission.subject);
  return true;
}
