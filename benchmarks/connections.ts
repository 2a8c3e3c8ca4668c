// Opening a connection with a token, against opening one with a password.

import { join } from "node:path";
import pg from "pg";
import { TrustFile } from "../command/keys/trust-file.ts";
import { TrustStore } from "../command/keys/trust-store.ts";
import type { Cluster } from "../loader/postgres/cluster.ts";
import { readTree, writeTree } from "../loader/system/files.ts";
import { run } from "../loader/system/programs.ts";
import {
  bearerClient,
  OAUTH_SINCE,
  startTokenCluster,
  TRUST_FILE,
  urlOf,
} from "../test/shared/token-connections.ts";
import { alternate, type Bench, type Measurement, type Row } from "./measure.ts";
import { AUDIENCE, createSigner, issue, ISSUER, type Signer } from "../test/shared/tokens.ts";

const PASSWORD = "correct horse battery staple";
const CONNECTIONS_IN_PGBENCH_RUN = 4;

/** Gives the microseconds that it takes to connect. */
type Client = (cluster: Cluster, user: string, secret: string) => Promise<number>;

const libpq: Client = async (cluster, user, secret) => {
  const args = ["--connect", "--no-vacuum", `--transactions=${CONNECTIONS_IN_PGBENCH_RUN}`];
  writeTree(cluster.folder, { "query.sql": "SELECT 1" });
  args.push("--file", join(cluster.folder, "query.sql"));
  const env = { ...cluster.environment(), PGUSER: user, PGPASSWORD: secret };
  const pgbench = join(cluster.installation.bindir, "pgbench");
  const report = await run(pgbench, args, { env, extendEnv: false });
  return 1000 * Number(/latency average = ([\d.]+) ms/.exec(report)![1]);
};

const nodePg: Client = async (cluster, user, secret) => {
  const config = cluster.clientConfig("postgres", user);
  const client =
    user === "by_oauth"
      ? bearerClient(config, secret)
      : new pg.Client({ ...config, password: secret });
  const start = performance.now();
  await client.connect();
  await client.query("SELECT 1");
  const elapsed = (performance.now() - start) * 1000;
  await client.end();
  return elapsed;
};

async function trustSigner(cluster: Cluster): Promise<Signer> {
  const signer = createSigner("RS256");
  await cluster.query("SELECT jwt_trust($1, $2::text, $3)", [
    ISSUER,
    JSON.stringify({ keys: [signer.jwk, createSigner("RS256").jwk] }),
    { audience: AUDIENCE, login: { roles: ["by_pam", "by_oauth"], claim: ["roles"] } },
  ]);
  const store = await TrustStore.open(urlOf(cluster, "postgres"));
  await new TrustFile(store.database, join(cluster.dataDirectory, TRUST_FILE)).export();
  return signer;
}

export async function connections({ built, rounds }: Bench): Promise<Row[]> {
  const hasOauth = built.installation.major >= OAUTH_SINCE;
  const oauth = `oauth issuer="${ISSUER}" scope="read:notes" delegate_ident_mapping=1`;
  const cluster = await startTokenCluster(built, {
    lines: [
      "local all by_password scram-sha-256",
      "local all by_pam pam pamservice=token",
      ...(hasOauth ? [`local all by_oauth ${oauth}`] : []),
    ],
    settings: { "pgjwt_wasm.trust_file": TRUST_FILE, password_encryption: "scram-sha-256" },
  });
  await cluster.query(`CREATE EXTENSION pgjwt_wasm; CREATE ROLE by_pam LOGIN;
    CREATE ROLE by_oauth LOGIN; CREATE ROLE by_password LOGIN PASSWORD '${PASSWORD}'`);
  const signer = await trustSigner(cluster);

  const rows: Row[] = [];
  const compare = async (
    way: string,
    client: Client,
    user: string,
    target?: number,
  ): Promise<void> => {
    const ours: Measurement = () => client(cluster, user, issue(signer, { roles: [user] }).token);
    const scram: Measurement = () => client(cluster, "by_password", PASSWORD);
    const result = await alternate((client === libpq ? 9 : 31) * rounds, ours, scram);
    rows.push({ work: `Connecting ${way} / with SCRAM`, unit: "µs", target, ...result });
  };
  await compare("through PAM, from libpq", libpq, "by_pam", 1);
  await compare("through PAM, from pg", nodePg, "by_pam", 1);
  if (hasOauth) await compare("through OAuth, from pg", nodePg, "by_oauth", 1);
  // PAM loads the modules of the service `other` for every service, and so far it has had none.
  const { token: _ours, ...systemServices } = readTree("/etc/pam.d");
  writeTree(join(cluster.folder, "pam"), systemServices);
  await compare("through PAM, from libpq, beside this system's services", libpq, "by_pam");
  cluster.dispose();
  return rows;
}
