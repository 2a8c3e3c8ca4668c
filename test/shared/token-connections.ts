// Servers and clients for connections that a token opens.

import { join } from "node:path";
import pg from "pg";
import type { Build } from "../../loader/compile/build.ts";
import { Cluster } from "../../loader/postgres/cluster.ts";
import { installFiles } from "../../loader/postgres/install.ts";
import { TOOL_ROOT } from "../../loader/project.ts";
import { writeTree } from "../../loader/system/files.ts";
import { run } from "../../loader/system/programs.ts";

export const OAUTH_SINCE = 18;

/** In the data folder. */
export const TRUST_FILE = "trust.json";

export interface TokenAuthOptions {
  /** Lines of pg_hba.conf, after one that lets the superuser in. */
  lines: string[];
  settings?: Record<string, string>;
  /** The texts of PAM services, by name, where LIBRARY stands for ours. */
  services?: Record<string, string>;
  env?: Record<string, string>;
}

export async function startTokenCluster(built: Build, options: TokenAuthOptions): Promise<Cluster> {
  const cluster = Cluster.throwaway(built.installation);
  cluster.prepare();
  installFiles(built, cluster.tree);
  await startWithTokenAuth(cluster, options);
  return cluster;
}

/** Its PAM service `token` is our library, and no system file is involved. */
export async function startWithTokenAuth(
  cluster: Cluster,
  options: TokenAuthOptions,
): Promise<void> {
  const services = {
    token: "auth required LIBRARY\naccount required LIBRARY\n",
    // PAM loads this one too, for every service.
    other: "",
    ...options.services,
  };
  const library = join(cluster.tree.pkglibdir, "pgjwt_wasm.so");
  for (const [name, text] of Object.entries(services)) {
    writeTree(cluster.folder, { [`pam/${name}`]: text.replaceAll("LIBRARY", library) });
  }
  writeHba(cluster, options.lines);
  const settings = {
    hba_file: join(cluster.folder, "pg_hba.conf"),
    shared_preload_libraries: "pgjwt_wasm",
    ...(cluster.installation.major >= OAUTH_SINCE && { oauth_validator_libraries: "pgjwt_wasm" }),
    ...options.settings,
  };
  await cluster.start(settings, { ...(await redirectPam(cluster)), ...options.env });
}

export function writeHba(cluster: Cluster, lines: string[]): void {
  const text = ["local all,replication postgres trust", ...lines, ""].join("\n");
  writeTree(cluster.folder, { "pg_hba.conf": text });
}

export function urlOf(cluster: Cluster, database: string): string {
  const { host, port, user } = cluster.clientConfig();
  return `postgresql:///${database}?${new URLSearchParams({ host: host!, port: String(port), user: user! })}`;
}

async function redirectPam({ folder }: Cluster): Promise<Record<string, string>> {
  const preload = join(folder, "pam_folder.so");
  const source = join(TOOL_ROOT, "test/shared/pam_folder.c");
  await run("gcc", ["-shared", "-fPIC", "-Wl,-z,now", "-o", preload, source]);
  return { LD_PRELOAD: preload, PAM_FOLDER: join(folder, "pam") };
}

interface SaslConnection {
  sendSASLInitialResponseMessage(mechanism: string, response: string): void;
  sendSCRAMClientFinalMessage(response: string): void;
}

/** `pg` has no OAUTHBEARER (RFC 7628), so this takes over its SASL exchange. */
export function bearerClient(config: pg.ClientConfig, token: string): pg.Client {
  const client = new pg.Client(config);
  const connection = client.connection as unknown as SaslConnection;
  return Object.assign(client, {
    _handleAuthSASL: () =>
      connection.sendSASLInitialResponseMessage(
        "OAUTHBEARER",
        `n,,\x01auth=Bearer ${token}\x01\x01`,
      ),
    // A challenge is a refusal, which the client must acknowledge.
    _handleAuthSASLContinue: () => connection.sendSCRAMClientFinalMessage("\x01"),
  });
}
