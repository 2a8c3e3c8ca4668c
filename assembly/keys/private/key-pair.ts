// Checks a private draft's numbers, and pairs its signer with the public key that they give.

import { Bytes, BytesBuilder } from "pgjwt-wasm/sdk/unstable";
import { ecdsaSigner } from "../../constant-time/ecdsa";
import { ed25519Signer } from "../../constant-time/ed25519";
import { rsaSigner } from "../../constant-time/rsa";
import { CurveSigner, Signer } from "../../constant-time/signer";
import { encodeBase64Url } from "../../encoding/base64";
import * as curves from "../../generated/curves";
import { P256Element, P384Element, P521Element } from "../../generated/fields";
import { Algorithm, isEcdsa, KeyType } from "../../signature/algorithms";
import { Verifier } from "../../signature/verifier";
import { keySetFor } from "../cache";
import { KeyDraft } from "../draft";
import { KeyFault } from "../faults";
import { Key, toInteger, typeNameOf } from "../key";
import { MISMATCH, OUT_OF_RANGE, TOO_SHORT } from "./faults";

/** Some encoders drop a number's leading zeros. No random key has more than this many. */
const MOST_DROPPED_ZEROS = 8;

/** Valid until the key cache is next used. Only the public half is in that cache. */
export class KeyPair {
  private constructor(
    private readonly signer: Signer,
    readonly verifier: Verifier,
  ) {}

  /** Gives null, and the draft a fault, if the key is not sound. */
  static of(draft: KeyDraft): KeyPair | null {
    let signer: Signer | null = null;
    if (draft.type != KeyType.Rsa) signer = derivePublicKey(draft);
    if (draft.fault) return null;
    const key = publicKeyOf(draft);
    const fault = key.fault;
    if (fault) return refuse(draft, fault);
    if (!signer) signer = rsaSignerOf(draft);
    return signer ? new KeyPair(signer, key.verifier!) : refuse(draft, MISMATCH);
  }

  /**
   * The same, but it takes the public key that an ECDSA draft states, which `sign` then checks.
   * Never for Ed25519, whose signatures depend on that key: a wrong one gives the secret away.
   */
  static forSigning(draft: KeyDraft): KeyPair | null {
    if (!isEcdsa(draft.type) || !draft.material || !draft.exponentOrY) return KeyPair.of(draft);
    const signer = curveSignerOf(draft);
    const verifier = publicKeyOf(draft).verifier;
    return signer && verifier ? new KeyPair(signer, verifier) : KeyPair.of(draft);
  }

  /** Gives null if the new signature does not verify: a faulty signature can reveal the key. */
  sign(algorithm: Algorithm, message: Bytes): Bytes | null {
    const signature = this.signer.sign(algorithm, message);
    return this.verifier.verify(algorithm, message, signature) ? signature : null;
  }
}

function refuse(draft: KeyDraft, fault: KeyFault): KeyPair | null {
  draft.refuse(fault);
  return null;
}

function rsaSignerOf(draft: KeyDraft): Signer | null {
  const n = draft.material!.withoutLeadingZeros();
  return rsaSigner(n, toInteger(draft.exponentOrY!), draft.privateNumber!, draft.factors);
}

function curveSignerOf(draft: KeyDraft): CurveSigner | null {
  const number = draft.privateNumber!;
  switch (draft.type) {
    case KeyType.P256:
      return ecdsaSigner<P256Element>(curves.P256_ORDER, curves.P256_GENERATOR, number);
    case KeyType.P384:
      return ecdsaSigner<P384Element>(curves.P384_ORDER, curves.P384_GENERATOR, number);
    case KeyType.P521:
      return ecdsaSigner<P521Element>(curves.P521_ORDER, curves.P521_GENERATOR, number);
    default:
      return ed25519Signer(number);
  }
}

/** Puts the derived public key in the draft, in place of any that the document stated. */
function derivePublicKey(draft: KeyDraft): CurveSigner | null {
  const signer = curveSignerOf(draft);
  if (!signer) {
    draft.refuse(OUT_OF_RANGE);
    return null;
  }
  const numbers = signer.publicNumbers();
  const derived = new KeyDraft();
  derived.material = numbers[0];
  if (numbers.length > 1) derived.exponentOrY = numbers[1];
  if (draft.material && !draft.statesSameKeyAs(derived)) draft.refuse(MISMATCH);
  // With no public half to contradict it, a placeholder such as "REDACTED" would pass for a key.
  const slack = draft.type == KeyType.Ed25519 ? 0 : MOST_DROPPED_ZEROS;
  if (!draft.material && draft.privateNumber!.length < numbers[0].length - slack) {
    draft.refuse(TOO_SHORT);
  }
  draft.material = derived.material;
  draft.exponentOrY = derived.exponentOrY;
  return signer;
}

function publicKeyOf(draft: KeyDraft): Key {
  const isRsa = draft.type == KeyType.Rsa;
  const jwk = new BytesBuilder().ascii('{"kty":"').ascii(typeNameOf(draft.type));
  if (!isRsa) jwk.ascii('","crv":"').ascii(curveNameOf(draft.type));
  jwk.ascii(isRsa ? '","n":"' : '","x":"').bytes(encodeBase64Url(draft.material!));
  const exponentOrY = draft.exponentOrY;
  if (exponentOrY) jwk.ascii(isRsa ? '","e":"' : '","y":"').bytes(encodeBase64Url(exponentOrY));
  return keySetFor(jwk.ascii('"}').finish(), false).keys[0];
}

function curveNameOf(type: KeyType): string {
  if (type == KeyType.Ed25519) return "Ed25519";
  return type == KeyType.P256 ? "P-256" : type == KeyType.P384 ? "P-384" : "P-521";
}
