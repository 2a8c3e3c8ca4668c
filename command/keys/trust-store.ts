// The jwt_issuers table, from a client. The database does all the reading of keys.

import { Database, type Query } from "../database/database.ts";
import { SyncRules } from "./rules.ts";
import type { KeySource } from "./sources.ts";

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
  checked_at: Date | null;
  last_error: string | null;
  keys: InspectedKey[];
}

export interface Trusted {
  keys: InspectedKey[];
  /** What the issuer had before, if anything. A role may add keys without the right to read any. */
  replaced: ListedIssuer | "unknown" | undefined;
}

export class TrustStore {
  readonly rules: SyncRules;
  private readonly schema: string;

  private constructor(readonly database: Database) {
    this.schema = database.schema;
    this.rules = new SyncRules(database);
  }

  static async open(databaseUrl?: string, lockSeconds?: number): Promise<TrustStore> {
    return new TrustStore(await Database.open(databaseUrl, lockSeconds));
  }

  /** `policy` and `overrides` are JSON texts, so that long numbers keep their digits. */
  trust(source: KeySource, policy: string, overrides: string): Promise<Trusted> {
    return this.database.transaction(async (query) => {
      const keys = await this.inspect(query, source.keys);
      const [{ may_read }] = await query<{ may_read: boolean }>(
        "SELECT has_table_privilege($1::text, 'SELECT') AS may_read",
        [`${this.schema}.jwt_issuers`],
      );
      const replaced = may_read ? (await this.select(query, source.issuer))[0] : "unknown";
      await query(
        `SELECT ${this.schema}.jwt_trust($1::text, $2::text, $3::jsonb || $4::jsonb, $5::text)`,
        [source.issuer, source.keys, policy, overrides, source.jwksUri],
      );
      return { keys, replaced };
    });
  }

  async distrust(issuer: string): Promise<boolean> {
    const sql = `SELECT ${this.schema}.jwt_distrust($1::text) AS removed`;
    return (await this.database.query<{ removed: boolean }>(sql, [issuer]))[0].removed;
  }

  list(): Promise<ListedIssuer[]> {
    return this.database.transaction((query) => this.select(query, null));
  }

  /** Whether the server itself keeps keys current. */
  async hasWorker(): Promise<boolean> {
    const sql = "SELECT FROM pg_extension WHERE extname = 'pgjwt_wasm_sync'";
    return (await this.database.query(sql)).length > 0;
  }

  /** One issuer, or all. Until the extension is updated, the table may be 0.1.0's. */
  private select(query: Query, issuer: string | null): Promise<ListedIssuer[]> {
    return query(
      `SELECT issuer, enabled, jwks_uri, policy, updated_at,
         ${this.database.version === "0.1.0" ? "NULL AS checked_at, NULL AS last_error" : "checked_at, last_error"},
         (SELECT json_agg(k) FROM ${this.schema}.jwt_inspect_keys(keys::text) k) AS keys
       FROM ${this.schema}.jwt_issuers WHERE issuer = $1 OR $1 IS NULL ORDER BY issuer`,
      [issuer],
    );
  }

  private inspect(query: Query, keys: string): Promise<InspectedKey[]> {
    return query(`SELECT * FROM ${this.schema}.jwt_inspect_keys($1::text)`, [keys]);
  }
}
