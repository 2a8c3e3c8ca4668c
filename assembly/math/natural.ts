// Big integers are arrays of signed 64-bit limbs in base 2^59, least significant first, passed by
// address. One is "carried" when every limb but the last lies in [0, 2^59); the last holds the sign.
//
// 59 bits leave room to add up a whole column of an 8192-bit product without carrying:
// 2 * 139 * 2^118 < 2^127. They also cover each curve with few bits wasted.
//
// Everything in math/ works on public values, and takes variable time.

import { Bytes } from "../encoding/bytes";

export const LIMB_BITS = 59;
export const LIMB_MASK: i64 = ((<i64>1) << LIMB_BITS) - 1;
export const LIMB_SIZE = 8;

@inline
export function limb(x: usize, index: i32): i64 {
  return load<i64>(x + <usize>index * LIMB_SIZE);
}

@inline
export function setLimb(x: usize, index: i32, value: i64): void {
  store<i64>(x + <usize>index * LIMB_SIZE, value);
}

/** The contents are undefined. */
@inline
export function allocateLimbs(count: i32): usize {
  return heap.alloc(count * LIMB_SIZE);
}

@inline
export function copyLimbs(out: usize, x: usize, count: i32): void {
  memory.copy(out, x, count * LIMB_SIZE);
}

export function setSmall(out: usize, value: i64, count: i32): void {
  memory.fill(out, 0, count * LIMB_SIZE);
  setLimb(out, 0, value);
}

export function bitLengthOf(bigEndian: Bytes): i32 {
  const digits = bigEndian.withoutLeadingZeros();
  return digits.length == 0 ? 0 : digits.length * 8 + 24 - clz(digits.at(0));
}

export function readBigEndian(out: usize, bytes: Bytes, count: i32): void {
  assert(8 * bytes.length <= LIMB_BITS * count, "a number does not fit its limbs");
  const start = bytes.start;
  let index = 0;
  let value: i64 = 0;
  let filled: i64 = 0;
  for (let at = bytes.end; at > start;) {
    const width: i64 = at - start >= 4 ? 32 : 8;
    at -= <usize>(width >> 3);
    const piece = width == 32 ? <i64>bswap<u32>(load<u32>(at)) : <i64>load<u8>(at);
    value |= piece << filled;
    filled += width;
    if (filled < LIMB_BITS) continue;
    setLimb(out, index++, value & LIMB_MASK);
    filled -= LIMB_BITS;
    value = piece >> (width - filled);
  }
  for (; index < count; index++, value = 0) setLimb(out, index, value);
}

/** `x` must be carried, not negative, and fit in `length` bytes. */
export function toBigEndian(x: usize, count: i32, length: i32): Bytes {
  const bytes = Bytes.allocate(length);
  const start = bytes.start;
  let index = 0;
  let value: i64 = 0;
  let left: i64 = 0;
  for (let at = bytes.end; at > start;) {
    const width: i64 = at - start >= 4 ? 32 : 8;
    let piece = value;
    value >>= width;
    if (left < width) {
      const next = index < count ? limb(x, index++) : 0;
      piece |= next << left;
      value = next >> (width - left);
      left += LIMB_BITS;
    }
    left -= width;
    at -= <usize>(width >> 3);
    if (width == 32) store<u32>(at, bswap<u32>(<u32>piece));
    else store<u8>(at, piece);
  }
  return bytes;
}

/** `width` bits, at most 31, of a carried `x`. Bits past its end are zero. */
export function bitsAt(x: usize, count: i32, position: i32, width: i32): i32 {
  const index = position / LIMB_BITS;
  const offset = position % LIMB_BITS;
  let bits = index < count ? limb(x, index) >> offset : 0;
  if (index + 1 < count) bits |= limb(x, index + 1) << (LIMB_BITS - offset);
  return (<i32>bits) & ((1 << width) - 1);
}

/** The sign of `a - b`, for carried numbers. */
export function compare(a: usize, b: usize, count: i32): i32 {
  for (let index = count - 1; index >= 0; index--) {
    if (limb(a, index) != limb(b, index)) return limb(a, index) < limb(b, index) ? -1 : 1;
  }
  return 0;
}

export function isZero(x: usize, count: i32): bool {
  for (let index = 0; index < count; index++) {
    if (limb(x, index) != 0) return false;
  }
  return true;
}

/** x += factor * y, carried. Each limb of the sum must fit in 63 bits. `y` may be `x`. */
export function addMultiple(x: usize, y: usize, factor: i64, count: i32): void {
  let carry: i64 = 0;
  for (let index = 0; index < count; index++) {
    const sum = limb(x, index) + factor * limb(y, index) + carry;
    setLimb(x, index, index == count - 1 ? sum : sum & LIMB_MASK);
    carry = sum >> LIMB_BITS;
  }
}
