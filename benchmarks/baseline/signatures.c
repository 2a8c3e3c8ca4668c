/* OpenSSL 3's EVP layer looks algorithms up on each use. Its deprecated calls skip that. */
#define OPENSSL_SUPPRESS_DEPRECATED

#include "signatures.h"

#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/rsa.h>
#include <openssl/sha.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#define ED25519_SPKI_SIZE 44
#define MAX_RSA_SIZE 1024

struct NativeKey {
  /* The algorithm's first letters: RS, PS, ES, Ed, ML or HS. */
  char family[3];
  int digest_size;
  RSA *rsa;
  EVP_MD *pss_digest;
  EC_KEY *ec;
  /* For ML-DSA, which has only the EVP layer: one that is ready to verify, and one to copy it to.
   */
  EVP_MD_CTX *prepared, *copy;
  uint8_t ed25519[crypto_sign_PUBLICKEYBYTES];
  SHA256_CTX inner, outer;
};

static bool is_family(const NativeKey *key, const char *family) {
  return memcmp(key->family, family, 2) == 0;
}

static void absorb_padded(SHA256_CTX *hash, const char *secret, size_t length, uint8_t pad) {
  uint8_t block[SHA256_CBLOCK];
  for (size_t i = 0; i < sizeof(block); i++) block[i] = (i < length ? secret[i] : 0) ^ pad;
  SHA256_Init(hash);
  SHA256_Update(hash, block, sizeof(block));
}

/* It fails before OpenSSL 3.5. */
static bool parse_ml_dsa(NativeKey *key, const uint8_t *der, long length) {
  EVP_PKEY *public_key = d2i_PUBKEY(NULL, &der, length);
  key->prepared = EVP_MD_CTX_new();
  key->copy = EVP_MD_CTX_new();
  bool is_ready =
      public_key && EVP_DigestVerifyInit(key->prepared, NULL, NULL, NULL, public_key) == 1;
  EVP_PKEY_free(public_key);
  return is_ready;
}

static bool parse_der(NativeKey *key, const uint8_t *der, long length) {
  if (is_family(key, "ML")) return parse_ml_dsa(key, der, length);
  if (is_family(key, "ES")) return (key->ec = d2i_EC_PUBKEY(NULL, &der, length)) != NULL;
  if (is_family(key, "Ed")) {
    if (length != ED25519_SPKI_SIZE) return false;
    memcpy(key->ed25519, der + length - sizeof(key->ed25519), sizeof(key->ed25519));
    return sodium_init() >= 0;
  }
  if (is_family(key, "PS")) {
    const char *names[] = {"SHA256", "SHA384", "SHA512"};
    key->pss_digest = EVP_MD_fetch(NULL, names[key->digest_size / 16 - 2], NULL);
  }
  key->rsa = d2i_RSA_PUBKEY(NULL, &der, length);
  return key->rsa != NULL && RSA_size(key->rsa) <= MAX_RSA_SIZE;
}

NativeKey *native_parse_key(const char *algorithm, const char *text, size_t length) {
  NativeKey *key = calloc(1, sizeof(NativeKey));
  memcpy(key->family, algorithm, 2);
  key->digest_size = atoi(algorithm + 2) / 8;

  bool is_parsed = false;
  if (is_family(key, "HS")) {
    absorb_padded(&key->inner, text, length, 0x36);
    absorb_padded(&key->outer, text, length, 0x5c);
    is_parsed = key->digest_size == SHA256_DIGEST_LENGTH && length <= SHA256_CBLOCK;
  } else {
    BIO *source = BIO_new_mem_buf(text, length);
    char *label = NULL, *headers = NULL;
    uint8_t *der = NULL;
    long size;
    is_parsed = PEM_read_bio(source, &label, &headers, &der, &size) && parse_der(key, der, size);
    OPENSSL_free(label);
    OPENSSL_free(headers);
    OPENSSL_free(der);
    BIO_free(source);
  }
  if (is_parsed) return key;
  native_free_key(key);
  return NULL;
}

void native_free_key(NativeKey *key) {
  if (key == NULL) return;
  RSA_free(key->rsa);
  EVP_MD_free(key->pss_digest);
  EC_KEY_free(key->ec);
  EVP_MD_CTX_free(key->prepared);
  EVP_MD_CTX_free(key->copy);
  free(key);
}

static void finish_sha256(uint8_t *digest, SHA256_CTX hash, const uint8_t *data, size_t length) {
  SHA256_Update(&hash, data, length);
  SHA256_Final(digest, &hash);
}

static void hash_message(uint8_t *digest, int size, const uint8_t *message, size_t length) {
  if (size == SHA256_DIGEST_LENGTH) {
    SHA256_CTX hash;
    SHA256_Init(&hash);
    finish_sha256(digest, hash, message, length);
    return;
  }
  SHA512_CTX hash;
  (size == SHA384_DIGEST_LENGTH ? SHA384_Init : SHA512_Init)(&hash);
  SHA512_Update(&hash, message, length);
  SHA512_Final(digest, &hash);
}

static bool verify_ecdsa(const NativeKey *key, const uint8_t *digest, const uint8_t *signature,
                         size_t length) {
  size_t half = (EC_GROUP_order_bits(EC_KEY_get0_group(key->ec)) + 7) / 8;
  if (length != 2 * half) return false;
  ECDSA_SIG *numbers = ECDSA_SIG_new();
  ECDSA_SIG_set0(numbers, BN_bin2bn(signature, half, NULL),
                 BN_bin2bn(signature + half, half, NULL));
  bool is_valid = ECDSA_do_verify(digest, key->digest_size, numbers, key->ec) == 1;
  ECDSA_SIG_free(numbers);
  return is_valid;
}

static bool verify_rsa(const NativeKey *key, const uint8_t *digest, const uint8_t *signature,
                       size_t length) {
  if (length != (size_t)RSA_size(key->rsa)) return false;
  if (key->pss_digest == NULL) {
    int names[] = {NID_sha256, NID_sha384, NID_sha512};
    int name = names[key->digest_size / 16 - 2];
    return RSA_verify(name, digest, key->digest_size, signature, length, key->rsa) == 1;
  }
  uint8_t encoded[MAX_RSA_SIZE];
  return RSA_public_decrypt(length, signature, encoded, key->rsa, RSA_NO_PADDING) > 0 &&
         RSA_verify_PKCS1_PSS(key->rsa, digest, key->pss_digest, encoded, key->digest_size) == 1;
}

bool native_verify_signature(const NativeKey *key, const uint8_t *message, size_t length,
                             const uint8_t *signature, size_t signature_length) {
  uint8_t digest[SHA512_DIGEST_LENGTH];
  if (is_family(key, "Ed"))
    return signature_length == crypto_sign_BYTES &&
           crypto_sign_verify_detached(signature, message, length, key->ed25519) == 0;
  if (is_family(key, "ML"))
    return EVP_MD_CTX_copy_ex(key->copy, key->prepared) == 1 &&
           EVP_DigestVerify(key->copy, signature, signature_length, message, length) == 1;
  if (is_family(key, "HS")) {
    finish_sha256(digest, key->inner, message, length);
    finish_sha256(digest, key->outer, digest, SHA256_DIGEST_LENGTH);
    return signature_length == SHA256_DIGEST_LENGTH &&
           CRYPTO_memcmp(digest, signature, SHA256_DIGEST_LENGTH) == 0;
  }
  hash_message(digest, key->digest_size, message, length);
  return (key->ec ? verify_ecdsa : verify_rsa)(key, digest, signature, signature_length);
}

void native_warm_up(void) {
  uint8_t modulus[256], signature[sizeof(modulus)];
  memset(modulus, 0xff, sizeof(modulus));
  memset(signature, 1, sizeof(signature));
  RSA *rsa = RSA_new();
  RSA_set0_key(rsa, BN_bin2bn(modulus, sizeof(modulus), NULL), BN_bin2bn(signature, 3, NULL), NULL);
  BIO *pem = BIO_new(BIO_s_mem());
  PEM_write_bio_RSA_PUBKEY(pem, rsa);
  char *text;
  long length = BIO_get_mem_data(pem, &text);
  NativeKey *key = native_parse_key("RS256", text, length);
  native_verify_signature(key, signature, 1, signature, sizeof(signature));
  ERR_clear_error();
  native_free_key(key);
  BIO_free(pem);
  RSA_free(rsa);
}
