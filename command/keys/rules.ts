// The database's rules for fetching keys: sql/key-sync.sql and sql/discovery.sql.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { TOOL_ROOT } from "../../loader/project.ts";
import { UserError } from "../../loader/system/report.ts";
import type { Database, Query } from "../database/database.ts";
import type { Reply } from "./download.ts";

const SCRIPT = ["key-sync.sql", "discovery.sql"]
  .map((name) => readFileSync(join(TOOL_ROOT, "sql", name), "utf8"))
  .join("\n");
const FUNCTIONS = [...SCRIPT.matchAll(/^CREATE FUNCTION (\w+)/gm)].map(([, name]) => name);

export interface RemoteIssuer {
  issuer: string;
  jwks_uri: string;
}

export interface Stored {
  outcome: "updated" | "unchanged" | "failed";
  error: string | null;
  /** In seconds. */
  next_in: number;
}

/** What the user has said of the issuer that is to be found. */
export interface Wanted {
  issuer: string | undefined;
  hasTemplate: boolean;
}

type Step = Record<"next_url" | "issuer" | "jwks_uri" | "keys" | "error", string | null>;

export class SyncRules {
  constructor(private readonly database: Database) {}

  dueIssuers(asOf: "now" | "infinity"): Promise<RemoteIssuer[]> {
    return this.call("jwt_due_issuers($1::timestamptz)", [asOf]);
  }

  async storeReply(remote: RemoteIssuer, reply: Reply, minInterval: number): Promise<Stored> {
    const { status, headers, body, failure } = reply;
    const [stored] = await this.call<Stored>(
      "jwt_store_reply($1::text, $2::text, $3::integer, $4::bytea, $5::bytea, $6::text, $7::integer)",
      [
        remote.issuer,
        remote.jwks_uri,
        status,
        headers,
        body,
        failure,
        Math.min(minInterval, 2 ** 31 - 1),
      ],
    );
    return stored;
  }

  async discover(
    url: string,
    { issuer, hasTemplate }: Wanted,
    replies: Map<string, Reply>,
  ): Promise<Step> {
    const encoded = [...replies].map(([from, { headers, body, ...rest }]) => [
      from,
      { ...rest, headers: headers?.toString("base64"), body: body?.toString("base64") },
    ]);
    const [step] = await this.call<Step>(
      "_jwt_sync_discover($1::text, $2::text, $3::jsonb, '--issuer'::text)",
      [url, issuer, { ...Object.fromEntries(encoded), has_template: hasTemplate }],
    );
    return step;
  }

  private call<Row>(call: string, values: unknown[]): Promise<Row[]> {
    return this.database.transaction(async (query) =>
      query<Row>(`SELECT * FROM ${await this.findOrCopy(query)}.${call}`, values),
    );
  }

  /** Gives their schema. Until the extension is updated, and this role may call them, we bring our own. */
  private async findOrCopy(query: Query): Promise<string> {
    const { schema } = this.database;
    // 0.3.0 has fewer of them, and they are enough there.
    const [{ are_usable }] = await query<{ are_usable: boolean | null }>(
      `SELECT bool_and(has_function_privilege(p.oid, 'EXECUTE')) AS are_usable FROM pg_extension e
       JOIN pg_depend ON (refclassid, refobjid, deptype) = (e.tableoid, e.oid, 'e')
       JOIN pg_proc p ON (p.tableoid, p.oid) = (classid, objid)
       WHERE extname = 'pgjwt_wasm' AND proname = ANY ($1)`,
      [FUNCTIONS],
    );
    if (are_usable) return schema;
    // PostgreSQL makes the same check before it puts a schema's name into a script.
    if (/['$\\]/.test(schema)) throw new UserError("that needs ALTER EXTENSION pgjwt_wasm UPDATE");
    await query(
      SCRIPT.replace(/^COMMENT [^]*?';$/gm, "")
        .replaceAll("CREATE FUNCTION ", "CREATE OR REPLACE FUNCTION pg_temp.")
        .replaceAll("@extschema@._jwt_sync", "pg_temp._jwt_sync")
        .replaceAll("@extschema@", () => schema),
    );
    return "pg_temp";
  }
}
