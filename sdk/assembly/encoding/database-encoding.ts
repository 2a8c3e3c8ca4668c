// Text and jsonb cross the host's boundary in the database's encoding. Every encoding that a
// database can have agrees with ASCII, so ASCII is never converted.

import { recode, Recoded } from "../runtime/host";
import { Bytes } from "./bytes";

/** No conversion makes a text more than this many times longer. */
const MAX_GROWTH = 4;

/**
 * True once the host has said that no conversion is needed. It is not worked out at start-up,
 * because a preloaded instance starts before the backend has a database.
 */
let passesUnchanged = false;

@inline
function needsConversion(): bool {
  if (!passesUnchanged) passesUnchanged = recode(true, 0, 0, 0, 0) == Recoded.Unchanged;
  return !passesUnchanged;
}

/** Gives null if the encoding lacks one of the characters. */
export function toDatabaseEncoding(utf8: Bytes): Bytes | null {
  return convert(utf8, true);
}

/** Gives null if a character has no Unicode equivalent. SQL_ASCII passes through unchecked. */
export function fromDatabaseEncoding(text: Bytes): Bytes | null {
  return convert(text, false);
}

function convert(text: Bytes, toDatabase: bool): Bytes | null {
  if (!needsConversion() || text.isAscii()) return text;
  const target = Bytes.allocate(text.length * MAX_GROWTH);
  const length = recode(toDatabase, text.start, text.length, target.start, target.length);
  return length == Recoded.Impossible ? null : target.slice(0, length);
}
