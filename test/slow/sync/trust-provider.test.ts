// jwt_trust_provider, and with it the rules that libcurl must keep.

import { chmodSync } from "node:fs";
import { gzipSync } from "node:zlib";
import * as assert from "uvu/assert";
import { syncProject } from "../../../command/sync-build.ts";
import { newDatabase, once, project, sqlSuite } from "../../support/database.ts";
import { mendOf } from "../../support/doctor.ts";
import { configure, reload } from "../../support/auth-methods.ts";
import { jwks, keyFor } from "../../support/keys.ts";
import { readPage, RECOMMENDED_INSTALL } from "../../support/manual.ts";
import { stageRelease } from "../../support/releases.ts";
import { freePort, startPrivateSite, startProxy } from "../../support/site.ts";
import {
  errorOf,
  RARE_VISITS,
  startProvider,
  startSyncCluster,
  syncDatabase,
  WITH_SYNC,
} from "../../support/sync.ts";

const cluster = once(() => startSyncCluster(RARE_VISITS));
const test = sqlSuite("jwt_trust_provider", async () => syncDatabase(await cluster()));
const TRUST = `SELECT jwt_trust_provider($1, '{"audience": "app"}', $2)`;
const refuses = (db, cause, url, issuer = null) => db.fails("22023", cause, TRUST, url, issuer);
test.before.each(({ db }) => db.rows("DELETE FROM jwt_issuers"));

async function privateProvider({ folder }) {
  const { site, caFile } = await startPrivateSite(folder);
  chmodSync(caFile, 0o644);
  return { caFile, provider: await startProvider(site) };
}

test("its signature, and the version that it shares with pgjwt_wasm", async ({ db }) => {
  assert.is(
    await db.value(
      "SELECT pg_get_function_arguments(f) || ': ' || pg_get_function_result(f) FROM to_regproc('jwt_trust_provider') f",
    ),
    "url text, policy jsonb, issuer text DEFAULT NULL::text: text",
  );
  assert.is(syncProject.version, project.version);
  const old = await newDatabase({ cluster: db.cluster, setUp: stageRelease(db.cluster, "0.2.0") });
  await old.fails("55000", /needs pgjwt_wasm 0.3.0/, WITH_SYNC);
  await old.close();
});

test("a provider may publish ML-DSA keys", async ({ db }) => {
  const [provider, key] = [await startProvider(), keyFor("ML-DSA-65")];
  provider.answer = (reply) => reply.end(jwks({ ...key.jwk, kid: "q" }));
  await provider.trustIn(db);
  assert.is(await errorOf(db, key.token({ iss: provider.url, aud: "app" }, { kid: "q" })), null);
});

test("the keys are there when it returns, by discovery or from a JWKS URL", async ({ db }) => {
  const provider = await startProvider();
  assert.is(await db.value(TRUST, `${provider.url}/`, null), provider.url);
  assert.is(await db.value(TRUST, `${provider.url}/keys`, "é"), "é");
  for (const iss of [provider.url, "é"])
    assert.is(await errorOf(db, provider.token(0, { iss })), null);
  assert.equal(await db.column("SELECT DISTINCT jwks_uri FROM jwt_issuers"), [
    `${provider.url}/keys`,
  ]);
  assert.equal(await db.rows("SELECT * FROM jwt_doctor() WHERE problem = 'stale_keys'"), []);
  await refuses(db, /404.*the argument issuer/, `${provider.url}/keys`);
  await refuses(db, /names another issuer/, provider.url, `${provider.url}/`);
  await refuses(db, /must not be NULL/, null);
  await db.fails(
    "22023",
    /must state audience/,
    "SELECT jwt_trust_provider($1, '{}')",
    provider.url,
  );
});

test("only a role that may call jwt_trust makes the server fetch", async ({ db }) => {
  const provider = await startProvider();
  await db.rows("CREATE ROLE helper LOGIN; GRANT ALL ON ALL FUNCTIONS IN SCHEMA public TO helper");
  await db.another(
    (helper) => helper.fails("42501", /jwt_trust/, TRUST, provider.url, null),
    "helper",
  );
  assert.equal(provider.site.requests, []);
  await db.rows("GRANT EXECUTE ON FUNCTION jwt_trust(text, text, jsonb, text) TO helper");
  assert.is(await db.another((helper) => provider.trustIn(helper), "helper"), provider.url);
});

test("a bad reply stores nothing, and says why", async ({ db }) => {
  const provider = await startProvider();
  const huge = provider.keys(0).padEnd(2 ** 24);
  const replies = [
    [
      (reply) => reply.writeHead(302, { location: "/moved" }).end(),
      /redirect, which is not followed/,
    ],
    [(reply) => reply.end(huge), /limit of 1048576/],
    [
      (reply) => reply.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(huge)),
      /limit of 1048576/,
    ],
    [
      (reply) =>
        reply.writeHead(200, { "content-length": 9999, connection: "close" }).end(provider.keys(0)),
      /request failed/,
    ],
    [
      (reply) =>
        reply.writeHead(200, { x: Array(100).fill("y".repeat(1000)) }).end(provider.keys(0)),
      /request failed/,
    ],
    [(reply) => reply.end(`<p>${keyFor("EdDSA").text}</p>`), /web page/],
  ];
  for (const [answer, cause] of replies) {
    provider.answer = answer;
    await refuses(db, cause, provider.url);
  }
  await refuses(db, /request failed/, `http://127.0.0.1:${await freePort()}`);
  assert.not.ok(provider.site.requests.includes("/moved"));
  assert.equal(await db.rows("TABLE jwt_issuers"), []);
});

test("a cancel ends the request", async ({ db }) => {
  const provider = await startProvider();
  const pid = await db.value("SELECT pg_backend_pid()");
  const closed = new Promise((resolve) => {
    provider.answer = (reply) => {
      reply.on("close", resolve);
      void db.cluster.query("SELECT pg_cancel_backend($1)", [pid]);
    };
  });
  await Promise.all([db.fails("57014", /user request/, TRUST, provider.url, null), closed]);
  provider.publish(0);
  assert.is(await provider.trustIn(db), provider.url);
});

test("the manual's steps work as typed", async ({ db }) => {
  const page = readPage("docs/reference/key-rotation.md");
  const provider = await startProvider();
  const fresh = await newDatabase({ cluster: db.cluster, setUp: RECOMMENDED_INSTALL });
  await fresh.rows(
    /^```pgsql\n([^`]*)/m.exec(page)[1].replace("https://auth.example", provider.url),
  );
  await fresh.rows("SET search_path = jwt");
  assert.is(await errorOf(fresh, provider.token(0, { aud: "notes" })), null);
  await fresh.close();
});

test("only HTTPS is fetched, but from loopback or with allow_http", async ({ db }) => {
  const { site } = await startProvider();
  const remote = `${site.remoteUrl}/keys`;
  await refuses(db, /must use HTTPS.*allow_http/, remote, "i");
  await refuses(db, /must use HTTPS/, `file://${db.cluster.logFile}`, "i");
  await refuses(db, /must use HTTPS/, site.url.replace("http", "ftp"), "i");
  const { detail } = await refuses(db, /password/, site.url.replace("//", "//me:hunter2@"), "i");
  assert.not.match(detail, "hunter2");
  await db.fails("55P02", /cannot be changed/, "SET pgjwt_wasm_sync.allow_http = on");
  assert.equal(site.requests, []);
  await configure(db.cluster, "pgjwt_wasm_sync.allow_http", "on");
  assert.is(await db.another((fresh) => fresh.value(TRUST, remote, "i")), "i");
});

test("a private CA needs ca_file, and the certificate must name the host", async ({ db }) => {
  const { provider, caFile } = await privateProvider(db.cluster);
  await refuses(db, /pgjwt_wasm_sync.ca_file/, provider.url);
  await configure(db.cluster, "pgjwt_wasm_sync.ca_file", caFile);
  await db.another(async (fresh) => {
    assert.is(await provider.trustIn(fresh), provider.url);
    await refuses(fresh, /certificate/, `${provider.site.remoteUrl}/keys`, "i");
  });
});

test("the server's HTTPS_PROXY is used, but not for HTTP to loopback. With no preload it warns", async () => {
  const proxy = await startProxy();
  const url = `http://me:hunter2@${proxy.address}`;
  const env = { HTTPS_PROXY: url, HTTP_PROXY: url, https_proxy: undefined, http_proxy: undefined };
  const db = await syncDatabase(await startSyncCluster({ shared_preload_libraries: "" }, env));
  const { provider, caFile } = await privateProvider(db.cluster);
  assert.not.match((await refuses(db, /certificate/, provider.url)).detail, "hunter2");
  await db.rows(`ALTER SYSTEM SET pgjwt_wasm_sync.ca_file = '${caFile}'`);
  await reload(db.cluster);
  await db.another(async (fresh) => {
    await provider.trustIn(fresh);
    await (await startProvider()).trustIn(fresh);
    assert.match(fresh.notices[0].hint, "shared_preload_libraries");
  });
  const tunnel = {
    target: new URL(provider.url).host,
    authorization: `Basic ${btoa("me:hunter2")}`,
  };
  assert.equal(proxy.tunnels, [tunnel, tunnel, tunnel]);
  await db.close();
});

test("ALL_PROXY is used where no other proxy is set", async () => {
  const proxy = await startProxy();
  const env = { ALL_PROXY: `http://${proxy.address}` };
  const db = await syncDatabase(await startSyncCluster(RARE_VISITS, env));
  const { provider } = await privateProvider(db.cluster);
  await refuses(db, /certificate/, provider.url);
  assert.is(proxy.tunnels.length, 1);
  await db.close();
});

test("the doctor says that the worker is not loaded, and how to load it beside other libraries", async () => {
  const db = await syncDatabase(await startSyncCluster({ shared_preload_libraries: "plpgsql" }));
  const UNLOADED = "SELECT detail FROM jwt_doctor() WHERE problem = 'worker_not_loaded'";
  assert.is(
    mendOf(await db.row(UNLOADED)),
    "ALTER SYSTEM SET shared_preload_libraries = 'plpgsql', 'pgjwt_wasm', 'pgjwt_wasm_sync';",
  );
  await db.rows("DROP EXTENSION pgjwt_wasm_sync");
  assert.equal(await db.rows(UNLOADED), []);
  await db.close();
});

test.run();
