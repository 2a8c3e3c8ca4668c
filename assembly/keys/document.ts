// Finds the keys in a document of any form. What is not a key becomes a draft with a fault.

import { decodeLooseBase64 } from "../encoding/base64";
import { Bytes } from "../encoding/bytes";
import { fromDatabaseEncoding } from "../encoding/database-encoding";
import { JsonFault, JsonParser } from "../encoding/json/parser";
import { JsonValue } from "../encoding/json/value";
import { PEM_BEGIN, PemBlock, PemReader } from "../encoding/pem";
import { refuseIssuerCertificates } from "./certificate-chain";
import { readDerKey } from "./der-key";
import { KeyDraft } from "./draft";
import * as faults from "./faults";
import { readJwk } from "./jwk";
import { explainNonKey, hasPemAfterNote, isQuoted, looksLikeJson, trimPasted } from "./pasted-text";

export const MAX_DOCUMENT_SIZE = 1 << 20;
export const MAX_KEYS = 256;
/** How often quotes, base64 and JSON strings may wrap one another. */
const MAX_WRAPPINGS = 3;

/** Gives one draft at least. `document` is jsonb, or else UTF-8 text. */
export function readKeyDocument(document: Bytes, isJsonb: bool): KeyDraft[] {
  const reader = new DocumentReader();
  if (isJsonb) reader.readJson(JsonValue.fromJsonb(document), 0);
  else reader.readText(document, 0);
  if (reader.isFull) return [KeyDraft.refused(faults.TOO_MANY_KEYS)];
  refuseIssuerCertificates(reader.drafts);
  return reader.drafts;
}

class DocumentReader {
  readonly drafts: KeyDraft[] = [];
  /** JSON inside JSON is parsed once for each layer, and each time takes memory. */
  private jsonBudget: i32 = 2 * MAX_DOCUMENT_SIZE;

  get isFull(): bool {
    return this.drafts.length > MAX_KEYS;
  }

  readText(pasted: Bytes, wrappings: i32): void {
    const text = trimPasted(pasted);
    const mayUnwrap = wrappings < MAX_WRAPPINGS;
    const parser = new JsonParser();
    const isJson = looksLikeJson(text) && mayUnwrap && text.length <= this.jsonBudget;
    if (isJson) this.jsonBudget -= text.length;
    const json = isJson ? parser.parse(text) : null;
    if (json) {
      this.readJson(json, wrappings);
    } else if (isQuoted(text) && mayUnwrap) {
      this.readText(text.slice(1, text.length - 1), wrappings + 1);
    } else if (isJson && !(parser.fault == JsonFault.SYNTAX && hasPemAfterNote(text))) {
      this.refuse(faults.invalidJson(parser.fault));
    } else if (text.includes(PEM_BEGIN)) {
      const blocks = new PemReader(text);
      for (let block = blocks.next(); block && !this.isFull; block = blocks.next()) {
        this.drafts.push(readPemBlock(block));
      }
    } else if (!this.readBase64(text, wrappings)) {
      this.refuse(explainNonKey(text));
    }
  }

  readJson(json: JsonValue, wrappings: i32): void {
    const keys = json.get("keys");
    const realmKey = json.get("realm") ? json.get("public_key") : null;
    if (json.get("kty") || !json.isContainer) this.readEntry(json, wrappings);
    else if (keys && keys.isArray) this.readEntries(keys, wrappings);
    else if (json.isArray) this.readEntries(json, wrappings);
    else if (json.get("jwks_uri")) this.refuse(faults.DISCOVERY_DOCUMENT);
    else if (realmKey) this.readEntry(realmKey, wrappings);
    else if (holdsKeysById(json)) this.readEntries(json, wrappings);
    else this.refuse(faults.UNKNOWN_JSON);
  }

  private readEntries(entries: JsonValue, wrappings: i32): void {
    const drafts = this.drafts;
    if (entries.count == 0) this.refuse(faults.NO_KEYS);
    for (let index = 0; index < entries.count && !this.isFull; index++) {
      let added = drafts.length;
      this.readEntry(entries.at(index), wrappings);
      for (; entries.isObject && added < drafts.length; added++) {
        if (!drafts[added].id) drafts[added].id = entries.keyAt(index);
      }
    }
  }

  private readEntry(entry: JsonValue, wrappings: i32): void {
    const text = entry.isString ? fromDatabaseEncoding(entry.bytes) : null;
    if (text) this.readText(text, wrappings + 1);
    else if (entry.isObject) this.drafts.push(readJwk(entry));
    else this.refuse(faults.UNKNOWN_JSON);
  }

  /** Bare DER, or a whole PEM or JWK that was encoded to fit an environment variable. */
  private readBase64(text: Bytes, wrappings: i32): bool {
    const decoded = decodeLooseBase64(text);
    if (!decoded) return false;
    const draft = readDerKey(decoded);
    if (draft) {
      this.drafts.push(draft);
      return true;
    }
    const isWrapped = decoded.includes(PEM_BEGIN) || decoded.includes('"kty"');
    if (!isWrapped || wrappings >= MAX_WRAPPINGS) return false;
    this.readText(decoded, wrappings + 1);
    return true;
  }

  private refuse(fault: faults.KeyFault): void {
    this.drafts.push(KeyDraft.refused(fault));
  }
}

function holdsKeysById(object: JsonValue): bool {
  for (let index = 0; index < min(object.count, MAX_KEYS + 1); index++) {
    const value = object.at(index);
    if (value.get("kty")) return true;
    // "M" is how any DER sequence starts in base64.
    if (value.isString && (value.bytes.includes(PEM_BEGIN) || value.bytes.startsWith("M"))) {
      return true;
    }
  }
  return false;
}

/** The label only explains a block whose contents do not explain themselves. */
function readPemBlock(block: PemBlock): KeyDraft {
  // Diffie-Hellman parameters have the very structure of a PKCS#1 key.
  if (block.label.includes("PARAMETERS")) return KeyDraft.refused(faults.PARAMETERS);
  const der = block.der;
  const draft = der ? readDerKey(der) : null;
  if (draft) return draft;
  if (block.label.includes("PRIVATE")) return KeyDraft.refused(faults.PRIVATE_KEY);
  return KeyDraft.refused(der ? faults.BROKEN_DER : faults.BROKEN_PEM);
}
