import { readFileSync } from "node:fs";
import type pg from "pg";
import type { Build } from "../loader/compile/build.ts";
import type { Cluster } from "../loader/postgres/cluster.ts";
import { issue, type Signer, times } from "../test/shared/tokens.ts";

export interface Bench {
  built: Build;
  cluster: Cluster;
  client: pg.Client;
  rounds: number;
}

/** One line of the report: `ours` over `reference`, against a target if there is one. */
export interface Row {
  work: string;
  unit: string;
  /** The two times of the round whose ratio is the median. */
  ours: number;
  reference: number;
  ratio: number;
  /** Half of the rounds' ratios lie between these. */
  quartiles: [number, number];
  target?: number;
}

export type Measurement = () => Promise<number>;

/** Runs the two in turn, swapping which goes first, after one round that is not counted. */
export async function alternate(
  rounds: number,
  ours: Measurement,
  reference: Measurement,
): Promise<Pick<Row, "ours" | "reference" | "ratio" | "quartiles">> {
  const pairs: number[][] = [];
  for (let round = 0; round <= rounds; round++) {
    const pair =
      round % 2 ? [await ours(), await reference()] : [await reference(), await ours()].reverse();
    if (round > 0) pairs.push(pair);
  }
  pairs.sort((a, b) => a[0] / a[1] - b[0] / b[1]);
  const pairAt = (share: number): number[] => pairs[Math.round(share * (pairs.length - 1))];
  const ratioAt = (share: number): number => pairAt(share)[0] / pairAt(share)[1];
  return {
    ours: pairAt(0.5)[0],
    reference: pairAt(0.5)[1],
    ratio: ratioAt(0.5),
    quartiles: [ratioAt(0.25), ratioAt(0.75)],
  };
}

export const backendFile = (client: pg.Client, name: string): string =>
  readFileSync(`/proc/${(client as pg.Client & { processID: number }).processID}/${name}`, "utf8");

/** In microseconds, with the kernel's share. The count is current only while the backend sleeps. */
function processorTime(client: pg.Client): number {
  while (/\) R /.test(backendFile(client, "stat")));
  return parseInt(backendFile(client, "schedstat")) / 1000;
}

/** Microseconds of the backend's processor time that a query takes. Its one value must be `expected`. */
export async function timeQuery(
  client: pg.Client,
  sql: string,
  values: unknown[],
  expected: number,
): Promise<number> {
  const start = processorTime(client);
  const { rows } = await client.query({ text: sql, values, rowMode: "array" });
  const elapsed = processorTime(client) - start;
  if (Number(rows[0][0]) !== expected)
    throw new Error(`${sql} gave ${rows[0][0]}, not ${expected}`);
  return elapsed;
}

export async function onNewConnection<T>(
  { cluster }: Bench,
  work: (client: pg.Client) => Promise<T>,
): Promise<T> {
  const client = await cluster.connect();
  try {
    return await work(client);
  } finally {
    await client.end();
  }
}

let tableCount = 0;

/** Distinct tokens, with the signers taken in turn. What they should decode to is kept apart. */
export async function tokenTable(
  { client }: Bench,
  signers: Signer[],
  count: number,
): Promise<string> {
  const name = `tokens_${++tableCount}`;
  const rows = times(count, (id) => {
    const signer = signers[id % signers.length];
    return { id, ...issue(signer), key: signers.length > 1 ? signer.key : null };
  });
  await client.query(
    `CREATE TABLE ${name}_expected AS SELECT * FROM json_to_recordset($1)
       AS (id int, token text, key text, header text, payload text)`,
    [JSON.stringify(rows)],
  );
  await client.query(
    `CREATE TABLE ${name} AS SELECT id, token, key FROM ${name}_expected ORDER BY id`,
  );
  await client.query(`VACUUM (FREEZE, ANALYZE) ${name}`);
  return name;
}

/** Counts the valid tokens. The call's whole row is built, header and payload included. */
export const countValid = (call: string, table: string): string =>
  `SELECT count(*) FROM (SELECT ${call} AS r FROM ${table} OFFSET 0) calls WHERE (r).valid`;

/** Also compares each header and payload, which takes too long to be part of a timing. */
export const countCorrect = (call: string, table: string): string =>
  `SELECT count(*) FROM ${table}_expected e, LATERAL ${call} r
   WHERE r.valid AND r.header = e.header::jsonb AND r.payload = e.payload::jsonb`;
