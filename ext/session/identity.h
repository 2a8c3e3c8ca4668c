/* Who the token in pgjwt_wasm.token says that this session is. Wasm does all the checking. */
#ifndef JWT_IDENTITY_H
#define JWT_IDENTITY_H

#include "host/host.h"

#include "access/xact.h"

#define TOKEN_SETTING "pgjwt_wasm.token"

/* The columns of jwt_result, and then the rest of what _jwt_identify returns. */
typedef enum IdentityColumn {
  COLUMN_VALID,
  COLUMN_ERROR,
  COLUMN_DETAIL,
  COLUMN_HEADER,
  COLUMN_CLAIMS,
  COLUMN_KEY_ID,
  COLUMN_VALIDITY,
  COLUMN_TOKEN,
  COLUMN_ISSUER,
  COLUMN_SUBJECT,
  COLUMN_SUBJECT_UUID,
  COLUMN_SCOPES,
  COLUMN_TOKEN_ID,
  COLUMN_ISSUED_AT,
  COLUMN_COUNT,
} IdentityColumn;

#define JWT_RESULT_COLUMNS (COLUMN_VALIDITY + 1)

typedef struct Identity {
  Datum values[COLUMN_COUNT];
  bool nulls[COLUMN_COUNT];
} Identity;

/* The statement's time. A procedure that commits starts a transaction that is later still. */
static inline TimestampTz jwt_clock(void) {
  TimestampTz statement = GetCurrentStatementStartTimestamp();
  TimestampTz transaction = GetCurrentTransactionStartTimestamp();
  return Max(statement, transaction);
}

/* trust_store.c. `schema` is the extension's. */
/* Leaves `keys` and `policy` alone unless the issuer is there and enabled. */
void jwt_find_issuer(Oid schema, Datum issuer, NullableDatum *keys, NullableDatum *policy);
bool jwt_is_revoked(Oid schema, const Identity *identity);

/* authenticate.c. `caller` is one of our SQL functions; the result is in the current context. */
void jwt_identify(Identity *identity, Oid caller, NullableDatum token);
void jwt_require_valid(const Identity *identity);

/* current.c. Gives NULL if there is no token. The result lasts until the next call. */
const Identity *jwt_current_identity(Oid caller);

#endif
