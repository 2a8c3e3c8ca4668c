// Parsed key documents, found again by their full bytes. When the space is full it is emptied:
// parsing again is cheap, and nothing can go stale in part.

import { Bytes, Region, wipeWhenCallEnds } from "pgjwt-wasm/sdk/unstable";
import { KeyType } from "../signature/algorithms";
import { readKeyDocument } from "./document";
import { MAX_DOCUMENT_SIZE } from "./document-reader";
import { KeyDraft } from "./draft";
import { isPrivateKey, KEY_AS_SECRET, LONG_SECRET, TOO_LARGE } from "./faults";
import { KEY_FOOTPRINT, screenDraft } from "./key";
import { KeySet } from "./key-set";

/** Holds the worst document: its megabyte, nearly as much in secrets or issuers, and 256 keys with ids. */
const CACHE_SIZE = 4608 << 10;
const SET_FOOTPRINT = 8 << 10;
const BUCKET_COUNT = 1024;

class Entry {
  constructor(
    readonly document: Bytes,
    readonly isJsonb: bool,
    readonly keys: KeySet,
    readonly next: Entry | null,
  ) {}

  isFor(document: Bytes, isJsonb: bool): bool {
    return this.isJsonb == isJsonb && this.document.equals(document);
  }
}

const REGION = new Region(CACHE_SIZE);
const BUCKETS = new StaticArray<Entry | null>(BUCKET_COUNT);
/** Most connections see one document, which is then recognised without being hashed. */
let latest: Entry | null = null;

/** The set lasts until the next call of this function. `document` is jsonb or UTF-8 text. */
export function keySetFor(document: Bytes, isJsonb: bool): KeySet {
  // Converting to UTF-8 can have made it longer than it was in the database.
  if (document.length > MAX_DOCUMENT_SIZE) return oversizedKeySet();
  let entry = latest;
  if (entry && entry.isFor(document, isJsonb)) return entry.keys;

  const bucket = (<i32>document.hash()) & (BUCKET_COUNT - 1);
  entry = BUCKETS[bucket];
  while (entry && !entry.isFor(document, isJsonb)) entry = entry.next;
  if (!entry) {
    const drafts = readKeyDocument(document, isJsonb);
    for (let index = 0; index < drafts.length; index++) screenDraft(drafts[index]);
    if (mayHoldPrivateKey(document, drafts)) {
      wipeWhenCallEnds();
      return new KeySet(drafts);
    }
    entry = addEntry(bucket, document, isJsonb, drafts);
  }
  latest = entry;
  return entry.keys;
}

export function oversizedKeySet(): KeySet {
  return new KeySet([KeyDraft.refused(TOO_LARGE)]);
}

/**
 * Errs towards true. A private PEM can be in a JSON member that is never parsed, or in a secret too
 * long to search. And a document with no readable key may be a private one that was damaged.
 */
function mayHoldPrivateKey(document: Bytes, drafts: KeyDraft[]): bool {
  return (
    document.includes("PRIVATE KEY") ||
    drafts.some((draft) => isPrivateKey(draft.fault) || draft.hasPrivateMembers) ||
    drafts.some((draft) => draft.fault == KEY_AS_SECRET || draft.fault == LONG_SECRET) ||
    drafts.every((draft) => !draft.material)
  );
}

function addEntry(bucket: i32, document: Bytes, isJsonb: bool, drafts: KeyDraft[]): Entry {
  let footprint = SET_FOOTPRINT + document.length;
  for (let index = 0; index < drafts.length; index++) footprint += footprintOf(drafts[index]);
  if (REGION.available < <usize>footprint) {
    REGION.clear();
    BUCKETS.fill(null);
  }
  REGION.enter();
  const entry = new Entry(document.copy(), isJsonb, new KeySet(drafts), BUCKETS[bucket]);
  REGION.leave();
  BUCKETS[bucket] = entry;
  return entry;
}

function footprintOf(draft: KeyDraft): i32 {
  const secret = draft.type == KeyType.Secret ? draft.material : null;
  return KEY_FOOTPRINT + sizeOf(draft.id) + sizeOf(draft.tokenIssuer) + sizeOf(secret);
}

function sizeOf(bytes: Bytes | null): i32 {
  return bytes ? bytes.length : 0;
}
