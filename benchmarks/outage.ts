// pgjwt_wasm_sync at the size of a real service, with default settings: during a provider's outage,
// and with nothing to do.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { buildSync } from "../command/sync-build.ts";
import { build } from "../loader/compile/build.ts";
import type { Cluster } from "../loader/postgres/cluster.ts";
import { selectInstallation } from "../loader/postgres/installation.ts";
import { startThrowawayCluster } from "../loader/postgres/throwaway.ts";
import { loadProject, TOOL_ROOT } from "../loader/project.ts";
import { AUDIENCE, createSigner, issue, type Signer, times } from "../test/shared/tokens.ts";
import { figure } from "./report.ts";

const [OLD_KEY, NEW_KEY] = times(2, () => createSigner("RS256"));
const keysOf = (signer: Signer): string => JSON.stringify({ keys: [signer.jwk] });

/** With no keys, it never answers. */
async function startProvider(keys?: string): Promise<string> {
  const server = createServer((_, reply) => void (keys && reply.end(keys)));
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

async function startServer(databases: string[], settings = {}): Promise<Cluster> {
  const installation = await selectInstallation();
  const cluster = await startThrowawayCluster(
    [await build(loadProject(TOOL_ROOT), installation), await buildSync(installation)],
    { shared_preload_libraries: "pgjwt_wasm,pgjwt_wasm_sync", ...settings },
  );
  await cluster.query("CREATE EXTENSION pgjwt_wasm_sync CASCADE", [], "template1");
  for (const name of databases) await cluster.query(`CREATE DATABASE ${name}`);
  return cluster;
}

/** Each has the old key, an address of its own, and no fetch that is due. */
const addIssuers = (
  cluster: Cluster,
  database: string,
  [provider, count]: [string, number],
  policy: object = { audience: AUDIENCE },
): Promise<unknown> =>
  cluster.query(
    `INSERT INTO jwt_issuers (issuer, jwks_uri, keys, policy, checked_at, check_after)
     SELECT $1 || '/' || n, $1 || '/' || n, $3, $4, now(), 'infinity' FROM generate_series(1, $2::int) n`,
    [provider, count, keysOf(OLD_KEY), policy],
    database,
  );

const fallDue = (cluster: Cluster, database: string): Promise<unknown> =>
  cluster.query("UPDATE jwt_issuers SET check_after = now()", [], database);

/** Gives the seconds until that many issuers have the new key. */
async function awaitNewKey(cluster: Cluster, database: string, count: number): Promise<number> {
  const start = performance.now();
  const client = await cluster.connect(database);
  const sql = "SELECT FROM jwt_issuers WHERE keys = $1";
  while ((await client.query(sql, [keysOf(NEW_KEY)])).rowCount! < count) await sleep(250);
  await client.end();
  return (performance.now() - start) / 1000;
}

/** 100 good logins a second, and 20 with an unknown kid. Gives the good ones' 95th percentile in ms. */
async function serveLogins(
  pool: pg.Pool,
  good: string,
  junk: string[],
  seconds: number,
): Promise<number> {
  const waits: Promise<number>[] = [];
  const logIn = async (token: string, isValid: boolean): Promise<number> => {
    const start = performance.now();
    const { rows } = await pool.query("SELECT valid FROM jwt_authenticate($1)", [token]);
    if (rows[0].valid !== isValid) throw new Error("A token got the wrong verdict.");
    return performance.now() - start;
  };
  for (let tick = 0; tick < 100 * seconds; tick++, await sleep(9)) {
    waits.push(logIn(good, true));
    if (tick % 5 === 0 && junk.length > 0)
      void logIn(junk[((tick * 7919) / 5) % junk.length], false);
  }
  return (await Promise.all(waits)).sort((a, b) => a - b)[Math.floor(0.95 * waits.length)];
}

export async function outage(): Promise<string[][]> {
  const sharing = times(60, (number) => `sharing_${number}`);
  const cluster = await startServer(["service", "lone", ...sharing]);
  const [silent, shared] = [await startProvider(), await startProvider()];
  const healthy = await startProvider(keysOf(NEW_KEY));
  await addIssuers(cluster, "service", [silent, 1000]);
  await addIssuers(cluster, "service", [healthy, 20]);
  await addIssuers(cluster, "lone", [await startProvider(keysOf(NEW_KEY)), 1]);
  for (const name of sharing) await addIssuers(cluster, name, [shared, 1]);

  const good = issue(OLD_KEY, { iss: `${silent}/1` }).token;
  const junkOf = (iss: string): string => issue(NEW_KEY, { iss }).token;
  const pool = new pg.Pool({
    ...cluster.clientConfig("service"),
    max: 10,
    idleTimeoutMillis: 0,
  });
  await serveLogins(pool, good, [], 20);
  const before = await serveLogins(pool, good, [], 10);

  for (const name of [...sharing, "service", "lone"]) await fallDue(cluster, name);
  const watcher = await cluster.connect();
  const junkClients = await Promise.all(sharing.slice(0, 10).map((name) => cluster.connect(name)));
  let [mostVisits, isOver] = [0, false];
  const watching = (async (): Promise<void> => {
    const sql = "SELECT FROM pg_stat_activity WHERE backend_type = 'pgjwt_wasm_sync worker'";
    for (; !isOver; await sleep(20))
      mostVisits = Math.max(mostVisits, (await watcher.query(sql)).rowCount!);
  })();
  const pestering = junkClients.map(async (client) => {
    const token = junkOf(`${shared}/1`);
    for (; !isOver; await sleep(50)) await client.query("SELECT jwt_authenticate($1)", [token]);
    await client.end();
  });
  const junk = times(1000, (number) => junkOf(`${silent}/${number + 1}`));
  const [withdrawn, lone, [early, later]] = await Promise.all([
    awaitNewKey(cluster, "service", 20),
    awaitNewKey(cluster, "lone", 1),
    (async () => [
      await serveLogins(pool, good, junk, 12),
      await serveLogins(pool, good, junk, 48),
    ])(),
  ]);
  isOver = true;
  await Promise.all([watching, ...pestering]);
  await Promise.all([pool.end(), watcher.end()]);
  cluster.dispose();
  return [
    [
      "Until 20 healthy issuers beside 1,000 that hang have lost a withdrawn key",
      `${figure(withdrawn)} s`,
      "60 s",
    ],
    ["Until a healthy database beside 60 that hang has its keys", `${figure(lone)} s`, "30 s"],
    ["Good logins' 95th percentile, before the outage", `${figure(before)} ms`, ""],
    ["The same in its first 12 s, when no fetch has timed out yet", `${figure(early)} ms`, ""],
    ["The same in its next 48 s", `${figure(later)} ms`, "Unchanged"],
    ["The most visits at one time", String(mostVisits), "3"],
  ];
}

/** In seconds: the postmaster's time, that of its children that have ended, and the launcher's. */
async function processorTime(cluster: Cluster): Promise<() => number> {
  const sql = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'pgjwt_wasm_sync launcher'";
  const [{ pid }] = await cluster.query<{ pid: number }>(sql);
  const postmaster = parseInt(readFileSync(join(cluster.dataDirectory, "postmaster.pid"), "utf8"));
  const ticksOf = (process: number): number[] =>
    readFileSync(`/proc/${process}/stat`, "utf8")
      .split(") ")[1]
      .split(" ")
      .slice(11, 15)
      .map(Number);
  return () => [postmaster, pid].flatMap(ticksOf).reduce((sum, ticks) => sum + ticks) / 100;
}

export async function idleDatabases(): Promise<string[][]> {
  const SECONDS = 300;
  const names = times(200, (number) => `idle_${number}`);
  // Autovacuum starts a process for each database each minute, whether or not we are there.
  const settings = { "pgjwt_wasm.trust_file": "trust.json", autovacuum: "off" };
  const cluster = await startServer(names, settings);
  const provider = await startProvider(keysOf(NEW_KEY));
  const policy = { audience: AUDIENCE, login: { roles: ["visitor"] } };
  for (const name of names) await addIssuers(cluster, name, [`${provider}/${name}`, 1], policy);
  for (const name of names) await fallDue(cluster, name);
  for (const name of names) await awaitNewKey(cluster, name, 1);
  await sleep(30_000);

  // Each issuer's keys are fetched and stored once in this time.
  const now = await processorTime(cluster);
  const start = now();
  await sleep(1000 * SECONDS);
  const percent = (100 * (now() - start)) / SECONDS;
  cluster.dispose();
  return [
    [
      "200 idle databases with an issuer each, and a trust file",
      `${figure(percent)}% of a core`,
      "5%",
    ],
  ];
}
