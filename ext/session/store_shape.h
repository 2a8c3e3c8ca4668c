/* What the store's tables and indexes must be like for a look-up to find every row. */
#ifndef JWT_STORE_SHAPE_H
#define JWT_STORE_SHAPE_H

#include "open_store.h"

/* In the order in which they are locked. */
typedef enum StorePart {
  PART_ISSUERS,
  PART_REVOCATIONS,
  PART_BY_ISSUER,
  PART_BY_JTI,
  PART_BY_SUBJECT,
  PART_COUNT,
} StorePart;

#define IS_INDEX(part) ((part) >= PART_BY_ISSUER)

const char *jwt_part_name(StorePart part);

/* Gives NULL, or a sentence that says what is wrong. `parts` are locked. */
const char *jwt_find_fault(const Oid *parts, StorePart part);

#endif
