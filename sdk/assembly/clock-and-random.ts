// sdk/c/clock_and_random.c is the other side.

import { Timestamp } from "./time";

@external("host", "read_clock")
declare function hostReadClock(): i64;

@external("host", "fill_random")
declare function hostFillRandom(start: usize, length: i32): void;

/** The time at this moment, as SQL's clock_timestamp() gives it. */
export function clockTimestamp(): Timestamp {
  return new Timestamp(hostReadClock());
}

/** From the server's own source, which is fit for secrets. */
export function randomBytes(count: i32): Uint8Array {
  const bytes = new Uint8Array(count);
  hostFillRandom(bytes.dataStart, count);
  return bytes;
}
