import crypto from "node:crypto";
import { p256, p384, p521 } from "@noble/curves/nist.js";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { assertOnEveryPath } from "../support/every-path.ts";
import { base64url } from "../support/keys.ts";
import { seeded, times, toBigInt, toBytes } from "../../sdk/test/support/random.ts";
import { hash } from "../support/raw-rsa.ts";

const CURVES = { ES256: [p256, "P-256"], ES384: [p384, "P-384"], ES512: [p521, "P-521"] };

for (const [alg, [{ Point }, crv]] of Object.entries(CURVES)) {
  const random = seeded(alg);
  const { Fn, Fp, BASE } = Point;
  const [n, p, size] = [Fn.ORDER, Fp.ORDER, Fp.BYTES];
  const message = Buffer.from("a message");
  const z = Fn.create(toBigInt(hash(alg, message)));
  const scalar = () => random.modulo(n - 1n) + 1n;

  /** OpenSSL must agree with the verdict that a case expects. */
  function ecdsaCase(name, point, r, s, valid) {
    const [x, y] = [point.x, point.y].map((each) => base64url(toBytes(each, size)));
    const jwk = { kty: "EC", crv, x, y };
    const signature = Buffer.concat([toBytes(r, size), toBytes(s, size)]);
    const options = { key: jwk, format: "jwk", dsaEncoding: "ieee-p1363" };
    assert.is(crypto.verify(`sha${alg.slice(2)}`, message, options, signature), valid, name);
    return { name, alg, jwk, message, signature, valid };
  }

  /** The key for which checking (r, s) arrives at `target`. */
  const keyFor = (target, r, s) =>
    target
      .multiplyUnsafe(s)
      .subtract(BASE.multiplyUnsafe(z))
      .multiplyUnsafe(Fn.inv(Fn.create(r)));

  function pointNear(x) {
    for (; ; x++) {
      try {
        return Point.fromBytes(Buffer.from([2, ...toBytes(x, size)]));
      } catch {
        continue;
      }
    }
  }

  test(`${alg}: random signatures verify in both forms of s, and fail with one bit changed`, () => {
    const cases = times(8, () => {
      const [target, s] = [BASE.multiply(scalar()), scalar()];
      const r = target.x % n;
      const key = keyFor(target, r, s);
      const bit = 1n << BigInt(random.below(255));
      return [
        ecdsaCase("good", key, r, s, true),
        ecdsaCase("negated s", key, r, n - s, true),
        ecdsaCase("changed r", key, r ^ bit, s, false),
        ecdsaCase("changed s", key, r, s ^ bit, false),
      ];
    });
    return assertOnEveryPath(cases.flat());
  });

  test(`${alg}: r and s must be from 1 to n - 1, and of the exact length`, () => {
    const target = pointNear(1n);
    const [r, s] = [target.x, 5n];
    const key = keyFor(target, r, s);
    const good = ecdsaCase("small r and s", key, r, s, true);
    const resized = (name, signature) => ({ ...good, name, signature, valid: false });
    const outOfRange = [
      [0n, s],
      [r, 0n],
      [0n, 0n],
      [n, s],
      [r, n],
      [r + n, s],
      [r, s + n],
    ];
    return assertOnEveryPath([
      good,
      ...outOfRange.map((pair) => ecdsaCase(`(${pair})`, key, ...pair, false)),
      resized("a zero short", Buffer.concat([toBytes(r, size), toBytes(s, size - 1)])),
      resized("a zero long", Buffer.concat([toBytes(r, size), toBytes(s, size + 1)])),
      resized("all ones", Buffer.alloc(2 * size, 0xff)),
      resized("empty", Buffer.alloc(0)),
    ]);
  });

  test(`${alg}: an x between the order and the prime reduces, and nothing wraps past the prime`, () => {
    const [high, low, s] = [pointNear(n + 1n), pointNear(1n), scalar()];
    const wrapped = low.x + p - n;
    return assertOnEveryPath([
      ecdsaCase("x = r + n", keyFor(high, high.x - n, s), high.x - n, s, true),
      ecdsaCase("r = x", keyFor(high, high.x - n, s), high.x, s, false),
      ecdsaCase("x = r + n - p", keyFor(low, wrapped, s), wrapped, s, false),
    ]);
  });

  test(`${alg}: sums that meet a doubling or infinity`, () => {
    const cases = [1n, 2n, 64n, 65n, n - 1n, scalar()].flatMap((u1) => {
      const s = Fn.div(z, u1);
      const half = BASE.multiply(u1);
      const r = half.double().x % n;
      // Just before the sum cancels, its x is that of u1 G, which a careless check would compare.
      const stale = half.x % n;
      return [
        ecdsaCase(`doubling at ${u1}`, BASE.multiply(Fn.div(z, r)), r, s, true),
        ecdsaCase(`infinity at ${u1}`, BASE.multiply(Fn.neg(Fn.div(z, stale))), stale, s, false),
      ];
    });
    const smallKeys = [1n, 2n, n - 1n].map((secret) => {
      const k = scalar();
      const r = BASE.multiply(k).x % n;
      return ecdsaCase(
        `key ${secret}`,
        BASE.multiply(secret),
        r,
        Fn.div(Fn.create(z + r * secret), k),
        true,
      );
    });
    return assertOnEveryPath([...cases, ...smallKeys]);
  });
}

test.run();
