// The trust file, as a login's source of trust and as SQL sees it.

import { Jsonb, SetOf } from "pgjwt-wasm/sdk";
import {
  Bytes,
  Deferred,
  JsonValue,
  markTemporaries,
  releaseTemporaries,
  Utf8,
} from "pgjwt-wasm/sdk/unstable";
import { keySetFor } from "../../keys/cache";
import { badCall } from "../bad-call";
import { Policy } from "../policy";
import { Principal } from "../principal";
import { Trust, TrustedIssuer } from "../trust";
import { MAX_TRUST_FILE_SIZE, readTrustFile, TrustFileEntry } from "../trust-file";
import { requireUsable, storedText } from "./arguments";

/** Only for use before a database is chosen, when text is not converted from UTF-8. */
export class TrustFile extends Trust {
  private readonly issuers: JsonValue;

  constructor(contents: Deferred<Bytes>) {
    super();
    this.issuers = fetchIssuers(contents);
  }

  protected open(name: Bytes, _iss: Bytes | null): TrustedIssuer | null {
    const json = this.issuers.getByKey(name);
    if (!json) return null;
    const entry = new TrustFileEntry(json);
    const policy = new Policy(entry.policy);
    return new TrustedIssuer(name, policy, requireUsable(keySetFor(entry.keys, false)));
  }

  /** The file has no disabled issuers. The database then refuses what a template here lets in. */
  protected firstNameFrom(from: Bytes): Bytes | null {
    let first = -1;
    for (let index = 0; index < this.issuers.count; index++) {
      const mark = markTemporaries();
      const name = this.issuers.keyAt(index);
      const isEarliest = first < 0 || sortsBefore(name, this.issuers.keyAt(first));
      if (isEarliest && !sortsBefore(name, from)) first = index;
      releaseTemporaries(mark);
    }
    return first < 0 ? null : this.issuers.keyAt(first);
  }

  /** That is for the database to say. */
  isRevoked(_principal: Principal): bool {
    return false;
  }

  explainUnknownIssuer(hasIss: bool): string {
    const issuer = hasIss ? "The token's iss" : "The token has no iss, and the issuer ''";
    return `${issuer} is not in the trust file. Give its policy a login member, and run pgjwt-wasm keys export unless pgjwt_wasm_sync keeps the file.`;
  }
}

function sortsBefore(left: Bytes, right: Bytes): bool {
  const order = memory.compare(left.start, right.start, min(left.length, right.length));
  return order < 0 || (order == 0 && left.length < right.length);
}

function fetchIssuers(contents: Deferred<Bytes>): JsonValue {
  if (contents.byteLength > MAX_TRUST_FILE_SIZE) {
    badCall(
      "the trust file is too large",
      "It is larger than the limit of 2097152 bytes. It holds the keys of every issuer whose policy has login, so take login from those that do not need it.",
    );
  }
  return readTrustFile(contents.fetch());
}

class ExportedIssuer {
  issuer: Utf8 | null = null;
  keys: Utf8 | null = null;
  policy: Jsonb | null = null;
}

/** The issuers in a trust file. It is an error if the server would refuse the file. */
@sql({ volatility: "immutable", parallel: "safe", cost: 1000, rows: 5 })
export function jwtInspectTrustFile(contents: Deferred<Bytes>): SetOf<ExportedIssuer> {
  const issuers = fetchIssuers(contents);
  const rows = new Array<ExportedIssuer>(issuers.count);
  for (let index = 0; index < rows.length; index++) {
    const entry = new TrustFileEntry(issuers.at(index));
    const row = new ExportedIssuer();
    row.issuer = storedText(issuers.keyAt(index));
    row.keys = storedText(entry.keys);
    row.policy = new Jsonb(entry.policy);
    rows[index] = row;
  }
  return rows;
}
