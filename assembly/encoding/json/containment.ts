// jsonb's `@>`. PostgreSQL compares every pair of array elements; here long arrays get an index.

import { markTemporaries, releaseTemporaries } from "../../runtime/arena";
import { Bytes, mixHash } from "../bytes";
import { JsonValue } from "./value";

/** Up to this many wanted elements, scanning for each costs no more than building an index. */
const MAX_SCANS = 4;

export function contains(value: JsonValue, wanted: JsonValue): bool {
  if (value.type != wanted.type) return false;
  if (wanted.isObject) return containsMembers(value, wanted);
  if (wanted.isArray) return containsElements(value, wanted);
  if (wanted.isNumber) {
    return signedWeight(value) == signedWeight(wanted) && digits(value).equals(digits(wanted));
  }
  return value.bytes.equals(wanted.bytes);
}

function signedWeight(value: JsonValue): i32 {
  const number = value.number;
  return number.weight * 2 + <i32>number.negative;
}

function digits(value: JsonValue): Bytes {
  const number = value.number;
  return new Bytes(number.digits, 2 * number.digitCount);
}

function containsMembers(object: JsonValue, wanted: JsonValue): bool {
  for (let index = 0; index < wanted.count; index++) {
    const member = object.getByKey(wanted.keyAt(index));
    if (!member || !contains(member, wanted.at(index))) return false;
  }
  return true;
}

function containsElements(array: JsonValue, wanted: JsonValue): bool {
  const leaves = wanted.count > MAX_SCANS ? new LeafIndex(array) : null;
  for (let index = 0; index < wanted.count; index++) {
    const element = wanted.at(index);
    if (!anyContains(array, leaves ? leaves.candidatesFor(element) : null, element)) return false;
  }
  return true;
}

/** With no `candidates`, every element is one. */
function anyContains(array: JsonValue, candidates: i32[] | null, wanted: JsonValue): bool {
  const count = candidates ? candidates.length : array.count;
  for (let index = 0; index < count; index++) {
    const mark = markTemporaries();
    const found = contains(array.at(candidates ? candidates[index] : index), wanted);
    releaseTemporaries(mark);
    if (found) return true;
  }
  return false;
}

/** An element can contain another only if it has each of its values, under the same keys. */
class LeafIndex {
  private readonly holders: Map<u64, i32[]> = new Map<u64, i32[]>();

  constructor(array: JsonValue) {
    const hashes: u64[] = [];
    for (let index = 0; index < array.count; index++) {
      hashes.length = 0;
      hashLeaves(array.at(index), 0, hashes);
      for (let leaf = 0; leaf < hashes.length; leaf++) this.add(hashes[leaf], index);
    }
  }

  /** The elements that have the rarest of `wanted`'s leaves. */
  candidatesFor(wanted: JsonValue): i32[] {
    const hashes: u64[] = [];
    hashLeaves(wanted, 0, hashes);
    let rarest: i32[] | null = null;
    for (let leaf = 0; leaf < hashes.length; leaf++) {
      if (!this.holders.has(hashes[leaf])) return [];
      const holders = this.holders.get(hashes[leaf]);
      if (!rarest || holders.length < rarest.length) rarest = holders;
    }
    return rarest!;
  }

  private add(hash: u64, element: i32): void {
    if (!this.holders.has(hash)) this.holders.set(hash, []);
    const holders = this.holders.get(hash);
    if (holders.length == 0 || holders[holders.length - 1] != element) holders.push(element);
  }
}

/** A container counts as a leaf too, because an empty one is contained in any of its type. */
function hashLeaves(value: JsonValue, path: u64, hashes: u64[]): void {
  const typed = mixHash(path + <u64>value.type + 1);
  if (value.isNumber) hashes.push(digits(value).hash(mixHash(typed + <u64>signedWeight(value))));
  else hashes.push(value.isString ? value.bytes.hash(typed) : typed);
  for (let index = 0; index < value.count; index++) {
    hashLeaves(value.at(index), value.isObject ? value.keyAt(index).hash(typed) : typed, hashes);
  }
}
