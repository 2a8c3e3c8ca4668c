// Private keys in PKCS#8 (RFC 5958), PKCS#1 (RFC 8017, A.1.2) and SEC 1 (RFC 5915).

import { Bytes } from "pgjwt-wasm/sdk/unstable";
import { SecretBytes, SecretDer } from "../../constant-time/bytes";
import { RsaFactors } from "../../constant-time/rsa";
import { DerReader, Tag } from "../../encoding/der";
import { isMlDsa, KeyType } from "../../signature/algorithms";
import { readCurve, readDerKey, readKeyType, readPublicNumbers } from "../der-key";
import { KeyDraft } from "../draft";
import { UNKNOWN_CURVE } from "../faults";
import * as faults from "./faults";

type Reader = DerReader<SecretDer>;

const PKCS12_VERSION: u32 = 3;

/** Tells the forms apart by their structure, and reads public ones too. Gives null for any other. */
export function readPrivateDer(der: SecretBytes): KeyDraft | null {
  const whole = new SecretDer(der);
  const document = new DerReader<SecretDer>(whole);
  const outer = enterOnly(document);
  const hasInteger = outer.nextTag == Tag.Integer;
  const first = outer.read(hasInteger ? Tag.Integer : Tag.Sequence);
  if (document.failed) return null;
  if (!hasInteger && outer.nextTag == Tag.OctetString) return KeyDraft.refused(faults.ENCRYPTED);
  // Every private form that is not encrypted starts with a version.
  if (!hasInteger || first.length != 1) return readDerKey(whole.disclose());
  if (first.disclose().at(0) == PKCS12_VERSION) return KeyDraft.refused(faults.PKCS12);

  const draft = new KeyDraft();
  let isSound = true;
  if (outer.nextTag == Tag.Integer) readRsa(draft, outer);
  else if (outer.nextTag == Tag.OctetString) isSound = readEc(draft, outer, false);
  else isSound = readPkcs8(draft, outer);
  return isSound && !document.failed ? draft : null;
}

function enterOnly(reader: Reader): Reader {
  const contents = reader.enter(Tag.Sequence);
  reader.expectEnd();
  return contents;
}

/** Says whether the public parts are well formed, since their errors do not reach `outer`. */
function readPkcs8(draft: KeyDraft, outer: Reader): bool {
  const algorithm = new DerReader<Bytes>(outer.read(Tag.Sequence).disclose());
  const isKnown = readKeyType(draft, algorithm);
  const inner = outer.enter(Tag.OctetString);
  if (isMlDsa(draft.type)) draft.refuse(faults.ML_DSA);
  if (algorithm.failed || !isKnown || isMlDsa(draft.type)) return !algorithm.failed;

  if (draft.type == KeyType.Ed25519) {
    draft.privateNumber = inner.read(Tag.OctetString).contents;
    inner.expectEnd();
  } else {
    const numbers = enterOnly(inner);
    numbers.read(Tag.Integer); // version
    if (draft.type == KeyType.Rsa) readRsa(draft, numbers);
    else if (!readEc(draft, numbers, true)) return false;
  }
  if (outer.nextTag == Tag.Context0) outer.read(Tag.Context0); // attributes
  return readStatedKey(draft, outer);
}

function readRsa(draft: KeyDraft, numbers: Reader): void {
  draft.type = KeyType.Rsa;
  draft.material = numbers.read(Tag.Integer).disclose();
  draft.exponentOrY = numbers.read(Tag.Integer).disclose();
  draft.privateNumber = numbers.read(Tag.Integer).contents;
  const p = numbers.read(Tag.Integer).contents;
  const q = numbers.read(Tag.Integer).contents;
  const dP = numbers.read(Tag.Integer).contents;
  const dQ = numbers.read(Tag.Integer).contents;
  const qInv = numbers.read(Tag.Integer).contents;
  // With more than two primes, d alone is used.
  if (numbers.nextTag == Tag.Sequence) numbers.read(Tag.Sequence);
  else draft.factors = new RsaFactors(p, q, dP, dQ, qInv);
  numbers.expectEnd();
}

function readEc(draft: KeyDraft, parts: Reader, hasCurve: bool): bool {
  draft.privateNumber = parts.read(Tag.OctetString).contents;
  if (parts.nextTag == Tag.Context0) {
    const outerType = draft.type;
    const parameters = new DerReader<Bytes>(parts.read(Tag.Context0).disclose());
    if (!readCurve(draft, parameters)) return !parameters.failed;
    if (hasCurve && draft.type != outerType) return false;
  } else if (!hasCurve) {
    draft.refuse(UNKNOWN_CURVE);
    return true;
  }
  return readStatedKey(draft, parts);
}

/** The optional public key that ends a private one. PKCS#8 may state it a second time. */
function readStatedKey(draft: KeyDraft, parts: Reader): bool {
  let bits: Bytes | null = null;
  if (parts.nextTag == Tag.Context1)
    bits = parts.enter(Tag.Context1).read(Tag.BitString).disclose();
  else if (parts.nextTag == Tag.Implicit1) bits = parts.read(Tag.Implicit1).disclose();
  parts.expectEnd();
  if (!bits) return true;
  if (bits.length == 0 || bits.at(0) != 0) return false;

  const stated = draft.material ? new KeyDraft() : draft;
  const reader = new DerReader<Bytes>(bits);
  stated.type = draft.type;
  readPublicNumbers(stated, bits.slice(1), reader);
  if (stated != draft && !draft.statesSameKeyAs(stated)) draft.refuse(faults.MISMATCH);
  return !reader.failed;
}
