// Signatures that must be, byte for byte, those of the references.

import crypto from "node:crypto";
import { p256, p384, p521 } from "@noble/curves/nist.js";
import * as ed25519 from "@noble/ed25519";
import * as assert from "uvu/assert";
import { seeded, times, toBytes } from "../../sdk/test/support/random.ts";
import { once } from "./database.ts";
import { base64url, keyFor, TestKey } from "./keys.ts";
import { partsOf, privatePem, rsaFromPrimes, signToken } from "./private-keys.ts";

const random = seeded("reference signatures");
const somePayload = () => ({ text: "x".repeat(random.below(300)), n: random.below(1e9) });

/** Scalars whose digits are all zero, all the largest, or just carry, in windows of 5 and 6 bits. */
function awkwardScalars(n) {
  const size = n.toString(2).length;
  const patterns = ["10000", "10001", "01111", "11111", "100000", "100001"];
  const repeated = patterns.map((bits) => BigInt(`0b${bits.repeat(size).slice(1 - size)}`));
  const small = [1n, 2n, 16n, 17n, 32n, 33n];
  return [...small, ...small.map((each) => n - each), ...repeated, 1n << BigInt(size - 1), n / 2n];
}

async function assertEdDsa(db) {
  const seeds = [Buffer.alloc(32), Buffer.alloc(32, 0xff), ...times(80, () => random.bytes(32))];
  for (const seed of seeds) {
    const jwk = { kty: "OKP", crv: "Ed25519", d: base64url(seed) };
    const { input, signature } = partsOf(await signToken(db, jwk, "EdDSA", {}, somePayload()));
    assert.equal(signature, Buffer.from(await ed25519.signAsync(input, seed)));
    const x = await db.value("SELECT jwt_public_keys($1::text)#>>'{keys,0,x}'", jwk);
    assert.is(x, base64url(await ed25519.getPublicKeyAsync(seed)));
  }
}

async function assertEcdsa(db, alg, crv, curve) {
  const { n } = curve.Point.CURVE();
  for (const d of [...awkwardScalars(n), ...times(20, () => random.modulo(n) || 1n)]) {
    const secret = toBytes(d, curve.lengths.secretKey);
    const jwk = { kty: "EC", crv, d: base64url(secret) };
    const { x, y } = await db.value("SELECT jwt_public_keys($1::text)#>'{keys,0}'", jwk);
    const point = Buffer.from(curve.getPublicKey(secret, false));
    const half = 1 + secret.length;
    assert.equal([x, y], [point.subarray(1, half), point.subarray(half)].map(base64url));
    const key = random.pick([jwk, { ...jwk, x, y }]);
    const { input, signature } = partsOf(await signToken(db, key, alg, {}, somePayload()));
    assert.equal(signature, Buffer.from(curve.sign(input, secret, { lowS: false })));
  }
}

/** The primes of each size have kernels of their own. */
const longerKeys = once(() =>
  [1536, 2048].map((size) => {
    const privateKey = crypto.createPrivateKey({
      key: rsaFromPrimes([size, size]).jwk,
      format: "jwk",
    });
    const key = crypto.createPublicKey(privateKey).export({ type: "spki", format: "pem" });
    return new TestKey("RS256", { privateKey, key });
  }),
);

async function assertRsaAndHmac(db) {
  const usual = ["RS256", "RS384", "RS512", "HS256"].map((alg) => keyFor(alg));
  for (const key of [...usual, ...(await longerKeys())]) {
    const document = key.alg === "HS256" ? key.jwk : privatePem(key);
    for (let round = 0; round < 10; round++) {
      const { input, signature } = partsOf(
        await signToken(db, document, key.alg, {}, somePayload()),
      );
      assert.equal(signature, key.sign(input));
    }
  }
}

/** Each takes a session. */
export const REFERENCE_SIGNATURES = {
  EdDSA: assertEdDsa,
  ES256: (db) => assertEcdsa(db, "ES256", "P-256", p256),
  ES384: (db) => assertEcdsa(db, "ES384", "P-384", p384),
  ES512: (db) => assertEcdsa(db, "ES512", "P-521", p521),
  "RS and HS": assertRsaAndHmac,
};
