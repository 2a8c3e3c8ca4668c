// jwt_sign beside the native baseline. Both read their private key for every token.

import {
  alternate,
  type Bench,
  type Measurement,
  onNewConnection,
  type Row,
  timeQuery,
} from "./measure.ts";
import { createSigner, issue, times } from "../test/shared/tokens.ts";

interface SigningCase {
  alg: string;
  count: number;
  target?: number;
  hasNewKeys?: boolean;
}

export const SIGNING_CASES: SigningCase[] = [
  { alg: "EdDSA", count: 1000, target: 1.5 },
  { alg: "ES256", count: 1000, target: 2 },
  { alg: "RS256", count: 60, target: 1 },
  { alg: "EdDSA", count: 500, hasNewKeys: true },
  { alg: "ES256", count: 500, hasNewKeys: true },
];

async function compare(
  bench: Bench,
  { alg, count, target, hasNewKeys }: SigningCase,
): Promise<Row> {
  const signers = times(hasNewKeys ? count : 1, () => createSigner(alg));
  const rows = times(count, (index) => {
    const signer = signers[index % signers.length];
    const secret = signer.privateKey.export({ type: "pkcs8", format: "pem" });
    return { claims: issue(signer).payload, secret, key: signer.key };
  });
  await bench.client.query(
    `CREATE TABLE unsigned AS SELECT claims::jsonb, secret, key
     FROM json_to_recordset($1) AS (claims text, secret text, key text)`,
    [JSON.stringify(rows)],
  );
  const perToken = async (name: string): Promise<Measurement> => {
    const call = `${name}(claims, secret, $1)`;
    const check = `SELECT count(*) FROM unsigned, native_verify(${call}, key, $1) WHERE valid AND payload = claims`;
    await timeQuery(bench.client, check, [alg], count);
    const sql = `SELECT count(${call}) FROM unsigned`;
    if (!hasNewKeys) return async () => (await timeQuery(bench.client, sql, [alg], count)) / count;
    return () =>
      onNewConnection(bench, async (client) => {
        await client.query(`SELECT ${call} FROM unsigned LIMIT 1`, [alg]);
        return (await timeQuery(client, sql, [alg], count)) / count;
      });
  };
  const result = await alternate(
    bench.rounds,
    await perToken("jwt_sign"),
    await perToken("native_sign"),
  );
  await bench.client.query("DROP TABLE unsigned");
  const work = `${alg}, ${hasNewKeys ? "a new key for every token" : "one key"}`;
  return { work, unit: "µs/token", target, ...result };
}

export async function signing(bench: Bench, cases: SigningCase[]): Promise<Row[]> {
  const rows: Row[] = [];
  for (const each of cases) rows.push(await compare(bench, each));
  return rows;
}
