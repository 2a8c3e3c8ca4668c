// When a curve key gets a table, and whose table it takes.

import { ed25519 } from "@noble/curves/ed25519.js";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { newGuest } from "../support/guest.ts";
import { times } from "../../sdk/test/support/random.ts";

const [COLD, WARM, HOT] = [0, 1, 2];

const keysFrom = (first, count) =>
  Buffer.concat(
    times(count, (index) => ed25519.Point.BASE.multiply(BigInt(first + index)).toBytes()),
  );

/** Gives the heat of each use. `turns` has the index of each use's key. */
const heatsOf = ({ bytes }, keys, turns) => [
  ...bytes("heatsOfUses", keys, new Uint8Array(Uint16Array.from(turns).buffer)),
];
const inTurn = (count, uses, first = 0) => times(count * uses, (use) => first + (use % count));
const repeated = (...runs) => runs.flatMap(([heat, count]) => Array(count).fill(heat));
/** A slot holds 74 small tables for Ed25519. */
const [SLOTS, IN_SLOT] = [24, 74];

test("a key is warm from its second use, and hot from its 100th", async () => {
  assert.equal(
    heatsOf(await newGuest(), keysFrom(1, 1), inTurn(1, 101)),
    repeated([COLD, 1], [WARM, 98], [HOT, 2]),
  );
});

test("more keys in turn than there are tables do not take each other's", async () => {
  const large = heatsOf(await newGuest(), keysFrom(1, 30), inTurn(30, 210));
  const round = repeated([HOT, SLOTS - 1], [WARM, 31 - SLOTS]);
  assert.equal(large.slice(30 * 99), times(111, () => round).flat());

  const small = heatsOf(await newGuest(), keysFrom(1, 1800), inTurn(1800, 4));
  const later = repeated([WARM, SLOTS * IN_SLOT], [COLD, 1800 - SLOTS * IN_SLOT]);
  assert.equal(small, [...repeated([COLD, 1800]), ...later, ...later, ...later]);
});

test("large tables that are used no more often than the rest give way to small ones", async () => {
  const turns = [...inTurn(23, 100), ...inTurn(500, 3)];
  const heats = heatsOf(await newGuest(), keysFrom(1, 500), turns);
  assert.equal(new Set(heats.slice(-500)), new Set([WARM, HOT]));
});

test("tables that have fallen out of use go to new keys, and their old keys still work", async () => {
  const full = SLOTS * IN_SLOT;
  // The first new key takes the oldest slot for its small table, and the next for its large one.
  const turns = [...inTurn(full, 2), ...inTurn(1, 100, full), 0, IN_SLOT, 2 * IN_SLOT];
  const heats = heatsOf(await newGuest(), keysFrom(1, full + 1), turns);
  assert.equal(heats.slice(2 * full), repeated([COLD, 1], [WARM, 98], [HOT, 1], [WARM, 3]));

  // One after another, 40 keys push the first one's large table out, and then small ones fill its slot.
  const bursts = times(40, (key) => inTurn(1, 100, key)).flat();
  const pairs = times(200, (key) => inTurn(1, 2, 40 + key)).flat();
  const later = heatsOf(await newGuest(), keysFrom(1, 240), [...bursts, ...pairs, 0, 39]);
  assert.equal(later.filter((heat) => heat === HOT).length, 41);
  assert.equal(later.slice(-402), [...times(200, () => [COLD, WARM]).flat(), WARM, HOT]);
});

test("a slot that becomes a large table takes no more small ones", async () => {
  // The second slot has one small table and room for more. It is the oldest when the 23rd key turns hot,
  // which takes that key a second run of uses, as the slot was used during its first.
  const bursts = times(23, (key) => inTurn(1, key < 22 ? 98 : 198, key)).flat();
  const turns = [...inTurn(IN_SLOT + 1, 2), ...bursts, IN_SLOT, 22];
  const heats = heatsOf(await newGuest(), keysFrom(1, IN_SLOT + 1), turns);
  assert.equal(heats.slice(-3), [HOT, WARM, HOT]);
});

test("a key that is parsed again finds its large table, and new keys get the rest", async () => {
  const instance = await newGuest();
  const hotAtEnd = (first, count, uses) =>
    heatsOf(instance, keysFrom(first, count), inTurn(count, uses))
      .slice(-count)
      .filter((heat) => heat === HOT).length;
  // These fill the first slot, which then gets a large table.
  assert.is(hotAtEnd(200, IN_SLOT, 2), 0);
  assert.is(hotAtEnd(1, 23, 100), 23);
  assert.is(hotAtEnd(1, 23, 1), 23);
  assert.is(hotAtEnd(1, 4, 1), 4);
  assert.is(hotAtEnd(100, 19, 100), 19);
  assert.is(hotAtEnd(1, 4, 1), 4);
});

test.run();
