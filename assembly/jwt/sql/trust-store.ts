// The two questions that a login puts to the trust store. ext/session/authenticate.c answers them.

import { Bytes } from "../../encoding/bytes";
import { Jsonb } from "../../sdk/jsonb";
import { Slot } from "../../sdk/slot";
import { Timestamp } from "../../sdk/time";
import { Deferred, Utf8 } from "../../sdk/types";
import { allocateSlots, readJsonb, readUtf8, writeBytes } from "../../sdk/wire";
import { Principal } from "../principal";
import { Json, Text } from "./arguments";

/** Fills in `keys` and `policy` as it would arguments. */
@external("host", "find_issuer")
declare function hostFindIssuer(name: Slot, keys: Slot, policy: Slot): bool;

/** It is about the issuer that was found. */
@external("host", "is_revoked")
declare function hostIsRevoked(tokenId: Slot, subject: Slot, issuedAt: i64): bool;

export class TrustedIssuer {
  constructor(
    readonly keys: Text,
    readonly policy: Json,
  ) {}
}

/** Gives null unless the issuer is there and enabled. */
export function findIssuer(name: Bytes): TrustedIssuer | null {
  const keys = allocateSlots(1);
  const policy = allocateSlots(1);
  if (!hostFindIssuer(textSlot(name), keys, policy)) return null;
  return new TrustedIssuer(
    new Deferred<Utf8>(keys, readUtf8),
    new Deferred<Jsonb>(policy, readJsonb),
  );
}

export function isRevoked(principal: Principal): bool {
  const issuedAt = issueTimestamp(principal).microseconds;
  return hostIsRevoked(textSlot(principal.tokenId), textSlot(principal.subject), issuedAt);
}

/** A token of unknown age counts as older than any revocation. */
export function issueTimestamp(principal: Principal): Timestamp {
  const issuedAt = principal.issuedAt;
  return issuedAt ? issuedAt.toTimestamp() : new Timestamp(i64.MIN_VALUE);
}

function textSlot(stored: Bytes | null): Slot {
  const slot = allocateSlots(1);
  if (stored) writeBytes(slot, stored);
  else slot.isNull = true;
  return slot;
}
