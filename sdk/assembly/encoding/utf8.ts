import { Bytes } from "./bytes";

/** The length of the multi-byte sequence at `at`, or 0 if it is not well formed (RFC 3629). */
export function sequenceLength(at: usize, end: usize): usize {
  const lead = <u32>load<u8>(at);
  if (lead < 0xc2 || lead > 0xf4) return 0;
  const length: usize = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  if (at + length > end) return 0;
  let codePoint = lead & (0x7f >> (<u32>length));
  for (let index: usize = 1; index < length; index++) {
    const byte = <u32>load<u8>(at + index);
    if ((byte & 0xc0) != 0x80) return 0;
    codePoint = (codePoint << 6) | (byte & 0x3f);
  }
  if (length == 3 && (codePoint < 0x800 || isSurrogate(codePoint))) return 0;
  if (length == 4 && (codePoint < 0x10000 || codePoint > 0x10ffff)) return 0;
  return length;
}

@inline
export function isSurrogate(codePoint: u32): bool {
  return (codePoint & ~0x7ff) == 0xd800;
}

export function isUtf8(text: Bytes): bool {
  const end = text.end;
  for (let at = text.start; at < end;) {
    const length: usize = load<u8>(at) < 0x80 ? 1 : sequenceLength(at, end);
    if (length == 0) return false;
    at += length;
  }
  return true;
}

/** Gives the address after what it wrote. */
export function writeCodePoint(target: usize, codePoint: u32): usize {
  if (codePoint < 0x80) {
    store<u8>(target, codePoint);
    return target + 1;
  }
  const trailing: u32 = codePoint < 0x800 ? 1 : codePoint < 0x10000 ? 2 : 3;
  store<u8>(target++, (0xff80 >> trailing) | (codePoint >> (6 * trailing)));
  for (let left = trailing; left > 0; left--) {
    store<u8>(target++, 0x80 | ((codePoint >> (6 * (left - 1))) & 0x3f));
  }
  return target;
}

/** The code point of a surrogate pair, or -1 if `high` and `low` are not a pair. */
export function joinSurrogates(high: i32, low: i32): i32 {
  if (high >= 0xdc00 || (low & ~0x3ff) != 0xdc00) return -1;
  return 0x10000 + ((high & 0x3ff) << 10) + (low & 0x3ff);
}
