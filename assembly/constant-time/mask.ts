// In this folder no branch and no address depends on a secret, but for what `disclose` has made
// public. The linter keeps variable-time code out, and `npm run check -- constant-time` checks the
// machine code.

import { opaque } from "pgjwt-wasm/sdk/unstable";

/** All ones or all zeros. The compiler must not know that, or it could turn its uses into branches. */
export type Mask = i64;

@inline
export function maskIfNegative(value: i64): Mask {
  return opaque(value >> 63);
}

/** Neither may be negative. */
@inline
export function maskIfEqual(a: i64, b: i64): Mask {
  return maskIfNegative((a ^ b) - 1);
}

/** `size` is a multiple of eight. */
@inline
export function copyIf<T>(mask: Mask, target: T, source: T, size: usize): void {
  for (let at: usize = 0; at < size; at += 8) {
    const kept = load<i64>(changetype<usize>(target) + at);
    const difference = kept ^ load<i64>(changetype<usize>(source) + at);
    store<i64>(changetype<usize>(target) + at, kept ^ (difference & mask));
  }
}
