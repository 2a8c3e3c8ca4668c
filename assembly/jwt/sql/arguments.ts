// Arguments whose size is checked before they are unpacked.

import { Jsonb, raise } from "pgjwt-wasm/sdk";
import {
  Bytes,
  Deferred,
  fromDatabaseEncoding,
  Utf8,
  wipeWhenCallEnds,
} from "pgjwt-wasm/sdk/unstable";
import { keySetFor, oversizedKeySet } from "../../keys/cache";
import { MAX_DOCUMENT_SIZE } from "../../keys/document-reader";
import { KeyDraft } from "../../keys/draft";
import { TOO_LARGE } from "../../keys/faults";
import { KeySet } from "../../keys/key-set";
import { readPrivateDocument } from "../../keys/private/document";
import { Algorithm, findAlgorithm } from "../../signature/algorithms";
import { badCall } from "../bad-call";
import { invalidPolicy, MAX_POLICY_SIZE, Policy, requireAudience } from "../policy";
import { MAX_TOKEN_SIZE } from "../token";

export type Text = Deferred<Utf8>;
export type Json = Deferred<Jsonb>;

const MAX_ALGORITHM_NAME_SIZE = 16;
const MAX_MESSAGE_SIZE = 32 << 20;

/** Gives null if it is too large. */
export function fetchToken(token: Text): Bytes | null {
  return token.byteLength <= MAX_TOKEN_SIZE ? token.fetch().bytes : null;
}

export function checkMessageSize(message: Deferred<Bytes>): void {
  if (message.byteLength > MAX_MESSAGE_SIZE) {
    raise("54000", "message is too large", "The limit is 33554432 bytes.");
  }
}

export function fetchAlgorithm(name: Text): Algorithm | null {
  if (name.byteLength > MAX_ALGORITHM_NAME_SIZE) return null;
  return findAlgorithm(name.fetch().bytes, true);
}

/** A key document, given as text or as jsonb. */
export class Keys {
  private constructor(
    private readonly text: Text | null,
    private readonly json: Json | null,
  ) {}

  static text(text: Text | null): Keys {
    return new Keys(text, null);
  }

  static json(json: Json | null): Keys {
    return new Keys(null, json);
  }

  get isNull(): bool {
    return !this.text && !this.json;
  }

  fetch(): KeySet {
    const document = this.fetchDocument();
    return document ? keySetFor(document, !this.text) : oversizedKeySet();
  }

  /** Nothing of them is kept once the call has ended. */
  fetchPrivate(): KeyDraft[] {
    wipeWhenCallEnds();
    const document = this.fetchDocument();
    return document ? readPrivateDocument(document, !this.text) : [KeyDraft.refused(TOO_LARGE)];
  }

  /** Raises an error if the document has no usable key. */
  fetchUsable(): KeySet {
    return requireUsable(this.fetch());
  }

  /** Gives null if it is too large. */
  private fetchDocument(): Bytes | null {
    const text = this.text;
    if ((text ? text.byteLength : this.json!.byteLength) > MAX_DOCUMENT_SIZE) return null;
    return text ? text.fetch().bytes : this.json!.fetch().value.toJsonb();
  }
}

export function requireUsable(keys: KeySet): KeySet {
  const fault = keys.fault;
  if (fault) badCall("no usable JWT key", fault.detail);
  return keys;
}

export function fetchPolicy(policy: Json | null): Policy {
  if (!policy) invalidPolicy("The policy is NULL. Pass '{}' for the defaults.");
  if (policy!.byteLength > MAX_POLICY_SIZE) {
    invalidPolicy("The policy is larger than the limit of 1048576 bytes.");
  }
  return new Policy(policy!.fetch().value);
}

export function fetchStoredPolicy(json: Json | null): Policy {
  return requireAudience(fetchPolicy(json));
}

/** For returning a string that was read from JSON. */
export function storedText(stored: Bytes | null): Utf8 | null {
  const utf8 = stored ? fromDatabaseEncoding(stored) : null;
  return utf8 ? new Utf8(utf8) : null;
}
