// A connection's private memory, beyond that of one that has only run a plain query.

import { readFileSync } from "node:fs";
import type pg from "pg";
import { type Bench, countValid, onNewConnection, timeQuery, tokenTable } from "./measure.ts";
import { createSigner, issue, times } from "../test/shared/tokens.ts";

export interface MemoryRow {
  work: string;
  megabytes: number;
  target?: number;
}

async function privateMegabytes(client: pg.Client): Promise<number> {
  const { rows } = await client.query<{ pid: number }>("SELECT pg_backend_pid() AS pid");
  // Shared buffers that no other process has touched count as private too, and are left out.
  const mappings = readFileSync(`/proc/${rows[0].pid}/smaps`, "utf8").split(/^(?=[\da-f]+-)/m);
  const sizes = mappings
    .filter((mapping) => /^\S+ ...p/.test(mapping))
    .flatMap((mapping) => [...mapping.matchAll(/^Private_\w+:\s+(\d+)/gm)]);
  return sizes.reduce((sum, [, kilobytes]) => sum + Number(kilobytes) * 1024, 0) / 1e6;
}

function growth(bench: Bench, work: (client: pg.Client) => Promise<void>): Promise<number> {
  return onNewConnection(bench, async (client) => {
    const idle = await privateMegabytes(client);
    await work(client);
    return (await privateMegabytes(client)) - idle;
  });
}

async function verifyMany(
  bench: Bench,
  client: pg.Client,
  alg: string,
  keys: number,
): Promise<void> {
  const signers = times(keys, () => createSigner(alg));
  const table = await tokenTable(bench, signers, 120 * keys);
  const sql = countValid("jwt_verify(token, coalesce(key, $1), $2)", table);
  await timeQuery(client, sql, [signers[0].key, alg], 120 * keys);
}

export async function connectionMemory(bench: Bench): Promise<MemoryRow[]> {
  const oneKey = await growth(bench, (client) => verifyMany(bench, client, "EdDSA", 1));
  const worst = await growth(bench, async (client) => {
    await verifyMany(bench, client, "EdDSA", 30);
    for (const alg of ["ES256", "ES384", "ES512", "ML-DSA-87"])
      await verifyMany(bench, client, alg, 2);
    // Documents of every size up to the limit, padded with the JSON that costs most to parse.
    const padded = `SELECT count(*) FROM generate_series(1, 520) i, jwt_inspect_keys(
      '{"keys": [' || $1 || '], "padding": [' || repeat('0,', 1000 * i) || '0]}') WHERE usable`;
    await timeQuery(client, padded, [createSigner("RS256").jwk], 520);
  });
  return [
    { work: "One hot key", megabytes: oneKey, target: 3 },
    {
      work: "Every table filled, and 520 key documents of up to 1 MiB",
      megabytes: worst,
      target: 16,
    },
  ];
}

/** Half of the tokens are good, and the rest are bad in one of five ways. */
export function memoryOverTime(bench: Bench): Promise<MemoryRow[]> {
  const signers = ["RS256", "ES256", "EdDSA", "HS256"].map((alg) => createSigner(alg));
  const keys = JSON.stringify(signers.map(({ jwk }) => jwk));
  const tokens = times(1000, (index) => {
    const signer = signers[Math.min((index >> 1) % 13, 3)];
    const { token } = issue(signer);
    const bad = [
      issue(signer, { exp: 1 }).token,
      token.replace(/.{10}$/, "AAAAAAAAAA"),
      token.slice(0, index % 300),
      `Bearer ${token}`,
      issue(signer, { text: "\u0000" }).token,
    ];
    return index % 2 ? token : bad[index % 5];
  });
  const sql = `SELECT count(*) FROM generate_series(1, 500) i, unnest($1::text[]) token
               WHERE (jwt_validate(token, $2::text, '{}', now() + i * interval '1 microsecond')).valid`;
  return onNewConnection(bench, async (client) => {
    const idle = await privateMegabytes(client);
    const rows: MemoryRow[] = [];
    for (let halves = 1; halves <= 10; halves++) {
      await timeQuery(client, sql, [tokens, keys], 250_000);
      const work = `After ${halves / 2} million good and bad tokens, on four keys`;
      if (halves === 2 || halves === 10)
        rows.push({ work, megabytes: (await privateMegabytes(client)) - idle });
    }
    return rows;
  });
}
