// Chooses the key that signs a token, or says why none can.

import { Bytes } from "pgjwt-wasm/sdk/unstable";
import { KeyDraft } from "../keys/draft";
import { FaultKind, KeyFault, SHORT_SECRET, WRONG_ALG } from "../keys/faults";
import { KeySet } from "../keys/key-set";
import { MISMATCH, NOT_FOR_SIGNING } from "../keys/private/faults";
import { KeyPair } from "../keys/private/key-pair";
import { Algorithm, algorithmNames, algorithmsForType, KeyType } from "../signature/algorithms";
import { SecretVerifier } from "../signature/secret";
import { badCall } from "./bad-call";

export function cannotSign(detail: string): void {
  badCall("cannot sign the token", detail);
}

/** Exactly one of the two is set. */
export class SigningKey {
  constructor(
    readonly id: Bytes | null,
    private readonly secret: SecretVerifier | null,
    private readonly pair: KeyPair | null,
  ) {}

  sign(algorithm: Algorithm, message: Bytes): Bytes {
    const pair = this.pair;
    const signature = pair ? pair.sign(algorithm, message) : this.secret!.sign(algorithm, message);
    if (!signature) cannotSign(MISMATCH.detail);
    return signature!;
  }
}

function fitsId(own: Bytes | null, wanted: Bytes | null): bool {
  return !own || !wanted || own.equals(wanted);
}

/** The first secret that may sign, and has the header's kid if both have one. */
export function chooseSecret(keys: KeySet, algorithm: Algorithm, keyId: Bytes | null): SigningKey {
  const fault = keys.fault;
  let detail = `No key is a secret that may sign ${algorithm.name} with this kid. Make one with jwt_secret().`;
  if (fault) detail = fault.detail;
  for (let index = 0; index < keys.keys.length; index++) {
    const key = keys.keys[index];
    if (!fitsId(key.id, keyId)) continue;
    if (key.signs & algorithm.bit)
      return new SigningKey(key.id, <SecretVerifier>key.verifier!, null);
    if (key.tooShortFor & algorithm.bit) detail = SHORT_SECRET.detail;
    if (key.isExposed) {
      detail = `This is a private key, and ${algorithm.name} needs a secret. Pass the key's own algorithm, such as 'RS256', 'ES256' or 'EdDSA'.`;
    }
  }
  cannotSign(detail);
  return unreachable();
}

/** How near a key came to signing. The nearest one's reason is given. */
const enum Miss {
  NotAKey,
  OtherId,
  OtherPurpose,
  NotPrivate,
  OtherAlgorithm,
  Refused,
}

class Obstacle {
  constructor(
    public miss: i32,
    readonly detail: string,
  ) {}

  static of(fault: KeyFault): Obstacle {
    let miss = Miss.Refused;
    if (fault.kind == FaultKind.NotAKey) miss = Miss.NotAKey;
    if (fault.kind == FaultKind.OtherPurpose) miss = Miss.OtherPurpose;
    return new Obstacle(miss, fault.detail);
  }
}

/** The same, among private keys. Only the chosen one's numbers are checked. */
export function choosePrivateKey(
  drafts: KeyDraft[],
  algorithm: Algorithm,
  keyId: Bytes | null,
): SigningKey {
  let nearest: Obstacle | null = null;
  for (let index = 0; index < drafts.length; index++) {
    const draft = drafts[index];
    const obstacle = obstacleTo(draft, algorithm, keyId);
    if (!obstacle) {
      const pair = KeyPair.forSigning(draft);
      if (!pair) cannotSign(draft.fault!.detail);
      return new SigningKey(draft.id, null, pair);
    }
    // A key that the header names is nearer than any that it does not.
    if (keyId && draft.id && obstacle.miss != Miss.OtherId) obstacle.miss += Miss.Refused;
    if (!nearest || obstacle.miss > nearest.miss) nearest = obstacle;
  }
  cannotSign(nearest!.detail);
  return unreachable();
}

function obstacleTo(draft: KeyDraft, algorithm: Algorithm, keyId: Bytes | null): Obstacle | null {
  const name = algorithm.name;
  if (!fitsId(draft.id, keyId)) {
    return new Obstacle(Miss.OtherId, "No private key has the header's kid.");
  }
  if (draft.type == KeyType.Secret) {
    return new Obstacle(
      Miss.NotPrivate,
      `This is an HMAC secret, and ${name} needs a private key. Pass one, or sign with HS256.`,
    );
  }
  if (draft.material && !draft.privateNumber) {
    return new Obstacle(
      Miss.NotPrivate,
      "This is a public key, which can only verify. Pass its private key.",
    );
  }
  const fault = draft.fault;
  if (fault) return Obstacle.of(fault);
  if (!draft.maySign) return Obstacle.of(NOT_FOR_SIGNING);
  const algorithms = algorithmsForType(draft.type) & draft.algorithms;
  if (algorithms == 0) return Obstacle.of(WRONG_ALG);
  if (algorithms & algorithm.bit) return null;
  return new Obstacle(
    Miss.OtherAlgorithm,
    `The private key signs ${algorithmNames(algorithms).join(", ")}, and not ${name}. Pass an algorithm that it signs, or another key.`,
  );
}
