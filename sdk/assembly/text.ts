// Converts between strings and text in the database's encoding, and raises an error if it cannot.

import { Bytes } from "./encoding/bytes";
import { fromDatabaseEncoding, toDatabaseEncoding } from "./encoding/database-encoding";
import { isUtf8 } from "./encoding/utf8";
import { raise } from "./errors";

export function decodeText(stored: Bytes): string {
  const utf8 = fromDatabaseEncoding(stored);
  if (!utf8 || !isUtf8(utf8)) raise("22021", "text is not valid Unicode");
  return utf8!.toString();
}

export function toUtf8(text: string): Bytes {
  const buffer = String.UTF8.encode(text);
  const utf8 = new Bytes(changetype<usize>(buffer), buffer.byteLength, buffer);
  if (!isUtf8(utf8)) raise("22021", "string contains a lone UTF-16 surrogate");
  return utf8;
}

export function encodeText(utf8: Bytes): Bytes {
  const stored = toDatabaseEncoding(utf8);
  if (!stored) raise("22P05", "string has a character that the database's encoding cannot hold");
  return stored!;
}
