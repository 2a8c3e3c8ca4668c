// Servers that have pgjwt_wasm_sync, and providers whose keys a test can change.

import { startWithTokenAuth } from "../shared/token-connections.ts";
import { buildSync } from "../../command/sync-build.ts";
import { Cluster } from "../../loader/postgres/cluster.ts";
import { installFiles } from "../../loader/postgres/install.ts";
import { eventually, extensionBuild, installation, newDatabase, once } from "./database.ts";
import { SERVER_HAS } from "./features.ts";
import { jwks, keyFor } from "./keys.ts";
import { NO_PROXIES, startSite } from "./site.ts";

export const syncBuild = once(async () => buildSync(await installation()));

export const WITH_SYNC = "CREATE EXTENSION pgjwt_wasm_sync CASCADE";
export const PRELOAD = { shared_preload_libraries: "pgjwt_wasm,pgjwt_wasm_sync" };
/** No visit comes by itself within a test. */
export const RARE_VISITS = { "pgjwt_wasm_sync.visit_interval": "1h" };
export const QUICK_VISITS = { "pgjwt_wasm_sync.visit_interval": "200ms" };

/** The role `visitor` connects with a token, through PAM. */
export async function startSyncCluster(settings = {}, env = {}) {
  const cluster = Cluster.throwaway(await installation());
  cluster.prepare();
  for (const built of [await extensionBuild(), await syncBuild()])
    installFiles(built, cluster.tree);
  await startWithTokenAuth(cluster, {
    lines: [
      ...(SERVER_HAS.PAM ? ["local all visitor pam pamservice=token"] : []),
      "local all all trust",
    ],
    settings: { ...PRELOAD, ...settings },
    env: { ...NO_PROXIES, ...env },
  });
  return cluster;
}

export const syncDatabase = (cluster, options) =>
  newDatabase({ cluster, setUp: WITH_SYNC, ...options });

/** Its key number N has the kid "kN". `fetches` has the time of each request for its keys. */
export async function startProvider(site) {
  site ??= await startSite();
  const provider = {
    site,
    url: site.url,
    fetches: [],
    token: (number, claims = {}) =>
      keyFor("EdDSA", number % 3).token(
        { iss: site.url, sub: "ada", aud: "app", ...claims },
        { kid: `k${number}` },
      ),
    keys: (...numbers) =>
      jwks(...numbers.map((number) => ({ ...keyFor("EdDSA", number % 3).jwk, kid: `k${number}` }))),
    publish: (...numbers) => (provider.answer = (reply) => reply.end(provider.keys(...numbers))),
    hang: () => (provider.answer = () => {}),
    trustIn: (db, policy = {}) =>
      db.value("SELECT jwt_trust_provider($1, $2)", site.url, { audience: "app", ...policy }),
  };
  provider.publish(0);
  site.pages = {
    "/.well-known/openid-configuration": JSON.stringify({
      issuer: site.url,
      jwks_uri: `${site.url}/keys`,
    }),
    "/keys": (reply) => {
      provider.fetches.push(performance.now());
      provider.answer(reply);
    },
  };
  return provider;
}

/** Adds issuers that each have an address of their own at the site, the first of them longest overdue. */
export const addIssuers = (db, site, count, keys, overdue = "1 hour") =>
  db.rows(
    `INSERT INTO jwt_issuers (issuer, keys, policy, jwks_uri, checked_at, check_after)
     SELECT $1 || '/' || n, $3, '{"audience": "app"}', $1 || '/' || n, now() - interval '1 day',
       now() - $4::interval + n * interval '1 ms'
     FROM generate_series(1, $2::int) n`,
    site.url,
    count,
    keys,
    overdue,
  );

export { errorOf } from "./tenants.ts";

export const workerPids = (db, type = "worker") =>
  db.column("SELECT pid FROM pg_stat_activity WHERE backend_type = $1", `pgjwt_wasm_sync ${type}`);

/** Until the launcher's first round is over. */
export function settled(db) {
  return eventually("the worker is idle", async () =>
    db.value(
      `SELECT count(*) = 1 AND min(wait_event) = 'Extension' FROM pg_stat_activity WHERE backend_type LIKE 'pgjwt_wasm_sync %'`,
    ),
  );
}
