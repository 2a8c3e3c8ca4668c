// Signing, with HMAC only: the database holds no private keys.

import { Char } from "../../encoding/ascii";
import { encodeBase64Url } from "../../encoding/base64";
import { BytesBuilder } from "../../encoding/builder";
import { Bytes } from "../../encoding/bytes";
import { fromDatabaseEncoding } from "../../encoding/database-encoding";
import { JsonFault, JsonParser } from "../../encoding/json/parser";
import { printJson, printJsonString } from "../../encoding/json/printer";
import { JsonValue } from "../../encoding/json/value";
import { SHORT_SECRET } from "../../keys/faults";
import { Key } from "../../keys/key";
import { KeySet } from "../../keys/key-set";
import { raise } from "../../sdk/errors";
import { Utf8 } from "../../sdk/types";
import { Algorithm, findAlgorithm, KeyType } from "../../signature/algorithms";
import { SecretVerifier } from "../../signature/secret";
import { badCall } from "../bad-call";
import { MAX_TOKEN_SIZE, TOKEN_TOO_LARGE } from "../token";
import { fetchAlgorithm, Json, Keys, Text } from "./arguments";

/** jsonb takes up to six times the room of its text, as in [0,0,0]. */
const MAX_JSONB_SIZE = 6 * MAX_TOKEN_SIZE;

function cannotSign(detail: string): void {
  badCall("cannot sign the token", detail);
}

function checkSize(size: i32, limit: i32): void {
  if (size > limit) raise("54000", "cannot sign the token", TOKEN_TOO_LARGE.detail);
}

function fetchObject(json: Json, name: string): JsonValue {
  checkSize(json.byteLength, MAX_JSONB_SIZE);
  const value = json.fetch().value;
  if (!value.isObject) cannotSign(`The ${name} must be a JSON object.`);
  return value;
}

/** The first secret that may sign, and has the header's kid if both have one. */
function chooseKey(keys: KeySet, algorithm: Algorithm, keyId: Bytes | null): Key {
  const fault = keys.fault;
  let detail = `No key is a secret that may sign ${algorithm.name} with this kid. Make one with jwt_secret().`;
  if (fault) detail = fault.detail;
  for (let index = 0; index < keys.keys.length; index++) {
    const key = keys.keys[index];
    const id = key.id;
    if (keyId && id && !id.equals(keyId)) continue;
    if (key.signs & algorithm.bit) return key;
    if (key.tooShortFor & algorithm.bit) detail = SHORT_SECRET.detail;
  }
  cannotSign(detail);
  return unreachable();
}

function printHeader(header: JsonValue, algorithm: Algorithm, key: Key): BytesBuilder {
  const text = new BytesBuilder().ascii(`{"alg":"${algorithm.name}"`);
  if (!header.get("typ")) text.ascii(',"typ":"JWT"');
  const id = key.id;
  if (id && !header.get("kid")) printJsonString(text.ascii(',"kid":'), id);
  for (let index = 0; index < header.count && text.length <= MAX_TOKEN_SIZE; index++) {
    const name = header.keyAt(index);
    const value = header.at(index);
    if (!name.is("alg")) {
      printJsonString(text.byte(Char.Comma), name).byte(Char.Colon);
      printJson(text, value, MAX_TOKEN_SIZE);
    } else if (!value.isString || findAlgorithm(value.bytes, false) != algorithm) {
      cannotSign("The header's alg differs from the algorithm argument.");
    }
  }
  return text.byte(Char.CloseBrace);
}

/** Reading the JSON back ensures that we never sign what we would refuse as malformed. */
function encodePart(printed: BytesBuilder, name: string): Bytes {
  checkSize(printed.length, MAX_TOKEN_SIZE);
  const utf8 = fromDatabaseEncoding(printed.finish());
  if (!utf8) cannotSign(`The ${name} ${JsonFault.UTF8}.`);
  const parser = new JsonParser();
  if (!parser.parse(utf8!)) cannotSign(`The ${name} ${parser.fault}.`);
  return encodeBase64Url(utf8!);
}

function sign(payloadJson: Json, keys: Keys, name: Text, headerJson: Json): Utf8 {
  const algorithm = fetchAlgorithm(name);
  if (!algorithm || algorithm.keyType != KeyType.Secret) {
    cannotSign("The algorithm must be HS256, HS384 or HS512.");
  }
  const header = fetchObject(headerJson, "header");
  const payload = new BytesBuilder();
  printJson(payload, fetchObject(payloadJson, "payload"), MAX_TOKEN_SIZE);
  const key = chooseKey(keys.fetch(), algorithm!, header.getString("kid"));

  const token = new BytesBuilder()
    .bytes(encodePart(printHeader(header, algorithm!, key), "header"))
    .byte(Char.Dot)
    .bytes(encodePart(payload, "payload"));
  const signature = (<SecretVerifier>key.verifier!).sign(algorithm!, token.finish());
  token.byte(Char.Dot).bytes(encodeBase64Url(signature));
  checkSize(token.length, MAX_TOKEN_SIZE);
  return new Utf8(token.finish());
}

/** Signs a payload with an HMAC secret from jwt_secret. */
@sql({
  volatility: "immutable",
  parallel: "safe",
  cost: 200,
  defaults: { algorithm: "'HS256'", header: "'{}'" },
})
export function jwtSign(payload: Json, key: Text, algorithm: Text, header: Json): Utf8 {
  return sign(payload, Keys.text(key), algorithm, header);
}

@sql({ overloads: "jwtSign" })
export function jwtSignJsonb(payload: Json, key: Json, algorithm: Text, header: Json): Utf8 {
  return sign(payload, Keys.json(key), algorithm, header);
}
