// Databases as they are: other encodings, settings and ways of storing a value.

import crypto from "node:crypto";
import * as assert from "uvu/assert";
import { assertRefused, assertValid, newDatabase, sqlSuite } from "../support/database.ts";
import { base64url, jwks, keyFor } from "../support/keys.ts";

const test = sqlSuite("databases");
const key = keyFor("ES256");
const inEncoding = (encoding) =>
  newDatabase({ encoding, setUp: "CREATE EXTENSION pgjwt_wasm; SET client_encoding = UTF8" });

for (const encoding of ["UTF8", "LATIN1", "SQL_ASCII"]) {
  test(`${encoding}: text beyond ASCII in claims, policies, key ids, secrets and issuers`, async () => {
    const db = await inEncoding(encoding);
    // "éé" and "abc" sort one way by their lengths in UTF-8, and the other way in LATIN1.
    const claims = { iss: "Zürich", sub: "Zoë", éé: 1, abc: 2, scope: "écrire", exp: 4e9 };
    const token = key.token(JSON.stringify(claims).replace("ë", "\\u00eb"), { kid: "clé" });
    const keys = jwks({ ...key.jwk, kid: "clé" });
    const policy = { issuer: "Zürich", claims: { éé: 1 }, scopes: ["écrire"], audience: false };
    const result = await db.validate(token, keys, policy);
    assert.equal([result.claims, result.key_id], [claims, "clé"]);
    assert.is(await db.value("SELECT jwt_require($1, $2::jsonb) = $3", token, keys, claims), true);
    assertRefused(
      await db.validate(token, keys, { require: ["größe"] }),
      "missing_claim",
      /"größe"/,
    );

    const secret = "é".repeat(16);
    const signed = await db.value("SELECT jwt_sign($1, jwt_secret($2))", { sub: "Zoë" }, secret);
    const [header, payload, signature] = signed.split(".");
    assert.is(payload, base64url({ sub: "Zoë" }));
    assert.is(
      signature,
      crypto.createHmac("sha256", secret).update(`${header}.${payload}`).digest("base64url"),
    );

    await db.rows("SELECT jwt_trust('Zürich', $1::text, $2), jwt_logout()", keys, policy);
    await db.rows("SELECT jwt_login($1, false)", token);
    assert.is(
      await db.value("SELECT jwt_issuer() || jwt_subject() || jwt_has_scope('écrire')"),
      "ZürichZoëtrue",
    );
    await db.rows("SELECT jwt_revoke('Zürich', subject => 'Zoë')");
    await db.fails("28000", /revoked/, "SELECT jwt_subject()");
    await db.close();
  });
}

test("text that the encoding cannot hold is malformed, and nothing is replaced", async () => {
  const db = await inEncoding("LATIN1");
  for (const claims of [{ name: "€" }, { "😀": 1 }, '{"name":"\\u20ac"}']) {
    assertRefused(
      await db.validate(key.token(claims), key.text),
      "malformed_token",
      /database's encoding/,
    );
    assert.is(
      (await db.verify(key.token(claims), key.text, "ES256")).payload.error,
      "Invalid JSON in payload",
    );
  }
  // The limit on a key document holds for its UTF-8 too.
  const withKeyOf = (count) => db.verify(key.token(), `"${"é".repeat(count)}"`, "ES256");
  assert.is((await withKeyOf(2 ** 19 - 1)).payload.error, "Invalid PEM public key");
  assert.is((await withKeyOf(2 ** 19)).header.error, "Public key too large");
  assertValid(await db.validate(key.token({ name: "é" }), key.text));
  await db.close();
});

test("bytes that are not Unicode at all are refused, without an error", async () => {
  for (const encoding of ["SQL_ASCII", "WIN1252"]) {
    const db = await inEncoding(encoding);
    const junk = `convert_from('\\x81', '${encoding}')`;
    assert.is(
      await db.value(
        `SELECT error FROM jwt_validate($1 || ${junk}, $2::text)`,
        key.token(),
        key.text,
      ),
      "malformed_token",
    );
    assert.is(await db.value(`SELECT usable FROM jwt_inspect_keys(${junk})`), false);
    await db.fails("22023", /not valid Unicode/, `SELECT jwt_secret(${junk}, true)`);
    await db.close();
  }
});

test("time zone and DateStyle change nothing", async ({ db }) => {
  const token = key.token({ nbf: 1_700_000_000, exp: 1_700_000_060 });
  for (const [zone, style] of [
    ["Pacific/Kiritimati", "German"],
    ["America/St_Johns", "SQL, DMY"],
    ["UTC", "ISO"],
  ]) {
    await db.rows(`SET TimeZone = '${zone}'; SET DateStyle = '${style}'`);
    const sql = `SELECT validity = tstzrange(to_timestamp(1700000000), to_timestamp(1700000060))
                 FROM jwt_validate($1, $2::text, as_of => $3)`;
    assert.is(await db.value(sql, token, key.text, "2023-11-14 22:14:19.999999Z"), true);
    assertRefused(await db.validate(token, key.text, {}, "2023-11-14 22:14:20Z"), "expired");
  }
});

test("an infinite as_of is later or earlier than any claim", async ({ db }) => {
  const at = (asOf, claims, policy) =>
    db.validate(key.token(claims), key.text, { require: [], leeway: 1e11, ...policy }, asOf);
  assertRefused(await at("infinity", '{"exp":1e400}'), "expired");
  assertRefused(await at("infinity", '{"iat":1e400}', { max_age: 1e11 }), "too_old");
  assertRefused(await at("-infinity", '{"nbf":-1e400}'), "not_yet_valid");
  assertValid(await at("infinity", '{"nbf":1e400}'));
  assertValid(await at("-infinity", '{"exp":-1e400}'));
  assertValid(await at("294276-12-31 23:59:59Z", '{"exp":1e15}'));
});

test("short-header, compressed and toasted values", async ({ db }) => {
  await db.rows("CREATE TABLE stored (token text, keys text, json jsonb, policy jsonb)");
  const short = keyFor("HS256");
  await db.rows(
    "INSERT INTO stored VALUES ($1, $2, $3, '{}')",
    short.token(),
    short.text,
    short.jwk,
  );
  const pad = "x".repeat(50_000);
  for (const storage of ["EXTENDED", "EXTERNAL"]) {
    const columns = ["token", "keys", "json", "policy"];
    await db.rows(
      `ALTER TABLE stored ${columns.map((name) => `ALTER ${name} SET STORAGE ${storage}`)}`,
    );
    const jwk = { ...key.jwk, pad };
    await db.rows("INSERT INTO stored VALUES ($1, $2, $3, $4)", key.token({ pad }), jwk, jwk, {
      claims: { pad },
    });
  }
  const sql = `SELECT (jwt_validate(token, keys, policy)).valid AND (jwt_validate(token, json, policy)).valid AS valid,
    pg_column_size(token) - length(token) AS overhead FROM stored`;
  const rows = await db.rows(sql);
  assert.equal(
    rows.map((row) => [row.valid, Math.sign(row.overhead)]),
    [
      [true, 1],
      [true, -1],
      [true, 0],
    ],
  );
  assert.is(rows[0].overhead, 1);
});

test("a generated column and an expression index", async ({ db }) => {
  await db.rows(`CREATE TABLE received (token text, keys text, at timestamptz,
      valid boolean GENERATED ALWAYS AS ((jwt_validate(token, keys, '{}', at)).valid) STORED);
    CREATE INDEX by_subject ON received ((jwt_decode_payload(token)->>'sub')); SET enable_seqscan = off`);
  for (const claims of [{ sub: "a" }, { sub: "b", exp: 1 }]) {
    await db.rows("INSERT INTO received VALUES ($1, $2, now())", key.token(claims), key.text);
  }
  const sql = "SELECT valid FROM received WHERE jwt_decode_payload(token)->>'sub' = $1";
  assert.equal([await db.value(sql, "a"), await db.value(sql, "b")], [true, false]);
  assert.match((await db.column(`EXPLAIN ${sql}`, "a")).join(), "by_subject");
});

test("jwt_verify is a set of one row, beside another set too", async ({ db }) => {
  const rows = await db.rows(
    "SELECT (jwt_verify($1, $2::text, 'ES256')).valid, generate_series(1, 2) i",
    key.token(),
    key.text,
  );
  assert.equal(rows, [
    { valid: true, i: 1 },
    { valid: null, i: 2 },
  ]);
});

test.run();
