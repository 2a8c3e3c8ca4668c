export const enum Char {
  Tab = 0x09,
  LineFeed = 0x0a,
  CarriageReturn = 0x0d,
  Space = 0x20,
  Quote = 0x22,
  Apostrophe = 0x27,
  Plus = 0x2b,
  Comma = 0x2c,
  Minus = 0x2d,
  Dot = 0x2e,
  Slash = 0x2f,
  Zero = 0x30,
  Colon = 0x3a,
  Equals = 0x3d,
  OpenBracket = 0x5b,
  Backslash = 0x5c,
  CloseBracket = 0x5d,
  Underscore = 0x5f,
  Backtick = 0x60,
  B = 0x62,
  E = 0x65,
  F = 0x66,
  N = 0x6e,
  R = 0x72,
  T = 0x74,
  U = 0x75,
  OpenBrace = 0x7b,
  CloseBrace = 0x7d,
}

@inline
export function isDigit(byte: u32): bool {
  return byte - Char.Zero < 10;
}

/** Gives -1 for any other character. */
export function hexDigitValue(byte: u32): i32 {
  if (isDigit(byte)) return byte - Char.Zero;
  const letter = (byte | 0x20) - 0x61;
  return letter < 6 ? letter + 10 : -1;
}

const EVERY_UNIT: u64 = 0x0001000100010001;
const LOW_UNITS: u64 = 0x0000ffff0000ffff;

/** From bytes to UTF-16. The source may be the second half of the target. */
@inline
export function widenAscii(target: usize, source: usize, length: usize): void {
  let at: usize = 0;
  for (; at + 4 <= length; at += 4) {
    const bytes = <u64>load<u32>(source + at);
    const pairs = (bytes | (bytes << 16)) & LOW_UNITS;
    store<u64>(target + 2 * at, (pairs | (pairs << 8)) & (EVERY_UNIT * 0xff));
  }
  for (; at < length; at++) store<u16>(target + 2 * at, load<u8>(source + at));
}

/** From UTF-16 to bytes. Says whether the text was all ASCII. If not, the target holds garbage. */
@inline
export function narrowAscii(target: usize, source: usize, length: usize): bool {
  let seen: u64 = 0;
  let at: usize = 0;
  for (; at + 4 <= length; at += 4) {
    const units = load<u64>(source + 2 * at);
    const pairs = (units | (units >> 8)) & LOW_UNITS;
    store<u32>(target + at, <u32>(pairs | (pairs >> 16)));
    seen |= units;
  }
  for (; at < length; at++) {
    const unit = load<u16>(source + 2 * at);
    store<u8>(target + at, unit);
    seen |= unit;
  }
  return (seen & ~(EVERY_UNIT * 0x7f)) == 0;
}
