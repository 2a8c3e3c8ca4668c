// The constant-time arithmetic, on numbers that no random key would give it.

import { invert } from "@noble/curves/abstract/modular.js";
import { createHmacDrbg } from "@noble/curves/utils.js";
import { hmac } from "@noble/hashes/hmac.js";
import { sha256, sha384, sha512 } from "@noble/hashes/sha2.js";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { EDWARDS_CURVE, WEIERSTRASS_CURVES } from "../../kernels/curves.ts";
import { bitLengthOf, limbsOf } from "../../kernels/numbers.ts";
import { oddModulus } from "../support/extreme-limbs.ts";
import { guest, guestWithRegisters, newGuest } from "../support/guest.ts";
import { keyFor } from "../support/keys.ts";
import { numberIn, privateJwk, SECRET_MEMBERS } from "../support/private-keys.ts";
import { pkcs1Encoding } from "../support/raw-rsa.ts";
import { modPow, seeded, times, toBigInt, toBytes } from "../../sdk/test/support/random.ts";

const random = seeded("secrets");

test("inverses agree with BigInt, and each takes the divsteps that any can need", async () => {
  const { bytes, sums } = await newGuest();
  const moduli = [...WEIERSTRASS_CURVES, EDWARDS_CURVE].flatMap(({ field, order }) => [
    [field.prime, field.limbBits, field.limbCount],
    [order, 59, field.limbCount],
  ]);
  for (const [n, limbBits, limbCount] of moduli) {
    const powersOfTwo = times(bitLengthOf(n) - 1, (bit) => 1n << BigInt(bit));
    const steps = new Set();
    for (const x of [...powersOfTwo, n - 1n, ...times(500, () => random.modulo(n) || 1n)]) {
      const before = sums();
      const inverse = bytes("secretInverse", toBytes(n), limbBits, limbCount, toBytes(x));
      assert.is(toBigInt(inverse), invert(x, n));
      steps.add(sums() - before);
    }
    // Bernstein and Yang's theorem 11.2. A round has a limb's worth of steps, and clears four sums.
    const bound = Math.floor((49 * bitLengthOf(n) + 57) / 17);
    assert.equal([...steps], [4 * Math.ceil(bound / limbBits)]);
  }
});

for (const [kernels, open, rounds] of [
  ["the scalar kernels", guest, 20],
  ["IFMA's lanes", guestWithRegisters, 1],
]) {
  test(`powers in ${kernels} agree with BigInt, however many of the modulus's bytes are zero`, async () => {
    const { bytes } = await open();
    for (const bits of [1003, 1024, 1025, 1056, 1060, 1536, 2048]) {
      for (let round = 0; round < rounds; round++) {
        const n = oddModulus(random, bits);
        const padded = toBytes(n, ((bits + 7) >> 3) + random.pick([0, random.below(20)]));
        const base = random.modulo(n * n);
        const exponent = random.pick([0n, 1n, 2n ** 64n - 1n, random.bits(64), 1n << 63n]);
        const bitsBelow = random.pick([0, bits - 1, bits - 9]);
        const power = bytes("secretPower", padded, bitsBelow, toBytes(base), toBytes(exponent, 9));
        assert.is(toBigInt(power), modPow(base, exponent, n));
      }
    }
  });
}

test("RSA raises a blinded base, and never the message itself", async () => {
  const { bytes, memory } = await guest();
  const jwk = privateJwk(keyFor("RS256"));
  const [n, e, d, p, q, dp, dq, qi] = ["n", "e", ...SECRET_MEMBERS].map((name) =>
    numberIn(jwk, name),
  );
  /** A window's table has the base's square, in Montgomery form and below twice the modulus. */
  const wasRaised = (base, modulus) => {
    const layout = { limbBits: 59, limbCount: modulus === n ? 35 : 18 };
    const square = ((base * base) << BigInt(59 * layout.limbCount)) % modulus;
    return [square, square + modulus].some((each) =>
      memory().includes(toBytes(limbsOf(each, layout)[1], 8).reverse()),
    );
  };
  for (const [factors, secret, moduli] of [
    [[p, q, dp, dq, qi], dp, [p, q]],
    [[], d, [n]],
  ]) {
    const message = random.bytes(20);
    const encoded = pkcs1Encoding({ size: 256 }, "RS256", message);
    const m = toBigInt(encoded);
    const joined = Buffer.concat(factors.map((each) => toBytes(each, 128)));
    const signature = bytes("rsaSignature", toBytes(n), e, toBytes(d), joined, message);
    assert.is(toBigInt(signature), modPow(m, d, n));

    // The blinding value is MGF1 of an HMAC of the message under the key.
    const seed = hmac(sha256, toBytes(secret, 256), Buffer.from([0, ...encoded]));
    const masks = times(9, (counter) => sha256(Buffer.concat([seed, toBytes(BigInt(counter), 4)])));
    const r = toBigInt(Buffer.concat(masks).subarray(0, 256 / moduli.length + 16));
    for (const modulus of moduli) {
      const blinded = m * modPow(r, e, modulus);
      assert.equal([wasRaised(blinded, modulus), wasRaised(m, modulus)], [true, false]);
    }
  }
});

test("a window's table gives each entry, and writes nothing past its own memory", async () => {
  const { bytes } = await guest();
  for (const size of [8, 8 * 18, 8 * 139]) {
    const entries = random.bytes(16 * size);
    for (let digit = 0; digit < 16; digit++) {
      const entry = entries.subarray(digit * size, (digit + 1) * size);
      assert.ok(bytes("lookUpInWindow", entries, digit).equals(Buffer.concat([entries, entry])));
    }
  }
});

test("whatever its key, a curve's signer leaves the same memory behind", async () => {
  const { call, memory } = await newGuest({ secrets() {} });
  const memoryAfter = (...use) => {
    call("useCurveKey", ...use, random.bytes(31));
    // The next call ends the last one.
    call("lookUpInWindow", Buffer.alloc(16 * 8), 0);
    return Buffer.from(memory().subarray(0, 1 << 20));
  };
  for (const isEd25519 of [true, false])
    for (const signs of [true, false])
      assert.ok(memoryAfter(isEd25519, signs).equals(memoryAfter(isEd25519, signs)));
});

test("after a nonce is refused, the next is the one that RFC 6979 gives", async () => {
  const { bytes } = await guest();
  for (const [hash, bits] of [
    [sha256, 256],
    [sha384, 384],
    [sha512, 521],
  ]) {
    const length = (bits + 7) >> 3;
    const [key, hashed] = times(2, () => random.bytes(length));
    const expected = [];
    const generate = createHmacDrbg(hash.outputLen, length, (k, message) => hmac(hash, k, message));
    generate(Buffer.concat([key, hashed]), (candidate) => {
      expected.push(toBigInt(candidate.subarray(0, length)) >> BigInt(8 * length - bits));
      return expected.length === 3 ? true : undefined;
    });
    const nonce = (refused) => bytes("nonceAfter", refused, hash.outputLen, key, hashed, bits);
    assert.equal(times(3, nonce).map(toBigInt), expected);
  }
});

test.run();
