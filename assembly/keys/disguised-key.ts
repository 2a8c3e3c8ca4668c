// If a public key served as an HMAC secret, anyone could sign. Only an oct JWK is ever a secret,
// and this keeps a public key from being wrapped in one by mistake.

import { decodeLooseBase64 } from "../encoding/base64";
import { Bytes } from "../encoding/bytes";
import { decodeHex } from "../encoding/hex";
import { readDerKey } from "./der-key";
import { isSshKey } from "./pasted-text";

const MAX_ENCODINGS = 3;
const PUNCTUATION = "\0\"'`[]{},:";

export function isDisguisedKey(secret: Bytes, encodings: i32 = 0): bool {
  if (readDerKey(secret)) return true;
  // Without NULs, UTF-16 reads as ASCII.
  const text = without(secret, "\0");
  if (text.includes("--BEGIN") || text.includes("-- BEGIN") || isSshKey(text)) return true;
  if (text.includes('"kty') || text.includes("'kty'")) return true;
  if (encodings == MAX_ENCODINGS) return false;

  const bare = without(secret, PUNCTUATION).trim();
  const fromHex = decodeHex(without(bare.startsWith("\\x") ? bare.slice(2) : bare, " \r\n"));
  const decoded = fromHex ? fromHex : decodeLooseBase64(bare);
  if (decoded && isDisguisedKey(decoded, encodings + 1)) return true;
  return encodings == 0 && hasQuotedKey(text);
}

/** Base64 DER as one string of a larger document, such as a Keycloak realm. */
function hasQuotedKey(text: Bytes): bool {
  for (let open = text.find('"M'); open >= 0; open = text.find('"M', open + 1)) {
    const close = text.find('"', open + 1);
    const der = close >= 0 ? decodeLooseBase64(text.slice(open + 1, close)) : null;
    if (der && readDerKey(der)) return true;
  }
  return false;
}

function without(text: Bytes, unwanted: string): Bytes {
  const isUnwanted = new StaticArray<bool>(256);
  for (let index = 0; index < unwanted.length; index++) {
    isUnwanted[unwanted.charCodeAt(index)] = true;
  }
  const kept = Bytes.allocate(text.length);
  let length = 0;
  for (let index = 0; index < text.length; index++) {
    const byte = text.at(index);
    if (!isUnwanted[byte]) kept.set(length++, byte);
  }
  return kept.slice(0, length);
}
