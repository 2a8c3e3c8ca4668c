// The only way by which anything that comes from a private key becomes public.

import { Bytes, discloseToHost } from "pgjwt-wasm/sdk/unstable";

/** What becomes public. So does the length of each number, as the key's form writes it. */
export const enum Disclosed {
  /** Each character that is in neither base64 alphabet, and the n, r, t or u of an escape. */
  TextLayout,
  /** Where the text has a fixed word, such as ---BEGIN. */
  Keyword,
  /**
   * Names of members, \u escapes, strings of up to 18 characters, and what stands under the name of
   * a JWK's public member, unless it is a PEM.
   */
  PublicJson,
  /** Tags and lengths. */
  DerLayout,
  /** Versions, algorithms and public keys. */
  PublicDer,
  /** Whether a number fits its size, and is in its curve's range. */
  Validity,
  /** Whether a nonce was out of range, and so was dropped. */
  NonceRetry,
  /** The derived public key. */
  PublicKey,
  /** The signature, to the variable-time code that verifies it. */
  Signature,
}

@inline
export function disclose(what: Disclosed, value: u32): u32 {
  return <u32>discloseToHost(what, value);
}

/** Nothing else about `value` becomes known. */
@inline
export function discloseIfZero(what: Disclosed, value: u64): bool {
  return disclose(what, <u32>((value | (0 - value)) >> 63)) == 0;
}

export function discloseBytes(what: Disclosed, bytes: Bytes): Bytes {
  const copy = Bytes.allocate(bytes.length);
  for (let index = 0; index < bytes.length; index++) {
    copy.set(index, disclose(what, bytes.at(index)));
  }
  return copy;
}
