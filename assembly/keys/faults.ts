// Every reason for which a key or a key document is refused. None of them quotes its input.

export const enum FaultKind {
  NotAKey,
  Unsupported,
  /** A sound key that its owner publishes for another job. */
  OtherPurpose,
  Malformed,
  TooLarge,
}

export class KeyFault {
  constructor(
    readonly kind: FaultKind,
    readonly detail: string,
  ) {}
}

export function notAKey(detail: string): KeyFault {
  return new KeyFault(FaultKind.NotAKey, detail);
}

export function unsupported(detail: string): KeyFault {
  return new KeyFault(FaultKind.Unsupported, detail);
}

export function otherPurpose(detail: string): KeyFault {
  return new KeyFault(FaultKind.OtherPurpose, detail);
}

export function malformed(detail: string): KeyFault {
  return new KeyFault(FaultKind.Malformed, detail);
}

export const TOO_LARGE = new KeyFault(
  FaultKind.TooLarge,
  "The key document is larger than the limit of 1048576 bytes.",
);
export const TOO_MANY_KEYS = new KeyFault(
  FaultKind.TooLarge,
  "The key document holds more than the limit of 256 keys.",
);

export function invalidJson(fault: string): KeyFault {
  return notAKey(`The key document ${fault}.`);
}
export const EMPTY = notAKey("The key document is empty.");
export const NO_KEYS = notAKey("The key set holds no keys.");
export const URL = notAKey(
  "This is a URL, and the database fetches nothing. Pass the document it serves, or store that with pgjwt-wasm keys add.",
);
export const FILE_NAME = notAKey("This is a file name. Pass the contents of the file.");
export const DISCOVERY_DOCUMENT = notAKey(
  "This is an OpenID discovery document. Pass the key set that its jwks_uri points to.",
);
export const PLAIN_TEXT = notAKey(
  "This is not a PEM, a JWK or a base64 public key. If it is an HMAC secret, wrap it in jwt_secret().",
);
export const UNKNOWN_JSON = notAKey(
  "This JSON is not a JWK (with kty), a key set (with a keys array) or an object of certificates.",
);
export const TEXT_AROUND_JSON = notAKey(
  "The JWK has other text in front of it, such as a comment or a code fence. Remove that.",
);
export const BROKEN_PEM = notAKey(
  "The PEM block is cut short or damaged: it needs base64 between its BEGIN and END lines.",
);
export const PARAMETERS = notAKey("The PEM block holds parameters, not a key.");

export const PRIVATE_KEY = unsupported(
  "This is a private key, and verifying needs only its public key. Pass that (jwt_public_keys(), or openssl pkey -pubout).",
);
export const SSH_KEY = unsupported(
  "This is an SSH key. Convert it to a PEM public key (ssh-keygen -e -m PKCS8).",
);
export const UNKNOWN_TYPE = unsupported(
  "The key's type is not supported. Use RSA, EC, Ed25519 or an oct secret.",
);
export const UNKNOWN_CURVE = unsupported(
  "The key's curve is not supported. Use P-256, P-384, P-521 or Ed25519.",
);
export const FOR_ENCRYPTION = otherPurpose('The key\'s use is "enc": it is an encryption key.');
export const FOR_CERTIFICATES = otherPurpose(
  'The key\'s use is "x509-svid": it signs X.509 certificates, not tokens.',
);
export const UNKNOWN_USE = unsupported('The key\'s use is neither "sig" nor "jwt-svid".');
export const NOT_FOR_VERIFYING = otherPurpose('The key\'s key_ops do not include "verify".');
export const WRONG_ALG = unsupported(
  "The key's alg is not a signature algorithm for a key of its type.",
);
export const OTHER_PSS = unsupported(
  "The RSA-PSS key is restricted to parameters that no JWT algorithm has: SHA-2, MGF1 with the same hash, and a salt of that hash's length.",
);
export const ISSUER_CERTIFICATE = otherPurpose(
  "This certificate only issued another one in the document, so it is not taken as a key.",
);
export const LONG_ID = unsupported("The key's id is longer than the limit of 2048 bytes.");
export const RSA_TOO_SHORT = unsupported("The RSA key is shorter than the minimum of 2048 bits.");
export const RSA_TOO_LONG = unsupported("The RSA key is longer than the limit of 8192 bits.");
export const RSA_EVEN_MODULUS = unsupported("The RSA key has an even modulus.");
export const RSA_BAD_EXPONENT = unsupported("The RSA key's exponent is even or 1.");
export const RSA_LONG_EXPONENT = unsupported(
  "The RSA key's exponent is longer than the limit of 64 bits.",
);
export const LOW_ORDER = unsupported(
  "The Ed25519 key has low order, so anyone could forge its signatures.",
);
export const EMPTY_SECRET = unsupported("The secret is empty.");
export const LONG_SECRET = unsupported("The secret is longer than the limit of 2048 bytes.");
export const SHORT_SECRET = unsupported(
  "The secret is shorter than the hash: HS256 needs 32 bytes, HS384 48 and HS512 64. Use a longer one, or jwt_secret(secret, allow_short => true).",
);
export const KEY_AS_SECRET = unsupported(
  "The secret is itself a PEM, DER, JWK or SSH key, and a public key is no secret. Pass the key as it is.",
);

export const BROKEN_DER = malformed(
  "The data is not a well-formed SPKI key, PKCS#1 key or X.509 certificate.",
);
export const BROKEN_JWK = malformed(
  "The JWK lacks a base64url member that its type needs: n and e for RSA, x and y for EC, x for OKP, k for oct.",
);
export const WRONG_SIZE = malformed("The key's point has the wrong length for its curve.");
export const OFF_CURVE = malformed("The key's point is not on its curve.");
