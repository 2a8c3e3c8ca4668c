import * as assert from "uvu/assert";
import { clusterLimitedTo, newDatabase, sqlSuite } from "../support/database.ts";
import { assertOnEveryPath, startedPath } from "../support/every-path.ts";
import { base64url } from "../support/keys.ts";
import { readVectors, signatureVectors } from "../support/vectors.ts";

const test = sqlSuite("public vectors");
const signatures = signatureVectors();
const documents = readVectors("json-accept.jsonl");

(signatures ? test : test.skip)("all 357 signatures, on every path", async () => {
  assert.is(signatures.length, 357);
  await assertOnEveryPath(signatures);
});

(documents ? test : test.skip)("all 95 JSON documents decode as ::jsonb does", async ({ db }) => {
  assert.is(documents.length, 95);
  for (const { name, base64 } of documents) {
    const json = Buffer.from(base64, "base64");
    const expected = await db
      .value("SELECT convert_from($1, 'UTF8')::jsonb::text", json)
      .catch((error) => assert.is(error.code, "22P05"));
    const decoded = await db.value("SELECT jwt_decode_payload($1)::text", `.${base64url(json)}.`);
    if (expected === undefined) assert.match(decoded, /Invalid JSON in payload.*u0000/, name);
    else assert.is(decoded, expected, name);
  }
});

test("each path is taken where the processor and PGJWT_WASM_CPU allow it", async ({ db }) => {
  const flags = await db.value("SELECT pg_read_file('/proc/cpuinfo', 0, 1e5::int, true)");
  for (const limit of flags === null ? ["portable"] : ["", "sha", "avx2", "portable"]) {
    const has = (...names) =>
      limit !== "portable" && names.every((name) => flags.split(/\s/).includes(name));
    const expected = [
      has("bmi1", "bmi2") && "BMI",
      (has("sha2") || (limit !== "avx2" && has("sha_ni"))) && "SHA",
      limit === "" && has("avx512ifma") && "IFMA",
    ].filter(Boolean);
    const session = await newDatabase({ cluster: await clusterLimitedTo(limit) });
    assert.equal(await session.another(startedPath), expected, limit);
  }
});

test.run();
