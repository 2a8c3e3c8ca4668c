// Opening a connection with a token, against opening one with a password.

import pg from "pg";
import { TrustFile } from "../loader/keys/trust-file.ts";
import { TrustStore } from "../loader/keys/trust-store.ts";
import { bearerClient, OAUTH_SINCE, startDoorCluster, TRUST_FILE, urlOf } from "./doors.ts";
import { alternate, type Bench, type Measurement, type Row } from "./measure.ts";
import { AUDIENCE, createSigner, issue, ISSUER } from "./tokens.ts";

const PASSWORD = "correct horse battery staple";

export async function connections({ built, rounds }: Bench): Promise<Row[]> {
  const hasOauth = built.installation.major >= OAUTH_SINCE;
  const oauth = `oauth issuer="${ISSUER}" scope="read:notes" delegate_ident_mapping=1`;
  const cluster = await startDoorCluster(built, {
    lines: [
      "local all by_password scram-sha-256",
      "local all by_pam pam pamservice=token",
      ...(hasOauth ? [`local all by_oauth ${oauth}`] : []),
    ],
    settings: { "pgjwt_wasm.trust_file": TRUST_FILE, password_encryption: "scram-sha-256" },
  });
  const signer = createSigner("RS256");
  await cluster.query(`CREATE EXTENSION pgjwt_wasm; CREATE ROLE by_pam LOGIN;
    CREATE ROLE by_oauth LOGIN; CREATE ROLE by_password LOGIN PASSWORD '${PASSWORD}'`);
  await cluster.query("SELECT jwt_trust($1, $2::text, $3)", [
    ISSUER,
    JSON.stringify({ keys: [signer.jwk, createSigner("RS256").jwk] }),
    { audience: AUDIENCE, login: { roles: ["by_pam", "by_oauth"], claim: ["roles"] } },
  ]);
  const store = await TrustStore.open(urlOf(cluster, "postgres"));
  await new TrustFile(store, `${cluster.dataDirectory}/${TRUST_FILE}`).export();

  const opening =
    (user: string, clientFor: (config: pg.ClientConfig, token: string) => pg.Client): Measurement =>
    async () => {
      const { token } = issue(signer, { roles: [user] });
      const client = clientFor(cluster.clientConfig("postgres", user), token);
      const start = performance.now();
      await client.connect();
      const elapsed = (performance.now() - start) * 1000;
      await client.end();
      return elapsed;
    };
  const withPassword = (config: pg.ClientConfig, password: string): pg.Client =>
    new pg.Client({ ...config, password });
  const scram = opening("by_password", (config) => withPassword(config, PASSWORD));
  const doors = {
    PAM: opening("by_pam", withPassword),
    ...(hasOauth && { OAuth: opening("by_oauth", bearerClient) }),
  };

  const rows: Row[] = [];
  for (const [name, door] of Object.entries(doors)) {
    const work = `New connection, with a token through ${name} / with SCRAM`;
    rows.push({ work, unit: "µs", target: 1, ...(await alternate(21 * rounds, door, scram)) });
  }
  cluster.dispose();
  return rows;
}
