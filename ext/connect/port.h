/*
 * The server's Port, without the headers of OpenSSL and Kerberos, which a build need not have.
 * PostgreSQL keeps its fields at the same offsets either way. Include this before its other
 * headers.
 */
#ifndef JWT_PORT_H
#define JWT_PORT_H

#include "postgres.h"

#undef USE_OPENSSL
#undef ENABLE_GSS
#include "libpq/libpq-be.h"
#include "miscadmin.h"

#endif
