/* The yardstick for jwt_sign. As that does, it reads its PKCS#8 key on each call, and keeps none.
 */
#define OPENSSL_SUPPRESS_DEPRECATED

#include "postgres.h"

#include "utils/builtins.h"
#include "utils/jsonb.h"

#include <openssl/ec.h>
#include <openssl/pem.h>
#include <openssl/rsa.h>
#include <openssl/sha.h>
#include <sodium.h>

#define MAX_SIGNATURE_SIZE 1024
#define P256_SIZE 32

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

/* Each of these takes the contents of PKCS#8, and gives the signature's length, or 0. */
static int sign_rs256(uint8 *signature, const uint8 *der, int size, StringInfo input) {
  uint8 digest[SHA256_DIGEST_LENGTH];
  unsigned length = 0;
  hash_input(digest, input);
  RSA *key = d2i_RSAPrivateKey(NULL, &der, size);
  if (key != NULL && RSA_size(key) <= MAX_SIGNATURE_SIZE)
    RSA_sign(NID_sha256, digest, sizeof(digest), signature, &length, key);
  RSA_free(key);
  return length;
}

static int sign_es256(uint8 *signature, const uint8 *der, int size, StringInfo input) {
  static EC_GROUP *group;
  if (group == NULL) group = EC_GROUP_new_by_curve_name(NID_X9_62_prime256v1);
  uint8 digest[SHA256_DIGEST_LENGTH];
  hash_input(digest, input);
  EC_KEY *key = EC_KEY_new();
  EC_KEY_set_group(key, group);
  ECDSA_SIG *numbers =
      d2i_ECPrivateKey(&key, &der, size) ? ECDSA_do_sign(digest, sizeof(digest), key) : NULL;
  EC_KEY_free(key);
  if (numbers == NULL) return 0;
  BN_bn2binpad(ECDSA_SIG_get0_r(numbers), signature, P256_SIZE);
  BN_bn2binpad(ECDSA_SIG_get0_s(numbers), signature + P256_SIZE, P256_SIZE);
  ECDSA_SIG_free(numbers);
  return 2 * P256_SIZE;
}

static int sign_eddsa(uint8 *signature, const uint8 *der, int size, StringInfo input) {
  uint8 public_key[crypto_sign_PUBLICKEYBYTES], secret_key[crypto_sign_SECRETKEYBYTES];
  if (size != 2 + crypto_sign_SEEDBYTES || sodium_init() < 0) return 0;
  crypto_sign_seed_keypair(public_key, secret_key, der + 2);
  crypto_sign_detached(signature, NULL, (uint8 *)input->data, input->len, secret_key);
  return crypto_sign_BYTES;
}

static int sign(uint8 *signature, const text *pem, const char *algorithm, StringInfo input) {
  BIO *source = BIO_new_mem_buf(VARDATA_ANY(pem), VARSIZE_ANY_EXHDR(pem));
  char *label = NULL, *headers = NULL;
  uint8 *der = NULL;
  long size = 0;
  PEM_read_bio(source, &label, &headers, &der, &size);
  PKCS8_PRIV_KEY_INFO *info = d2i_PKCS8_PRIV_KEY_INFO(NULL, &(const uint8 *){der}, size);
  const uint8 *contents;
  int contents_size, length = 0;
  if (info != NULL && PKCS8_pkey_get0(NULL, &contents, &contents_size, NULL, info))
    length =
        (strcmp(algorithm, "RS256") == 0   ? sign_rs256
         : strcmp(algorithm, "ES256") == 0 ? sign_es256
                                           : sign_eddsa)(signature, contents, contents_size, input);
  PKCS8_PRIV_KEY_INFO_free(info);
  OPENSSL_free(label);
  OPENSSL_free(headers);
  OPENSSL_free(der);
  BIO_free(source);
  return length;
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
  int length = sign(signature, PG_GETARG_TEXT_PP(1), algorithm, token);
  if (length == 0) elog(ERROR, "invalid key");
  appendStringInfoChar(token, '.');
  append_base64url(token, signature, length);
  PG_RETURN_TEXT_P(cstring_to_text_with_len(token->data, token->len));
}
