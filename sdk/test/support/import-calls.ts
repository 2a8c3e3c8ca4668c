// Images for call_import, in the hostile fixture's assembly/imports.ts.

const BASE = 32 << 20;
const SLOTS_OFFSET = 160;
const TEXTS_OFFSET = 512;

export const IMPORT = Object.fromEntries(
  "none query fetchRows closeCursor fact get set setting findCounter changeCounter fetch report place aside back readShared listShared swapShared calculate attempt makeRow releaseRow rowFact rethrow fillRandom readState writeState"
    .split(" ")
    .map((name, number) => [name, number]),
);

const callAt = (index) => BASE + 32 * index;
export const slotAt = (index) => BASE + SLOTS_OFFSET + 16 * index;

/** A slot is given as a text, a number, null, or its bits and its length. */
export function image(calls, slots = []) {
  const bytes = Buffer.alloc(TEXTS_OFFSET);
  calls.forEach((words, call) =>
    words.forEach((word, index) => bytes.writeUInt32LE(word >>> 0, 32 * call + 4 * index)),
  );
  const texts = [];
  slots.forEach((slot, index) => {
    const offset = SLOTS_OFFSET + 16 * index;
    if (slot === null) return bytes.writeUInt8(1, offset + 12);
    const address = BASE + TEXTS_OFFSET + Buffer.concat(texts).length;
    if (typeof slot === "string") texts.push(Buffer.from(slot, "latin1"));
    const [bits, length = 0] = typeof slot === "string" ? [address, slot.length] : [slot].flat();
    bytes.writeBigInt64LE(BigInt(bits), offset);
    bytes.writeUInt32LE(length >>> 0, offset + 8);
  });
  return Buffer.concat([bytes, ...texts]);
}

const [first, spare] = [slotAt(0), slotAt(12)];
const fetchAnswer = [IMPORT.fetch, first, spare];

/** Each is as the SDK would make it, within a trigger on `probes`. */
export const SOUND_CALLS = [
  image([[IMPORT.query, first, 1, 0, 0, 0], fetchAnswer], ["SELECT $1", 0, 7]),
  image([[IMPORT.query, first, 2, 1, 1, 1], fetchAnswer], ["SELECT $1 || $2::text", 1, "a", 5, 9]),
  image([[IMPORT.query, first, 0, 2, 2, 0], fetchAnswer], ["SELECT 1 / 0, 'red'::colour"]),
  image(
    [[IMPORT.query, first, 0, 0, 2, 0], fetchAnswer, [IMPORT.fetch, spare, slotAt(14)]],
    ["SELECT 1, 'red'::colour"],
  ),
  image(
    [[IMPORT.query, first, 1, 0, 3, 0], fetchAnswer],
    ["SELECT $1", 3, [slotAt(3), 2], "1.5", null],
  ),
  image(
    [[IMPORT.query, first, 1, 0, 4, 0], fetchAnswer],
    ["SELECT $1", 4, [slotAt(3), 3], 1, null, 2],
  ),
  image([[IMPORT.query, first, 2, 0, -1, 0]], ["SELECT $1, $2 IS NULL", 6, "x".repeat(16), 8, "x"]),
  image(
    [
      [IMPORT.query, first, 0, 4, -1, 0],
      [IMPORT.fetchRows, 1, 1, 0, spare],
      [IMPORT.closeCursor, 1],
    ],
    ["VALUES (1), (2)"],
  ),
  ...[0, 1, 2, 3, 4].map((fact) => image([[IMPORT.fact, fact, first], fetchAnswer])),
  ...[0, 1, 2].map((fact) =>
    image([
      [IMPORT.rowFact, 1, fact, first],
      [fact && IMPORT.fetch, first, spare],
    ]),
  ),
  // The row's handle is fetched into the slot `spare`.
  image(
    [
      [IMPORT.makeRow, first],
      fetchAnswer,
      [IMPORT.set, spare, slotAt(1), 1],
      [IMPORT.get, spare, slotAt(1), 1],
      [IMPORT.releaseRow, spare],
    ],
    ["probes", "word", "ab"],
  ),
  image(
    [
      [IMPORT.query, first, 0, 0, 9, 0],
      fetchAnswer,
      [IMPORT.fetch, spare, slotAt(3)],
      [IMPORT.query, slotAt(1), 1, 0, 1, 0],
      [IMPORT.rowFact, slotAt(3), 2, first],
    ],
    ["SELECT 1, ROW('a')", "SELECT $1", 9],
  ),
  image([
    [IMPORT.fillRandom, first, 16],
    [IMPORT.writeState, 0, first, 16],
    [IMPORT.readState, 0, first],
    fetchAnswer,
  ]),
  image([[IMPORT.set, 1, first, 1], [IMPORT.get, 1, first, 1], fetchAnswer], ["word", "ab"]),
  image(
    [
      [IMPORT.set, 1, first, 0],
      [IMPORT.get, 1, first, 0],
    ],
    ["n", 5],
  ),
  image([
    [IMPORT.setting, 0, first],
    [IMPORT.aside],
    [IMPORT.fact, 4, slotAt(1)],
    [IMPORT.back, 1],
    fetchAnswer,
  ]),
  image(
    [
      [IMPORT.findCounter, first],
      [IMPORT.changeCounter, 0, 1, 5],
    ],
    ["name"],
  ),
  image(
    [
      [IMPORT.swapShared, 0, first],
      [IMPORT.readShared, 0, slotAt(3)],
      [IMPORT.listShared, 0, spare],
      [IMPORT.swapShared, 0, slotAt(4)],
    ],
    ["1", null, "22", "1", "1", "22", null],
  ),
  image([[IMPORT.calculate, first], fetchAnswer], ["numeric_div", "1.5", "-7"]),
  image([[IMPORT.calculate, first], fetchAnswer], ["interval_pl", "1".repeat(16), "\0".repeat(16)]),
  image([[IMPORT.calculate, first]], ["timestamptz_zone", "UTC", 1]),
  image([[IMPORT.calculate, first]], ["date_pli", 1, 2]),
  image(
    [[IMPORT.attempt, first, 1], fetchAnswer, [IMPORT.fact, 4, spare]],
    // The last two slots are read as the work's call, which fails.
    [0, slotAt(8), 0, callAt(2), "note", "22   34   ", 0, callAt(4), IMPORT.fetchRows, spare],
  ),
  image([[IMPORT.report, 0, BASE + TEXTS_OFFSET, BASE + TEXTS_OFFSET, 5, first, 0]], ["22023"]),
];
