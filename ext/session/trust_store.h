/*
 * The look-ups in jwt_issuers and jwt_revocations. They go through the indexes, with no query, so
 * the caller's rights, search_path and planner settings have no say in the answer.
 */
#ifndef JWT_TRUST_STORE_H
#define JWT_TRUST_STORE_H

#include "open_store.h"

#include "datatype/timestamp.h"

/* Copies of a row's values. The keys and the policy are unpacked. */
typedef struct Issuer {
  Datum name;
  Datum keys;
  Datum policy;
} Issuer;

/* Gives NULL unless the issuer is there and enabled. */
Issuer *jwt_find_issuer(const TrustStore *store, Datum name);

bool jwt_is_revoked(const TrustStore *store, const Issuer *issuer, NullableDatum token_id,
                    NullableDatum subject, TimestampTz issued_at, TimestampTz now);

#endif
