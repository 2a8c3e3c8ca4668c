// The shim's checks on what a guest gives it.

import * as assert from "uvu/assert";
import { fixtureSuite } from "./support/fixtures.ts";
import { image, IMPORT, slotAt, SOUND_CALLS } from "./support/import-calls.ts";
import { randomJson } from "./support/random-json.ts";
import { seeded } from "./support/random.ts";

const test = fixtureSuite("a hostile guest", "hostile");
const END = 64 << 20;
const bytes = (hex) => Buffer.from(hex.replaceAll(" ", ""), "hex");

test("addresses and lengths must be inside the memory", async ({ db }) => {
  const calls = [
    `point_at(${END - 1}, 2)`,
    `point_at(${END + 1}, 0)`,
    "point_at(16, -1)",
    `array_at(${END - 16}, 2)`,
    "array_at(4, 1)",
    "array_at(16, 268435456)",
    `set_at(${END}, 1)`,
    `fetch_into('abc', 0, ${END - 2})`,
    "fetch_into('abc', 1, 16)",
    `report_from(${END}, 1)`,
    `constants_into(${END + 1}, 0, 0)`,
    "constants_into(16, 0, 1)",
    "constants_into(16, -1, 1)",
  ];
  for (const call of calls) await db.fails("38000", /out-of-bounds/, `SELECT ${call}`);
  assert.is((await db.value(`SELECT point_at(${END - 1}, 1)`)).length, 1);
  await db.fails("39000", /invalid text/, "SELECT report_from(0, 4)");
});

test("text must be valid in the database's encoding", async ({ db }) => {
  for (const hex of ["00", "ff", "c3", "6161616161616100", "61616161616161ff61"]) {
    await db.fails("22021", /NUL or an invalid byte/, "SELECT as_text($1)", bytes(hex));
  }
  assert.is(await db.value("SELECT as_text($1)", bytes("c3a9")), "é");
});

test("rows, ranges, times and uuids must have their shape", async ({ db }) => {
  await db.fails("42804", /wrong number/, "SELECT as_pair('{1}')");
  await db.fails("42804", /wrong number/, "SELECT as_pair('{1,2,3}')");
  await db.fails("22P03", /malformed range/, "SELECT as_range('{1,2}')");
  await db.fails("22000", /lower bound/, "SELECT as_range('{2,1,0}')");
  await db.fails("22008", /out of range/, "SELECT as_times('{9223371331200000000}')");
  await db.fails("22P03", /malformed uuid/, "SELECT as_uuid('short')");
  await db.fails("22P03", /malformed interval/, "SELECT as_interval('short')");
});

test("bytes from the guest become no other extension's type", async ({ db }) => {
  await db.rows(
    `CREATE FUNCTION forged(cstring) RETURNS numeric LANGUAGE c STRICT AS 'fixture_hostile', 'wasm_Own__in'`,
  );
  await db.fails(
    "42804",
    /numeric in SQL, and own in the module/,
    `SELECT forged('{"colour": "red"}')`,
  );
});

test("the capabilities' imports check all that they are given", async ({ db }) => {
  const inTrigger = "INSERT INTO probes VALUES ($1, 1, 'a')";
  for (const sound of SOUND_CALLS) await db.rows(inTrigger, sound);

  const first = slotAt(0);
  const outside = [END - 8, END, 4, -16];
  const refused = [
    ...outside.flatMap((address) => [
      [[IMPORT.query, address, 0, 0, -1]],
      [[IMPORT.fact, 0, address]],
      [[IMPORT.get, 1, address, 0]],
      [[IMPORT.set, 1, address, 0]],
      [[IMPORT.setting, 0, address]],
      [[IMPORT.findCounter, address]],
      [[IMPORT.readShared, 0, address]],
      [[IMPORT.listShared, 0, address]],
      [[IMPORT.swapShared, 0, address]],
      [[IMPORT.calculate, address]],
      [[IMPORT.attempt, address]],
      [[IMPORT.makeRow, address]],
      [[IMPORT.rowFact, 1, 0, address]],
      [[IMPORT.rethrow, address]],
      [[IMPORT.readState, 0, address]],
    ]),
    [[IMPORT.query, END - 16, 1, 0, -1]],
    [[IMPORT.query, first, 0, 0, -1], [[END, 1]]],
    [[IMPORT.query, first, 0, 0, 99], ["SELECT"]],
    [
      [IMPORT.query, first, 1, 0, -1],
      ["SELECT", 2 ** 32, 1],
    ],
    [[IMPORT.get, 1, first, 99], ["n"]],
    [[IMPORT.fact, 5, first]],
    [[IMPORT.rowFact, 1, 3, first]],
    [[IMPORT.rowFact, first, 0, first], [2 ** 40]],
    [
      [IMPORT.query, first, 1, 0, -1],
      ["SELECT $1", 9, 0],
    ],
    [[IMPORT.rethrow, first], ["2202"]],
    [[IMPORT.fillRandom, END - 8, 9]],
    [[IMPORT.readState, 1, first]],
    [[IMPORT.writeState, 0, END - 8, 9]],
    [[IMPORT.setting, 1, first]],
    [[IMPORT.changeCounter, 128, 0, 1]],
    [[IMPORT.listShared, 1, first]],
    [[IMPORT.readShared, 0, first], [null]],
    [
      [IMPORT.swapShared, 0, first],
      ["1", null, [END, 1]],
    ],
    [
      [IMPORT.calculate, first],
      ["numeric_add", "1", null],
    ],
    [[IMPORT.report, 13, first]],
    [[IMPORT.place, -1, 0]],
  ].map(([call, slots]) => [
    call,
    slots,
    "38000",
    /out-of-bounds memory access( At assembly.*)? ?$/,
  ]);
  refused.push(
    [[IMPORT.query, first, 0, 0, -1], ["SELECT '\xff'"], "22021", /invalid byte/],
    [[IMPORT.query, first, 0, 0, -1], ["SELECT\0 1"], "22021", /NUL/],
    [[IMPORT.query, first, -1, 0, -1], [], "54023", /at most 1000/],
    [[IMPORT.query, first, 1, 0, -1], ["SELECT", 7, "junk"], "22P03", /malformed jsonb/],
    [[IMPORT.fetchRows, 999, 1, 0, first], [], "34000", /cursor/],
    [[IMPORT.swapShared, 0, first], ["1234", null, "12345"], "54000", /limit of 8/],
    [[IMPORT.calculate, first], ["pg_sleep", 1], "38000", /invalid indirect call/],
    [[IMPORT.calculate, first], ["date_pli", 2 ** 31 - 2, 0], "22008", /date that is out of range/],
    [[IMPORT.calculate, first], ["interval_um", "short"], "22P03", /malformed interval/],
    [[IMPORT.attempt, first], [0, 0, 0, 0, "", ""], "38000", /invalid indirect call/],
    [[IMPORT.rethrow, first], ["22023", "%s%n"], "22023", /^%s%n/],
    [[IMPORT.rethrow, first], ["22023", "\xff"], "22021", /invalid byte/],
    [[IMPORT.rowFact, first, 0, first], [-(2 ** 40)], "39P01", /outside its call/],
    [[IMPORT.get, 0, first, 0], ["n"], "39P01", /no old row/],
    [[IMPORT.set, 1, first, 0], ["word", 1], "42804", /"word"/],
  );
  for (const [call, slots, code, message] of refused)
    await db.fails(code, message, inTrigger, image([call], slots));
  await db.fails(
    "39P01",
    /outside its call/,
    "SELECT call_import($1)",
    image([[IMPORT.fact, 0, first]]),
  );

  // An answer is gone with the next one.
  const stale = [
    [IMPORT.fact, 0, first],
    [IMPORT.set, 1, slotAt(1), 0],
    [IMPORT.fetch, first, slotAt(9)],
  ];
  await db.fails("38000", /out-of-bounds/, inTrigger, image(stale, [0, "n", 1]));

  const released = [
    [IMPORT.makeRow, first],
    [IMPORT.fetch, first, slotAt(9)],
    [IMPORT.releaseRow, slotAt(9)],
    [IMPORT.releaseRow, slotAt(9)],
    [IMPORT.rowFact, slotAt(9), 0, first],
  ];
  await db.fails("38000", /out-of-bounds/, inTrigger, image(released, ["probes"]));
  await db.rows(inTrigger, image(released.slice(0, -1), ["probes"]));
});

test("jsonb must be as PostgreSQL would write it", async ({ db }) => {
  const number = (hex) =>
    `01000050 ${bytes(hex).length.toString(16).padStart(2, "0")}000090 ${hex}`;
  const malformed = {
    empty: "",
    "no kind": "00000000",
    "both kinds": "00000060",
    "a count past the end": "ffffff4f",
    "a length past the end": "01000040 05000080 61",
    "an offset that goes back": "03000040 02000080 01000080 02000080 6162",
    "bytes left over": "00000040 00",
    "two scalars": "02000050 000000c0 00000040",
    "a nested scalar": "01000040 080000d0 01000050 000000c0",
    "a null with bytes": "01000040 010000c0 61",
    "an unknown type": "01000040 040000e0 00000040",
    "a key that is no string": "01000020 000000c0 00000040",
    "keys out of order": "02000020 01000080 01000000 00000040 00000040 6261",
    "a repeated key": "02000020 01000080 01000000 00000040 00000040 6161",
    "a NUL in a string": "01000050 01000080 00",
    "a number with a wrong size": number("40000000 0080 0100"),
    NaN: number("18000000 00c0"),
    "a digit of 10000": number("20000000 0080 1027"),
    "a leading zero": number("28000000 0180 0000 0100"),
    "hidden decimals": number("20000000 7f80 0100"),
    "minus zero": number("18000000 00a0"),
  };
  assert.is(await db.value("SELECT as_jsonb($1)", bytes(number("20000000 0080 0700"))), 7);
  for (const [what, hex] of Object.entries(malformed)) {
    const error = await db
      .value("SELECT as_jsonb($1)::text", bytes(hex))
      .catch((failure) => failure);
    assert.is(error.code, "22P03", what);
  }
});

test("real jsonb passes, and damaged jsonb is refused or still sound", async ({ db }) => {
  const random = seeded("hostile jsonb");
  const isSound = "SELECT as_jsonb($1) = as_jsonb($1)::text::jsonb";
  for (let round = 0; round < 1000; round++) {
    const jsonb = await db.value("SELECT jsonb_bytes($1)", randomJson(random, random.below(4)));
    assert.is(await db.value(isSound, jsonb), true);
    jsonb[random.below(jsonb.length)] ^= 1 << random.below(8);
    assert.ok([true, "22P03"].includes(await db.value(isSound, jsonb).catch(({ code }) => code)));
  }
});

test.run();
