import { Bytes } from "../bytes";
import {
  alignToWord,
  ARRAY_FLAG,
  COUNT_MASK,
  ENTRY_HAS_OFFSET,
  ENTRY_SIZE_MASK,
  ENTRY_TYPE_SHIFT,
  JsonType,
  OBJECT_FLAG,
  SCALAR_FLAG,
} from "./layout";
import { JsonNumber } from "./numeric";

/**
 * A value inside well-formed jsonb. Checks read the very bytes that the caller gets back, so the
 * two cannot disagree about duplicates or escapes. Strings are in the database's encoding.
 */
export class JsonValue {
  constructor(
    readonly type: JsonType,
    /** A string's text, a number's numeric, or a whole container. */
    readonly bytes: Bytes,
  ) {}

  /** `jsonb` must start on a multiple of four. */
  static fromJsonb(jsonb: Bytes): JsonValue {
    const header = load<u32>(jsonb.start);
    const root = new JsonValue(header & OBJECT_FLAG ? JsonType.Object : JsonType.Array, jsonb);
    return header & SCALAR_FLAG ? root.at(0) : root;
  }

  toJsonb(): Bytes {
    if (this.isContainer) return this.bytes;
    const length = this.bytes.length;
    const jsonb = Bytes.allocate(8 + length);
    store<u32>(jsonb.start, ARRAY_FLAG | SCALAR_FLAG | 1);
    store<u32>(jsonb.start, ENTRY_HAS_OFFSET | (this.type << ENTRY_TYPE_SHIFT) | length, 4);
    jsonb.write(8, this.bytes);
    return jsonb;
  }

  @inline
  get isContainer(): bool {
    return this.type >= JsonType.Array;
  }

  @inline
  get isObject(): bool {
    return this.type == JsonType.Object;
  }

  @inline
  get isArray(): bool {
    return this.type == JsonType.Array;
  }

  @inline
  get isString(): bool {
    return this.type == JsonType.String;
  }

  @inline
  get isNumber(): bool {
    return this.type == JsonType.Number;
  }

  get number(): JsonNumber {
    assert(this.isNumber, "the JSON value is not a number");
    return new JsonNumber(this.bytes.start, this.bytes.length);
  }

  /** Elements or members; 0 for a scalar. */
  @inline
  get count(): i32 {
    return this.isContainer ? load<u32>(this.bytes.start) & COUNT_MASK : 0;
  }

  /** An array's element, or the value of an object's member. */
  at(index: i32): JsonValue {
    assert(<u32>index < <u32>this.count, "JSON index out of range");
    const child = this.isObject ? this.count + index : index;
    let type = <JsonType>((this.entry(child) >> ENTRY_TYPE_SHIFT) & 7);
    let start = this.data + this.offsetOf(child);
    const end = this.endOf(child, start);
    if (type == JsonType.Number || type == JsonType.Array) start = alignToWord(start);
    if (type == JsonType.Array && load<u32>(start) & OBJECT_FLAG) type = JsonType.Object;
    return new JsonValue(type, new Bytes(start, <i32>(end - start), this.bytes.owner));
  }

  keyAt(index: i32): Bytes {
    assert(this.isObject && <u32>index < <u32>this.count, "JSON index out of range");
    const start = this.data + this.offsetOf(index);
    return new Bytes(start, <i32>(this.endOf(index, start) - start), this.bytes.owner);
  }

  /** Gives null if there is no such member, or this is no object. `name` must be ASCII. */
  get(name: string): JsonValue | null {
    return this.search<u16>(changetype<usize>(name), name.length);
  }

  getByKey(key: Bytes): JsonValue | null {
    return this.search<u8>(key.start, key.length);
  }

  /** Gives null unless the member is a string. */
  getString(name: string): Bytes | null {
    const member = this.get(name);
    return member && member.isString ? member.bytes : null;
  }

  /**
   * The address of the jsonb entry for `at(index)`. It identifies a value, even one with no bytes.
   */
  entryAddress(index: i32): usize {
    return this.bytes.start + 4 + 4 * (this.isObject ? this.count + index : index);
  }

  /**
   * The index of the array element whose entry is at `entryAddress`, or that contains that entry.
   */
  elementHolding(entryAddress: usize): i32 {
    if (entryAddress < this.data) return <i32>(entryAddress - this.entryAddress(0)) / 4;
    let low = 0;
    for (let high = this.count; high - low > 1;) {
      const middle = (low + high) >> 1;
      if (this.data + this.offsetOf(middle) <= entryAddress) low = middle;
      else high = middle;
    }
    return low;
  }

  private search<Unit>(name: usize, length: i32): JsonValue | null {
    if (!this.isObject) return null;
    let low = 0;
    let high = this.count;
    while (low < high) {
      const middle = (low + high) >> 1;
      const start = this.data + this.offsetOf(middle);
      let order = <i32>(this.endOf(middle, start) - start) - length;
      for (let index = 0; order == 0 && index < length; index++) {
        order = <i32>load<u8>(start + index) - <i32>load<Unit>(name + index * sizeof<Unit>());
      }
      if (order == 0) return this.at(middle);
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return null;
  }

  @inline
  private entry(child: i32): u32 {
    return load<u32>(this.bytes.start + 4 * child, 4);
  }

  @inline
  private get data(): usize {
    return this.bytes.start + 4 + this.count * (this.isObject ? 8 : 4);
  }

  private offsetOf(child: i32): usize {
    let offset: usize = 0;
    for (let before = child - 1; before >= 0; before--) {
      const entry = this.entry(before);
      offset += entry & ENTRY_SIZE_MASK;
      if (entry & ENTRY_HAS_OFFSET) break;
    }
    return offset;
  }

  @inline
  private endOf(child: i32, start: usize): usize {
    const entry = this.entry(child);
    return (entry & ENTRY_HAS_OFFSET ? this.data : start) + (entry & ENTRY_SIZE_MASK);
  }
}
