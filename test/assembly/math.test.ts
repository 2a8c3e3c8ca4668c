import { ed25519 } from "@noble/curves/ed25519.js";
import { p256, p384, p521 } from "@noble/curves/nist.js";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { guest, newGuest } from "../support/guest.ts";
import { modPow, seeded, times, toBigInt, toBytes } from "../support/random.ts";

const random = seeded("math");
const CURVES = Object.entries({ ed25519, p256, p384, p521 }).map(([name, { Point }]) => ({
  name,
  Point,
  ...Point.CURVE(),
}));
const BASE = 1n << 59n;

const limbsOf = (number, count) =>
  times(count, (index) => (number >> BigInt(59 * index)) % (index < count - 1 ? BASE : 1n << 63n));
const pack = (limbs) => new Uint8Array(BigInt64Array.from(limbs).buffer);
const unpack = (bytes) => [...new BigInt64Array(new Uint8Array(bytes).buffer)];
const valueOf = (limbs) => limbs.reduceRight((sum, limb) => sum * BASE + limb);

function oddModulus(bits) {
  const top = 1n << BigInt(bits - 1);
  return random.pick([random.bits(bits), random.awkward(bits), 2n * top - 1n, 0n]) | top | 1n;
}

test("powers agree with BigInt, at sizes on both sides of each limb and byte boundary", async () => {
  const { bytes } = await guest();
  for (const bits of [2048, 2049, 2056, 2063, 2064, 2065, 2066, 3072, 4095, 4096, 8191, 8192]) {
    for (let round = 0; round < (bits < 3000 ? 40 : 8); round++) {
      const n = oddModulus(bits);
      const base = random.modulo(n);
      const exponent = random.pick([3n, 65537n, 65537n, 2n ** 64n - 1n, random.bits(64) | 3n]);
      const result = bytes("power", toBytes(n), toBytes(base), exponent);
      assert.is(toBigInt(result), modPow(base, exponent, n));
    }
  }
});

test("the unrolled kernels and the squarings give the very limbs that the plain product gives", async () => {
  const { bytes } = await guest();
  for (let round = 0; round < 1500; round++) {
    const [bits, count] = random.pick([
      [2048, 35],
      [2048, 35],
      [2063, 35],
      [3072, 53],
      [4096, 70],
      [8192, 139],
    ]);
    const n = oddModulus(bits);
    const x = pack(limbsOf(random.modulo(2n * n), count));
    const y = random.pick([0, pack(limbsOf(random.modulo(2n * n), count))]);
    const [fast, plain] = [0, 1].map((isPlain) =>
      bytes("montgomeryProduct", toBytes(n), x, y, isPlain),
    );
    assert.ok(fast.equals(plain));
    assert.ok(valueOf(unpack(fast)) < 2n * n);
  }
});

CURVES.forEach(({ name, Point, p, n }, index) => {
  const count = Math.ceil(p.toString(2).length / 59);
  const size = toBytes(p).length;

  test(`${name}: products are right and within their bounds, at the heaviest weights`, async () => {
    const { bytes } = await guest();
    const radix = name === "ed25519" ? 1n : BASE ** BigInt(count);
    const element = (weight) => {
      const signs = random.pick([[1n], [-1n], [1n, -1n]]);
      const first = random.modulo(p);
      const terms = times(weight, () => {
        const sign = random.pick(signs);
        return limbsOf(random.pick([first, random.modulo(p)]), count).map((limb) => sign * limb);
      });
      return times(count, (at) => terms.reduce((sum, limbs) => sum + limbs[at], 0n));
    };
    for (let round = 0; round < 3000; round++) {
      const weights = random.pick([[1, 1], [5, 5], [8, 3], [1], [5]]);
      const [a, b] = weights.map(element);
      const product = unpack(bytes("fieldProduct", index, pack(a), b ? pack(b) : 0));
      assert.is((valueOf(product) * radix - valueOf(a) * valueOf(b ?? a)) % p, 0n);
      assert.ok(valueOf(product) > -p / 16n && valueOf(product) < (17n * p) / 16n);
      assert.ok(product.every((limb) => limb > -BASE && limb < (BASE * 1007n) / 1000n));
    }
  });

  test(`${name}: inverses and remainders agree with BigInt`, async () => {
    const { bytes } = await guest();
    for (let round = 0; round < 1000; round++) {
      const prime = random.pick([p, n]);
      const x = random.modulo(prime - 1n) + 1n;
      const inverse = toBigInt(bytes("invert", toBytes(prime), toBytes(x)));
      assert.equal([(x * inverse) % prime, inverse < prime], [1n, true]);
      const wide = random.modulo(1n << 512n);
      assert.is(toBigInt(bytes("remainder", toBytes(n), toBytes(wide, 64))), wide % n);
    }
  });

  test(`${name}: the ladder and the tables agree with noble, in all four pairings`, async () => {
    const { bytes } = await guest();
    for (let round = 0; round < 24; round++) {
      // Small multiples of the generator, and related scalars, make sums meet doubling and infinity.
      const secret = random.pick([1n, 2n, n - 1n, random.modulo(n - 1n) + 1n]);
      const b = random.modulo(n);
      const a = random.pick([random.modulo(n), b, (b * secret) % n, (b * (n - secret)) % n]);
      const expected = Point.BASE.multiplyUnsafe((a + b * secret) % n);
      const encode = (point) => Object.values(point.toAffine()).map((each) => toBytes(each, size));
      const [x, y] = encode(Point.BASE.multiply(secret));
      const isInfinite = name !== "ed25519" && expected.is0();
      for (const hot of [0, 1, 2, 3]) {
        const sum = bytes("combine", index, toBytes(a), x, y, toBytes(b), hot);
        assert.equal(sum, isInfinite ? null : Buffer.concat(encode(expected)));
      }
    }
  });
});

test("a point gets a table only once it is hot, and evictions are rationed", async () => {
  const filled = async (count, uses) => (await newGuest()).call("tablesFilled", count, uses);
  assert.is(await filled(1, 99), 0);
  assert.is(await filled(1, 100), 1);
  const free = await filled(50, 100);
  const evictions = (await filled(50, 300)) - free;
  assert.ok(evictions > 0 && evictions <= (50 * 200) / 512, `${evictions} evictions`);
});

test.run();
