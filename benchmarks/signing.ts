// jwt_sign, which reads its private key for every token, beside a baseline that keeps its key.

import { alternate, type Bench, type Measurement, type Row, timeQuery } from "./measure.ts";
import { createSigner, issue, times } from "../test/shared/tokens.ts";

export async function signing({ client, rounds }: Bench, alg: string, count: number): Promise<Row> {
  const signer = createSigner(alg);
  const values = [signer.privateKey.export({ type: "pkcs8", format: "pem" }), alg];
  await client.query("CREATE TABLE unsigned AS SELECT unnest($1::jsonb[]) AS claims", [
    times(count, () => issue(signer).payload),
  ]);
  const perToken = async (name: string): Promise<Measurement> => {
    const call = `${name}(claims, $1::text, $2)`;
    const check = `SELECT count(*) FROM unsigned, native_verify(${call}, $3, $2)
      WHERE valid AND payload = claims`;
    await timeQuery(client, check, [...values, signer.key], count);
    return async () =>
      (await timeQuery(client, `SELECT count(${call}) FROM unsigned`, values, count)) / count;
  };
  const result = await alternate(rounds, await perToken("jwt_sign"), await perToken("native_sign"));
  await client.query("DROP TABLE unsigned");
  return { work: `Signing ${alg}`, unit: "µs/token", ...result };
}
