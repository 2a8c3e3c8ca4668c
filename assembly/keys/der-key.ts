// SubjectPublicKeyInfo and certificates (RFC 5280), and PKCS#1 public keys (RFC 8017).

import { Bytes } from "pgjwt-wasm/sdk/unstable";
import { DerReader, Tag } from "../encoding/der";
import { hex } from "../encoding/hex";
import { HashName } from "../hash/sha2";
import { isMlDsa, KeyType, selectAlgorithms } from "../signature/algorithms";
import { KeyDraft } from "./draft";
import * as faults from "./faults";

const OID_RSA = hex("2a864886f70d010101");
const OID_RSA_PSS = hex("2a864886f70d01010a");
const OID_MGF1 = hex("2a864886f70d010108");
const OID_EC = hex("2a8648ce3d0201");
const OID_ED25519 = hex("2b6570");
const OID_ML_DSA_44 = hex("608648016503040311");
const OID_ML_DSA_65 = hex("608648016503040312");
const OID_ML_DSA_87 = hex("608648016503040313");
const OID_P256 = hex("2a8648ce3d030107");
const OID_P384 = hex("2b81040022");
const OID_P521 = hex("2b81040023");
const OID_SHA256 = hex("608648016503040201");
const OID_SHA384 = hex("608648016503040202");
const OID_SHA512 = hex("608648016503040203");
const DEFAULT_SALT_LENGTH = 20;

const enum PointForm {
  EvenY = 2,
  OddY = 3,
  Uncompressed = 4,
}

/** Tells the forms apart by their structure. Gives null if the bytes are none of them. */
export function readDerKey(der: Bytes): KeyDraft | null {
  const draft = new KeyDraft();
  const document = new DerReader<Bytes>(der);
  const outer = document.enter(Tag.Sequence);
  document.expectEnd();
  if (outer.nextTag == Tag.Integer) {
    const number = outer.read(Tag.Integer);
    // Every private form that is not encrypted starts with a version.
    if (number.length == 1) draft.refuse(faults.PRIVATE_KEY);
    else readRsaNumbers(draft, number, outer);
  } else {
    const inner = outer.enter(Tag.Sequence);
    if (inner.nextTag != Tag.ObjectId) readCertificate(draft, inner);
    else if (outer.nextTag == Tag.OctetString) draft.refuse(faults.PRIVATE_KEY);
    else readPublicKeyInfo(draft, inner, outer);
  }
  return document.failed ? null : draft;
}

function readRsaNumbers(draft: KeyDraft, modulus: Bytes, rest: DerReader): void {
  draft.type = KeyType.Rsa;
  draft.material = modulus;
  draft.exponentOrY = rest.read(Tag.Integer);
  rest.expectEnd();
}

/** Only the names and the key are read: neither the signature nor the dates are checked. */
function readCertificate(draft: KeyDraft, body: DerReader): void {
  if (body.nextTag == Tag.Context0) body.read(Tag.Context0); // version
  body.read(Tag.Integer); // serial number
  body.read(Tag.Sequence); // signature algorithm
  draft.issuer = body.read(Tag.Sequence);
  body.read(Tag.Sequence); // validity
  draft.subject = body.read(Tag.Sequence);
  const info = body.enter(Tag.Sequence);
  readPublicKeyInfo(draft, info.enter(Tag.Sequence), info);
}

function readPublicKeyInfo(draft: KeyDraft, algorithm: DerReader, rest: DerReader): void {
  const isKnown = readKeyType(draft, algorithm);
  const key = rest.readBits();
  rest.expectEnd();
  if (isKnown) readPublicNumbers(draft, key, rest);
}

/** Reads an AlgorithmIdentifier. Says whether the type is supported. */
export function readKeyType(draft: KeyDraft, algorithm: DerReader): bool {
  const oid = algorithm.read(Tag.ObjectId);
  if (oid.equals(OID_RSA) || oid.equals(OID_RSA_PSS)) {
    draft.type = KeyType.Rsa;
    if (oid.equals(OID_RSA_PSS)) restrictToPss(draft, algorithm);
  } else if (oid.equals(OID_EC)) {
    return readCurve(draft, algorithm);
  } else if (oid.equals(OID_ED25519)) {
    draft.type = KeyType.Ed25519;
  } else if (oid.equals(OID_ML_DSA_44)) {
    draft.type = KeyType.MlDsa44;
  } else if (oid.equals(OID_ML_DSA_65)) {
    draft.type = KeyType.MlDsa65;
  } else if (oid.equals(OID_ML_DSA_87)) {
    draft.type = KeyType.MlDsa87;
  } else {
    draft.refuse(faults.UNKNOWN_TYPE);
    return false;
  }
  return true;
}

export function readCurve(draft: KeyDraft, parameters: DerReader): bool {
  const curve = parameters.nextTag == Tag.ObjectId ? parameters.read(Tag.ObjectId) : null;
  if (curve && curve.equals(OID_P256)) draft.type = KeyType.P256;
  else if (curve && curve.equals(OID_P384)) draft.type = KeyType.P384;
  else if (curve && curve.equals(OID_P521)) draft.type = KeyType.P521;
  else {
    const isExplicit = !curve && parameters.nextTag == Tag.Sequence;
    draft.refuse(isExplicit ? faults.EXPLICIT_CURVE : faults.UNKNOWN_CURVE);
    return false;
  }
  return true;
}

/** The draft's type must be known. Marks `parent` as failed if the numbers are malformed. */
export function readPublicNumbers(draft: KeyDraft, key: Bytes, parent: DerReader): void {
  if (draft.type == KeyType.Rsa) {
    const wrapper = new DerReader<Bytes>(key, parent);
    const numbers = wrapper.enter(Tag.Sequence);
    wrapper.expectEnd();
    readRsaNumbers(draft, numbers.read(Tag.Integer), numbers);
  } else if (draft.type == KeyType.Ed25519 || isMlDsa(draft.type)) {
    draft.material = key;
  } else {
    readEcPoint(draft, key);
  }
}

/**
 * An RSASSA-PSS key is for PSS alone. Its parameters, if any, name the one hash, the mask's hash
 * and the shortest salt (RFC 4055, 3.1). A JWT has one hash for both, and a salt as long as
 * that hash.
 */
function restrictToPss(draft: KeyDraft, algorithm: DerReader): void {
  draft.algorithms = selectAlgorithms<bool>((each, wanted) => each.isPss == wanted, true);
  if (algorithm.nextTag != Tag.Sequence) return;
  const parameters = algorithm.enter(Tag.Sequence);
  const hash = parameters.nextTag == Tag.Context0 ? readHash(parameters.enter(Tag.Context0)) : 0;
  let maskHash = 0;
  if (parameters.nextTag == Tag.Context1) {
    const mask = parameters.enter(Tag.Context1).enter(Tag.Sequence);
    if (mask.read(Tag.ObjectId).equals(OID_MGF1)) maskHash = readHash(mask);
  }
  const saltLength = readSmallInteger(parameters, Tag.Context2, DEFAULT_SALT_LENGTH);
  const trailer = readSmallInteger(parameters, Tag.Context3, 1);
  parameters.expectEnd();
  draft.algorithms &= selectAlgorithms<i32>((each, wanted) => each.hash == wanted, hash);
  if (maskHash != hash || saltLength > hash || trailer != 1) draft.refuse(faults.OTHER_PSS);
}

/** Gives 0 for a hash that no JWT algorithm uses, such as the default, SHA-1. */
function readHash(reader: DerReader): i32 {
  const oid = reader.enter(Tag.Sequence).read(Tag.ObjectId);
  if (oid.equals(OID_SHA256)) return HashName.Sha256;
  if (oid.equals(OID_SHA384)) return HashName.Sha384;
  return oid.equals(OID_SHA512) ? HashName.Sha512 : 0;
}

/** A number of more than one byte counts as huge. */
function readSmallInteger(reader: DerReader, tag: Tag, byDefault: i32): i32 {
  if (reader.nextTag != tag) return byDefault;
  const digits = reader.enter(tag).read(Tag.Integer);
  return digits.length == 1 ? digits.at(0) : i32.MAX_VALUE;
}

/** SEC 1, section 2.3.4. */
function readEcPoint(draft: KeyDraft, point: Bytes): void {
  const form = point.length > 0 ? point.at(0) : 0;
  if (form == PointForm.EvenY || form == PointForm.OddY) {
    draft.material = point.slice(1);
    draft.isYOdd = form == PointForm.OddY;
  } else if (form == PointForm.Uncompressed) {
    draft.material = point.slice(1, 1 + point.length / 2);
    draft.exponentOrY = point.slice(1 + point.length / 2);
  } else {
    draft.refuse(faults.OFF_CURVE);
  }
}
