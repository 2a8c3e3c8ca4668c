/* Who the token in pgjwt_wasm.token says that this session is. Wasm does all the checking. */
#ifndef JWT_IDENTITY_H
#define JWT_IDENTITY_H

#include "host/host.h"

#define TOKEN_SETTING "pgjwt_wasm.token"

/* The columns of jwt_result, the rest of _jwt_identify's, and two from the tables. */
typedef enum IdentityColumn {
  COLUMN_VALID,
  COLUMN_ERROR,
  COLUMN_DETAIL,
  COLUMN_HEADER,
  COLUMN_CLAIMS,
  COLUMN_KEY_ID,
  COLUMN_VALIDITY,
  COLUMN_TOKEN,
  COLUMN_SUBJECT,
  COLUMN_SUBJECT_UUID,
  COLUMN_SCOPES,
  COLUMN_TOKEN_ID,
  COLUMN_ISSUED_AT,
  COLUMN_ISSUER,
  COLUMN_REVOKED,
  COLUMN_COUNT,
} IdentityColumn;

#define JWT_RESULT_COLUMNS (COLUMN_VALIDITY + 1)

typedef struct Identity {
  Datum values[COLUMN_COUNT];
  bool nulls[COLUMN_COUNT];
} Identity;

/* lookup.c. `caller` is one of our SQL functions; the result is in the current memory context. */
void jwt_look_up(Identity *identity, Oid caller, NullableDatum token);
void jwt_require_valid(const Identity *identity);

/* current.c. Gives NULL if there is no token. The result lasts until the next call. */
const Identity *jwt_current_identity(Oid caller);

#endif
