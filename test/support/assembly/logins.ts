// A whole login, for running in Node.

import { Seconds } from "../../../assembly/jwt/seconds";
import { Login } from "../../../assembly/jwt/sql/login";
import { TrustStore } from "../../../assembly/jwt/sql/trust-store";
import { Deferred, Utf8 } from "../../../assembly/sdk/types";
import { allocateSlots, readUtf8 } from "../../../assembly/sdk/wire";

/** The token is fetched from the host, by the handle 0. */
export function logIn(tokenLength: i32, now: i32): bool {
  const slot = allocateSlots(1);
  slot.bits = 0;
  slot.length = tokenLength;
  return (
    new Login(new TrustStore()).run(new Deferred<Utf8>(slot, readUtf8), new Seconds(now, 0)) == null
  );
}
