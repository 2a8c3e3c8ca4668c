/*
 * Declares the server's Port without needing the headers of OpenSSL and Kerberos, which a build may
 * lack. Port's fields are at the same offsets either way. Include this before any other PostgreSQL
 * header.
 */
#ifndef JWT_PORT_H
#define JWT_PORT_H

#include "postgres.h"

#undef USE_OPENSSL
#undef ENABLE_GSS
#include "libpq/libpq-be.h"
#include "miscadmin.h"

#endif
