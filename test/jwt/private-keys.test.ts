// Private keys as people bring them, and the reasons for which one is refused.

import crypto from "node:crypto";
import { p256 } from "@noble/curves/nist.js";
import * as assert from "uvu/assert";
import { ACCIDENTS, PEM_ACCIDENTS } from "../support/accidents.ts";
import { assertValid, newDatabase, sqlSuite } from "../support/database.ts";
import { bitString, certificate, der, integer, oid, sequence } from "../support/der.ts";
import { base64url, jwks, keyFor, pem } from "../support/keys.ts";
import {
  derForms,
  numberIn,
  partsOf,
  privateDer,
  privateJwk,
  privatePem,
  rsaFromPrimes,
  SECRET_MEMBERS,
  serviceAccount,
  signToken,
  withoutMembers,
} from "../support/private-keys.ts";
import { seeded, times, toBytes } from "../../sdk/test/support/random.ts";

const test = sqlSuite("private keys");
const KEYS = ["RS256", "ES256", "ES384", "ES512", "EdDSA"].map((alg) => keyFor(alg));
const [rsa, ec, ec384, , ed] = KEYS;
const bytesIn = (jwk, member) => Buffer.from(jwk[member], "base64url");
const pointOf = (key) => key.der().subarray(-65);

const P256 = oid("2a8648ce3d030107");
const EC = sequence(oid("2a8648ce3d0201"), P256);
const ED25519 = sequence(oid("2b6570"));
const sec1 = (d, ...rest) => sequence(integer(1n), der(0x04, d), ...rest);
const pkcs8 = (algorithm, key, ...rest) =>
  sequence(integer(1n), algorithm, der(0x04, key), ...rest);
const stating = (point) => der(0xa1, bitString(point));
const [ecSecret, edSeed] = [ec, ed].map((key) => bytesIn(privateJwk(key), "d"));

async function assertSigns(db, key, document, what = "", header = {}) {
  const token = await signToken(db, document, key.alg, header).catch((error) =>
    assert.unreachable(`${key.alg}, ${what}: ${error.detail}`),
  );
  assert.ok((await db.verify(token, key.text, key.alg)).valid, what);
  return partsOf(token).header;
}

/** Also that nothing of the key is in the error. */
async function assertRefusesToSign(db, cause, document, alg, header = {}) {
  const sql = "SELECT jwt_sign('{}', $1::text, $2, $3)";
  const error = await db.fails("22023", cause, sql, document, alg, header);
  assert.not.match(JSON.stringify({ ...error, message: error.message }), /[\w+/-]{24}/);
}

/** By both functions that take private keys. */
async function assertUnusable(db, cause, document, alg) {
  await assertRefusesToSign(db, cause, document, alg);
  await db.fails("22023", cause, "SELECT jwt_public_keys($1::text)", document);
}

test("PKCS#8, PKCS#1 and SEC 1, in PEM or bare, however pasted", async ({ db }) => {
  for (const key of KEYS) {
    for (const [label, contents] of derForms(key)) {
      for (const [what, accident] of Object.entries({ ...ACCIDENTS, ...PEM_ACCIDENTS })) {
        await assertSigns(db, key, accident(pem(label, contents)), `${label}, ${what}`);
      }
      for (const encoding of ["base64", "base64url"]) {
        await assertSigns(db, key, contents.toString(encoding), `bare ${label}`);
      }
    }
  }
});

test("a JWK, a JWKS or a service account, as text however pasted, and as jsonb", async ({ db }) => {
  for (const key of KEYS) {
    const jwk = { ...privateJwk(key), ext: true, key_ops: ["sign"], use: null, more: [1.5e-7, {}] };
    const account = serviceAccount(key);
    for (const [document, kid] of [
      [jwk],
      [
        { keys: [{ ...jwk, kid: "a key id that is long, and has é" }] },
        "a key id that is long, and has é",
      ],
      [[key.jwk, privatePem(key)]],
      [{ x: privatePem(key) }, "x"],
      [account, account.private_key_id],
      [[account], account.private_key_id],
    ]) {
      const text = JSON.stringify(document, null, 2);
      for (const [what, accident] of Object.entries(ACCIDENTS)) {
        assert.is((await assertSigns(db, key, accident(text), what)).kid, kid);
      }
      const sql = `SELECT jwt_sign('{"sub": "ada"}', $1::jsonb, $2)`;
      assert.is(await db.value(sql, text, key.alg), await signToken(db, text, key.alg));
    }
  }
});

test("what other tools do to JSON and to its numbers", async ({ db }) => {
  const escaping = (text, pattern) =>
    text.replace(pattern, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
  const account = JSON.stringify(serviceAccount(rsa));
  await assertSigns(db, rsa, escaping(account, /[+=]/g), "+ and = escaped");
  await assertSigns(db, rsa, account.replaceAll("\\n", "\n"), "\\n expanded by a shell");
  const inner = JSON.stringify({ ...privateJwk(ed), kid: "é😀" });
  const nested = escaping(JSON.stringify(inner), /[^ -~]/g);
  assert.is((await assertSigns(db, ed, nested)).kid, "é😀");

  for (const key of KEYS) {
    const jwk = privateJwk(key);
    const padded = SECRET_MEMBERS.filter((member) => jwk[member]).map((member) => [
      member,
      Buffer.concat([Buffer.alloc(1), bytesIn(jwk, member)]).toString("base64"),
    ]);
    await assertSigns(db, key, { ...jwk, ...Object.fromEntries(padded) }, "signed numbers");
  }
  await assertSigns(db, rsa, { ...privateJwk(rsa), e: base64url(toBytes(65537n, 16)) }, "long e");
});

test("the optional parts of PKCS#8 and SEC 1, and the blocks beside a key", async ({ db }) => {
  const compressed = p256.Point.fromBytes(pointOf(ec)).toBytes(true);
  const edPublic = bytesIn(ed.jwk, "x");
  const forms = [
    [ec, sec1(ecSecret, der(0xa0, P256))],
    [ec, sec1(ecSecret, der(0xa0, P256), stating(compressed))],
    [ec, pkcs8(EC, sec1(ecSecret))],
    [ec, pkcs8(EC, sec1(ecSecret, stating(pointOf(ec))), der(0x81, [0], compressed))],
    [ed, pkcs8(ED25519, der(0x04, edSeed), der(0xa0), der(0x81, [0], edPublic))],
    [ed, pkcs8(ED25519, der(0x04, edSeed), stating(edPublic))],
  ];
  for (const [index, [key, contents]] of forms.entries()) {
    await assertSigns(db, key, pem("PRIVATE KEY", contents), `form ${index}`);
  }
  const bundle = pem("EC PARAMETERS", P256) + pem("CERTIFICATE", certificate(ec)) + privatePem(ec);
  await assertSigns(db, ec, bundle, "a bundle");
  assert.is((await db.value("SELECT jwt_public_keys($1::text)", bundle)).keys.length, 1);
});

test("an RSA-PSS key signs only what it is restricted to", async ({ db }) => {
  const { privateKey, publicKey } = crypto.generateKeyPairSync("rsa-pss", {
    modulusLength: 2048,
    hashAlgorithm: "sha384",
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
    publicKeyEncoding: { type: "spki", format: "pem" },
  });
  await assertSigns(db, { alg: "PS384", text: publicKey }, privateKey);
  await assertRefusesToSign(db, /signs PS384, and not RS384/, privateKey, "RS384");
  assert.is(
    await db.value("SELECT jwt_public_keys($1::text)#>>'{keys,0,alg}'", privateKey),
    "PS384",
  );
});

test("in a set, the first private key that fits the algorithm and the header's kid signs", async ({
  db,
}) => {
  const [older, newer] = [keyFor("ES256"), keyFor("ES256", 1)];
  const set = jwks(
    { ...keyFor("ES256", 2).jwk, kid: "public" },
    { ...privateJwk(rsa), kid: "rsa" },
    { kty: "EC", crv: "secp256k1", d: "AQ" },
    { ...privateJwk(newer), kid: "new" },
    { ...privateJwk(older), kid: "old" },
    { ...keyFor("HS256").jwk, kid: "hmac" },
  );
  assert.is((await assertSigns(db, newer, set)).kid, "new");
  assert.is((await assertSigns(db, older, set, "", { kid: "old" })).kid, "old");
  assert.is((await assertSigns(db, rsa, set)).kid, "rsa");
  assert.is((await assertSigns(db, keyFor("HS256"), set)).kid, "hmac");
  const one = { ...privateJwk(older), kid: "old" };
  await assertRefusesToSign(db, /header's kid/, one, "ES256", { kid: "other" });
  await assertRefusesToSign(db, /public key/, set, "ES256", { kid: "public" });
});

test("a key of the wrong kind gets its cause and a remedy", async ({ db }) => {
  for (const key of KEYS) {
    for (const document of [key.text, key.jwk, pem("CERTIFICATE", certificate(key))]) {
      await assertRefusesToSign(db, /public key.*Pass its private key/, document, key.alg);
    }
    await assertRefusesToSign(
      db,
      /private key, and HS256 needs a secret.*Pass/,
      privatePem(key),
      "HS256",
    );
    for (const other of KEYS.filter((each) => each !== key)) {
      const cause = new RegExp(`signs ${key.alg}.*not ${other.alg}. Pass`);
      await assertRefusesToSign(db, cause, privatePem(key), other.alg);
    }
  }
  const jwk = privateJwk(rsa);
  await assertRefusesToSign(db, /signs PS256, and not RS256/, { ...jwk, alg: "PS256" }, "RS256");
  await assertRefusesToSign(db, /do not include "sign"/, { ...jwk, key_ops: ["verify"] }, "RS256");
  await assertRefusesToSign(db, /encryption key/, { ...jwk, use: "enc" }, "RS256");
  await assertUnusable(db, /not a signature algorithm/, { ...jwk, alg: "RSA-OAEP" }, "RS256");
});

test("an encrypted key, and what is no usable key at all", async ({ db }) => {
  const locked = (key, type, format = "pem") =>
    key.privateKey.export({ type, format, cipher: "aes-128-cbc", passphrase: "p" });
  const generated = (type, options) =>
    crypto.generateKeyPairSync(type, {
      ...options,
      privateKeyEncoding: { type: "pkcs8", format: "pem" },
    }).privateKey;
  const whole = privatePem(rsa);
  const cases = [
    [/encrypted.*openssl pkey/, locked(rsa, "pkcs8")],
    [/encrypted/, locked(rsa, "pkcs1")],
    [/encrypted/, locked(ec, "sec1")],
    [/encrypted/, locked(ec, "sec1").replaceAll("\n", "")],
    [/encrypted/, locked(ed, "pkcs8", "der").toString("base64")],
    [/PKCS#12.*openssl pkcs12/, sequence(integer(3n), sequence()).toString("base64")],
    [/OpenSSH.*ssh-keygen/, pem("OPENSSH PRIVATE KEY", "openssh-key-v1\0")],
    [/cut short or damaged/, whole.slice(0, 900)],
    [/cut short or damaged/, whole.replace(/\n.{64}/, "")],
    [/cut short or damaged/, pem("PRIVATE KEY", Buffer.from([...privateDer(rsa), 0]))],
    [/cut short or damaged/, privateDer(rsa).toString("base64").slice(0, 900)],
    [/cut short or damaged/, pem("PRIVATE KEY", pkcs8(ED25519, der(0x04, edSeed), der(0x05)))],
    [/not valid JSON/, JSON.stringify(privateJwk(rsa)).slice(0, 900)],
    [/not valid JSON/, JSON.stringify(serviceAccount(rsa)).replace("\\n", "\\u00")],
    [/type is not supported/, generated("x25519")],
    [/type is not supported/, generated("ed448")],
    [/curve is not supported/, generated("ec", { namedCurve: "secp256k1" })],
    [/spells out its curve/, generated("ec", { namedCurve: "P-256", paramEncoding: "explicit" })],
    [/curve is not supported/, pem("EC PRIVATE KEY", sec1(ecSecret))],
    [/minimum of 2048 bits/, generated("rsa", { modulusLength: 1024 })],
    [/lacks a base64url member/, { ...privateJwk(rsa), qi: "*" }],
    [/lacks a base64url member/, withoutMembers(privateJwk(rsa), "e")],
    [/lacks a base64url member/, withoutMembers(privateJwk(ec), "y")],
    [/lacks a base64url member/, { ...privateJwk(ec), d: 5 }],
    [/id is longer/, { ...privateJwk(rsa), kid: "k".repeat(2049) }],
    [/file name/, "./private.pem"],
    [/not a private key. Pass a PEM/, "a password!"],
    [/not a private key. Pass a PEM/, '{"client_id": "x"}'],
    [/empty/, " "],
  ];
  for (const [cause, document] of cases) await assertUnusable(db, cause, document, "RS256");
});

test("a curve's key must be in range, and belong to its stated public half", async ({ db }) => {
  const { n } = p256.Point.CURVE();
  for (const d of [0n, n, n + 1n, 2n ** 256n + 1n]) {
    const jwk = { kty: "EC", crv: "P-256", d: base64url(toBytes(d)) };
    await assertUnusable(db, /out of range/, jwk, "ES256");
  }
  const edJwk = privateJwk(ed);
  await assertUnusable(
    db,
    /out of range/,
    { ...edJwk, d: base64url(Buffer.alloc(64, 1)) },
    "EdDSA",
  );

  for (const key of KEYS.slice(1)) {
    const swapped = { ...privateJwk(key), ...keyFor(key.alg, 1).jwk };
    await assertUnusable(db, /does not belong/, swapped, key.alg);
  }
  const opposite = p256.Point.fromBytes(pointOf(ec)).negate();
  const other = pointOf(keyFor("ES256", 1));
  for (const [alg, contents] of [
    ["ES256", pkcs8(EC, sec1(ecSecret, stating(opposite.toBytes(false))))],
    ["ES256", pkcs8(EC, sec1(ecSecret, stating(opposite.toBytes(true))))],
    ["ES256", pkcs8(EC, sec1(ecSecret, stating(pointOf(ec))), der(0x81, [0], other))],
    ["EdDSA", pkcs8(ED25519, der(0x04, edSeed), der(0x81, [0], Buffer.alloc(32, 9)))],
  ]) {
    await assertUnusable(db, /does not belong/, pem("PRIVATE KEY", contents), alg);
  }
  const twoCurves = pkcs8(EC, privateDer(ec384, "sec1"));
  await assertUnusable(db, /damaged/, pem("PRIVATE KEY", twoCurves), "ES384");
});

test("a placeholder is no key, but a number may have lost its leading zeros", async ({ db }) => {
  for (const d of ["REDACTED", "changeme", base64url(ecSecret.subarray(0, 23))]) {
    await assertUnusable(db, /too short/, { kty: "EC", crv: "P-256", d }, "ES256");
  }
  for (const d of ["REDACTED", " ", "AA", base64url(edSeed.subarray(1))]) {
    await assertUnusable(db, /too short/, { kty: "OKP", crv: "Ed25519", d }, "EdDSA");
  }
  await assertUnusable(db, /too short/, pem("PRIVATE KEY", pkcs8(ED25519, der(0x04))), "EdDSA");

  const signWith = (d) => signToken(db, pem("PRIVATE KEY", pkcs8(EC, sec1(d))), "ES256");
  const short = ecSecret.subarray(2);
  assert.is(await signWith(short), await signWith(Buffer.concat([Buffer.alloc(2), short])));
});

test("PSS's salt does not rest on a d that is unused, and so unchecked", async ({ db }) => {
  const jwk = privateJwk(rsa);
  assert.is(await signToken(db, { ...jwk, d: "AA" }, "PS256"), await signToken(db, jwk, "PS256"));
});

test("an RSA key with any wrong number gives no signature, which could factor it", async ({
  db,
}) => {
  const jwk = privateJwk(rsa);
  for (const member of ["n", "e", ...SECRET_MEMBERS.slice(1)]) {
    const number = numberIn(jwk, member);
    const wrong = [
      number + 2n,
      ...(member.length > 1 || /[pq]/.test(member) ? [0n, 1n, number + 1n, number << 2000n] : []),
    ];
    for (const each of wrong) {
      await assertUnusable(
        db,
        /does not belong/,
        { ...jwk, [member]: base64url(toBytes(each)) },
        "RS256",
      );
    }
  }
  const tiny = Object.fromEntries(SECRET_MEMBERS.map((member) => [member, "Aw"]));
  await assertUnusable(db, /does not belong/, { ...jwk, ...tiny }, "PS256");
  await assertUnusable(db, /does not belong/, { ...rsa.jwk, d: "Aw" }, "RS256");
  await assertUnusable(db, /limit of 8192/, rsaFromPrimes(times(17, () => 512)).jwk, "RS256");
});

test("with any byte of a key changed, it is refused or signs for the half that is published", async ({
  db,
}) => {
  const random = seeded("damaged keys");
  let refused = 0;
  for (const key of [rsa, ec, ed]) {
    for (let round = 0; round < 200; round++) {
      const contents = Buffer.from(random.pick(derForms(key))[1]);
      contents[random.below(round % 2 ? 40 : contents.length)] ^= 1 << random.below(8);
      const sql = `SELECT valid FROM jwt_verify(jwt_sign('{}', $1::text, $2), jwt_public_keys($1::text), $2)`;
      const result = await db
        .value(sql, pem("PRIVATE KEY", contents), key.alg)
        .catch(({ code }) => code);
      assert.ok(result === true || result === "22023", String(result));
      refused += result !== true;
    }
  }
  assert.ok(refused > 300 && refused < 600);
});

test("a document at the limits is read, and one past them is refused", async ({ db }) => {
  const key = privateJwk(ed);
  const filling = (item) => {
    const count = Math.floor(((1 << 20) - 200) / (item.length + 1));
    return `${JSON.stringify(key).slice(0, -1)},"more":[${Array(count).fill(item)}]}`;
  };
  for (const item of ["0", '""', `"${"x".repeat(19)}"`, `{"n":"${"x".repeat(19)}"}`]) {
    await assertSigns(db, ed, filling(item), item);
  }
  await assertSigns(db, ed, jwks(...times(256, () => key)));
  await assertUnusable(db, /256 keys/, jwks(...times(257, () => key)), "EdDSA");
  await assertUnusable(db, /1048576/, privatePem(ed).padEnd((1 << 20) + 1), "EdDSA");
});

test("jwt_public_keys gives public halves with their ids, and no secret", async ({ db }) => {
  const published = (document) => db.value("SELECT jwt_public_keys(keys => $1::jsonb)", document);
  const set = jwks(
    ...KEYS.map((key) => ({
      ...privateJwk(key),
      kid: key.alg,
      key_ops: ["sign"],
      note: "private",
    })),
    { ...keyFor("ES256", 1).jwk, kid: "retired" },
    { ...privateJwk(keyFor("ES256", 2)), use: "enc" },
    { ...privateJwk(keyFor("ES256", 2)), key_ops: ["deriveKey"] },
    keyFor("HS256").jwk,
  );
  const expected = [...KEYS.map((key) => [key, key.alg]), [keyFor("ES256", 1), "retired"]].map(
    ([{ jwk, alg }, kid]) => ({ ...jwk, kid, use: "sig", ...(jwk.kty === "EC" && { alg }) }),
  );
  assert.equal(await published(set), { keys: expected });
  assert.equal(await published({ keys: expected }), { keys: expected });
  const sql = "SELECT jwt_public_keys($1::text)";
  await db.fails("22023", /no public half/, sql, keyFor("HS256").text);
  const broken = jwks(privateJwk(ed), { ...privateJwk(ec), d: "AA", kid: "bad" });
  await db.fails("22023", /Key "bad" cannot be used.*out of range/, sql, broken);
  await db.fails("22023", /not on its curve/, sql, { ...ec.jwk, y: ec.jwk.x });
});

test("what jwt_public_keys gives can be trusted, and a private key cannot", async ({ db }) => {
  const policy = { audience: false };
  for (const key of KEYS) {
    const claims = { iss: key.alg, sub: "ada", exp: 4e9 };
    const token = await signToken(db, privatePem(key), key.alg, {}, claims);
    for (const document of [privatePem(key), privateJwk(key), serviceAccount(key)]) {
      assert.is((await db.verify(token, document, key.alg)).valid, false);
      const refuses = (sql, ...values) => db.fails("22023", /is a private key/, sql, ...values);
      await refuses("SELECT jwt_validate($1, $2::text)", token, document);
      await refuses("SELECT jwt_require($1, $2::text)", token, document);
      await refuses("SELECT jwt_trust($1, $2::text, $3)", key.alg, document, policy);
      const { input, signature } = partsOf(token);
      const sql = "SELECT jwt_verify_bytes($1, $2, $3::text, $4)";
      assert.is(await db.value(sql, input, signature, document, key.alg), false);
    }
    await db.rows(
      "SELECT jwt_trust($1, jwt_public_keys($2::text), $3)",
      key.alg,
      privatePem(key),
      policy,
    );
    assertValid(await db.row("SELECT * FROM jwt_authenticate($1)", token));
  }
});

test("trusting a public key with a private one beside it draws a warning", async ({ db }) => {
  const warningsOn = async (keys) => {
    db.notices.length = 0;
    await db.rows(`SELECT jwt_trust('mixed', $1::text, '{"audience": false}')`, keys);
    return db.notices.map(({ severity, message }) => `${severity} ${message}`);
  };
  assert.equal(await warningsOn(ec.text + ed.text), []);
  for (const keys of [privatePem(ec) + ec.text, jwks(ec.jwk, privateJwk(ed))]) {
    assert.match((await warningsOn(keys))[0], /^WARNING .* include a private key/);
  }
});

test("a key's id comes through in a database that is not UTF8", async () => {
  const db = await newDatabase({ encoding: "LATIN1" });
  for (const kid of ["é", "é".repeat(30)]) {
    const text = JSON.stringify({ ...privateJwk(ec), kid });
    for (const document of [
      "$1::text",
      "$1::jsonb",
      "to_jsonb($1::text)",
      "to_jsonb($1::text)::text",
    ]) {
      const token = await db.value(`SELECT jwt_sign('{}', ${document}, 'ES256')`, text);
      assert.is(partsOf(token).header.kid, kid);
      assert.is(await db.value(`SELECT jwt_public_keys(${document})#>>'{keys,0,kid}'`, text), kid);
    }
  }
  await db.close();
});

test.run();
