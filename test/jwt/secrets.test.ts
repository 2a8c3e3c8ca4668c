// jwt_secret and jwt_sign, and the wall between public keys and secrets.

import crypto from "node:crypto";
import * as assert from "uvu/assert";
import { assertRefused, assertValid, sqlSuite } from "../support/database.ts";
import { certificate } from "../support/der.ts";
import { base64url, jwks, keyFor, pem, TestKey } from "../support/keys.ts";
import { seeded, times } from "../../sdk/test/support/random.ts";

const test = sqlSuite("secrets");
const key = keyFor("HS256");

function hmacKey(secret, alg = "HS256") {
  return new TestKey(alg, { privateKey: crypto.createSecretKey(Buffer.from(secret)) });
}

test("a secret is its bytes as typed, and never guessed to be base64", async ({ db }) => {
  for (const secret of [crypto.randomBytes(33).toString("base64"), ` pâté ${"x".repeat(200)}\n`]) {
    const jwk = await db.value("SELECT jwt_secret(secret => $1)", secret);
    assert.equal(JSON.parse(jwk), { kty: "oct", k: base64url(secret) });
    assert.is(await db.value("SELECT jwt_secret($1::bytea)", Buffer.from(secret)), jwk);
    assertValid(await db.validate(hmacKey(secret).token(), jwk));
  }
});

test("ordinary random secrets are not taken for keys", async ({ db }) => {
  const random = seeded("secrets");
  const secrets = times(20_000, () => random.bytes(32 + random.below(40))).flatMap((bytes) => [
    bytes,
    Buffer.from(bytes.toString(random.pick(["hex", "base64"]))),
  ]);
  const sql = "SELECT count(jwt_secret(s))::int FROM unnest($1::bytea[]) s";
  assert.is(await db.value(sql, secrets), secrets.length);
});

test("a secret must be as long as the hash, unless allow_short; an empty one never passes", async ({
  db,
}) => {
  await db.fails("22023", /shorter than the hash/, "SELECT jwt_secret($1)", "x".repeat(31));
  await db.fails("22023", /empty/, "SELECT jwt_secret('', allow_short => true)");
  for (const [alg, length] of [
    ["HS384", 48],
    ["HS512", 64],
  ]) {
    const validate = async (secret, allowShort) =>
      db.validate(
        hmacKey(secret, alg).token(),
        await db.value("SELECT jwt_secret($1, $2)", secret, allowShort),
      );
    assertValid(await validate("x".repeat(length), false));
    assertRefused(
      await validate("x".repeat(length - 1), false),
      "algorithm_not_allowed",
      /shorter than the hash/,
    );
    assertValid(await validate("x", true));
  }
});

test("no way of writing a public key makes it an HMAC secret", async ({ db }) => {
  for (const real of ["RS256", "ES256", "EdDSA"].map((alg) => keyFor(alg))) {
    const der = real.der();
    const json = JSON.stringify(real.jwk);
    const texts = [
      ...[real.text, json, der.toString("base64")].flatMap((text) => [
        text,
        `"${text}"`,
        `\uFEFF ${text}\r\n`,
        JSON.stringify(text),
        JSON.stringify([text]),
        JSON.stringify({ realm: "r", public_key: text }),
        btoa(text),
        btoa(btoa(text)),
      ]),
      real.text.replaceAll("\n", "\\n"),
      real.text.replace(/-----.*\n/g, ""),
      pem("CERTIFICATE", certificate(real)),
      certificate(real).toString("base64url"),
      `KEY=${der.toString("base64")}\x1a`,
      `${der.toString("base64")}\n`.repeat(2),
      der.toString("hex"),
      `\\x${der.toString("hex")}`,
      jwks(real.jwk),
      json.replace("kty", "\\u006bty"),
      json.replaceAll('"', "'"),
      `ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAI${der.subarray(-32).toString("base64")} me`,
    ];
    const utf16 = [real.text, json].map((text) => Buffer.from(`\uFEFF${text}`, "utf16le"));
    for (const spelling of [...texts, der, keyFor("RS256").der("pkcs1"), ...utf16]) {
      const forger = hmacKey(spelling);
      const token = forger.token();
      const documents = [JSON.stringify(forger.jwk)];
      await db.fails(
        "22023",
        /public key is no secret/,
        "SELECT jwt_secret($1::bytea, true)",
        Buffer.from(spelling),
      );
      if (typeof spelling === "string") {
        await db.fails(
          "22023",
          /public key is no secret/,
          "SELECT jwt_secret($1::text, true)",
          spelling,
        );
        documents.push(spelling, JSON.stringify({ ...real.jwk, k: forger.jwk.k, alg: "HS256" }));
      }
      for (const document of documents) {
        assert.is((await db.verify(token, document, "HS256")).valid, false);
        assert.not.ok(
          (await db.validate(token, document).catch(({ code }) => assert.is(code, "22023")))?.valid,
        );
        const bytesSql = "SELECT jwt_verify_bytes('m', $1, $2::text, 'HS256')";
        assert.is(await db.value(bytesSql, forger.sign("m"), document), false);
        await db.fails("22023", /cannot sign/, "SELECT jwt_sign('{}', $1::text)", document);
      }
    }
  }
});

test("jwt_sign writes compact JSON, with the header's members and the key's kid", async ({
  db,
}) => {
  const parts = async (sql, ...values) =>
    (await db.value(sql, ...values))
      .split(".", 2)
      .map((part) => Buffer.from(part, "base64url").toString());
  assert.equal(
    await parts(`SELECT jwt_sign('{"id": 9007199254740993, "p": 1.10}', $1::text)`, key.text),
    ['{"alg":"HS256","typ":"JWT"}', '{"p":1.10,"id":9007199254740993}'],
  );
  const set = jwks({ ...keyFor("HS256", 1).jwk, kid: "old" }, { ...key.jwk, kid: "new" });
  const sql =
    "SELECT jwt_sign(payload => '{}', key => $1::jsonb, algorithm => 'hs512', header => $2)";
  assert.is(
    (await parts(sql, set, { typ: "at+jwt" }))[0],
    '{"alg":"HS512","kid":"old","typ":"at+jwt"}',
  );
  const token = await db.value(sql, set, { kid: "new", alg: "HS512" });
  assert.is((await db.validate(token, set, { require: [] })).key_id, "new");
});

test("jwt_sign refuses what it cannot sign", async ({ db }) => {
  const refuses = (cause, payload, document, alg = "HS256", header = {}) =>
    db.fails(
      "22023",
      cause,
      "SELECT jwt_sign($1, $2::text, $3, $4)",
      payload,
      document,
      alg,
      header,
    );
  await refuses(/must be one of RS256, .*HS512/, {}, key.text, "none");
  await refuses(/HMAC secret, and RS256 needs a private key/, {}, key.text, "RS256");
  await refuses(/payload must be a JSON object/, "[]", key.text);
  await refuses(/header must be a JSON object/, {}, key.text, "HS256", "1");
  await refuses(/alg differs/, {}, key.text, "HS256", { alg: "none" });
  await refuses(/jwt_secret/, {}, "plain text that was meant as a secret");
  await refuses(/may sign/, {}, { ...key.jwk, key_ops: ["verify"] });
  await refuses(/shorter than the hash/, {}, hmacKey("x".repeat(32)).jwk, "HS512");
  await refuses(/128 levels/, `{"a":${"[".repeat(128)}${"]".repeat(128)}}`, key.text);
  await db.fails(
    "54000",
    /262144/,
    `SELECT jwt_sign('{"a": [1e131071, 1e131071]}', $1::text)`,
    key.text,
  );
  assert.match(
    await db.value("SELECT jwt_sign('{}', $1::jsonb)", { ...key.jwk, key_ops: ["sign"] }),
    /^eyJ/,
  );
});

test.run();
