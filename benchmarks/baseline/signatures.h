/* Signature checks on OpenSSL and libsodium, by their fastest routes. */
#ifndef NATIVE_SIGNATURES_H
#define NATIVE_SIGNATURES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct NativeKey NativeKey;

/* `key` is an SPKI PEM, or for HS256 the secret. Gives NULL if it cannot be used. */
NativeKey *native_parse_key(const char *algorithm, const char *key, size_t length);
/* Does all that OpenSSL would leave for the first RS256 check of a process. */
void native_warm_up(void);
void native_free_key(NativeKey *key);
bool native_verify_signature(const NativeKey *key, const uint8_t *message, size_t length,
                             const uint8_t *signature, size_t signature_length);

#endif
