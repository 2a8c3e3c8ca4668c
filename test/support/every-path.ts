// Each way in which a signature can be checked must give the same verdict.

import * as assert from "uvu/assert";
import { clusterLimitedTo, CPU_LIMITS, newDatabase, once } from "./database.ts";

/** A curve key gets a small table on its second use, and a large one on the 100th. */
const USES = 105;

let caseCount = 0;

const databases = once(async () => {
  const all = [];
  for (const limit of CPU_LIMITS)
    all.push(await newDatabase({ cluster: await clusterLimitedTo(limit) }));
  return all;
});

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
export async function assertOnPaths(db, cases, withHotCurveKeys = true) {
  assert.ok(cases.length > 0);
  for (const { jwk, ...rest } of cases) {
    // The connection has not seen this document, so the key's first use has no table.
    const each = { ...rest, jwk: { ...jwk, case: ++caseCount } };
    await assertVerdict(db, each, /^(E|ML)/.test(each.alg) ? 3 : 1);
    if (each.alg.startsWith("E") && withHotCurveKeys)
      await db.another((fresh) => assertVerdict(fresh, each, USES));
  }
}

/** The curves' arithmetic is the same machine code on every processor, so one tries their large tables. */
export async function assertOnEveryPath(cases) {
  await Promise.all((await databases()).map((db, index) => assertOnPaths(db, cases, index === 0)));
}

/** The instructions that a new connection says that it uses, such as ["BMI", "SHA"]. */
export async function startedPath(session) {
  await session.rows("SET client_min_messages = debug1; SELECT jwt_decode_header('')");
  const { message } = session.notices.find((each) => /^starting pgjwt_wasm/.test(each.message));
  return message.split(", with ").slice(1);
}
