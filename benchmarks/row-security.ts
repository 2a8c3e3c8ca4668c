// What identity costs: for each row, for each login, and for a whole transaction.

import { join } from "node:path";
import { writeTree } from "../loader/system/files.ts";
import { run } from "../loader/system/programs.ts";
import { alternate, type Bench, type Row, timeQuery } from "./measure.ts";
import { AUDIENCE, createSigner, issue, ISSUER, times } from "./tokens.ts";

const ROWS = 1_000_000;
const OWNERS = 1000;
const TRUST = "SELECT jwt_trust($1, $2::text, $3)";

export async function rowSecurity(bench: Bench): Promise<Row[]> {
  const { client } = bench;
  const signer = createSigner("RS256");
  await client.query(TRUST, [ISSUER, signer.key, { audience: AUDIENCE }]);
  await client.query(`CREATE TABLE notes AS SELECT id, 'user-' || id % ${OWNERS} AS owner
                      FROM generate_series(1, ${ROWS}) id`);
  await client.query("VACUUM (FREEZE, ANALYZE) notes");
  const sample = issue(signer, { sub: "user-7" });

  const scan = await filteredScan(bench, sample.token);
  const throughput = await pgbench(
    bench,
    times(2, () => issue(signer, { sub: "user-7" })),
  );
  return [scan, await loginAtScale(bench), throughput];
}

async function filteredScan({ client, rounds }: Bench, token: string): Promise<Row> {
  await client.query("SELECT jwt_login($1, local => false)", [token]);
  const query = (owner: string): string => `SELECT count(*) FROM notes WHERE owner = ${owner}`;
  const perRow = (owner: string) => async () =>
    (1000 * (await timeQuery(client, query(owner), [], ROWS / OWNERS))) / ROWS;
  const result = await alternate(rounds, perRow("jwt_subject()"), perRow("'user-7'"));

  await client.query("CREATE INDEX notes_owner ON notes (owner, id)");
  const { rows } = await client.query(`EXPLAIN ${query("jwt_subject()")}`);
  if (!JSON.stringify(rows).includes("notes_owner")) throw new Error("the index is not used");
  await client.query("SELECT jwt_logout()");
  return {
    work: "Scan filtered by jwt_subject() / by a constant",
    unit: "ns/row",
    target: 1.5,
    ...result,
  };
}

/** In the large store, each login is for the next of the issuers, and each has its own document. */
async function loginAtScale({ cluster, rounds }: Bench): Promise<Row> {
  const count = 2000;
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

/** Tokens alternate, so that every login checks a signature. */
async function pgbench(
  { cluster }: Bench,
  samples: { token: string; payload: string }[],
): Promise<Row> {
  const transactions = (login: (index: number) => string, subject: string) => async () => {
    const script = samples.map(
      (_, index) => `BEGIN;\nSELECT ${login(index)};
        SELECT id FROM notes WHERE owner = ${subject} ORDER BY id LIMIT 1 \\gset\nCOMMIT;\n`,
    );
    writeTree(cluster.folder, { "script.sql": script.join("") });
    const variables = samples.flatMap(({ token, payload }, index) => [
      `--define=token${index}=${token}`,
      `--define=claims${index}=${payload}`,
    ]);
    const args = ["--no-vacuum", "--protocol=prepared", "--client=2", "--time=2", ...variables];
    const output = await run(
      join(cluster.installation.bindir, "pgbench"),
      [...args, `--file=${join(cluster.folder, "script.sql")}`],
      { env: cluster.environment(), extendEnv: false },
    );
    return samples.length * Number(/tps = ([\d.]+)/.exec(output)![1]);
  };
  const result = await alternate(
    3,
    transactions((index) => `jwt_login(:token${index})`, "jwt_subject()"),
    transactions(
      (index) => `set_config('request.jwt.claims', :claims${index}, true)`,
      "current_setting('request.jwt.claims')::jsonb->>'sub'",
    ),
  );
  return {
    work: "pgbench: login and an indexed read / claims in a plain setting",
    unit: "tps",
    ...result,
  };
}
