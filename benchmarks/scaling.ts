// How the cost of a call grows with its input, and how long the worst call keeps a cancel waiting.

import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import { alternate, type Bench, onNewConnection, type Row, timeQuery } from "./measure.ts";
import { figure } from "./report.ts";
import { createSigner, issue, times } from "../test/shared/tokens.ts";

interface Input {
  claims?: object;
  policy?: object;
  keyCount?: number;
}

const nest = (depth: number): object =>
  depth === 0 ? {} : { a: nest(depth - 1), pad: times(200, String) };

/** Each at a scale of 1 and of 10, where it is near the limit on tokens, nesting or keys. */
const SHAPES: Record<string, (scale: number) => Input> = {
  members: (scale) => ({
    claims: Object.fromEntries(times(1300 * scale, (index) => [`k${(index * 7919) % 13001}`, 0])),
  }),
  nesting: (scale) => ({ claims: nest(12 * scale) }),
  escapes: (scale) => ({ claims: { text: "\u0001é\n".repeat(1800 * scale) } }),
  keys: (scale) => ({ keyCount: 25 * scale }),
  "containment checks": (scale) => {
    const roles = times(1000 * scale, (id) => ({ id }));
    return { claims: { roles }, policy: { claims: { roles: roles.toReversed() } } };
  },
  scopes: (scale) => {
    const scopes = times(2500 * scale, (index) => `s${(index * 7919) % 25013}`);
    return { claims: { scope: scopes.join(" ") }, policy: { scopes } };
  },
};

export async function scaling(bench: Bench): Promise<Row[]> {
  const signer = createSigner("HS256");
  const others = times(250, () => createSigner("ES256").jwk);
  let documents = 0;
  const measure = (client: pg.Client, { claims, policy = {}, keyCount = 0 }: Input) => {
    // Small documents are quick to parse, so it takes more of them to outweigh the round trip.
    const calls = keyCount > 0 ? 100 : 10;
    const { token } = issue(signer, claims);
    const keys = JSON.stringify([signer.jwk, ...others.slice(0, keyCount)]);
    // A different ending makes each call parse its key document again.
    const sql = `SELECT count(*) FROM generate_series(1, ${calls}) i
      WHERE (jwt_validate($1, '{"keys":' || $2 || ',"n":' || i + $4 || '}', $3)).valid`;
    return async (): Promise<number> =>
      (await timeQuery(client, sql, [token, keys, policy, (documents += calls)], calls)) / calls;
  };
  const rows: Row[] = [];
  for (const [name, shape] of Object.entries(SHAPES)) {
    const result = await onNewConnection(bench, (client) =>
      alternate(2 * bench.rounds, measure(client, shape(10)), measure(client, shape(1))),
    );
    rows.push({ work: `Ten times the ${name}`, unit: "µs/call", ...result });
  }
  return rows;
}

/** For each kind of costly call, repeated without end: the longest wait, in ms, over many cancels. */
export async function cancelDelays({ client, cluster }: Bench): Promise<string[][]> {
  const ed = createSigner("EdDSA");
  const hmac = createSigner("HS256");
  const modulus = Buffer.alloc(1024, 0xfd).toString("base64url");
  const slowRsa = JSON.stringify(times(16, () => ({ kty: "RSA", n: modulus, e: "__________8" })));
  const { claims, policy } = SHAPES["containment checks"](10);
  const calls: [string, string, unknown[]][] = [
    [
      "A 1 MiB key document",
      `jwt_validate('', '{"keys":[' || $1 || '],"x":[' || repeat('0,', 500000) || i || ']}')`,
      [ed.jwk],
    ],
    [
      "16 keys of 8192 bits with 64-bit exponents",
      "jwt_verify_bytes(i::text::bytea, $1, $2::text, 'RS512')",
      [Buffer.alloc(1024, 1), slowRsa],
    ],
    [
      "A 32 MiB message and 16 keys",
      "jwt_verify_bytes((TABLE message), $1, $2 || left('', i), 'EdDSA')",
      [Buffer.alloc(64), JSON.stringify(times(16, () => ed.jwk))],
    ],
    [
      "10,000 containment checks",
      "jwt_validate($1, $2::text, $3, to_timestamp(i))",
      [issue(hmac, claims).token, hmac.key, policy],
    ],
  ];
  const { rows } = await client.query<{ pid: number }>("SELECT pg_backend_pid() AS pid");
  // As a constant it would be built while planning, and a cancel that lands there can be dropped.
  await client.query(`CREATE TABLE message (bytes bytea); ALTER TABLE message ALTER bytes SET STORAGE EXTERNAL;
    INSERT INTO message VALUES (repeat(repeat('x', 1024), 32768)::bytea); SET statement_timeout = '5s'`);
  const canceller = await cluster.connect();
  const delays: string[][] = [];
  for (const [work, call, values] of calls) {
    let longest = 0;
    for (let round = 0; round < 20; round++) {
      const sql = `SELECT count(${call}) FROM (SELECT generate_series(1, 1000000000) i) s`;
      const ended = client.query(sql, values).catch((error: { code?: string }) => error.code);
      await sleep(150 + 7 * round);
      const start = performance.now();
      await canceller.query("SELECT pg_cancel_backend($1)", [rows[0].pid]);
      if ((await ended) !== "57014") throw new Error(`${work} was not cancelled`);
      longest = Math.max(longest, performance.now() - start);
    }
    delays.push([work, figure(longest)]);
  }
  await client.query("RESET statement_timeout");
  await canceller.end();
  return delays;
}
