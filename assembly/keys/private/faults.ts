// The reasons for which a private key is refused, beside those for any key.

import { malformed, notAKey, otherPurpose, unsupported } from "../faults";

export const NOT_PRIVATE = notAKey(
  "This is not a private key. Pass a PEM (PKCS#8, PKCS#1 or SEC 1), a private JWK or JWKS, or a Google service-account file.",
);
export const ENCRYPTED = unsupported(
  "The private key is encrypted. Decrypt it first (openssl pkey -in KEY -out PLAIN).",
);
export const PKCS12 = unsupported(
  "This is a PKCS#12 file. Take its private key out first (openssl pkcs12 -in FILE -nocerts -nodes).",
);
export const OPENSSH = unsupported(
  "This is an OpenSSH private key. Convert a copy of it to a PEM (ssh-keygen -p -m PKCS8), or make a new key (openssl genpkey).",
);
export const NOT_FOR_SIGNING = otherPurpose('The key\'s key_ops do not include "sign".');
export const BROKEN = malformed(
  "The private key is cut short or damaged, or is not PKCS#8, PKCS#1 or SEC 1. Copy it again, with its BEGIN and END lines.",
);
export const BROKEN_JWK = malformed(
  "The private JWK lacks a base64url member that it needs: d, and for RSA n and e, with all or none of p, q, dp, dq and qi.",
);
export const OUT_OF_RANGE = malformed(
  "The private key is out of range for its curve. Check that it is of that curve, and export it again.",
);
export const TOO_SHORT = malformed(
  "The private key is too short for its curve: it was cut short, or is a placeholder. Export it again.",
);
export const MISMATCH = malformed(
  "The private key does not belong to the public key that is stated with it. Export the key again from its source.",
);
