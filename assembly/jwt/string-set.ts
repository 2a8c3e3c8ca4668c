import { Bytes } from "../encoding/bytes";

/** Up to this many strings, a scan is quicker than a hash table. */
const MAX_SCANNED = 16;

/** Membership in a list, at a cost that does not grow with the list. */
export class StringSet {
  /** Open addressing; null for a short list. */
  private readonly table: StaticArray<Bytes | null> | null;

  constructor(private readonly strings: Bytes[]) {
    this.table = strings.length > MAX_SCANNED ? tabulate(strings) : null;
  }

  has(string: Bytes): bool {
    const table = this.table;
    if (table) return table[placeOf(table, string)] != null;
    for (let index = 0; index < this.strings.length; index++) {
      if (this.strings[index].equals(string)) return true;
    }
    return false;
  }
}

function tabulate(strings: Bytes[]): StaticArray<Bytes | null> {
  const table = new StaticArray<Bytes | null>(2 << (32 - clz(strings.length)));
  for (let index = 0; index < strings.length; index++) {
    table[placeOf(table, strings[index])] = strings[index];
  }
  return table;
}

function placeOf(table: StaticArray<Bytes | null>, string: Bytes): i32 {
  const mask = table.length - 1;
  let place = (<i32>string.hash()) & mask;
  while (table[place] && !table[place]!.equals(string)) place = (place + 1) & mask;
  return place;
}
