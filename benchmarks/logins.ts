// What a large trust store adds to a login.

import { alternate, type Bench, type Row, timeQuery } from "./measure.ts";
import {
  AUDIENCE,
  createSigner,
  issue,
  ISSUER,
  times,
  TOO_MANY_TO_REMEMBER,
} from "../test/shared/tokens.ts";

const TRUST = "SELECT jwt_trust($1, $2::text, $3)";

/** In the large store, each login is for the next of the issuers, and each has its own document. */
export async function loginAtScale({ cluster, rounds }: Bench): Promise<Row> {
  const count = TOO_MANY_TO_REMEMBER;
  const signer = createSigner("RS256");
  const logins = async (
    database: string,
    issuers: number,
    revocations: number,
  ): Promise<() => Promise<number>> => {
    await cluster.query(`CREATE DATABASE ${database}`);
    const client = await cluster.connect(database);
    await client.query("CREATE EXTENSION pgjwt_wasm");
    for (let index = 0; index < issuers; index++) {
      const keys = JSON.stringify({ keys: [signer.jwk], issuer: index });
      await client.query(TRUST, [`${ISSUER}${index}`, keys, { audience: AUDIENCE }]);
    }
    await client.query(
      `INSERT INTO jwt_revocations (issuer, jti, subject)
       SELECT $1::text || i % $2, CASE WHEN i % 2 = 0 THEN md5(i::text) END,
         CASE WHEN i % 2 = 1 THEN md5(i::text) END FROM generate_series(1, $3) i`,
      [ISSUER, issuers, revocations],
    );
    const tokens = times(
      count,
      (index) => issue(signer, { iss: `${ISSUER}${index % issuers}` }).token,
    );
    await client.query("CREATE TABLE tokens AS SELECT unnest($1::text[]) AS token", [tokens]);
    await client.query("VACUUM (FREEZE, ANALYZE)");
    const sql = "SELECT count(jwt_login(token)) FROM tokens";
    return async () => (await timeQuery(client, sql, [], count)) / count;
  };
  const result = await alternate(
    rounds,
    await logins("large", 1000, 1e6),
    await logins("small", 1, 0),
  );
  const work = "jwt_login, 1,000 issuers and a million revocations / one and none";
  return { work, unit: "µs/login", target: 1.5, ...result };
}
