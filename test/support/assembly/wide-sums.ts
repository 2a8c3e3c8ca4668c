// The imports of math/wide.ts, from 32-bit products, for running the module in Node.

@inline
function lowOf(sum: i32): usize {
  return sum * 16;
}

function addWide(sum: i32, low: u64, high: u64): void {
  const total = load<u64>(lowOf(sum)) + low;
  store<u64>(lowOf(sum), total);
  store<u64>(lowOf(sum), load<u64>(lowOf(sum), 8) + high + <u64>(total < low), 8);
}

export function clear(sum: i32): void {
  memory.fill(lowOf(sum), 0, 16);
}

export function mac(sum: i32, a: i64, b: i64): void {
  const lowProduct = <u64>(<u32>a) * <u64>(<u32>b);
  const first = (a >> 32) * <i64>(<u32>b) + <i64>(lowProduct >> 32);
  const second = <i64>(<u32>a) * (b >> 32) + <i64>(<u32>first);
  addWide(sum, a * b, (a >> 32) * (b >> 32) + (first >> 32) + (second >> 32));
}

export function add(sum: i32, value: i64): void {
  addWide(sum, value, value >> 63);
}

export function merge(sum: i32, other: i32): void {
  addWide(sum, load<u64>(lowOf(other)), load<u64>(lowOf(other), 8));
}

export function shift(sum: i32, bits: i32): void {
  const high = load<i64>(lowOf(sum), 8);
  store<u64>(lowOf(sum), (load<u64>(lowOf(sum)) >> bits) | (high << (64 - bits)));
  store<i64>(lowOf(sum), high >> bits, 8);
}

export function low(sum: i32): i64 {
  return load<i64>(lowOf(sum));
}
