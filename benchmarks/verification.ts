// jwt_verify beside the native baseline, and jwt_validate beside jwt_verify.

import {
  alternate,
  type Bench,
  countCorrect,
  countValid,
  type Measurement,
  onNewConnection,
  type Row,
  timeQuery,
  tokenTable,
} from "./measure.ts";
import {
  AUDIENCE,
  createSigner,
  issue,
  ISSUER,
  type Signer,
  times,
} from "../test/shared/tokens.ts";

const PER_TOKEN = "µs/token";

interface HotCase {
  work: string;
  alg: string;
  bits?: number;
  count: number;
  target: number;
  /** Set where a key's first uses are measured too. */
  coldTarget?: number;
}

export const HOT_CASES: HotCase[] = [
  { work: "RS256, 2048 bits", alg: "RS256", count: 3000, target: 0.68 },
  { work: "EdDSA, hot key", alg: "EdDSA", count: 2000, target: 0.27, coldTarget: 1 },
  { work: "ES256, hot key", alg: "ES256", count: 2000, target: 0.35, coldTarget: 1.2 },
  { work: "HS256", alg: "HS256", count: 20000, target: 0.6 },
  { work: "RS256, 4096 bits", alg: "RS256", bits: 4096, count: 800, target: 0.95 },
  { work: "PS256", alg: "PS256", count: 3000, target: 0.72 },
  { work: "ES384, hot key", alg: "ES384", count: 300, target: 1.2 },
  { work: "ES512, hot key", alg: "ES512", count: 300, target: 1.2 },
];

/** Checks every result in full once, and gives a measurement that checks each verdict. */
async function perToken(
  { client }: Bench,
  call: string,
  table: string,
  values: unknown[],
  count: number,
): Promise<Measurement> {
  await timeQuery(client, countCorrect(call, table), values, count);
  return async () => (await timeQuery(client, countValid(call, table), values, count)) / count;
}

function baseline(
  bench: Bench,
  signer: Signer,
  table: string,
  count: number,
): Promise<Measurement> {
  return perToken(
    bench,
    "native_verify(token, $1, $2)",
    table,
    [signer.nativeKey, signer.alg],
    count,
  );
}

function ours(bench: Bench, signer: Signer, table: string, count: number): Promise<Measurement> {
  return perToken(bench, "jwt_verify(token, $1::text, $2)", table, [signer.key, signer.alg], count);
}

export async function hotKey(
  bench: Bench,
  { work, alg, bits, count, target }: HotCase,
): Promise<Row> {
  const signer = createSigner(alg, bits);
  const table = await tokenTable(bench, [signer], count);
  const result = await alternate(
    bench.rounds,
    await ours(bench, signer, table, count),
    await baseline(bench, signer, table, count),
  );
  return { work, unit: PER_TOKEN, target, ...result };
}

/** Each round has a new connection, so that no key has been seen before. */
export async function coldKeys(
  bench: Bench,
  alg: string,
  target: number,
  count = 1500,
): Promise<Row> {
  const table = await tokenTable(
    bench,
    times(count, () => createSigner(alg)),
    count,
  );
  const call = "jwt_verify(token, key, $1)";
  await timeQuery(bench.client, countCorrect(call, table), [alg], count);
  const signer = createSigner(alg);
  const result = await alternate(
    bench.rounds,
    () =>
      onNewConnection(bench, async (client) => {
        await client.query("SELECT jwt_decode_header('')");
        return (await timeQuery(client, countValid(call, table), [alg], count)) / count;
      }),
    await baseline(bench, signer, await tokenTable(bench, [signer], count), count),
  );
  return { work: `${alg}, a new key for every token`, unit: PER_TOKEN, target, ...result };
}

/** Includes loading the library, starting up and parsing the key, on both sides. */
export async function firstCall(bench: Bench): Promise<Row> {
  const signer = createSigner("RS256");
  const first = (name: string) => () =>
    onNewConnection(bench, (client) => {
      const sql = `SELECT valid::int FROM ${name}($1, $2::text, 'RS256')`;
      return timeQuery(client, sql, [issue(signer).token, signer.key], 1);
    });
  const result = await alternate(5 * bench.rounds, first("jwt_verify"), first("native_verify"));
  return { work: "First call on a new connection (RS256)", unit: "µs", target: 0.8, ...result };
}

export async function fullPolicy(bench: Bench): Promise<Row> {
  const count = 3000;
  const signers = times(10, () => createSigner("RS256"));
  const table = await tokenTable(bench, [signers[7]], count);
  const policy = {
    algorithms: ["RS256"],
    issuer: ISSUER,
    audience: AUDIENCE,
    require: ["exp", "sub", "jti"],
    leeway: 30,
    max_age: 3600,
    type: "JWT",
    scopes: ["read:notes"],
    claims: { tenant: "acme", roles: ["member"] },
    header: { typ: "JWT" },
    allow_padding: false,
  };
  const sql = countValid("jwt_validate(token, $1::text, $2)", table);
  const values = [JSON.stringify({ keys: signers.map(({ jwk }) => jwk) }), policy];
  const result = await alternate(
    bench.rounds,
    async () => (await timeQuery(bench.client, sql, values, count)) / count,
    await ours(bench, signers[7], table, count),
  );
  const work = "jwt_validate, ten keys and a full policy / jwt_verify";
  return { work, unit: PER_TOKEN, target: 1.15, ...result };
}

/**
 * More keys than there are tables. A key gets none in its first 99 uses, which gives the reference.
 * Use 100 is the worst moment to stop, as the tables have been filled and have not yet paid off.
 */
export async function keysInTurn(bench: Bench, alg: string, uses: number): Promise<Row> {
  const signers = times(50, () => createSigner(alg));
  const run = async (count: number): Promise<Measurement> => {
    const sql = countValid("jwt_verify(token, key, $1)", await tokenTable(bench, signers, count));
    return () =>
      onNewConnection(
        bench,
        async (client) => (await timeQuery(client, sql, [alg], count)) / count,
      );
  };
  const result = await alternate(bench.rounds, await run(50 * uses), await run(50 * 99));
  const work = `${alg}, 50 keys in turn, ${uses} uses each / without their tables`;
  return { work, unit: PER_TOKEN, target: 1.1, ...result };
}

export async function parallelScan(bench: Bench): Promise<Row> {
  const count = 20000;
  const signer = createSigner("RS256");
  const table = await tokenTable(bench, [signer], count);
  const gain = (name: string) => () =>
    onNewConnection(bench, async (client) => {
      const sql = `SELECT count(*) FROM (SELECT ${name}(token, $1::text, 'RS256') r FROM ${table}) c
                   WHERE (r).valid`;
      const serial = await timeQuery(client, sql, [signer.key], count);
      await client.query(`SET max_parallel_workers_per_gather = 1; SET parallel_setup_cost = 0;
                          SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0`);
      return serial / (await timeQuery(client, sql, [signer.key], count));
    });
  const result = await alternate(bench.rounds, gain("jwt_verify"), gain("native_verify"));
  return { work: "Gain from a parallel scan on two cores (RS256)", unit: "times", ...result };
}
