// JWKs as .NET, Azure Key Vault and SPIFFE write them.

import * as assert from "uvu/assert";
import { assertRefused, assertValid, sqlSuite } from "../support/database.ts";
import { certificate } from "../support/der.ts";
import { jwks, keyFor } from "../support/keys.ts";

const test = sqlSuite("key dialects");
const [rsa, ec, secret] = ["RS256", "ES256", "HS256"].map((alg) => keyFor(alg));
const inspect = (db, jwk) => db.row("SELECT * FROM jwt_inspect_keys($1::jsonb)", jwk);

test("an empty member is an absent one", async ({ db }) => {
  const members = ["key_ops", "use", "alg", "kid", "d", "x5c", "oth"];
  for (const empty of ["", [], {}]) {
    const blanks = Object.fromEntries(members.map((name) => [name, empty]));
    for (const key of [rsa, ec, secret])
      assertValid(await db.validate(key.token({}, { kid: "k" }), jwks({ ...key.jwk, ...blanks })));
  }
  const onlyCertificate = {
    kty: "RSA",
    n: "",
    e: "",
    x: "",
    x5c: [certificate(rsa).toString("base64")],
  };
  assertValid(await db.validate(rsa.token(), jwks(onlyCertificate)));
  assert.match(
    (await inspect(db, { kty: "RSA", e: "AQAB", x5c: [] })).detail,
    /lacks a base64url member/,
  );
});

test("in a SPIFFE bundle, only the jwt-svid key verifies tokens", async ({ db }) => {
  const authority = keyFor("ES256", 1);
  const bundle = jwks(
    { ...authority.jwk, use: "x509-svid" },
    { ...ec.jwk, use: "jwt-svid", kid: "k" },
  );
  assertValid(await db.validate(ec.token({}, { kid: "k" }), bundle));
  assertRefused(await db.validate(authority.token(), bundle), "bad_signature");
});

test("a key's alg may be an XML-DSig URI, and a token's or a policy's may not", async ({ db }) => {
  const uri = (date, name) => `http://www.w3.org/${date}/xmldsig-more#${name}`;
  const uris = [256, 384, 512].flatMap((bits) => [
    [`RS${bits}`, uri("2001/04", `rsa-sha${bits}`)],
    [`ES${bits}`, uri("2001/04", `ecdsa-sha${bits}`)],
    [`HS${bits}`, uri("2001/04", `hmac-sha${bits}`)],
    [`PS${bits}`, uri("2007/05", `sha${bits}-rsa-MGF1`)],
  ]);
  for (const [name, alg] of [...uris, ["EdDSA", uri("2021/04", "eddsa-ed25519")]]) {
    const key = keyFor(name);
    const document = jwks({ ...key.jwk, alg });
    assert.equal(
      (await inspect(db, document)).algorithms.filter((each) => each !== "Ed25519"),
      [name],
    );
    assertValid(await db.validate(key.token(), document));
    assertRefused(await db.validate(key.token({}, { alg }), document), "unsupported_algorithm");
  }
  for (const alg of ["http://www.w3.org/2000/09/xmldsig#rsa-sha1", uris[1][1], `${uris[0][1]}x`])
    assert.match((await inspect(db, { ...rsa.jwk, alg })).detail, /alg is not/);
  const sql = "SELECT jwt_validate('', $1::text, $2)";
  await db.fails("22023", /algorithms/, sql, rsa.text, { algorithms: [uris[0][1]] });
});

test("a type that ends in -HSM is that type, and a private key is still refused", async ({
  db,
}) => {
  for (const key of [rsa, ec, secret]) {
    const jwk = { ...key.jwk, kty: `${key.jwk.kty}-HSM` };
    assertValid(await db.validate(key.token(), jwks(jwk)));
    assert.equal(await inspect(db, jwk), await inspect(db, key.jwk));
  }
  const whole = { ...rsa.privateKey.export({ format: "jwk" }), kty: "RSA-HSM" };
  assert.match((await inspect(db, whole)).detail, /private key/);
});

test.run();
