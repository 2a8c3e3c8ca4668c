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
import { figure } from "./report.ts";
import {
  AUDIENCE,
  createSigner,
  issue,
  ISSUER,
  type Signer,
  times,
} from "../test/shared/tokens.ts";

const PER_TOKEN = "µs/token";

interface OneKey {
  alg: string;
  bits?: number;
  count: number;
  target?: number;
}

interface ManyKeys {
  alg: string;
  keys: number;
  uses: number;
  target?: number;
}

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

export async function oneKey(bench: Bench, { alg, bits, count, target }: OneKey): Promise<Row> {
  const signer = createSigner(alg, bits);
  const table = await tokenTable(bench, [signer], count);
  const result = await alternate(
    bench.rounds,
    await ours(bench, signer, table, count),
    await baseline(bench, signer, table, count),
  );
  const work = `${alg}, one key${bits ? ` of ${bits} bits` : ""}`;
  return { work, unit: PER_TOKEN, target, ...result };
}

/** The keys come in turn. Each round has a new connection, so that none has been seen before. */
export async function manyKeys(bench: Bench, { alg, keys, uses, target }: ManyKeys): Promise<Row> {
  const count = keys * uses;
  const signers = times(keys, () => createSigner(alg));
  const table = await tokenTable(bench, signers, count);
  const call = "jwt_verify(token, key, $1)";
  await timeQuery(bench.client, countCorrect(call, table), [alg], count);
  const result = await alternate(
    bench.rounds,
    () =>
      onNewConnection(bench, async (client) => {
        await client.query("SELECT jwt_decode_header('')");
        return (await timeQuery(client, countValid(call, table), [alg], count)) / count;
      }),
    await baseline(bench, signers[0], await tokenTable(bench, [signers[0]], count), count),
  );
  const pattern =
    uses === 1 ? "a new key for every token" : `${figure(keys)} keys in turn, ${uses} uses each`;
  return { work: `${alg}, ${pattern}`, unit: PER_TOKEN, target, ...result };
}

/** Includes planning the query, parsing the key and any loading of the library, on both sides. */
export async function firstCall(bench: Bench, work: string, target?: number): Promise<Row> {
  const signer = createSigner("RS256");
  const first = (name: string) => () =>
    onNewConnection(bench, (client) => {
      const sql = `SELECT valid::int FROM ${name}($1, $2::text, 'RS256')`;
      return timeQuery(client, sql, [issue(signer).token, signer.key], 1);
    });
  const result = await alternate(15 * bench.rounds, first("jwt_verify"), first("native_verify"));
  return { work, unit: "µs", target, ...result };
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
