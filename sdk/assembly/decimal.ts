// Decimal text to the nearest float, as PostgreSQL's casts give it. The standard library's parseFloat
// is often off in the last place, and far off for long numbers.

import { raise } from "./errors";

/** Digits after this many affect the rounding only by whether any of them is not zero. */
const MAX_DIGITS = 800;
/** A number above 10^400 or below 10^-400 is out of any float's range. */
const MAX_MAGNITUDE = 400;
/** The largest power of five that fits in a limb, and its exponent. */
const FIVES: u32 = 1220703125;
const FIVES_EXPONENT = 13;

/** A whole number in limbs of 32 bits, the lowest first. */
class BigUnsigned {
  private readonly limbs: u32[] = [];
  /** A fraction has been dropped, so the true value is a little greater. */
  isInexact: bool = false;

  multiplyAdd(factor: u32, addend: u32): void {
    const limbs = this.limbs;
    let carry = <u64>addend;
    for (let index = 0; index < limbs.length; index++) {
      carry += <u64>limbs[index] * factor;
      limbs[index] = <u32>carry;
      carry >>= 32;
    }
    if (carry != 0) limbs.push(<u32>carry);
  }

  divide(divisor: u32): void {
    const limbs = this.limbs;
    let rest: u64 = 0;
    for (let index = limbs.length - 1; index >= 0; index--) {
      rest = (rest << 32) | limbs[index];
      limbs[index] = <u32>(rest / divisor);
      rest %= divisor;
    }
    if (rest != 0) this.isInexact = true;
    if (limbs.length > 0 && limbs[limbs.length - 1] == 0) limbs.pop();
  }

  double(times: i32): void {
    for (; times > 0; times -= 31) this.multiplyAdd(1 << min(times, 31), 0);
  }

  halve(times: i32): void {
    for (; times > 0; times -= 31) this.divide(1 << min(times, 31));
  }

  get bitLength(): i32 {
    const count = this.limbs.length;
    return count == 0 ? 0 : 32 * count - <i32>clz(this.limbs[count - 1]);
  }

  /** The number must fit in 64 bits. */
  toU64(): u64 {
    return this.limbs.reduceRight<u64>((high, limb) => (high << 32) | limb, 0);
  }
}

/**
 * T is f32 or f64. Raises 22P02 if the text is not a number, and 22003 if it is out of T's range.
 */
export function parseDecimal<T>(spelling: string): T {
  let text = spelling.trim().toLowerCase();
  const isNegative = text.startsWith("-");
  if (isNegative || text.startsWith("+")) text = text.slice(1);
  if (text == "nan") return <T>NaN;
  const size = text == "infinity" || text == "inf" ? <T>Infinity : parseUnsigned<T>(text);
  return isNegative ? -size : size;
}

function parseUnsigned<T>(text: string): T {
  const mark = text.indexOf("e");
  const mantissa = mark < 0 ? text : text.slice(0, mark);
  const point = mantissa.indexOf(".");
  const digits = point < 0 ? mantissa : mantissa.slice(0, point) + mantissa.slice(point + 1);
  let power: i64 = mark < 0 ? 0 : parseExponent(text.slice(mark + 1));
  if (point >= 0) power -= mantissa.length - point - 1;
  expectDigits(digits);

  const whole = new BigUnsigned();
  let count = 0;
  for (let index = 0; index < digits.length; index++) {
    const digit = (<u32>digits.charCodeAt(index)) & 15;
    if (count == MAX_DIGITS) {
      power++;
      if (digit != 0) whole.isInexact = true;
    } else if (count > 0 || digit != 0) {
      whole.multiplyAdd(10, digit);
      count++;
    }
  }
  if (count == 0) return <T>0;
  const size = abs(power + count) > MAX_MAGNITUDE ? <T>0 : nearest<T>(whole, <i32>power);
  if (size == 0 || !isFinite(size)) raise("22003", "the number is out of range for a float");
  return size;
}

function parseExponent(text: string): i64 {
  const isNegative = text.startsWith("-");
  const digits = isNegative || text.startsWith("+") ? text.slice(1) : text;
  expectDigits(digits);
  let size: i64 = 0;
  for (let index = 0; index < digits.length; index++)
    size = min<i64>(10 * size + (digits.charCodeAt(index) & 15), u32.MAX_VALUE);
  return isNegative ? -size : size;
}

function expectDigits(text: string): void {
  let isSound = text.length > 0;
  for (let index = 0; index < text.length; index++)
    if (<u32>(text.charCodeAt(index) - 0x30) > 9) isSound = false;
  if (!isSound) raise("22P02", "the text is not a number");
}

/** whole × 10^power, with a tie going to the even neighbour. */
function nearest<T>(whole: BigUnsigned, power: i32): T {
  // Scale up first: each division by five loses under three bits, and 64 bits must remain.
  const room = 64 + 3 * max(-power, 0);
  whole.double(room);
  for (let left = abs(power); left > 0; left -= FIVES_EXPONENT) {
    const fives = left >= FIVES_EXPONENT ? FIVES : <u32>(5 ** left);
    if (power > 0) whole.multiplyAdd(fives, 0);
    else whole.divide(fives);
  }

  // The number is now whole × 2^exponent. One bit more than the float's is kept, to round by.
  const exponent = power - room;
  const precision = sizeof<T>() == 4 ? 24 : 53;
  const leastExponent = sizeof<T>() == 4 ? -149 : -1074;
  const lastPlace = max(exponent + whole.bitLength - precision, leastExponent);
  whole.halve(lastPlace - exponent - 1);
  const bits = whole.toU64();
  const roundsUp = (bits & 1) != 0 && (whole.isInexact || (bits & 2) != 0);
  return <T>NativeMath.scalbn(<f64>((bits >> 1) + u64(roundsUp)), lastPlace);
}
