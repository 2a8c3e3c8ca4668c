// Databases that a token can open a connection to, through PAM or OAuth.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import * as assert from "uvu/assert";
import {
  bearerClient,
  startTokenCluster,
  TRUST_FILE,
  urlOf,
  writeHba,
} from "../shared/token-connections.ts";
import { TrustFile } from "../../command/keys/trust-file.ts";
import { TrustStore } from "../../command/keys/trust-store.ts";
import { eventually, extensionBuild, installation, once, Session, sqlSuite } from "./database.ts";
import { SERVER_HAS, skippedSuite } from "./features.ts";
import { ISSUER, issuerKey, tenantDatabase } from "./tenants.ts";

export const { major } = await installation();
export const LOGIN_POLICY = { audience: "app", login: { roles: ["app"] } };

class AuthMethod {
  constructor(name, method, clientFor) {
    Object.assign(this, { name, method, clientFor });
    this.cluster = once(() => this.startCluster());
  }

  get lines() {
    return ["all", "replication"].map((database) => `local ${database} all ${this.method}`);
  }

  async startCluster({ settings, ...options } = {}) {
    const cluster = await startTokenCluster(await extensionBuild(), {
      lines: this.lines,
      settings,
      ...options,
    });
    await configure(cluster, "pgjwt_wasm.trust_file", TRUST_FILE);
    return cluster;
  }

  /** The tenants' database, whose issuer's tokens may connect as `app`. */
  async database(options) {
    const db = await tenantDatabase({ cluster: await this.cluster(), ...options });
    await trust(db);
    return db;
  }

  /** Each test starts from the same trust. */
  suite(title) {
    const name = `${title}, through ${this.name}`;
    if (!SERVER_HAS[this.name]) return skippedSuite(name, this.name);
    const test = sqlSuite(name, () => this.database());
    test.before.each(async ({ db }) => {
      await db.rows("DELETE FROM jwt_issuers; DELETE FROM jwt_revocations");
      await trust(db);
    });
    return test;
  }

  async connect({ cluster, database }, token, config = {}) {
    const client = this.clientFor({ ...cluster.clientConfig(database, "app"), ...config }, token);
    client.on("error", () => {});
    await client.connect().catch((error) => {
      client.connection.stream.destroy();
      throw error;
    });
    return new Session(cluster, database, client);
  }

  /** Runs one query on a new connection. */
  async queryOnce(db, token, sql = "SELECT jwt_subject()", config = {}) {
    const session = await this.connect(db, token, config);
    return session.value(sql).finally(() => session.close());
  }

  /** The client must learn nothing, and the log the cause but not the token. Gives the log. */
  async assertRefused(db, token, error, detail = /./, config = {}) {
    const log = watchLog(db);
    const failure = await this.connect(db, token, config).then(
      (session) => session.close().then(() => assert.unreachable(`it got in, despite ${error}`)),
      (thrown) => thrown,
    );
    const method = this === PAM ? "PAM" : "OAuth bearer";
    const message = `${method} authentication failed for user "${config.user ?? "app"}"`;
    assert.equal(
      [failure.code, failure.message, failure.detail, failure.hint, failure.where],
      ["28000", message, undefined, undefined, undefined],
    );
    const [, logged, cause] =
      /connection refused: error="(\w+)".*\n.*DETAIL: +(.*)/.exec(log()) ?? [];
    assert.is(logged, error, log());
    assert.match(cause, detail);
    assert.not.match(log(), "connection accepted");
    const parts = typeof token === "string" ? token.split(".") : [];
    for (const part of parts.filter(({ length }) => length > 20)) assert.not.match(log(), part);
    return log();
  }
}

export const PAM = new AuthMethod(
  "PAM",
  "pam pamservice=token",
  (config, password) => new pg.Client({ ...config, password }),
);
export const OAUTH = new AuthMethod(
  "OAuth",
  `oauth issuer="${ISSUER}" scope="" delegate_ident_mapping=1`,
  bearerClient,
);
export const AUTH_METHODS = [PAM, OAUTH];

export const trustFileOf = ({ cluster }) => join(cluster.dataDirectory, TRUST_FILE);

export async function exportTrust(db) {
  const store = await TrustStore.open(urlOf(db.cluster, db.database));
  await new TrustFile(store.database, trustFileOf(db)).export();
}

export function store(db, policy = LOGIN_POLICY, keys = issuerKey.text, issuer = ISSUER) {
  return db.rows("SELECT jwt_trust($1, $2::text, $3)", issuer, keys, policy);
}

/** Stores an issuer and exports it. */
export async function trust(db, ...issuer) {
  await store(db, ...issuer);
  await exportTrust(db);
}

/** It keeps the file's owner. */
export const overwriteTrustFile = (db, contents) => writeFileSync(trustFileOf(db), contents);

/** Gives a function that reads what the server logs from now on. */
export function watchLog({ cluster }) {
  const start = readFileSync(cluster.logFile).length;
  return () => readFileSync(cluster.logFile).subarray(start).toString();
}

export async function reload(cluster) {
  const loadTime = async () => (await cluster.query("SELECT pg_conf_load_time()::text AS t"))[0].t;
  const before = await loadTime();
  await cluster.query("SELECT pg_reload_conf()");
  await eventually("the server has reloaded", async () => (await loadTime()) !== before);
}

export async function configure(cluster, name, value) {
  const client = await cluster.connect();
  await client.query("LOAD 'pgjwt_wasm'");
  await client.query(`ALTER SYSTEM SET ${name} = ${pg.escapeLiteral(value)}`);
  await client.end();
  await reload(cluster);
}

export function useLines(cluster, lines) {
  writeHba(cluster, lines);
  return reload(cluster);
}
