// Each way in which a signature can be checked must give the same verdict.

import * as assert from "uvu/assert";
import { newDatabase, once, portableCluster } from "./database.ts";

/** A key gets its table on the 100th use. */
const USES = 105;

const databases = once(async () => [
  await newDatabase(),
  await newDatabase({ cluster: await portableCluster() }),
]);

async function assertVerdict(db, { name, alg, jwk, message, signature, valid }, uses) {
  const verdicts = await db.column(
    `SELECT DISTINCT jwt_verify_bytes($1, $2, $3::text, $4 || left('', i))
     FROM generate_series(1, ${uses}) i`,
    message,
    signature,
    JSON.stringify(jwk),
    alg,
  );
  assert.equal(verdicts, [valid], `${alg}: ${name}`);
}

/** Each case is `{ name, alg, jwk, message, signature, valid }`. */
export async function assertOnPaths(db, cases) {
  assert.ok(cases.length > 0);
  for (const each of cases) {
    await assertVerdict(db, each, 1);
    if (each.alg.startsWith("E")) await db.another((fresh) => assertVerdict(fresh, each, USES));
  }
}

export async function assertOnEveryPath(cases) {
  await Promise.all((await databases()).map((db) => assertOnPaths(db, cases)));
}
