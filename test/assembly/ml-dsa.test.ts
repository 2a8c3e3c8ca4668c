import { shake128, shake256 } from "@noble/hashes/sha3.js";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { ML_DSA } from "../shared/ml-dsa-keys.ts";
import { seeded, times } from "../../sdk/test/support/random.ts";
import { packBits, useHint } from "../support/crafted-ml-dsa.ts";
import { guest, newGuest } from "../support/guest.ts";
import { mlDsaVectors } from "../support/vectors.ts";

const Q = 8380417;
const random = seeded("ML-DSA");
const vectors = mlDsaVectors();

test("SHAKE agrees with noble, however it is fed", async () => {
  const { bytes } = await guest();
  for (const reference of [shake128, shake256]) {
    for (let length = 0; length < 400; length++) {
      const [data, split] = [random.bytes(length), random.below(length + 1)];
      const rate = reference.blockLen;
      const output = bytes("shakeTwoBlocks", rate, data.subarray(0, split), data.subarray(split));
      assert.equal(output, Buffer.from(reference(data, { dkLen: 2 * rate })));
    }
  }
});

test("high bits are the standard's on both sides of each boundary, with a hint and without", async () => {
  const { bytes } = await guest();
  for (const [steps, width] of [
    [44, 6],
    [16, 4],
  ]) {
    const gamma2 = (Q - 1) / steps / 2;
    for (const offset of [-2, -1, 0, 1, 2]) {
      const w = times(256, (j) => ((j % (2 * steps + 1)) * gamma2 + offset + Q) % Q);
      const packed = new Uint8Array(BigInt64Array.from(w, BigInt).buffer);
      for (const hints of [[], times(256, (j) => j)]) {
        const expected = w.map((r) => useHint(r, hints.length > 0, gamma2));
        assert.equal(
          bytes("highBits", packed, Buffer.from(hints), steps),
          packBits(expected, width),
        );
      }
    }
  }
});

(vectors ? test : test.skip)("all 45 of NIST's cases, on a key's first use and later", async () => {
  const { call } = await guest();
  assert.is(vectors.length, 45);
  for (const { name, alg, jwk, message, signature, context, valid } of vectors) {
    const key = Buffer.from(jwk.pub, "base64url");
    const passed = call("verifyInContext", Buffer.from(alg), key, message, signature, context, 3);
    assert.is(passed, valid ? 3 : 0, name);
  }
});

test("a key is expanded on its first two uses only, and its table is found again", async () => {
  const { call, memory } = await newGuest();
  const [alg, reference] = Object.entries(ML_DSA).at(-1);
  const { publicKey, secretKey } = reference.keygen(random.bytes(32));
  const [message, none] = [Buffer.from("a message"), Buffer.alloc(0)];
  const signature = reference.sign(message, secretKey);
  const passes = (uses) =>
    call("verifyInContext", Buffer.from(alg), publicKey, message, signature, none, uses);
  // The tables are in the upper half of the memory, each after the hash of its key.
  const keyHash = shake256(publicKey, { dkLen: 64 });
  const tableAt = () => memory().indexOf(keyHash, memory().length / 2);
  assert.equal([passes(1), tableAt()], [1, -1]);
  assert.is(passes(2), 2);
  // If a later use expanded the key again, it would not notice this damage.
  memory()[tableAt() + 8192] ^= 1;
  assert.is(passes(3), 0);
});

test.run();
