// The shim's checks on what a guest gives it.

import * as assert from "uvu/assert";
import { installFixture, newDatabase, sqlSuite } from "../support/database.ts";
import { randomJson } from "../support/random-json.ts";
import { seeded } from "../support/random.ts";

const test = sqlSuite("a hostile guest", async () => {
  await installFixture("hostile");
  return newDatabase({ setUp: "CREATE EXTENSION fixture_hostile" });
});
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
  await db.fails("42804", /too few/, "SELECT as_pair('{1}')");
  await db.fails("42804", /too many/, "SELECT as_pair('{1,2,3}')");
  await db.fails("22P03", /malformed range/, "SELECT as_range('{1,2}')");
  await db.fails("22000", /lower bound/, "SELECT as_range('{2,1,0}')");
  await db.fails("22008", /out of range/, "SELECT as_times('{9223371331200000000}')");
  await db.fails("22P03", /malformed uuid/, "SELECT as_uuid('short')");
  await db.fails("0A000", /numeric is not supported/, "SELECT as_numeric('x')");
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
