// Each limit, at it and one past it, and the worst inputs that are within them.

import * as assert from "uvu/assert";
import { assertRefused, assertValid, sqlSuite } from "../support/database.ts";
import { SERVER_HAS } from "../support/features.ts";
import { base64url, jwks, keyFor, pem } from "../support/keys.ts";
import { times } from "../../sdk/test/support/random.ts";

const test = sqlSuite("limits");
const key = keyFor("EdDSA");
const [KIB, MIB] = [2 ** 10, 2 ** 20];

function tokenOfSize(size) {
  for (let slack = 0; ; slack++) {
    const header = { x: "x".repeat(slack % 3) };
    const room = size - key.token({ pad: "" }, header).length;
    const token = key.token(
      { pad: "x".repeat(Math.floor(room * 0.75) - 1 + Math.floor(slack / 3)) },
      header,
    );
    if (token.length === size) return token;
  }
}

test("a token may have 256 KiB", async ({ db }) => {
  const [largest, over] = [256 * KIB, 256 * KIB + 1].map(tokenOfSize);
  await db.rows(`SELECT jwt_trust('', $1::text, '{"audience": false}')`, key.text);
  const authenticate = (token) => db.row("SELECT * FROM jwt_authenticate('Bearer ' || $1)", token);
  assertValid(await db.validate(largest, key.text));
  assertValid(await authenticate(largest));
  assert.is((await db.verify(largest, key.text, "EdDSA")).valid, true);
  assertRefused(await db.validate(over, key.text), "token_too_large", /262144/);
  assertRefused(await authenticate(over), "token_too_large", /262144/);
  assert.is((await db.verify(over, key.text, "EdDSA")).header.error, "Token too large");
});

test("a toasted value of 500 MB is refused without being unpacked", async ({ db }) => {
  await db.rows(`CREATE TABLE huge (value text ${SERVER_HAS.lz4 ? "COMPRESSION lz4" : ""});
                 INSERT INTO huge VALUES (repeat(repeat('x', 1000), 500000))`);
  // With its chunks gone, any attempt to unpack the value fails.
  const toast = await db.value(
    "SELECT reltoastrelid::regclass::text FROM pg_class WHERE oid = 'huge'::regclass",
  );
  await db.rows("UPDATE pg_class SET relkind = 'r' WHERE oid = $1::regclass", toast);
  await db.rows(`DELETE FROM ${toast}`);
  await db.rows(`VACUUM ${toast}`);
  await db.fails("XX001", /missing chunk/, "SELECT md5(value) FROM huge");
  for (const name of ["begin", "lease"])
    await db.fails("28000", /token_too_large/, `SELECT jwt_${name}(value) FROM huge`);

  const answers = {
    "jwt_decode_payload(value)->>'error'": "Token too large",
    "(jwt_verify(value, key, 'EdDSA')).header->>'error'": "Token too large",
    "(jwt_verify(key, value, 'EdDSA')).header->>'error'": "Public key too large",
    "(jwt_verify(key, key, value)).header->>'error'": "Unsupported algorithm",
    "(jwt_validate(value, key)).error": "token_too_large",
    "(jwt_authenticate(value)).error": "token_too_large",
  };
  for (const [call, answer] of Object.entries(answers)) {
    assert.is(await db.value(`SELECT ${call} FROM huge, CAST($1 AS text) key`, key.text), answer);
  }
  await db.fails("28000", /token_too_large/, "SELECT jwt_login(value) FROM huge");
  await db.fails("22023", /2048 bytes/, "SELECT jwt_secret(value) FROM huge");
});

test("a key document may have 1 MiB and 256 keys", async ({ db }) => {
  const token = key.token({}, { kid: "255" });
  const keys = (count) => jwks(...times(count, (index) => ({ ...key.jwk, kid: `${index}` })));
  for (const [largest, over, limit] of [
    [key.text.padEnd(MIB), key.text.padEnd(MIB + 1), /limit of 1048576 bytes/],
    [keys(256), keys(257), /limit of 256 keys/],
  ]) {
    assertValid(await db.validate(token, largest));
    await db.fails("22023", limit, "SELECT jwt_validate($1, $2::text)", token, over);
    assert.is((await db.verify(token, over, "EdDSA")).header.error, "Public key too large");
  }
  assert.is((await db.rows("SELECT jwt_inspect_keys($1::text)", key.text.repeat(256))).length, 256);
  assert.match(
    await db.value("SELECT detail FROM jwt_inspect_keys($1::text)", key.text.repeat(257)),
    /256/,
  );
  await db.fails(
    "22023",
    /1048576/,
    "SELECT jwt_validate('', to_jsonb($1::text))",
    key.text.padEnd(MIB),
  );
});

test("JSON may nest 128 deep", async ({ db }) => {
  const nested = (depth) =>
    key.token(`{"exp":4e9,"a":${"[".repeat(depth - 1)}${"]".repeat(depth - 1)}}`);
  assertValid(await db.validate(nested(128), key.text));
  for (const depth of [129, 90_000]) {
    assertRefused(
      await db.validate(nested(depth), key.text),
      "malformed_token",
      /limit of 128 levels/,
    );
  }
});

test("sixteen keys may be tried", async ({ db }) => {
  const after = (count) =>
    jwks(...Array(count).fill(keyFor("EdDSA", 1).jwk), keyFor("RS256").jwk, key.jwk);
  assertValid(await db.validate(key.token(), after(15)));
  assertRefused(await db.validate(key.token(), after(16)), "no_matching_key", /limit is 16/);
});

test("an RSA key may have 2048 to 8192 bits", async ({ db }) => {
  for (const [bits, usable] of [
    [2047, false],
    [2048, true],
    [8192, true],
    [8193, false],
  ]) {
    const n = Buffer.alloc((bits + 7) >> 3, 0xff).fill(0xff >> (-bits & 7), 0, 1);
    assert.is(
      await db.value("SELECT usable FROM jwt_inspect_keys($1::jsonb)", {
        kty: "RSA",
        n: base64url(n),
        e: "AQAB",
      }),
      usable,
    );
  }
});

test("a secret or a key id may have 2048 bytes, a policy 1 MiB, and a message 32 MiB", async ({
  db,
}) => {
  const detail = (jwk) => db.value("SELECT detail FROM jwt_inspect_keys($1::jsonb)", jwk);
  for (const make of [
    (text) => ({ kty: "oct", k: base64url(text) }),
    (kid) => ({ ...key.jwk, kid }),
  ]) {
    assert.is(await detail(make("x".repeat(2048))), null);
    assert.match(await detail(make("x".repeat(2049))), /limit of 2048 bytes/);
  }
  // This policy's jsonb is its string and 16 bytes more.
  const withPolicy =
    "SELECT (jwt_validate('', $1::text, jsonb_build_object('type', repeat('x', $2)))).error";
  assert.is(await db.value(withPolicy, key.text, MIB - 16), "missing_token");
  await db.fails("22023", /1048576/, withPolicy, key.text, MIB - 15);
  const withMessage = "SELECT jwt_verify_bytes(repeat('x', $1)::bytea, $2, $3::text, 'EdDSA')";
  const signature = key.sign("x".repeat(32 * MIB));
  assert.is(await db.value(withMessage, 32 * MIB, signature, key.text), true);
  await db.fails("54000", /33554432/, withMessage, 32 * MIB + 1, signature, key.text);
});

test("the worst legal key documents fit in memory, beside the worst token", async ({ db }) => {
  const zeros = (bytes) => `[${"0,".repeat(bytes / 2)}0]`;
  const dense = `{"keys":[${JSON.stringify(key.jwk)}],"x":${zeros(MIB - 1000)}}`;
  const largeRsa = {
    kty: "RSA",
    n: base64url(Buffer.alloc(1024, 0xff)),
    e: "AQAB",
    kid: "k".repeat(2048),
  };
  const documents = [
    dense,
    JSON.stringify(dense),
    JSON.stringify([JSON.stringify([dense])]),
    JSON.stringify(Array(200_000).fill("[]")),
    `''x${"\x1a".repeat(MIB - 10)}''`,
    `"${"\\n".repeat(MIB / 2 - 1)}"`,
    "-----BEGIN".repeat(MIB / 10),
    "-".repeat(MIB),
    pem("PUBLIC KEY", Buffer.alloc(MIB * 0.7, 0x30)),
    jwks(...Array(256).fill(largeRsa)),
    jwks(...Array(256).fill({ kty: "oct", k: base64url('"MA'.repeat(680)) })),
    JSON.stringify({ ["k".repeat(MIB / 2)]: key.text.repeat(256) }),
  ];
  const token = key.token(`{"x":${zeros(190 * KIB)}}`);
  for (const [index, document] of documents.entries()) {
    assert.ok(document.length <= MIB);
    assert.is((await db.verify(token, document, "EdDSA")).valid, index < 2, `document ${index}`);
  }
});

test("the worst legal policies fit in memory", async ({ db }) => {
  const nest = (inner, depth, siblings) =>
    depth ? nest([inner, ...siblings], depth - 1, siblings) : inner;
  const numbers = (count) => times(count, (index) => index);
  const cases = [
    [{ a: nest(Array(90_000).fill(0), 100, [0]) }, { claims: { a: nest([0], 100, [0, 0, 0, 0]) } }],
    [{ a: [[...Array(90_000).fill(0), 1]] }, { claims: { a: Array(40_000).fill([1]) } }],
    [{ a: numbers(30_000) }, { claims: { a: numbers(30_000).reverse() } }],
    [{ scope: numbers(30_000).join(" ") }, { scopes: numbers(30_000).map(String) }],
    [
      { aud: numbers(20_000).map(String) },
      { audience: [...numbers(80_000).map((n) => `x${n}`), "19999"] },
    ],
    [{ a: 1 }, { require: Array(200_000).fill("a") }],
  ];
  for (const [claims, policy] of cases)
    assertValid(await db.validate(key.token(claims), key.text, policy));
});

test.run();
