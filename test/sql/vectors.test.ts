import * as assert from "uvu/assert";
import { newDatabase, portableCluster, sqlSuite } from "../support/database.ts";
import { assertOnEveryPath } from "../support/every-path.ts";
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

test("the paths include both builds of the module", async ({ db }) => {
  const startedBuild = async (session) => {
    await session.rows("SET client_min_messages = debug1; SELECT jwt_decode_header('')");
    return session.notices.map(({ message }) => /the (\w+) build/.exec(message)?.[1]).join("");
  };
  const portable = await newDatabase({ cluster: await portableCluster() });
  assert.is(await portable.another(startedBuild), "portable");
  const flags = await db.value("SELECT pg_read_file('/proc/cpuinfo', 0, 1e5::int, true)");
  if (flags !== null) {
    assert.is(await db.another(startedBuild), / avx2 .*bmi2/.test(flags) ? "AVX2" : "portable");
  }
});

test.run();
