// The jwt_issuers table, from a client. The database does all the reading of keys.

import { Database, type Query } from "../database/database.ts";
import { UserError } from "../system/report.ts";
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
  keys: InspectedKey[];
}

export interface RemoteIssuer {
  issuer: string;
  jwks_uri: string;
}

export class TrustStore {
  private readonly schema: string;

  private constructor(private readonly database: Database) {
    this.schema = database.schema;
  }

  static async open(databaseUrl?: string, lockSeconds?: number): Promise<TrustStore> {
    return new TrustStore(await Database.open(databaseUrl, lockSeconds));
  }

  /** `policy` and `overrides` are JSON texts, so that long numbers keep their digits. */
  trust(source: KeySource, policy: string, overrides: string): Promise<InspectedKey[]> {
    return this.database.transaction(async (query) => {
      const keys = await this.inspect(query, source.keys);
      if (source.jwksUri) refusePublishedSecrets(keys);
      await query(
        `SELECT ${this.schema}.jwt_trust($1::text, $2::text, $3::jsonb || $4::jsonb, $5::text)`,
        [source.issuer, source.keys, policy, overrides, source.jwksUri],
      );
      return keys;
    });
  }

  async distrust(issuer: string): Promise<boolean> {
    const sql = `SELECT ${this.schema}.jwt_distrust($1::text) AS removed`;
    return (await this.database.query<{ removed: boolean }>(sql, [issuer]))[0].removed;
  }

  list(): Promise<ListedIssuer[]> {
    return this.database.query(
      `SELECT issuer, enabled, jwks_uri, policy, updated_at,
         (SELECT json_agg(k) FROM ${this.schema}.jwt_inspect_keys(keys::text) k) AS keys
       FROM ${this.schema}.jwt_issuers ORDER BY issuer`,
    );
  }

  remoteIssuers(): Promise<RemoteIssuer[]> {
    return this.database.query(
      `SELECT issuer, jwks_uri FROM ${this.schema}.jwt_issuers
       WHERE jwks_uri IS NOT NULL ORDER BY issuer`,
    );
  }

  /** Says whether the keys changed. An issuer that was removed or repointed meanwhile is left. */
  replaceKeys({ issuer, jwks_uri }: RemoteIssuer, keys: string): Promise<boolean> {
    return this.database.transaction(async (query) => {
      refusePublishedSecrets(await this.inspect(query, keys));
      const changed = await query(
        `UPDATE ${this.schema}.jwt_issuers SET keys = $3
         WHERE issuer = $1 AND jwks_uri = $2 AND keys <> $3 RETURNING issuer`,
        [issuer, jwks_uri, keys],
      );
      return changed.length > 0;
    });
  }

  private inspect(query: Query, keys: string): Promise<InspectedKey[]> {
    return query(`SELECT * FROM ${this.schema}.jwt_inspect_keys($1::text)`, [keys]);
  }
}

function refusePublishedSecrets(keys: InspectedKey[]): void {
  if (keys.some((key) => key.usable && key.key_type === "oct")) {
    throw new UserError("the URL serves an HMAC secret, with which anyone could sign tokens");
  }
}
