import { clockTimestamp, randomBytes, Uuid } from "pgjwt-wasm/sdk";

/**
 * A UUID of version 7, which sorts by the millisecond in which it was made.
 * @sql({ parallel: "safe" })
 */
export function newId(): Uuid {
  const bytes = randomBytes(16);
  const milliseconds = clockTimestamp().toUnixMilliseconds();
  for (let index = 0; index < 6; index++) bytes[index] = <u8>(milliseconds >> (40 - 8 * index));
  // The version and the variant, as in RFC 9562.
  bytes[6] = 0x70 | (bytes[6] & 0x0f);
  bytes[8] = 0x80 | (bytes[8] & 0x3f);
  return new Uuid(bytes);
}
