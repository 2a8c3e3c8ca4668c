// A connection's own dirty memory, beyond that of one that has only run a plain query.

import type pg from "pg";
import {
  backendFile,
  type Bench,
  countValid,
  onNewConnection,
  timeQuery,
  tokenTable,
} from "./measure.ts";
import { figure, verdict } from "./report.ts";
import { createSigner, issue, times } from "../test/shared/tokens.ts";

const row = (work: string, megabytes: number, target?: number): string[] => [
  work,
  figure(megabytes),
  verdict(megabytes, target),
];

/**
 * Counts only anonymous pages. Linux also calls a page private and dirty if it is a shared buffer that
 * no other process has touched, or belongs to a library that is not yet written to the disk.
 */
function dirtyMegabytes(client: pg.Client): number {
  const kilobytes = backendFile(client, "smaps").matchAll(
    /^Private_Dirty: +(\d+)[^]*?^Anonymous: +(\d+)/gm,
  );
  return (
    ([...kilobytes].reduce((sum, [, dirty, anonymous]) => sum + Math.min(+dirty, +anonymous), 0) *
      1024) /
    1e6
  );
}

function growth(bench: Bench, work: (client: pg.Client) => Promise<void>): Promise<number> {
  return onNewConnection(bench, async (client) => {
    await client.query("SELECT pg_backend_pid()");
    const idle = dirtyMegabytes(client);
    await work(client);
    return dirtyMegabytes(client) - idle;
  });
}

async function verifyMany(
  bench: Bench,
  client: pg.Client,
  alg: string,
  keys: number,
  uses = 120,
): Promise<void> {
  const signers = times(keys, () => createSigner(alg));
  const table = await tokenTable(bench, signers, uses * keys);
  const sql = countValid("jwt_verify(token, coalesce(key, $1), $2)", table);
  await timeQuery(client, sql, [signers[0].key, alg], uses * keys);
}

export async function connectionMemory(bench: Bench): Promise<string[][]> {
  const oneKey = await growth(bench, (client) => verifyMany(bench, client, "EdDSA", 1));
  const manyKeys = await growth(bench, (client) => verifyMany(bench, client, "EdDSA", 1000, 2));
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
    row("One hot key", oneKey, 3),
    row("1,000 EdDSA keys, two uses each", manyKeys),
    row("Every table filled, and 520 key documents of up to 1 MiB", worst, 16),
  ];
}

/** Half of the tokens are good, and the rest are bad in one of five ways. */
export function memoryOverTime(bench: Bench): Promise<string[][]> {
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
    await client.query("SELECT pg_backend_pid()");
    const idle = dirtyMegabytes(client);
    const rows: string[][] = [];
    for (let halves = 1; halves <= 10; halves++) {
      await timeQuery(client, sql, [tokens, keys], 250_000);
      const work = `After ${halves / 2} million good and bad tokens, on four keys`;
      if (halves === 2 || halves === 10) rows.push(row(work, dirtyMegabytes(client) - idle));
    }
    return rows;
  });
}
