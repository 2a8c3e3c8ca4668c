/* Reads the file that pgjwt_wasm.trust_file names. assembly/jwt/trust-file.ts parses it. */
#ifndef JWT_TRUST_FILE_H
#define JWT_TRUST_FILE_H

#include "postgres.h"

/* Gives a bytea, or raises an error. */
Datum jwt_read_trust_file(void);

#endif
