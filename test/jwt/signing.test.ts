// The signatures of private keys, beside the references'.

import crypto from "node:crypto";
import * as jose from "jose";
import * as assert from "uvu/assert";
import { clusterLimitedTo, CPU_LIMITS, newDatabase, sqlSuite } from "../support/database.ts";
import { ASYMMETRIC, FAR_FUTURE, keyFor, pem } from "../support/keys.ts";
import {
  partsOf,
  privateJwk,
  privatePem,
  rsaFromPrimes,
  SECRET_MEMBERS,
  signToken,
  withoutMembers,
} from "../support/private-keys.ts";
import { modPow, seeded, times, toBigInt, toBytes } from "../../sdk/test/support/random.ts";
import { pkcs1Encoding } from "../support/raw-rsa.ts";
import { REFERENCE_SIGNATURES } from "../support/reference-signatures.ts";

const random = seeded("signing");

for (const limit of CPU_LIMITS) {
  const open = async () => newDatabase({ cluster: await clusterLimitedTo(limit) });
  const test = sqlSuite(`signing, on ${limit ? `the ${limit}` : "this processor's"} path`, open);
  for (const [name, check] of Object.entries(REFERENCE_SIGNATURES))
    test(`${name} signatures and public keys are the references'`, ({ db }) => check(db));
  test("RSA signing leaves a connection's first key, and the next, as they were", ({ db }) =>
    db.another(async (fresh) => {
      const keys = [keyFor("RS256"), keyFor("RS256", 1)];
      for (const signer of [...keys, ...keys]) {
        for (const key of keys)
          assert.is((await fresh.validate(key.token(), key.text)).valid, true);
        await signToken(fresh, privatePem(signer), "RS256");
      }
    }));
  test.run();
}

const test = sqlSuite("signing");

async function assertJoseVerifies(db, document, alg) {
  const claims = { sub: "Zoë", exp: FAR_FUTURE };
  const token = await signToken(db, document, alg, {}, claims);
  const keys = await db.value("SELECT jwt_public_keys($1::text)", document);
  const { payload, protectedHeader } = await jose.jwtVerify(token, jose.createLocalJWKSet(keys));
  assert.equal([payload, protectedHeader], [claims, { alg, typ: "JWT" }]);
  assert.equal((await db.validate(token, keys)).claims, claims);
  return token;
}

test("jose verifies every algorithm, with the published keys", async ({ db }) => {
  for (const alg of ASYMMETRIC) await assertJoseVerifies(db, privatePem(keyFor(alg)), alg);
});

test("RSA keys of every size and shape", async ({ db }) => {
  const shapes = [
    [[1024, 1024], 3n],
    [[1024, 1024], 2n ** 64n - 59n],
    // PSS has one bit less than the modulus, and so here a whole byte less.
    [[1025, 1024]],
    [[1025, 1025]],
    [[1028, 1028]],
    [[600, 1500]],
    [[1500, 600]],
    [[1536, 1536]],
    [[2048, 2048]],
    [[700, 700, 700]],
    [[...times(15, () => 512), 511]],
  ];
  for (const [sizes, e] of shapes) {
    const { jwk, pkcs1, publicJwk } = rsaFromPrimes(sizes, e);
    const [n, d] = [jwk.n, jwk.d].map((each) => toBigInt(Buffer.from(each, "base64url")));
    const size = toBytes(n).length;
    const token = await assertJoseVerifies(db, jwk, "RS256");
    const encoded = toBigInt(pkcs1Encoding({ size }, "RS256", partsOf(token).input));
    assert.equal(partsOf(token).signature, toBytes(modPow(encoded, d, n), size));
    if (sizes.length > 3) continue;

    const pss = await assertJoseVerifies(db, jwk, random.pick(["PS256", "PS384", "PS512"]));
    const withoutPrimes = withoutMembers(jwk, "oth", ...SECRET_MEMBERS.slice(1));
    const { alg } = partsOf(pss).header;
    assert.is(await assertJoseVerifies(db, pem("RSA PRIVATE KEY", pkcs1), alg), pss);
    await assertJoseVerifies(db, withoutPrimes, alg);
    await db.fails("22023", /public key/, "SELECT jwt_sign('{}', $1::text, 'RS256')", publicJwk);
  }
});

test("PSS's salt differs with the message and with the key", async ({ db }) => {
  const saltOf = async (key, payload) => {
    const { signature } = partsOf(await signToken(db, privatePem(key), "PS256", {}, payload));
    const padding = crypto.constants.RSA_NO_PADDING;
    const encoded = crypto.publicDecrypt({ key: key.publicKey, padding }, signature);
    // The salt ends the masked block, which is 223 bytes long: it spans the last two masks.
    const mask = Buffer.concat(
      [5n, 6n].map((counter) =>
        crypto.hash(
          "sha256",
          Buffer.concat([encoded.subarray(223, 255), toBytes(counter, 4)]),
          "buffer",
        ),
      ),
    );
    return encoded
      .subarray(191, 223)
      .map((byte, index) => byte ^ mask[31 + index])
      .toString("hex");
  };
  const [first, second] = [keyFor("PS256"), keyFor("PS256", 1)];
  const salts = [
    await saltOf(first, { n: 1 }),
    await saltOf(first, { n: 2 }),
    await saltOf(second, { n: 1 }),
  ];
  assert.is(new Set(salts).size, 3);
});

test("the header has Ed25519's name as it was asked for", async ({ db }) => {
  const jwk = privateJwk(keyFor("EdDSA"));
  const algOf = async (alg, header) => partsOf(await signToken(db, jwk, alg, header)).header.alg;
  assert.is(await algOf("eddsa"), "EdDSA");
  assert.is(await algOf("ed25519"), "Ed25519");
  assert.is(await algOf("EdDSA", { alg: "Ed25519" }), "Ed25519");
});

test("a key signs the same once its public half is hot, and in parallel workers", async ({
  db,
}) => {
  await db.rows(`CREATE TABLE users AS SELECT generate_series(1, 3000) id; ANALYZE users;
    SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0`);
  for (const alg of ["EdDSA", "ES256"]) {
    const sql = `SELECT DISTINCT jwt_sign(jsonb_build_object('n', id / 9999), $1::text, $2) FROM users`;
    const document = privatePem(keyFor(alg));
    assert.match((await db.column(`EXPLAIN ${sql}`, document, alg)).join(), /Gather/);
    assert.equal(await db.column(sql, document, alg), [
      await signToken(db, document, alg, {}, { n: 0 }),
    ]);
  }
});

test.run();
