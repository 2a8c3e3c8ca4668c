// Searches a backend's own memory for a private key, without entering the module again.

import crypto from "node:crypto";
import { invert } from "@noble/curves/abstract/modular.js";
import * as assert from "uvu/assert";
import { identifierOf } from "../../shared/ml-dsa-keys.ts";
import { installFiles } from "../../../loader/postgres/install.ts";
import { run } from "../../../loader/system/programs.ts";
import { EDWARDS_CURVE, WEIERSTRASS_CURVES } from "../../../kernels/curves.ts";
import { limbsOf } from "../../../kernels/numbers.ts";
import {
  buildVariant,
  clusterLimitedTo,
  extensionBuild,
  newDatabase,
  sharedCluster,
  sqlSuite,
} from "../../support/database.ts";
import { der, integer, sequence } from "../../support/der.ts";
import { jwks, keyFor } from "../../support/keys.ts";
import {
  numberIn,
  partsOf,
  privateJwk,
  privatePem,
  SECRET_MEMBERS,
  signToken,
} from "../../support/private-keys.ts";
import { times, toBigInt, toBytes } from "../../../sdk/test/support/random.ts";

const test = sqlSuite("wiping");
const KEYS = ["RS256", "ES256", "ES512", "EdDSA"].map((alg) => keyFor(alg));
const CHUNK = 1 << 16;

/** Every run of eight bytes. */
const runsOf = (bytes) =>
  times(Math.max(0, bytes.length - 7), (at) => bytes.toString("hex", at, at + 8));
const littleEndian = (bytes) => toBigInt(Buffer.from(bytes).reverse());

/** The key's numbers, and those that signing `token` derives from them. */
function secretNumbers(key, token) {
  const jwk = privateJwk(key);
  const own = SECRET_MEMBERS.filter((member) => jwk[member]).map((member) => numberIn(jwk, member));
  const { input, signature } = partsOf(token);
  if (jwk.kty === "RSA") return [...own, ...own.slice(1, 3).map((p) => toBigInt(signature) % p)];
  if (jwk.kty === "OKP") {
    const hashed = crypto.hash("sha512", Buffer.from(jwk.d, "base64url"), "buffer");
    const scalar = (BigInt.asUintN(254, littleEndian(hashed.subarray(0, 32))) & ~7n) | (1n << 254n);
    const nonce = crypto.hash("sha512", Buffer.concat([hashed.subarray(32), input]), "buffer");
    const reduced = [scalar, littleEndian(nonce)].map((each) => each % EDWARDS_CURVE.order);
    return [...own, toBigInt(hashed), toBigInt(nonce), ...reduced];
  }
  const { order } = WEIERSTRASS_CURVES.find(({ field }) => field.name === jwk.crv.replace("-", ""));
  const half = signature.length / 2;
  const [r, s] = [signature.subarray(0, half), signature.subarray(half)].map(toBigInt);
  const e = toBigInt(crypto.hash(`sha${key.alg.slice(2)}`, input, "buffer"));
  const nonce = ((e + r * own[0]) * invert(s, order)) % order;
  return [...own, nonce, invert(nonce, order), (r * own[0]) % order];
}

function tracesOf(key, token) {
  const numbers = secretNumbers(key, token);
  const limbs = numbers
    .flatMap((number) =>
      [52, 59].flatMap((limbBits) => limbsOf(number, { limbBits, limbCount: 40 })),
    )
    .filter((limb) => limb > 1n << 48n)
    .map((limb) => toBytes(limb, 8).reverse().toString("hex"));
  const jwk = privateJwk(key);
  // An Ed25519 key's PEM is secret only at its end, and an EC key's only on its first two lines.
  const lines = privatePem(key).split("\n");
  const inPem = jwk.kty === "RSA" ? lines.slice(8, -2).join("\n") : lines[1].slice(-14);
  const texts = [inPem, ...SECRET_MEMBERS.map((member) => jwk[member] ?? "")].map((text) =>
    Buffer.from(text),
  );
  const bytes = numbers.flatMap((number) => [toBytes(number), toBytes(number).reverse()]);
  return {
    limbs: new Set(limbs),
    all: new Set([...limbs, ...[...texts, ...bytes].flatMap(runsOf)]),
  };
}

/** Gives a function that counts the traces in the library's data, and the limbs on the stack. */
async function searcher(db, { library, project }) {
  const maps = await db.value("SELECT pg_read_file('/proc/self/maps', 0, 1000000)");
  const rangeOf = (name) =>
    maps
      .split("\n")
      .find((line) => line.endsWith(name))
      .split(/[- ]/, 2)
      .map((hex) => BigInt(`0x${hex}`));
  const [, size, offset] = /^\.bss +(\d+) +(\d+)/m.exec(await run("size", ["-A", library]));
  const data = rangeOf(`/${project.name}.so`)[0] + BigInt(offset);
  const count = async (traces, start, end) => {
    const chunks = await db.column(
      `SELECT chunk FROM generate_series($1::bigint, $2::bigint - 1, ${CHUNK}) at,
         pg_read_binary_file('/proc/self/mem', at, least(${CHUNK + 7}, $2 - at)) chunk
       WHERE chunk <> $3`,
      start,
      end,
      Buffer.alloc(CHUNK + 7),
    );
    const starts = new Set([...traces].map((trace) => parseInt(trace.slice(0, 6), 16)));
    let found = 0;
    for (const chunk of chunks) {
      for (let at = 0; at + 8 <= chunk.length; at++) {
        if (starts.has(chunk.readUIntBE(at, 3)))
          found += traces.has(chunk.toString("hex", at, at + 8));
      }
    }
    return found;
  };
  return async ({ all, limbs }) =>
    (await count(all, data, data + BigInt(size))) + (await count(limbs, ...rangeOf("[stack]")));
}

test.before(async (context) => {
  await context.db.rows("SELECT jwt_decode_header('')");
  context.search = await searcher(context.db, await extensionBuild());
  context.traces = new Map();
  await context.db.another(async (other) => {
    for (const key of KEYS) {
      context.traces.set(key.alg, tracesOf(key, await signToken(other, privatePem(key), key.alg)));
    }
  });
});

test("the search finds a secret that is left there", async ({ db, traces }) => {
  const [key] = KEYS;
  await db.another(async (other) => {
    await other.verify(key.token(), { ...key.jwk, misplaced: privateJwk(key).p }, key.alg);
    assert.ok((await (await searcher(other, await extensionBuild()))(traces.get(key.alg))) > 100);
  });
});

test("no trace of a key is left after a call", async ({ db, search, traces }) => {
  for (const key of KEYS) {
    await signToken(db, privatePem(key), key.alg);
    assert.is(await search(traces.get(key.alg)), 0, key.alg);
    await db.rows("SELECT jwt_public_keys($1::jsonb)", privateJwk(key));
    assert.is(await search(traces.get(key.alg)), 0, key.alg);
  }
});

test("nor where RSA uses the unrolled kernels, which keep a prime in static memory", async ({
  traces,
}) => {
  const db = await newDatabase({ cluster: await clusterLimitedTo("avx2") });
  await signToken(db, privatePem(KEYS[0]), "RS256");
  assert.is(await (await searcher(db, await extensionBuild()))(traces.get("RS256")), 0);
  await db.close();
});

test("nor after an error, also one that PL/pgSQL swallows", async ({ db, search, traces }) => {
  await db.rows(`CREATE FUNCTION try_to_sign(key text, alg text) RETURNS text LANGUAGE plpgsql AS $$
    BEGIN RETURN jwt_sign('{}', key, alg, '{"alg": "none"}');
    EXCEPTION WHEN OTHERS THEN RETURN SQLSTATE; END $$`);
  for (const key of KEYS) {
    const sql = `SELECT jwt_sign('{}', $1::text, $2, '{"alg": "none"}')`;
    await db.fails("22023", /alg differs/, sql, privatePem(key), key.alg);
    assert.is(await search(traces.get(key.alg)), 0, key.alg);
    await db.rows("BEGIN");
    assert.is(await db.value("SELECT try_to_sign($1, $2)", privatePem(key), key.alg), "22023");
    assert.is(await search(traces.get(key.alg)), 0, key.alg);
    await db.rows("COMMIT");
  }
});

test("nor after a cancel in the middle of the arithmetic", async ({ db, search, traces }) => {
  const sql = `SELECT count(jwt_sign('{"sub": "ada"}', $1 || left('', i), $2))
    FROM (SELECT generate_series(1, 1e9::int) i) s`;
  for (const key of KEYS) {
    await db.rows("BEGIN; SET LOCAL statement_timeout = 40");
    await db.fails("57014", /timeout/, sql, privatePem(key), key.alg);
    await db.rows("ROLLBACK");
    assert.is(await search(traces.get(key.alg)), 0, key.alg);
  }
});

test("nor after it was given to the wrong function, where it is not cached", async ({
  db,
  search,
  traces,
}) => {
  const key = KEYS[1];
  const [text, jwk] = [privatePem(key), privateJwk(key)];
  const seed = der(0x04, der(0x80, Buffer.from(jwk.d, "base64url")));
  const asMlDsa = sequence(integer(0n), identifierOf("ML-DSA-44"), seed).toString("base64");
  const mistakes = [
    [
      "SELECT jwt_inspect_keys($1::text)",
      jwks(key.jwk, { ...keyFor("ML-DSA-44").jwk, priv: jwk.d }),
    ],
    ["SELECT jwt_inspect_keys($1::text)", jwks(key.jwk, asMlDsa)],
    ["SELECT jwt_public_keys($1::text)", asMlDsa],
    ["SELECT jwt_sign('{}', $1::text)", text],
    ["SELECT jwt_sign('{}', $1::text)", jwks(jwk, keyFor("HS256").jwk)],
    ["SELECT jwt_secret($1::text)", text],
    ["SELECT jwt_validate('', $1::text)", text],
    ["SELECT jwt_inspect_keys($1::text)", text + key.text],
    ["SELECT jwt_inspect_keys($1::text)", JSON.stringify(jwk).slice(0, -1)],
    ["SELECT jwt_inspect_keys($1::jsonb)", { kty: "oct", k: btoa(text) }],
    ["SELECT jwt_inspect_keys($1::text)", { kty: "oct", k: btoa(text.padEnd(3000)) }],
    ["SELECT jwt_inspect_keys($1::text)", { keys: [key.jwk], private_key: text }],
    ["SELECT jwt_inspect_keys($1::jsonb)", { ...key.jwk, pem: text }],
    ["SELECT jwt_inspect_keys($1::text)", jwks(key.jwk, text.replace(/-----.*/g, ""))],
  ];
  for (const [sql, document] of mistakes) {
    await db.rows(sql, document).catch(({ code }) => assert.is(code, "22023"));
    assert.is(await search(traces.get(key.alg)), 0, sql);
  }
});

test("nor after a trap", async ({ traces }) => {
  const built = await buildVariant("faults");
  installFiles(built, (await sharedCluster()).tree);
  const db = await newDatabase({ setUp: "CREATE EXTENSION fixture_jwt_faults" });
  await db.rows("SELECT jwt_decode_header('')");
  const search = await searcher(db, built);
  const sql = `SELECT trap_after_signing('{"sub": "ada"}', $1, $2, '{}')`;
  for (const key of KEYS) {
    await db.fails("38000", /unreachable/, sql, privatePem(key), key.alg);
    assert.is(await search(traces.get(key.alg)), 0, key.alg);
  }
  const huge = { ...privateJwk(KEYS[0]), padding: Array(400_000).fill(0) };
  await db.fails("53200", /out of memory/, sql, huge, "RS256");
  assert.is(await search(traces.get("RS256")), 0);
  await db.close();
});

test.run();
