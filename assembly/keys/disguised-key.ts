// If a public key served as an HMAC secret, anyone could sign. Only an oct JWK is ever a secret,
// and this keeps a public key from being wrapped in one by mistake.

import { Bytes, hexDigitValue, markTemporaries, releaseTemporaries } from "pgjwt-wasm/sdk/unstable";
import { decodeLooseBase64, sextetOf } from "../encoding/base64";
import { decodeHex } from "../encoding/hex";
import { readDerKey } from "./der-key";
import { readKeyDocument } from "./document";
import { isSshKey } from "./pasted-text";

const MAX_ENCODINGS = 3;

/** Each is long enough not to turn up in a random secret. */
const MARKS: StaticArray<string> = [
  "--BEGIN",
  "-- BEGIN",
  '"kty"',
  '"kty\\"',
  "'kty'",
  "\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01", // The DER object ids of RSA,
  "\x06\x07\x2a\x86\x48\xce\x3d\x02\x01", // EC,
  "\x06\x09\x60\x86\x48\x01\x65\x03\x04\x03", // ML-DSA
  "\x30\x05\x06\x03\x2b\x65\x70", // and Ed25519 keys
];

export function isDisguisedKey(secret: Bytes): bool {
  const mark = markTemporaries();
  const isKey = looksLikeKey(secret, 0);
  releaseTemporaries(mark);
  return isKey;
}

function looksLikeKey(bytes: Bytes, encodings: i32): bool {
  // Without NULs, UTF-16 reads as ASCII.
  const text = keepOnly(bytes, (byte) => byte != 0);
  if (readDerKey(bytes) || isSshKey(text) || readsAsKey(text)) return true;
  for (let index = 0; index < MARKS.length; index++) {
    if (text.includes(MARKS[index])) return true;
  }
  if (encodings == MAX_ENCODINGS) return false;

  const fromHex = decodeHex(keepOnly(text, (byte) => hexDigitValue(byte) >= 0));
  if (fromHex && looksLikeKey(fromHex, MAX_ENCODINGS)) return true;
  // Base64 may start anywhere in the secret, so each of its four alignments is tried.
  const symbols = keepOnly(text, (byte) => sextetOf(byte) >= 0);
  for (let skipped = 0; skipped < min(encodings == 0 ? 4 : 1, symbols.length); skipped++) {
    const spare = <i32>((symbols.length - skipped) % 4 == 1);
    const decoded = decodeLooseBase64(symbols.slice(skipped, symbols.length - spare))!;
    if (looksLikeKey(decoded, encodings + 1)) return true;
  }
  return false;
}

function readsAsKey(text: Bytes): bool {
  const drafts = readKeyDocument(text, false);
  for (let index = 0; index < drafts.length; index++) {
    if (drafts[index].material) return true;
  }
  return false;
}

function keepOnly(text: Bytes, isWanted: (byte: u32) => bool): Bytes {
  const kept = Bytes.allocate(text.length);
  let length = 0;
  for (let index = 0; index < text.length; index++) {
    if (isWanted(text.at(index))) kept.set(length++, text.at(index));
  }
  return kept.slice(0, length);
}
