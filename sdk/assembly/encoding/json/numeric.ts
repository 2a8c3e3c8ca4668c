// PostgreSQL's numeric format: a length word, a short or a long header, then digits in base 10000,
// the first of which counts 10000^weight. The scale is the number of decimals to print.

import { Char } from "../ascii";
import { BytesBuilder } from "../builder";
import { Bytes, mixHash } from "../bytes";

const LENGTH_WORD: usize = 4;
const SHORT_FLAG: u32 = 0x8000;
const SHORT_NEGATIVE: u32 = 0x2000;
const SHORT_SCALE_SHIFT: u32 = 7;
const SHORT_MAX = 63;
const LONG_NEGATIVE: u32 = 0x4000;
const MAX_SCALE = 0x3fff;
const MAX_WEIGHT = 0x7fff;

/** The most that `writeNumeric` adds to the length of the digits that it reads. */
export const NUMERIC_OVERHEAD = 10;

/**
 * Stores the decimal at `[start, end)`, whose integer part ends at `point`, times 10^exponent.
 * Gives the size, or 0 if numeric cannot hold the value.
 */
export function writeNumeric(
  target: usize,
  negative: bool,
  start: usize,
  point: usize,
  end: usize,
  exponent: i32,
): usize {
  const scale = max(0, (end > point ? <i32>(end - point) - 1 : 0) - exponent);
  let first = start;
  while (first < end && load<u8>(first) <= <u8>Char.Zero) first++;
  const isZero = first == end;
  let power = <i32>(point - first) - (first < point ? 1 : 0) + exponent;
  const weight = isZero ? 0 : power >> 2;
  if (scale > MAX_SCALE || weight > MAX_WEIGHT) return 0;

  const isNegative = negative && !isZero;
  let cursor = target + LENGTH_WORD + 2;
  if (scale <= SHORT_MAX && weight <= SHORT_MAX && weight >= -SHORT_MAX - 1) {
    const sign = isNegative ? SHORT_NEGATIVE : 0;
    store<u16>(cursor - 2, SHORT_FLAG | sign | (scale << SHORT_SCALE_SHIFT) | (weight & 0x7f));
  } else {
    store<u16>(cursor - 2, (isNegative ? LONG_NEGATIVE : 0) | scale);
    store<i16>(cursor, weight);
    cursor += 2;
  }

  while (end > first && load<u8>(end - 1) <= <u8>Char.Zero) end--;
  let digit: u32 = 0;
  for (let at = first; at < end; at++) {
    if (at == point) continue;
    digit = digit * 10 + <u32>load<u8>(at) - Char.Zero;
    if ((power-- & 3) != 0) continue;
    store<u16>(cursor, digit);
    cursor += 2;
    digit = 0;
  }
  if (digit != 0) {
    store<u16>(cursor, digit * powerOfTen((power & 3) + 1));
    cursor += 2;
  }
  store<u32>(target, (<u32>(cursor - target)) << 2);
  return cursor - target;
}

function powerOfTen(exponent: i32): u32 {
  return exponent == 0 ? 1 : exponent == 1 ? 10 : exponent == 2 ? 100 : 1000;
}

/** A stored number. It has no zero digit at either end, so equal values have equal digits. */
export class JsonNumber {
  readonly negative: bool;
  readonly weight: i32;
  readonly scale: i32;
  private readonly digitCount: i32;
  private readonly digits: usize;

  constructor(start: usize, length: i32) {
    const header = <u32>load<u16>(start, LENGTH_WORD);
    const isShort = (header & SHORT_FLAG) != 0;
    const headerSize = LENGTH_WORD + (isShort ? 2 : 4);
    this.negative = (header & (isShort ? SHORT_NEGATIVE : LONG_NEGATIVE)) != 0;
    this.weight = isShort ? ((<i32>header) << 25) >> 25 : <i32>load<i16>(start, LENGTH_WORD + 2);
    this.scale = isShort ? (header >> SHORT_SCALE_SHIFT) & SHORT_MAX : header & MAX_SCALE;
    this.digitCount = (length - <i32>headerSize) >> 1;
    this.digits = start + headerSize;
  }

  /** The digit that counts 10000^weight. */
  digitAt(weight: i32): u32 {
    const index = this.weight - weight;
    return <u32>index < <u32>this.digitCount ? load<u16>(this.digits + 2 * index) : 0;
  }

  get lowestWeight(): i32 {
    return this.weight - this.digitCount + 1;
  }

  /** The scale does not count: 1.0 equals 1. */
  equals(other: JsonNumber): bool {
    return this.signedWeight == other.signedWeight && this.digitBytes.equals(other.digitBytes);
  }

  hash(seed: u64): u64 {
    return this.digitBytes.hash(mixHash(seed + <u64>this.signedWeight));
  }

  /** Bytes that are the same for two numbers exactly when they are equal. */
  appendCanonical(form: BytesBuilder): void {
    const weight = this.signedWeight;
    for (let shift = 0; shift < 32; shift += 8) form.byte((weight >> shift) & 0xff);
    form.bytes(this.digitBytes);
  }

  private get signedWeight(): i32 {
    return 2 * this.weight + <i32>this.negative;
  }

  private get digitBytes(): Bytes {
    return new Bytes(this.digits, 2 * this.digitCount);
  }

  /** As PostgreSQL prints it: every digit, and no exponent. */
  print(text: BytesBuilder): void {
    if (this.negative) text.byte(Char.Minus);
    for (let power = this.highestPower; power >= -this.scale; power--) {
      if (power == -1) text.byte(Char.Dot);
      text.byte(Char.Zero + this.decimalAt(power));
    }
  }

  /** Whether `print` would give the text. It stops at the first difference. */
  printsAs(text: Bytes): bool {
    const highest = this.highestPower;
    const scale = this.scale;
    let at = <i32>this.negative;
    if (text.length != at + highest + 1 + (scale > 0 ? 1 + scale : 0)) return false;
    if (this.negative && text.at(0) != Char.Minus) return false;
    for (let power = highest; power >= -scale; power--) {
      if (power == -1 && text.at(at++) != Char.Dot) return false;
      if (text.at(at++) != Char.Zero + this.decimalAt(power)) return false;
    }
    return true;
  }

  /** The power of ten of the first digit that is printed. */
  private get highestPower(): i32 {
    if (this.weight < 0) return 0;
    const first = this.digitAt(this.weight);
    return 4 * this.weight + <i32>(first >= 10) + <i32>(first >= 100) + <i32>(first >= 1000);
  }

  private decimalAt(power: i32): u32 {
    return (this.digitAt(power >> 2) / powerOfTen(power & 3)) % 10;
  }
}
