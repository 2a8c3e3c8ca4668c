// The copy of the trust store by which a token is judged before its connection has a database:
//
//   {"version": 1, "issuers": {"https://auth.example/": {"keys": "…", "policy": {…}}}}
//
// Any fault in it is an error, whichever issuer it is in. Only the keys wait until they are used.

import {
  Bytes,
  BytesBuilder,
  JsonParser,
  JsonValue,
  markTemporaries,
  releaseTemporaries,
} from "pgjwt-wasm/sdk/unstable";
import { badCall, quoteName } from "./bad-call";
import { Policy, requireAudience } from "./policy";

/** ext/connect/trust_file.c stops reading once it is past this. */
export const MAX_TRUST_FILE_SIZE = 2 << 20;
const VERSION = "1";

export class TrustFileEntry {
  constructor(private readonly json: JsonValue) {}

  get keys(): Bytes {
    return this.json.getString("keys")!;
  }

  get policy(): JsonValue {
    return this.json.get("policy")!;
  }
}

/** Gives the object that holds each issuer's entry. */
export function readTrustFile(contents: Bytes): JsonValue {
  if (contents.length == 0) invalidTrustFile("It is empty.");
  const parser = new JsonParser();
  const parsed = parser.parse(contents);
  if (!parsed) invalidTrustFile(`It ${parser.fault}.`);
  const file = parsed!;

  const version = file.get("version");
  if (!version || !version.isNumber) invalidTrustFile("It has no version number.");
  const digits = new BytesBuilder();
  version!.number.print(digits);
  if (!digits.finish().is(VERSION)) {
    invalidTrustFile(`Its version is not ${VERSION}, the only one that this library reads.`);
  }
  const issuers = file.get("issuers");
  if (!issuers || !issuers.isObject || file.count != 2) {
    invalidTrustFile("It must have a version and an object of issuers, and nothing else.");
  }
  for (let index = 0; index < issuers!.count; index++) {
    const mark = markTemporaries();
    checkEntry(issuers!.keyAt(index), issuers!.at(index));
    releaseTemporaries(mark);
  }
  return issuers!;
}

function checkEntry(issuer: Bytes, entry: JsonValue): void {
  const policy = entry.get("policy");
  if (!policy || !entry.getString("keys") || entry.count != 2) {
    invalidTrustFile(
      `The issuer ${quoteName(issuer)} must have a string of keys and a policy, and nothing else.`,
    );
  }
  requireAudience(new Policy(policy!));
}

function invalidTrustFile(cause: string): void {
  badCall("invalid trust file", `${cause} Write it again with pgjwt-wasm keys export.`);
}
