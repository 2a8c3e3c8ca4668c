/* The yardstick for jwt_sign. It parses its PKCS#8 key once, and keeps it. */
#define OPENSSL_SUPPRESS_DEPRECATED

#include "postgres.h"

#include "utils/builtins.h"
#include "utils/jsonb.h"
#include "utils/memutils.h"

#include <openssl/ec.h>
#include <openssl/pem.h>
#include <openssl/rsa.h>
#include <openssl/sha.h>
#include <sodium.h>

#define MAX_SIGNATURE_SIZE 1024
#define P256_SIZE 32

/* The key's text, and what it was parsed into: an RSA key, or else an EC key, or else Ed25519's. */
static text *parsed_pem;
static RSA *rsa;
static EC_KEY *ec;
static uint8 ed25519[crypto_sign_SECRETKEYBYTES];

static void append_base64url(StringInfo text, const void *data, int length) {
  const char *symbols = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
  enlargeStringInfo(text, length * 4 / 3 + 2);
  char *out = text->data + text->len;
  uint32 pending = 0;
  int bits = 0;
  for (int i = 0; i < length; i++) {
    pending = pending << 8 | ((const uint8 *)data)[i];
    for (bits += 8; bits >= 6; bits -= 6) *out++ = symbols[pending >> (bits - 6) & 63];
  }
  if (bits > 0) *out++ = symbols[pending << (6 - bits) & 63];
  text->len = out - text->data;
}

static void hash_input(uint8 *digest, StringInfo input) {
  SHA256_CTX hash;
  SHA256_Init(&hash);
  SHA256_Update(&hash, input->data, input->len);
  SHA256_Final(digest, &hash);
}

static bool parse_key(const text *pem) {
  BIO *source = BIO_new_mem_buf(VARDATA_ANY(pem), VARSIZE_ANY_EXHDR(pem));
  EVP_PKEY *key = PEM_read_bio_PrivateKey(source, NULL, NULL, NULL);
  BIO_free(source);
  if (key == NULL) return false;
  RSA_free(rsa);
  EC_KEY_free(ec);
  rsa = EVP_PKEY_get1_RSA(key);
  ec = EVP_PKEY_get1_EC_KEY(key);
  uint8 seed[crypto_sign_SEEDBYTES], public_key[crypto_sign_PUBLICKEYBYTES];
  bool is_parsed =
      rsa ? RSA_size(rsa) <= MAX_SIGNATURE_SIZE
          : ec || (EVP_PKEY_get_raw_private_key(key, seed, &(size_t){sizeof(seed)}) &&
                   sodium_init() >= 0 && crypto_sign_seed_keypair(public_key, ed25519, seed) == 0);
  EVP_PKEY_free(key);
  return is_parsed;
}

static void use_key(const text *pem) {
  size_t size = VARSIZE_ANY(pem);
  if (parsed_pem != NULL && VARSIZE_ANY(parsed_pem) == size && memcmp(parsed_pem, pem, size) == 0)
    return;
  if (parsed_pem != NULL) pfree(parsed_pem);
  parsed_pem = NULL;
  if (!parse_key(pem)) elog(ERROR, "invalid key");
  parsed_pem = memcpy(MemoryContextAlloc(TopMemoryContext, size), pem, size);
}

/* Gives the signature's length, or 0. */
static int sign(uint8 *signature, StringInfo input) {
  if (rsa == NULL && ec == NULL) {
    crypto_sign_detached(signature, NULL, (uint8 *)input->data, input->len, ed25519);
    return crypto_sign_BYTES;
  }
  uint8 digest[SHA256_DIGEST_LENGTH];
  hash_input(digest, input);
  if (rsa != NULL) {
    unsigned length = 0;
    RSA_sign(NID_sha256, digest, sizeof(digest), signature, &length, rsa);
    return length;
  }
  ECDSA_SIG *numbers = ECDSA_do_sign(digest, sizeof(digest), ec);
  if (numbers == NULL) return 0;
  BN_bn2binpad(ECDSA_SIG_get0_r(numbers), signature, P256_SIZE);
  BN_bn2binpad(ECDSA_SIG_get0_s(numbers), signature + P256_SIZE, P256_SIZE);
  ECDSA_SIG_free(numbers);
  return 2 * P256_SIZE;
}

PG_FUNCTION_INFO_V1(native_sign);

Datum native_sign(PG_FUNCTION_ARGS) {
  Jsonb *payload = PG_GETARG_JSONB_P(0);
  char *algorithm = text_to_cstring(PG_GETARG_TEXT_PP(2));
  char *header = psprintf("{\"alg\":\"%s\",\"typ\":\"JWT\"}", algorithm);
  char *claims = JsonbToCString(NULL, &payload->root, VARSIZE(payload));
  StringInfo token = makeStringInfo();
  append_base64url(token, header, strlen(header));
  appendStringInfoChar(token, '.');
  append_base64url(token, claims, strlen(claims));

  uint8 signature[MAX_SIGNATURE_SIZE];
  use_key(PG_GETARG_TEXT_PP(1));
  int length = sign(signature, token);
  if (length == 0) elog(ERROR, "could not sign");
  appendStringInfoChar(token, '.');
  append_base64url(token, signature, length);
  PG_RETURN_TEXT_P(cstring_to_text_with_len(token->data, token->len));
}
