// The issuers in this database whose keys a login is waiting for. c/key_requests.c keeps the list.

import { Timestamp } from "pgjwt-wasm/sdk";

@external("host", "is_preloaded")
export declare function isPreloaded(): bool;

/** Like `isRequested` and `answerKeyRequest`, this raises an error outside the worker. */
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

/** The logins that are waiting for this issuer's keys continue when this transaction ends. */
export function answerKeyRequest(issuer: string, startedAt: Timestamp): void {
  const name = String.UTF8.encode(issuer);
  hostAnswer(name, name.byteLength, startedAt.microseconds);
}
