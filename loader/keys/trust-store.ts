// The jwt_issuers table, from a client. The database does all the reading of keys.

import pg from "pg";
import { messageOf, UserError } from "../system/report.ts";
import type { KeySource } from "./sources.ts";

const CONNECT_TIMEOUT_MS = 10_000;
/** A locked row must not hold up the other issuers for long. */
const STATEMENT_TIMEOUT_MS = 30_000;

export interface InspectedKey {
  key_id: string | null;
  key_type: string | null;
  algorithms: string[];
  usable: boolean;
  detail: string | null;
}

export interface ListedIssuer {
  issuer: string;
  enabled: boolean;
  jwks_uri: string | null;
  policy: object;
  updated_at: Date;
  keys: InspectedKey[];
}

export interface RemoteIssuer {
  issuer: string;
  jwks_uri: string;
}

export class TrustStore {
  private constructor(
    private readonly pool: pg.Pool,
    /** The extension's schema, quoted. */
    private readonly schema: string,
  ) {}

  /** With no URL, the usual PG* variables apply. */
  static async open(databaseUrl?: string): Promise<TrustStore> {
    const pool = new pg.Pool({
      connectionString: databaseUrl,
      max: 4,
      allowExitOnIdle: true,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      query_timeout: STATEMENT_TIMEOUT_MS,
    });
    // The pool drops a connection that breaks while idle, and makes another when it needs one.
    pool.on("error", () => {});
    const { rows } = await pool
      .query<{ schema: string }>(
        `SELECT extnamespace::regnamespace::text AS schema
         FROM pg_catalog.pg_extension WHERE extname = 'pgjwt_wasm'`,
      )
      .catch((error: unknown) => {
        throw new UserError(
          `Could not connect to the database: ${messageOf(error)}. Set --database-url, or PGHOST, PGUSER and PGDATABASE.`,
        );
      });
    if (rows.length === 0) {
      throw new UserError("This database lacks the extension. Run: CREATE EXTENSION pgjwt_wasm;");
    }
    return new TrustStore(pool, rows[0].schema);
  }

  async inspect(keys: string): Promise<InspectedKey[]> {
    return this.query(`SELECT * FROM ${this.schema}.jwt_inspect_keys($1::text)`, [keys]);
  }

  /** `policy` and `overrides` are JSON texts, so that long numbers keep their digits. */
  async trust(source: KeySource, policy: string, overrides: string): Promise<void> {
    if (source.jwksUri) await this.refusePublishedSecrets(source.keys);
    await this.query(`SELECT ${this.schema}.jwt_trust($1, $2::text, $3::jsonb || $4::jsonb, $5)`, [
      source.issuer,
      source.keys,
      policy,
      overrides,
      source.jwksUri,
    ]);
  }

  async distrust(issuer: string): Promise<boolean> {
    const sql = `SELECT ${this.schema}.jwt_distrust($1) AS removed`;
    return (await this.query<{ removed: boolean }>(sql, [issuer]))[0].removed;
  }

  list(): Promise<ListedIssuer[]> {
    return this.query(
      `SELECT issuer, enabled, jwks_uri, policy, updated_at,
         (SELECT json_agg(k) FROM ${this.schema}.jwt_inspect_keys(keys) k) AS keys
       FROM ${this.schema}.jwt_issuers ORDER BY issuer`,
    );
  }

  remoteIssuers(): Promise<RemoteIssuer[]> {
    return this.query(
      `SELECT issuer, jwks_uri FROM ${this.schema}.jwt_issuers
       WHERE jwks_uri IS NOT NULL ORDER BY issuer`,
    );
  }

  /** Says whether the keys changed. An issuer that was removed or repointed meanwhile is left. */
  async replaceKeys({ issuer, jwks_uri }: RemoteIssuer, keys: string): Promise<boolean> {
    await this.refusePublishedSecrets(keys);
    const changed = await this.query(
      `UPDATE ${this.schema}.jwt_issuers SET keys = $3
       WHERE issuer = $1 AND jwks_uri = $2 AND keys <> $3 RETURNING issuer`,
      [issuer, jwks_uri, keys],
    );
    return changed.length > 0;
  }

  private async refusePublishedSecrets(keys: string): Promise<void> {
    if ((await this.inspect(keys)).some((key) => key.usable && key.key_type === "oct")) {
      throw new UserError("the URL serves an HMAC secret, with which anyone could sign tokens");
    }
  }

  private async query<Row>(sql: string, values: unknown[] = []): Promise<Row[]> {
    return (await this.pool.query(sql, values)).rows as Row[];
  }
}
