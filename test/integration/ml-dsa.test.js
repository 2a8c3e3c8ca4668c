// Tokens that jose signs, on a Node whose OpenSSL has ML-DSA.

import * as assert from "uvu/assert";
import { fromCondaForge, micromamba } from "../shared/conda.ts";
import { run } from "../../loader/system/programs.ts";
import { assertRefused, project, sqlSuite } from "../support/database.ts";
import { tampered } from "../support/keys.ts";

const ISSUE = `
  import * as jose from "jose";
  const alg = process.argv[1];
  const { publicKey, privateKey } = await jose.generateKeyPair(alg, { extractable: true });
  const jwk = await jose.exportJWK(publicKey);
  const sign = (n) =>
    new jose.SignJWT({ n }).setProtectedHeader({ alg }).setExpirationTime("1h").sign(privateKey);
  console.log(JSON.stringify({
    tokens: await Promise.all(Array.from({ length: 50 }, (_, n) => sign(n))),
    keys: [jwk, await jose.exportSPKI(publicKey)],
    privateKeys: [await jose.exportJWK(privateKey), await jose.exportPKCS8(privateKey)],
    thumbprint: await jose.calculateJwkThumbprint(jwk),
  }));`;

const test = sqlSuite("ML-DSA from jose");
if (!micromamba) console.warn("Skipping jose's ML-DSA tokens: they need micromamba.");

for (const alg of ["ML-DSA-44", "ML-DSA-65", "ML-DSA-87"]) {
  (micromamba ? test : test.skip)(alg, async ({ db }) => {
    const node = await fromCondaForge("node", ["nodejs=26"]);
    const args = ["--no-warnings", "--input-type=module", "--eval", ISSUE, alg];
    const { tokens, keys, privateKeys, thumbprint } = JSON.parse(
      await run(node, args, { cwd: project.root }),
    );
    const inspect = (key) => db.row("SELECT * FROM jwt_inspect_keys($1::text)", key);
    for (const key of keys) {
      assert.is((await inspect(key)).thumbprint, thumbprint);
      for (const [n, token] of tokens.entries())
        assert.is((await db.validate(token, key)).claims.n, n);
      assertRefused(await db.validate(tampered(tokens[0]), key), "bad_signature");
    }
    for (const key of privateKeys) assert.match((await inspect(key)).detail, /is a private key/);
  });
}

test.run();
