// A private JSON Web Key (RFC 7518, 6.2.2 and 6.3.2; RFC 8037, 2).

import { JsonValue } from "pgjwt-wasm/sdk/unstable";
import { SecretBytes } from "../../constant-time/bytes";
import { Redactor } from "../../constant-time/json";
import { RsaFactors } from "../../constant-time/rsa";
import { KeyType } from "../../signature/algorithms";
import { KeyDraft } from "../draft";
import { UNKNOWN_TYPE } from "../faults";
import { isAkp, isSecretJwk, member, number, readJwk, readJwkType, readPurpose } from "../jwk";
import { BROKEN_JWK, ML_DSA } from "./faults";

const FACTOR_MEMBERS: StaticArray<string> = ["p", "q", "dp", "dq", "qi"];

/** Also reads a public key. For an HMAC secret, the draft gets only the type. */
export function readPrivateJwk(jwk: JsonValue, redactor: Redactor): KeyDraft {
  const draft = new KeyDraft();
  if (isSecretJwk(jwk)) draft.type = KeyType.Secret;
  else if (member(jwk, "priv")) draft.refuse(isAkp(jwk) ? ML_DSA : UNKNOWN_TYPE);
  else if (!member(jwk, "d")) return readJwk(jwk);
  else if (!readJwkType(draft, jwk).fault && !readNumbers(draft, jwk, redactor)) {
    draft.refuse(BROKEN_JWK);
  }
  return readPurpose(draft, jwk);
}

/** Says whether every required number is present, and each one is base64. */
function readNumbers(draft: KeyDraft, jwk: JsonValue, redactor: Redactor): bool {
  draft.privateNumber = secretNumber(jwk, "d", redactor);
  if (!draft.privateNumber) return false;
  if (draft.type != KeyType.Rsa) {
    if (!member(jwk, "x") && !member(jwk, "y")) return true;
    draft.material = number(jwk, "x");
    if (draft.type != KeyType.Ed25519) draft.exponentOrY = number(jwk, "y");
    return draft.material != null && (draft.exponentOrY != null || draft.type == KeyType.Ed25519);
  }

  draft.material = number(jwk, "n");
  draft.exponentOrY = number(jwk, "e");
  if (!draft.material || !draft.exponentOrY) return false;
  // With more than two primes, or without all that goes with them, d alone is used.
  if (member(jwk, "oth")) return true;
  for (let index = 0; index < FACTOR_MEMBERS.length; index++) {
    if (!member(jwk, FACTOR_MEMBERS[index])) return true;
  }
  const p = secretNumber(jwk, "p", redactor);
  const q = secretNumber(jwk, "q", redactor);
  const dP = secretNumber(jwk, "dp", redactor);
  const dQ = secretNumber(jwk, "dq", redactor);
  const qInv = secretNumber(jwk, "qi", redactor);
  if (p && q && dP && dQ && qInv) draft.factors = new RsaFactors(p, q, dP, dQ, qInv);
  return draft.factors != null;
}

function secretNumber(jwk: JsonValue, name: string, redactor: Redactor): SecretBytes | null {
  const value = member(jwk, name);
  const text = value && value.isString ? redactor.restore(value.bytes) : null;
  return text ? text.decodeBase64() : null;
}
