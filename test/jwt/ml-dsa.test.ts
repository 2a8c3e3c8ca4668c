import crypto from "node:crypto";
import * as jose from "jose";
import * as assert from "uvu/assert";
import { identifierOf, ML_DSA, spkiPemOf } from "../shared/ml-dsa-keys.ts";
import { seeded, times } from "../../sdk/test/support/random.ts";
import { candidatesOf, craftSignature, PARAMETERS, Q } from "../support/crafted-ml-dsa.ts";
import { assertRefused, assertValid, sqlSuite } from "../support/database.ts";
import { certificate, der, integer, sequence } from "../support/der.ts";
import { assertOnEveryPath } from "../support/every-path.ts";
import { base64url, jwks, keyFor, pem, POST_QUANTUM, tampered } from "../support/keys.ts";
import { privateJwk } from "../support/private-keys.ts";
import { mlDsaVectorsForSql } from "../support/vectors.ts";

const test = sqlSuite("ML-DSA");
const random = seeded("ML-DSA in SQL");
const KEYS = POST_QUANTUM.map((alg) => keyFor(alg));
const vectors = mlDsaVectorsForSql();
const inspect = (db, document) => db.row("SELECT * FROM jwt_inspect_keys($1::text)", document);

/** noble must agree with the verdict that a case expects. */
function checkedCase(name, alg, { publicKey, jwk, signature }, message, valid) {
  const isRightLength = signature.length === ML_DSA[alg].lengths.signature;
  assert.is(isRightLength && ML_DSA[alg].verify(signature, message, publicKey), valid, name);
  return { name, alg, jwk, message, signature, valid };
}

(vectors ? test : test.skip)("NIST's cases pass only if they are valid with no context", () =>
  assertOnEveryPath(vectors),
);

for (const [alg, { k, l, zBits, beta, omega }] of Object.entries(PARAMETERS)) {
  test(`${alg}: the bound on z, and each rule for hints`, () => {
    const [seed, message] = [random.bytes(32), Buffer.from("a message")];
    const crafted = (name, valid, parts) => {
      const signed = craftSignature(alg, seed, message, {
        value: 7,
        at: [0, 0],
        hints: [],
        ...parts,
      });
      return checkedCase(name, alg, signed, message, valid);
    };
    const bound = 2 ** (zBits - 1) - beta;
    const full = times(omega, (index) => index);
    const twoHints = (name, encoded, hints = [[3, 9]]) => crafted(name, false, { hints, encoded });
    return assertOnEveryPath([
      ...[
        [0, 0],
        [l - 1, 255],
      ].flatMap((at) =>
        [1, -1].flatMap((sign) => [
          crafted(`z just within, at ${at}`, true, { value: sign * (bound - 1), at }),
          crafted(`z at its bound, at ${at}`, false, { value: sign * bound, at }),
        ]),
      ),
      crafted("hints at both ends of each row", true, { hints: times(k, () => [0, 255]) }),
      crafted("as many hints as may be", true, { hints: [full] }),
      crafted("hints in the last row only", true, { hints: [...times(k - 1, () => []), [5]] }),
      // The first count stands where the last position would.
      crafted("one hint too many", false, { hints: [[...full, omega + 1]] }),
      twoHints("hints out of order", { positions: [9, 3] }),
      twoHints("a hint twice", { positions: [3, 3, 9], ends: times(k, () => 3) }),
      twoHints("padding after the hints", { positions: [3, 9, 1] }),
      twoHints("padding at the end", { positions: [3, 9, ...Buffer.alloc(omega - 3), 1] }),
      twoHints("a count that goes back", { ends: times(k, (row) => (row === 1 ? 0 : 2)) }),
    ]);
  });

  test(`${alg}: a signature has one length, and each part of it counts`, () => {
    const { jwk } = keyFor(alg);
    const publicKey = Buffer.from(jwk.pub, "base64url");
    const message = random.bytes(300);
    const sound = keyFor(alg).sign(message);
    const withSignature = (name, signature, valid = false) =>
      checkedCase(name, alg, { publicKey, jwk, signature }, message, valid);
    const commitmentEnd = PARAMETERS[alg].lambda / 4;
    const unsigned = craftSignature(alg, random.bytes(32), message, {
      value: 1,
      at: [0, 0],
      hints: [],
    });
    // With a t1 of zero the challenge has no effect, so only the comparison can notice this.
    unsigned.signature[commitmentEnd - 1] ^= 1;
    return assertOnEveryPath([
      withSignature("sound", sound, true),
      withSignature("short", sound.subarray(0, -1)),
      withSignature("long", Buffer.from([...sound, 0])),
      withSignature("empty", Buffer.alloc(0)),
      checkedCase("the commitment's last byte", alg, unsigned, message, false),
      ...[
        0,
        commitmentEnd,
        sound.length - k - omega,
        ...times(10, () => random.below(sound.length)),
      ].map((at) =>
        withSignature(`byte ${at}`, Buffer.from(sound).fill(sound[at] ^ 1, at, at + 1)),
      ),
    ]);
  });
}

test("in sampling the matrix, Q itself is left out and the number before it is kept", () => {
  const message = Buffer.from("a message");
  // About one seed in 33,000 gives each in the matrix's first entry.
  const seeds = { [Q]: 156971, [Q - 1]: 16089 };
  const cases = Object.entries(seeds).map(([boundary, number]) => {
    const seed = Buffer.alloc(32);
    seed.writeUInt32LE(number);
    assert.ok(candidatesOf(seed, 0, 0).slice(0, 250).includes(Number(boundary)));
    const signed = craftSignature("ML-DSA-44", seed, message, { value: 7, at: [0, 0], hints: [] });
    return checkedCase(boundary, "ML-DSA-44", signed, message, true);
  });
  return assertOnEveryPath(cases);
});

test("a key works in each form, and has RFC 9964's thumbprint", async ({ db }) => {
  for (const key of KEYS) {
    const token = key.token({ sub: "ada" });
    const inCertificate = certificate(key);
    const x5c = [inCertificate.toString("base64")];
    const thumbprint = await jose.calculateJwkThumbprint(key.jwk);
    for (const document of [
      JSON.stringify(key.jwk),
      jwks(keyFor("ES256").jwk, ...KEYS.map(({ jwk }) => jwk)),
      key.text,
      key.der().toString("base64"),
      pem("CERTIFICATE", inCertificate),
      JSON.stringify({ kty: "AKP", alg: key.alg, x5c }),
    ]) {
      assert.is((await db.verify(token, document, key.alg.toLowerCase())).valid, true);
      assert.is((await db.validate(token, document)).claims.sub, "ada");
      assertRefused(await db.validate(tampered(token), document), "bad_signature");
      const sql =
        "SELECT key_type, algorithms FROM jwt_inspect_keys($1::text) WHERE thumbprint = $2";
      assert.equal(await db.rows(sql, document, thumbprint), [
        { key_type: "AKP", algorithms: [key.alg] },
      ]);
      const published = await db.value("SELECT jwt_public_keys($1::text)", document);
      assertValid(await db.validate(token, published));
    }
  }
});

test("a key verifies only its own parameter set", async ({ db }) => {
  for (const key of KEYS) {
    const publicKey = Buffer.from(key.jwk.pub, "base64url");
    for (const other of KEYS.filter((each) => each !== key)) {
      assertRefused(await db.validate(other.token(), key.text), "algorithm_not_allowed");
      const policy = { algorithms: [other.alg] };
      assertRefused(await db.validate(key.token(), key.text, policy), "algorithm_not_allowed");
      for (const document of [{ ...key.jwk, alg: other.alg }, spkiPemOf(other.alg, publicKey)])
        assert.match((await inspect(db, document)).detail, /wrong length/);
    }
  }
});

test("a JWK needs its alg and a pub of the exact length", async ({ db }) => {
  const [{ jwk }] = KEYS;
  const publicKey = Buffer.from(jwk.pub, "base64url");
  for (const [cause, change] of [
    [/needs an alg/, { alg: undefined }],
    [/needs an alg/, { alg: "ES256" }],
    [/needs an alg/, { alg: "SLH-DSA-SHA2-128s" }],
    [/pub for AKP/, { pub: undefined }],
    [/pub for AKP/, { pub: "!" }],
    [/wrong length/, { pub: base64url(publicKey.subarray(1)) }],
    [/wrong length/, { pub: base64url([0, ...publicKey]) }],
    [/has no kty/, { kty: undefined, pub: `A${jwk.pub.slice(1)}` }],
  ]) {
    const { usable, detail } = await inspect(db, { ...jwk, ...change });
    assert.equal([usable, cause.test(detail)], [false, true], detail);
  }
  const underAnotherType = { ...keyFor("ES256").jwk, alg: jwk.alg };
  assert.is((await inspect(db, underAnotherType)).usable, false);
});

test("a private key is refused, and nothing is signed", async ({ db }) => {
  for (const key of KEYS) {
    const seed = crypto.randomBytes(32);
    const pkcs8 = sequence(integer(0n), identifierOf(key.alg), der(0x04, der(0x80, seed)));
    const trust = `SELECT jwt_trust('i', $1::text, '{"audience": false}')`;
    for (const document of [{ ...key.jwk, priv: base64url(seed) }, pem("PRIVATE KEY", pkcs8)]) {
      assert.match((await inspect(db, document)).detail, /This is a private key/);
      await db.fails("22023", /private key/, trust, document);
      for (const sql of [
        "SELECT jwt_public_keys($1::text)",
        "SELECT jwt_sign('{}', $1::text, 'EdDSA')",
      ])
        await db.fails("22023", /ML-DSA, which is only verified/, sql, document);
      const byName = new RegExp(`${key.alg} is only verified`);
      await db.fails("22023", byName, "SELECT jwt_sign('{}', $1::text, $2)", document, key.alg);
    }
    const withD = { ...key.jwk, d: privateJwk(keyFor("EdDSA")).d };
    await db.fails("22023", /type is not supported/, "SELECT jwt_public_keys($1::text)", withD);
  }
  assert.is(await db.value("SELECT count(*)::int FROM jwt_issuers"), 0);
  const sql = "SELECT jwt_secret($1::bytea)";
  await db.fails("22023", /public key is no secret/, sql, KEYS[0].der().subarray(0, 1000));
});

test("more keys than tables, in turn with a hot curve key, each verify only their own", async ({
  db,
}) => {
  const keys = [keyFor("EdDSA"), ...times(30, (which) => keyFor("ML-DSA-44", which))];
  const verdicts = await db.rows(
    `SELECT DISTINCT shift, (jwt_validate(($1::text[])[1 + (i + shift) % 31], ($2::text[])[1 + i % 31])).valid
     FROM (SELECT 0 FROM generate_series(1, 100) UNION ALL SELECT generate_series(1, 124)) uses (i),
       LATERAL (SELECT generate_series(0, 1 + 0 * i)) shifts (shift) ORDER BY 1`,
    keys.map((key) => key.token()),
    keys.map(({ text }) => text),
  );
  assert.equal(verdicts, [
    { shift: 0, valid: true },
    { shift: 1, valid: false },
  ]);
});

test("a request logs in with a key from the trust store", async ({ db }) => {
  const trust = `SELECT jwt_trust('quantum', $1::text, '{"audience": false}')`;
  await db.rows(trust, jwks(...KEYS.map(({ jwk }) => jwk)));
  for (const key of [...KEYS, ...KEYS]) {
    const token = key.token({ iss: "quantum", sub: key.alg });
    await db.rows("BEGIN");
    await db.rows("SELECT jwt_begin($1)", token);
    assert.is(await db.value("SELECT jwt_subject()"), key.alg);
    await db.rows("COMMIT");
    const forged = keyFor(key.alg, 1).token({ iss: "quantum", sub: key.alg });
    await db.fails("28000", /signature/, "SELECT jwt_login($1)", forged);
  }
});

test.run();
