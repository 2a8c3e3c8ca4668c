// Which keys of a set are tried, and what the cache of parsed documents may and may not share.

import * as assert from "uvu/assert";
import { assertRefused, assertValid, sqlSuite } from "../support/database.ts";
import { ALGORITHMS, jwks, keyFor, POST_QUANTUM, TestKey } from "../support/keys.ts";
import { times } from "../../sdk/test/support/random.ts";

const test = sqlSuite("key selection");
const [first, second, third] = times(3, (which) => keyFor("ES256", which));

test("a kid picks its key, and no other", async ({ db }) => {
  const keys = times(200, () => new TestKey("EdDSA"));
  const document = jwks(...keys.map(({ jwk }, index) => ({ ...jwk, kid: `key-${index}` })));
  for (const [index, key] of keys.entries()) {
    const validate = (kid) => db.validate(key.token({}, { kid }), document);
    assert.is((await validate(`key-${index}`)).key_id, `key-${index}`);
    assertRefused(await validate(`key-${(index + 1) % 200}`), "bad_signature");
    assertRefused(await validate(`KEY-${index}`), "no_matching_key", /rotated/);
  }
});

test("with a shared kid, or none on either side, each key that fits is tried", async ({ db }) => {
  const document = jwks({ ...first.jwk, kid: "a" }, { ...second.jwk, kid: "a" }, third.jwk);
  for (const key of [first, second, third]) {
    for (const kid of ["a", undefined, 7, null])
      assertValid(await db.validate(key.token({}, { kid }), document));
  }
  assert.is((await db.validate(third.token({}, { kid: "b" }), document)).valid, true);
  assertRefused(await db.validate(first.token({}, { kid: "b" }), document), "bad_signature");
});

test("a refusal names a kid that no key has as the likely cause", async ({ db }) => {
  const named = jwks({ ...first.jwk, kid: "old" });
  const cases = [
    [second, named, "no_matching_key"],
    [second, first.text, "bad_signature"],
    [keyFor("ES384"), named, "algorithm_not_allowed"],
  ];
  for (const [signer, keys, error] of cases)
    assertRefused(
      await db.validate(signer.token({}, { kid: "new" }), keys),
      error,
      /No key has the token's kid/,
    );
  for (const header of [{}, { kid: "old" }])
    assert.not.match((await db.validate(second.token({}, header), named)).detail, "kid");
});

test("a key verifies only the algorithms of its type and curve", async ({ db }) => {
  const typeOf = (alg) => alg.replace(/^(?:[RP](S)|(H)S|(Ed)).*/, "$1$2$3");
  for (const keyAlg of ["RS256", "ES256", "ES384", "ES512", "EdDSA", "HS256"]) {
    for (const alg of ALGORITHMS.filter((each) => typeOf(each) !== typeOf(keyAlg))) {
      const document = { ...keyFor(keyAlg).jwk, kid: "k" };
      for (const kid of ["k", undefined]) {
        assertRefused(
          await db.validate(keyFor(alg).token({}, { kid }), document),
          "algorithm_not_allowed",
        );
      }
    }
  }
  // P-384 can sign a SHA-256 digest, but that is not ES256.
  assertRefused(
    await db.validate(keyFor("ES384").token({}, { alg: "ES256" }), keyFor("ES384").text),
    "algorithm_not_allowed",
  );
});

test("a key's alg, use and key_ops bound it", async ({ db }) => {
  const key = keyFor("RS256");
  const document = jwks(
    { ...key.jwk, kid: "a", alg: "RS256", use: "sig", key_ops: ["verify"] },
    { ...key.jwk, kid: "b", alg: "PS256" },
  );
  assertValid(await db.validate(key.token({}, { kid: "a" }), document));
  assertValid(await db.validate(key.token({}, { kid: "b", alg: "PS256" }), document));
  assertRefused(
    await db.validate(key.token({}, { kid: "a", alg: "PS256" }), document),
    "no_matching_key",
    /not for PS256/,
  );
  assertRefused(
    await db.validate(key.token({}, { alg: "RS512" }), document),
    "algorithm_not_allowed",
  );
});

test("a token's own jwk, jku, x5u and x5c are never used", async ({ db }) => {
  const header = {
    jwk: second.jwk,
    jku: "https://x.example",
    x5u: "https://x.example",
    x5c: [second.der().toString("base64")],
  };
  assertRefused(await db.validate(second.token({}, header), first.text), "bad_signature");
});

test("documents that share a kid, or differ in any one byte, share nothing", async ({ db }) => {
  const token = first.token({}, { kid: "k" });
  const good = JSON.stringify({ kid: "k", ...first.jwk });
  const documents = [JSON.stringify({ kid: "k", ...second.jwk })];
  for (let at = 0; at < good.length; at++)
    documents.push(`${good.slice(0, at)}!${good.slice(at + 1)}`);
  for (const document of documents) {
    assert.is((await db.verify(token, good, "ES256")).valid, true);
    // Spoiling the name "kid" leaves a key that matches any token.
    const isStillGood = document.includes(good.slice(5)) && document.startsWith('{"');
    assert.is((await db.verify(token, document, "ES256")).valid, isStillGood, document);
  }
});

test("verdicts hold while the cache overflows and tables change hands", async ({ db }) => {
  const keys = times(40, (index) => new TestKey(index % 2 ? "ES256" : "EdDSA"));
  const rows = keys.flatMap((key, index) => [
    { token: key.token(), key: key.text, valid: true },
    { token: keys[(index + 2) % 40].token(), key: key.text, valid: false },
  ]);
  // Every 110th round brings documents large enough to empty the cache.
  const wrong = await db.value(
    `SELECT count(*)::int FROM (SELECT * FROM generate_series(1, 230) i,
       json_to_recordset($1) AS t(token text, key text, valid boolean) ORDER BY i OFFSET 0) c
     WHERE valid <> (jwt_validate(token, key || repeat(' ', (i % 110 = 0)::int * 200000))).valid`,
    JSON.stringify(rows),
  );
  assert.is(wrong, 0);
});

test("small tables of different curves share their slots, and each verifies only its own", async ({
  db,
}) => {
  const curves = ["EdDSA", "ES256", "ES384", "ES512"];
  const keys = times(200, (index) => new TestKey(curves[index % 4]));
  const rows = keys.map((key, index) => ({
    own: key.token(),
    other: keys[(index + 4) % 200].token(),
    key: key.text,
  }));
  const verdicts = await db.rows(
    `SELECT DISTINCT (jwt_validate(own, key)).valid AS own, (jwt_validate(other, key)).valid AS other
     FROM (SELECT * FROM generate_series(1, 2) i,
       json_to_recordset($1) AS t(own text, other text, key text) ORDER BY i OFFSET 0) c`,
    JSON.stringify(rows),
  );
  assert.equal(verdicts, [{ own: true, other: false }]);
});

test("the table of each kind of key leaves its neighbours whole", ({ db }) =>
  db.another(async (session) => {
    // A new connection hands out its tables in order, so each lies just before the next key's.
    const kinds = ["EdDSA", "ES256", "ES384", "ES512", ...POST_QUANTUM];
    const keys = kinds.flatMap((alg) => times(2, (which) => keyFor(alg, which)));
    const countValid = `SELECT count(*)::int FROM generate_series(1, $3) i,
      jwt_validate($1, $2::text, '{}', now() + i * interval '1 microsecond') WHERE valid`;
    for (const uses of [2, 1, 110, 1])
      for (const key of keys)
        assert.is(await session.value(countValid, key.token(), key.text, uses), uses, key.alg);
  }));

test.run();
