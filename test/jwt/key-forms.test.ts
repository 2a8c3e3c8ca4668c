// Keys as people bring them.

import crypto from "node:crypto";
import { p256 } from "@noble/curves/nist.js";
import { calculateJwkThumbprint } from "jose";
import * as assert from "uvu/assert";
import { ACCIDENTS, PEM_ACCIDENTS } from "../support/accidents.ts";
import { assertRefused, assertValid, sqlSuite } from "../support/database.ts";
import { bitString, certificate, der, integer, name, oid, sequence } from "../support/der.ts";
import { base64url, jwks, keyFor, pem, tampered, TestKey } from "../support/keys.ts";

const test = sqlSuite("key forms");
const rsa = keyFor("RS256");
const KEYS = ["RS256", "ES256", "ES384", "ES512", "EdDSA"].map((alg) => keyFor(alg));
const inspect = (db, keys) => db.rows("SELECT * FROM jwt_inspect_keys($1::text)", keys);

async function assertWorks(db, key, document, what, header = {}) {
  const token = key.token({}, header);
  const result = await db.validate(token, document).catch((error) => error);
  assert.is(result.valid, true, `${key.alg}, ${what}: ${result.detail}`);
  assertRefused(await db.validate(tampered(token), document), "bad_signature");
}

test("PEM and bare base64 of SPKI, PKCS#1 and certificates, however pasted", async ({ db }) => {
  const forms = [
    ...KEYS.map((key) => [key, "PUBLIC KEY", key.der()]),
    ...KEYS.map((key) => [key, "CERTIFICATE", certificate(key)]),
    [rsa, "CERTIFICATE", certificate(rsa, undefined, undefined, 1)],
    [rsa, "RSA PUBLIC KEY", rsa.der("pkcs1")],
  ];
  for (const [key, label, der] of forms) {
    for (const [what, accident] of Object.entries({ ...ACCIDENTS, ...PEM_ACCIDENTS })) {
      await assertWorks(db, key, accident(pem(label, der)), `${label}, ${what}`);
    }
    for (const encoding of ["base64", "base64url"]) {
      await assertWorks(db, key, der.toString(encoding), `bare ${label}`);
    }
  }
});

test("a JWK, a JWKS or an array, as text however pasted, and as jsonb", async ({ db }) => {
  for (const key of [...KEYS, keyFor("HS256")]) {
    const jwk = { ...key.jwk, unknown: { any: ["thing"] }, x5t: "abc", use: null, d: null };
    for (const document of [jwk, { keys: [jwk], more: 1 }, [jwk]]) {
      const text = JSON.stringify(document, null, 2);
      for (const [what, accident] of Object.entries(ACCIDENTS)) {
        await assertWorks(db, key, accident(text), `JWK, ${what}`, { kid: "any" });
      }
      assertValid(await db.row("SELECT * FROM jwt_validate($1, $2::jsonb)", key.token(), text));
    }
  }
  assertValid(
    await db.row("SELECT * FROM jwt_validate($1, to_jsonb($2::text))", rsa.token(), rsa.text),
  );
});

test("several PEM blocks are a key set", async ({ db }) => {
  const broken = "-----BEGIN PUBLIC KEY-----\ncut short\n";
  for (const key of KEYS)
    await assertWorks(db, key, broken + KEYS.map(({ text }) => text).join(""), "set");
});

test("in a chain, the issuer's certificate is not a key", async ({ db }) => {
  const [middle, root] = [keyFor("ES256"), keyFor("EdDSA")];
  const chain = [
    certificate(rsa, name("leaf"), name("MIDDLE", 0x13)),
    certificate(middle, name("middle"), name("root")),
    certificate(root, name("root")),
  ];
  const documents = [
    chain.map((der) => pem("CERTIFICATE", der)).join(""),
    JSON.stringify(chain.map((der) => der.toString("base64")).reverse()),
  ];
  for (const document of documents) {
    await assertWorks(db, rsa, document, "leaf");
    for (const authority of [middle, root]) {
      assertRefused(
        await db.validate(authority.token(), document),
        "algorithm_not_allowed",
        /only issued/,
      );
    }
  }
  const selfIssued = [rsa, middle].map((key) => pem("CERTIFICATE", certificate(key))).join("");
  for (const key of [rsa, middle]) await assertWorks(db, key, selfIssued, "self-issued, one name");
});

test("an object from key id to certificate", async ({ db }) => {
  const other = keyFor("RS256", 1);
  const document = {
    one: pem("CERTIFICATE", certificate(rsa)),
    two: pem("CERTIFICATE", certificate(other)),
  };
  assert.is((await db.validate(other.token({}, { kid: "two" }), document)).key_id, "two");
  assertRefused(await db.validate(other.token({}, { kid: "one" }), document), "bad_signature");
});

test("a Keycloak realm document, and a JWK with nothing but x5c", async ({ db }) => {
  const realm = { realm: "main", public_key: rsa.der().toString("base64"), "tokens-not-before": 0 };
  await assertWorks(db, rsa, realm, "realm", { kid: "abc" });
  await assertWorks(db, rsa, { kty: "RSA", x5c: [certificate(rsa).toString("base64")] }, "x5c");
});

test("JWK numbers written loosely", async ({ db }) => {
  const respell = (key, spell) =>
    Object.fromEntries(
      Object.entries(key.jwk).map(([member, value]) => [
        member,
        member.length === 1 ? spell(Buffer.from(value, "base64url")) : value,
      ]),
    );
  for (const key of KEYS) {
    await assertWorks(
      db,
      key,
      respell(key, (bytes) => bytes.toString("base64")),
      "padded, with + and /",
    );
    await assertWorks(
      db,
      key,
      respell(key, (bytes) => base64url([0, ...bytes])),
      "a leading zero",
    );
  }
  let short = keyFor("ES512");
  while (Buffer.from(short.jwk.x, "base64url")[0] !== 0) short = new TestKey("ES512");
  await assertWorks(
    db,
    short,
    respell(short, (b) => base64url(b.subarray(b[0] ? 0 : 1))),
    "a byte short",
  );
});

test("a compressed point, with either parity", async ({ db }) => {
  const parities = new Set();
  while (parities.size < 2) {
    const key = new TestKey("ES256");
    const point = p256.Point.fromBytes(key.der().subarray(-65)).toBytes(true);
    const spki = sequence(
      sequence(oid("2a8648ce3d0201"), oid("2a8648ce3d030107")),
      bitString(point),
    );
    await assertWorks(db, key, pem("PUBLIC KEY", spki), "compressed");
    parities.add(point[0]);
  }
});

test("an RSA-PSS key is for PSS alone, and for its own hash if it names one", async ({ db }) => {
  const cases = [
    [{}, ["PS256", "PS384", "PS512"]],
    [{ hashAlgorithm: "sha384" }, ["PS384"]],
    [{ hashAlgorithm: "sha256", saltLength: 32 }, ["PS256"]],
    [{ hashAlgorithm: "sha256", saltLength: 20 }, ["PS256"]],
  ];
  for (const [options, algorithms] of cases) {
    const publicKeyEncoding = { type: "spki", format: "pem" };
    const { publicKey } = crypto.generateKeyPairSync("rsa-pss", {
      modulusLength: 2048,
      publicKeyEncoding,
      ...options,
    });
    assert.equal((await inspect(db, publicKey))[0].algorithms, algorithms);
  }
});

test("an RSA-PSS key that is restricted to other parameters verifies nothing", async ({ db }) => {
  const key = keyFor("PS256");
  const [SHA256, SHA512] = ["01", "03"].map((last) => sequence(oid(`6086480165030402${last}`)));
  const restricted = ({ mask = SHA256, salt = 32n, trailer }) => {
    const parameters = sequence(
      der(0xa0, SHA256),
      mask ? der(0xa1, sequence(oid("2a864886f70d010108"), mask)) : [],
      der(0xa2, integer(salt)),
      trailer ? der(0xa3, integer(trailer)) : [],
    );
    const numbers = key.der("pkcs1");
    return pem(
      "PUBLIC KEY",
      sequence(sequence(oid("2a864886f70d01010a"), parameters), bitString(numbers)),
    );
  };
  await assertWorks(db, key, restricted({}), "the parameters of PS256");
  for (const other of [
    { mask: SHA512 },
    { mask: null },
    { salt: 33n },
    { salt: 288n },
    { trailer: 2n },
  ]) {
    const result = await db.validate(key.token(), restricted(other)).catch((error) => error);
    assert.is.not(result.valid, true);
    assert.match(result.detail ?? result.message, "restricted to parameters");
  }
});

test("jwt_inspect_keys gives ids, types, algorithms and RFC 7638 thumbprints", async ({ db }) => {
  const keys = [...KEYS, keyFor("HS256")];
  const rows = await inspect(
    db,
    jwks(...keys.map(({ jwk }, index) => ({ ...jwk, kid: `é${index}` }))),
  );
  const algorithms = [
    "RS256 RS384 RS512 PS256 PS384 PS512",
    "ES256",
    "ES384",
    "ES512",
    "EdDSA Ed25519",
    "HS256 HS384 HS512",
  ];
  for (const [index, { jwk, text }] of keys.entries()) {
    const expected = {
      key_id: `é${index}`,
      key_type: jwk.kty,
      algorithms: algorithms[index].split(" "),
      thumbprint: jwk.kty === "oct" ? null : await calculateJwkThumbprint(jwk),
      usable: true,
      detail: null,
    };
    assert.equal(rows[index], expected);
    assert.equal(await inspect(db, text), [{ ...expected, key_id: null }]);
  }
});

test.run();
