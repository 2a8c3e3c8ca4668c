import { ED25519_TORSION_SUBGROUP } from "@noble/curves/ed25519.js";
import * as noble from "@noble/ed25519";
import { sha512 } from "@noble/hashes/sha2.js";
import * as assert from "uvu/assert";
import { sqlSuite } from "../support/database.ts";
import { assertOnEveryPath } from "../support/every-path.ts";
import { base64url } from "../support/keys.ts";
import { seeded, times, toBigInt, toBytes } from "../../sdk/test/support/random.ts";

noble.hashes.sha512 = sha512;
const test = sqlSuite("Ed25519");
const random = seeded("ed25519");
const { Point } = noble;
const { n: L, p } = Point.CURVE();
const TORSION = ED25519_TORSION_SUBGROUP.map((hex) => Point.fromHex(hex));

const littleEndian = (number) => toBytes(number, 32).reverse();
const jwkOf = (encoded) => ({ kty: "OKP", crv: "Ed25519", x: base64url(encoded) });
const challenge = (...parts) => toBigInt(sha512(Buffer.concat(parts)).reverse()) % L;
const scalar = () => random.modulo(L - 1n) + 1n;
const times8 = (point, count) =>
  times(Number(count % 8n), () => point).reduce((a, b) => a.add(b), Point.ZERO);

/** Signs as RFC 8032 does, but with any encodings of R and of the key. */
function signed(name, { secret, key, nonce, r, valid, extra = 0n }) {
  const message = random.bytes(20);
  const k = challenge(r, key, message);
  const signature = Buffer.concat([r, littleEndian(((nonce + k * secret) % L) + extra)]);
  return { name, alg: "EdDSA", jwk: jwkOf(key), message, signature, valid, k };
}

function honest() {
  const [secret, nonce] = [scalar(), scalar()];
  const [key, r] = [secret, nonce].map((each) => Point.BASE.multiply(each).toBytes());
  return { secret, key, nonce, r };
}

test("random signatures get noble's verdict, whole and with one bit changed", () => {
  const cases = times(40, (index) => {
    const secret = random.bytes(32);
    const message = random.bytes(random.below(300) + 1);
    const parts = [noble.getPublicKey(secret), message, noble.sign(message, secret)];
    const changed = parts[index % 4];
    if (changed) changed[random.below(changed.length)] ^= 1 << random.below(8);
    const [key, , signature] = parts;
    const valid = noble.verify(signature, message, key, { zip215: false });
    assert.is(valid, !changed);
    return { name: `case ${index}`, alg: "Ed25519", jwk: jwkOf(key), message, signature, valid };
  });
  return assertOnEveryPath(cases);
});

test("S must be reduced, and the signature 64 bytes long", () => {
  const good = signed("reduced", { ...honest(), valid: true });
  const resized = (signature) => ({
    ...good,
    name: `${signature.length} bytes`,
    signature,
    valid: false,
  });
  return assertOnEveryPath([
    good,
    ...[1n, 2n, 14n].map((count) =>
      signed(`S + ${count} L`, { ...honest(), extra: count * L, valid: false }),
    ),
    resized(good.signature.subarray(0, 63)),
    resized(Buffer.from([...good.signature, 0])),
    resized(Buffer.from([...good.signature, ...Buffer.alloc(7)])),
    resized(Buffer.alloc(0)),
  ]);
});

test("R must be canonical and not of low order, even where the equation holds", () => {
  const identities = [1n, p + 1n, 1n | (1n << 255n)].map((y) =>
    signed(`R = ${y}`, { ...honest(), nonce: 0n, r: littleEndian(y), valid: false }),
  );
  // With a key of mixed order, each low-order R can be made to fit.
  const generator = TORSION.find((point) => !point.double().double().is0());
  const lowOrder = TORSION.map((point) => {
    for (;;) {
      const secret = scalar();
      const key = Point.BASE.multiply(secret).add(generator).toBytes();
      const each = signed("low-order R", {
        secret,
        key,
        nonce: 0n,
        r: point.toBytes(),
        valid: false,
      });
      if (times8(generator, each.k).add(point).is0()) return each;
    }
  });
  return assertOnEveryPath([...identities, ...lowOrder]);
});

test("points of mixed order are judged without the cofactor, hot or cold", () => {
  const cases = times(48, () => {
    const [inKey, inR] = [random.pick(TORSION), random.pick([Point.ZERO, random.pick(TORSION)])];
    const parts = honest();
    const key = Point.fromBytes(parts.key).add(inKey).toBytes();
    const each = signed("mixed order", {
      ...parts,
      key,
      r: Point.fromBytes(parts.r).add(inR).toBytes(),
    });
    return { ...each, valid: times8(inKey, each.k).add(inR).is0() };
  });
  assert.is(new Set(cases.map(({ valid }) => valid)).size, 2);
  return assertOnEveryPath(cases);
});

test("keys of low order or with a second spelling are refused", async ({ db }) => {
  const detail = (encoded) =>
    db.value("SELECT detail FROM jwt_inspect_keys($1::jsonb)", jwkOf(encoded));
  for (const point of TORSION) assert.match(await detail(point.toBytes()), /low order/);
  for (let y = p; y < 1n << 255n; y++)
    assert.match(await detail(littleEndian(y)), /not on its curve/);
  for (const y of [1n, p - 1n]) {
    assert.match(await detail(littleEndian(y | (1n << 255n))), /not on its curve/);
  }
});

test("a key is a point exactly when noble says so", async ({ db }) => {
  for (let round = 0; round < 200; round++) {
    const encoded = random.bytes(32);
    const usable = await db.value("SELECT usable FROM jwt_inspect_keys($1::jsonb)", jwkOf(encoded));
    (usable ? assert.not.throws : assert.throws)(() => Point.fromBytes(encoded));
  }
});

test.run();
