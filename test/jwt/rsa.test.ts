import crypto from "node:crypto";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { assertOnEveryPath } from "../support/every-path.ts";
import { toBigInt, toBytes } from "../../sdk/test/support/random.ts";
import { pkcs1Encoding, pssEncoding, rawRsaKey } from "../support/raw-rsa.ts";

const message = Buffer.from("a message");
const encode = (key, alg) => (alg[0] === "R" ? pkcs1Encoding : pssEncoding)(key, alg, message);

/** OpenSSL must agree with the verdict that a case expects. */
function rsaCase(key, alg, name, signature, valid = false) {
  const padding = alg[0] === "P" ? crypto.constants.RSA_PKCS1_PSS_PADDING : undefined;
  const options = { key: key.jwk, format: "jwk", padding, saltLength: alg.slice(2) / 8 };
  if (signature.length === key.size) {
    assert.is(crypto.verify(`sha${alg.slice(2)}`, message, options, signature), valid, name);
  }
  return { name: `${key.bits} bits, ${name}`, alg, jwk: key.jwk, message, signature, valid };
}

test("every size and exponent verifies", async () => {
  const keys = [
    ...[2048, 2049, 2056, 2057, 2063, 2064, 2065, 3072, 4096, 8191, 8192].map((n) => rawRsaKey(n)),
    ...[3n, 17n, 2n ** 64n - 59n].map((e) => rawRsaKey(2048, e)),
  ];
  const algs = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"];
  await assertOnEveryPath(
    keys.flatMap((key) =>
      algs.map((alg) => rsaCase(key, alg, "good", key.sign(encode(key, alg)), true)),
    ),
  );
});

for (const alg of ["RS256", "RS512", "PS256", "PS384"]) {
  test(`${alg}: a change to any byte of the padding is refused`, async () => {
    const key = rawRsaKey(2048);
    const good = encode(key, alg);
    const cases = [...good.keys()].map((at) =>
      rsaCase(key, alg, `byte ${at}`, key.sign(good.with(at, good[at] ^ (1 << (at % 7))))),
    );
    await assertOnEveryPath(cases);
  });
}

test("PKCS#1 paddings that lenient parsers have accepted are refused", async () => {
  const key = rawRsaKey(2048, 3n);
  const padded = (name, ...changes) =>
    rsaCase(key, "RS256", name, key.sign(pkcs1Encoding(key, "RS256", message, ...changes)));
  await assertOnEveryPath([
    padded("bytes after the digest", undefined, [1, 2, 3]),
    padded("no NULL parameters", "302f300b06096086480165030402010420"),
    padded("junk in the parameters", "3033300f06096086480165030402010502abcd0420"),
    padded("a long-form length", "308131300d060960864801650304020105000420"),
    padded("no DigestInfo", ""),
    rsaCase(key, "RS384", "another hash", key.sign(encode(key, "RS256"))),
    rsaCase(key, "PS256", "PKCS#1 for PSS", key.sign(encode(key, "RS256"))),
    rsaCase(key, "RS256", "PSS for PKCS#1", key.sign(encode(key, "PS256"))),
  ]);
});

test("PSS refuses another salt length, and bits above the encoding", async () => {
  for (const key of [2048, 2049, 2052].map((bits) => rawRsaKey(bits))) {
    const topBit = 1n << BigInt(key.bits - 1);
    let high = key.n;
    while (high >= key.n) high = toBigInt(encode(key, "PS256")) | topBit;
    await assertOnEveryPath([
      rsaCase(key, "PS256", "top bit set", key.sign(toBytes(high))),
      ...[0, 31, 33, 64].map((length) =>
        rsaCase(
          key,
          "PS256",
          `salt of ${length}`,
          key.sign(pssEncoding(key, "PS256", message, length)),
        ),
      ),
    ]);
  }
});

test("a signature must have the modulus's length, and be below it", async () => {
  // With seven spare bits, s + n always fits, and about half of all signatures start with zero.
  const key = rawRsaKey(2049);
  let signature = [1];
  while (signature[0] !== 0) signature = key.sign(encode(key, "PS256"));
  const edge = (name, value) => rsaCase(key, "PS256", name, toBytes(value, key.size));
  await assertOnEveryPath([
    rsaCase(key, "PS256", "as it is", signature, true),
    rsaCase(key, "PS256", "without its leading zero", signature.subarray(1)),
    rsaCase(key, "PS256", "with another zero", Buffer.from([0, ...signature])),
    rsaCase(key, "PS256", "empty", Buffer.alloc(0)),
    rsaCase(key, "PS256", "all ones", Buffer.alloc(key.size, 0xff)),
    edge("plus the modulus", toBigInt(signature) + key.n),
    ...[0n, 1n, key.n - 1n, key.n].map((value) => edge("a fixed point", value)),
  ]);
});

test.run();
