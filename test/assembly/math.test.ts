import { ed25519 } from "@noble/curves/ed25519.js";
import { p256, p384, p521 } from "@noble/curves/nist.js";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { EDWARDS_CURVE, WEIERSTRASS_CURVES } from "../../kernels/curves.ts";
import {
  assertFieldProducts,
  assertMontgomeryProducts,
  oddModulus,
} from "../support/extreme-limbs.ts";
import { guest, guestWithRegisters, newGuest } from "../support/guest.ts";
import { modPow, seeded, times, toBigInt, toBytes } from "../../sdk/test/support/random.ts";

const random = seeded("math");

test("powers agree with BigInt, at sizes on both sides of each limb and byte boundary", async () => {
  const { bytes } = await guest();
  for (const bits of [
    2048, 2049, 2056, 2063, 2064, 2065, 2066, 2122, 3072, 4095, 4096, 8191, 8192,
  ]) {
    for (let round = 0; round < (bits < 3000 ? 40 : 8); round++) {
      const n = oddModulus(random, bits);
      const base = random.modulo(n);
      const exponent = random.pick([3n, 65537n, 65537n, 2n ** 64n - 1n, random.bits(64) | 3n]);
      const result = bytes("power", toBytes(n), toBytes(base), exponent);
      assert.is(toBigInt(result), modPow(base, exponent, n));
    }
  }
});

test("products are right and within their bounds, with extreme limbs", async () => {
  const { bytes } = await guest();
  await assertFieldProducts(bytes, 3000);
  await assertMontgomeryProducts(bytes, 1000, false);
});

test("so are products and powers in IFMA's lanes, whatever this processor has", async () => {
  const { bytes } = await guestWithRegisters();
  await assertMontgomeryProducts(bytes, 60, true);
  for (const bits of [2048, 2078, 2079, 4096]) {
    const n = oddModulus(random, bits);
    const base = random.modulo(n);
    assert.is(toBigInt(bytes("power", toBytes(n), toBytes(base), 3n)), base ** 3n % n);
  }
});

test("the last limb takes a spare bit, and no limb after it is read", async () => {
  const { call } = await guest();
  const allOnes = Buffer.alloc(32, 0xff);
  assert.is(call("lastLimb", allOnes, 5, 51n), 2n ** 52n - 1n);
  assert.equal([call("bitsOfOneLimb", 54), call("bitsOfOneLimb", 59)], [0b11111, 0]);
});

test("a column is summed at any address", async () => {
  const { call } = await guest();
  for (const address of [8, 1088, 1096, 1 << 26]) assert.is(call("columnAt", address), 29n);
});

const [COLD, WARM, HOT] = [0, 1, 2];

Object.entries({ p256, p384, p521, ed25519 }).forEach(([name, { Point }], index) => {
  const { n } = Point.CURVE();
  const isEdwards = name === "ed25519";
  const encode = (point) =>
    isEdwards ? point.toBytes() : point.is0() ? null : point.toBytes(false).slice(1);
  const assertCombines = ({ bytes }, a, secret, b, heat) => {
    const expected = encode(Point.BASE.multiplyUnsafe((a + b * secret) % n));
    const sum = bytes(
      "combine",
      index,
      toBytes(a),
      encode(Point.BASE.multiply(secret)),
      toBytes(b),
      heat,
    );
    assert.equal(sum, expected && Buffer.from(expected));
  };

  test(`${name}: quotients and remainders agree with BigInt`, async () => {
    const { bytes } = await guest();
    for (let round = 0; round < 1000; round++) {
      const [a, b] = [random.modulo(n), random.modulo(n - 1n) + 1n];
      const quotient = toBigInt(bytes("divideScalars", index, toBytes(a), toBytes(b)));
      assert.equal([(quotient * b) % n, quotient < n], [a, true]);
      const wide = random.modulo(1n << 512n);
      assert.is(toBigInt(bytes("remainder", index, toBytes(wide, 64))), wide % n);
    }
    assert.throws(() => bytes("divideScalars", index, toBytes(1n), toBytes(0n)), /no inverse/);
  });

  test(`${name}: the ladder and a key's two tables agree with noble`, async () => {
    for (let round = 0; round < 6; round++) {
      // A large table is found again by its point, so the ladder needs an instance that has none.
      const fresh = await newGuest();
      for (const heat of times(15, (at) => (at < 12 ? [COLD, WARM][at % 2] : HOT))) {
        // Small multiples of the generator, and related scalars, make sums meet doubling and infinity.
        const secret = random.pick([1n, 2n, n - 1n, random.modulo(n - 1n) + 1n]);
        const b = random.modulo(n);
        const a = random.pick([random.modulo(n), b, (b * secret) % n, (b * (n - secret)) % n]);
        assertCombines(fresh, a, secret, b, heat);
      }
    }
  });

  test(`${name}: a small table is right at the ends and the seams of its parts`, async () => {
    const fresh = await newGuest();
    const bits = n.toString(2).length;
    const part = (bits >> 2) + 1;
    const seams = [1, 2, 3].flatMap((at) => times(12, (near) => at * part - 6 + near));
    for (const bit of [0, ...seams, bits - 2].map(BigInt))
      for (const b of [1n << bit, (2n << bit) - 1n]) assertCombines(fresh, 0n, 7n, b, WARM);
    for (const b of [0n, n - 1n]) assertCombines(fresh, 0n, 7n, b, WARM);
  });

  test(`${name}: a key's table does not reach into the next`, async () => {
    const fresh = await newGuest();
    for (const secret of [3n, 4n, 5n, 3n, 4n]) assertCombines(fresh, 0n, secret, n / 3n, HOT);
  });

  test(`${name}: every entry of the generator's table agrees with noble`, async () => {
    const instance = await guest();
    const width = BigInt([...WEIERSTRASS_CURVES, EDWARDS_CURVE][index].tableWidth);
    const rows = BigInt(n.toString(2).length - 1) / width;
    const inEveryRow = ((1n << (width * rows)) - 1n) / ((1n << width) - 1n);
    const lastDigit = n >> (width * rows);
    for (let digit = 1n; digit <= 1n << (width - 1n); digit++) {
      const top = (digit < lastDigit ? digit : 0n) << (width * rows);
      assertCombines(instance, digit * inEveryRow + top, 1n, 0n, COLD);
    }
    assertCombines(instance, n - 1n, 1n, 0n, COLD);
  });
});

test("no y is recovered for an x that is not below p", async () => {
  const { bytes } = await guest();
  const { p, b } = p256.Point.CURVE();
  assert.is(toBigInt(bytes("recoverY", toBytes(0n))) ** 2n % p, b);
  assert.is(bytes("recoverY", toBytes(p)), null);
});

test.run();
