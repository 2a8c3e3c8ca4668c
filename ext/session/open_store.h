/* Opens jwt_issuers and jwt_revocations so that no row in force can be hidden from a look-up. */
#ifndef JWT_OPEN_STORE_H
#define JWT_OPEN_STORE_H

#include "host/host.h"

#include "utils/relcache.h"
#include "utils/snapshot.h"

/* The leading columns of each table in sql/trust-store.sql. */
enum { ISSUER_NAME = 1, ISSUER_KEYS, ISSUER_POLICY, ISSUER_JWKS_URI, ISSUER_ENABLED };
enum { REVOKED_ISSUER = 1, REVOKED_JTI, REVOKED_SUBJECT, REVOKED_AT, REVOKED_UNTIL };

typedef struct TrustStore {
  Relation issuers;
  Relation revocations;
  Oid by_issuer;
  Oid by_jti;
  Oid by_subject;
  Snapshot snapshot;
} TrustStore;

/* Grows whenever a table or an index of the store may have been altered, emptied or replaced. */
extern uint64 jwt_store_version;

void jwt_watch_store(void);

/* `schema` is the extension's. The locks are held until the transaction ends, as a query's are. */
TrustStore jwt_open_store(Oid schema);
void jwt_close_store(TrustStore *store);

/* Whether our own transaction may have written rows of the store that was last opened. */
bool jwt_may_have_written_store(void);

#endif
