// PostgreSQL's jsonb format, which pg_upgrade keeps fixed. A container is a header word, one entry
// word for each child, then the children's bytes. An object lists its keys, sorted by length and
// then by bytes, before its values. Numbers and containers start on a multiple of four.

export const COUNT_MASK: u32 = 0x0fffffff;
/** A lone scalar is stored as an array of one with this flag. */
export const SCALAR_FLAG: u32 = 0x10000000;
export const OBJECT_FLAG: u32 = 0x20000000;
export const ARRAY_FLAG: u32 = 0x40000000;

export const ENTRY_SIZE_MASK: u32 = 0x0fffffff;
export const ENTRY_TYPE_SHIFT: u32 = 28;
/** An entry with this flag holds the offset of its child's end, instead of the child's length. */
export const ENTRY_HAS_OFFSET: u32 = 0x80000000;
export const OFFSET_STRIDE: u32 = 32;

/**
 * Up to `Array`, these are jsonb's own type numbers. In jsonb, an object's entry says `Array` too.
 */
export const enum JsonType {
  String,
  Number,
  False,
  True,
  Null,
  Array,
  Object,
}

@inline
export function alignToWord(address: usize): usize {
  return (address + 3) & ~3;
}
