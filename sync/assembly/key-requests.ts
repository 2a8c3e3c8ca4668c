// The issuers of this database for whose keys a login is waiting. c/asks.c keeps them.

import { Timestamp } from "pgjwt-wasm/sdk";

@external("host", "is_preloaded")
export declare function isPreloaded(): bool;

/** This and the next two raise an error outside the worker. */
@external("host", "has_asks")
export declare function hasKeyRequests(): bool;

@external("host", "is_asked")
declare function hostIsRequested(issuer: ArrayBuffer, size: i32): bool;

@external("host", "answer_ask")
declare function hostAnswer(issuer: ArrayBuffer, size: i32, startedAt: i64): void;

export function isRequested(issuer: string): bool {
  const name = String.UTF8.encode(issuer);
  return hostIsRequested(name, name.byteLength);
}

/** Those who wait go on when this transaction ends. */
export function answerKeyRequest(issuer: string, startedAt: Timestamp): void {
  const name = String.UTF8.encode(issuer);
  hostAnswer(name, name.byteLength, startedAt.microseconds);
}
