import { Jsonb, log, LogLevel, query, raise } from "pgjwt-wasm/sdk";
import { findJwtExtension } from "./extension";

/** Room for the largest reply, with its body in base64. */
const MAX_REPLY_SIZE = 2 << 20;

@external("host", "is_preloaded")
declare function isPreloaded(): bool;

@external("host", "download")
declare function hostDownload(url: ArrayBuffer, size: i32, reply: ArrayBuffer, capacity: i32): i32;

/** Waits for the reply, and gives it as JSON. */
function fetch(url: string): string {
  const address = String.UTF8.encode(url);
  const reply = new ArrayBuffer(MAX_REPLY_SIZE);
  const size = hostDownload(address, address.byteLength, reply, MAX_REPLY_SIZE);
  return String.UTF8.decode(reply.slice(0, size));
}

class Step {
  nextUrl: string | null = null;
  issuer: string | null = null;
  jwksUri: string | null = null;
  keys: string | null = null;
  error: string | null = null;
}

/**
 * Finds a provider's keys by its URL, trusts it, and gives the issuer's name.
 * @sql({ volatility: "volatile", searchPath: "pg_catalog, pg_temp", defaults: { issuer: "NULL" } })
 */
export function jwtTrustProvider(
  url: string | null,
  policy: Jsonb | null,
  issuer: string | null,
): string {
  const schema = findJwtExtension().schema;
  // Checked before any fetch: only a role that may trust issuers may make the server fetch a URL.
  const mayTrust = query("SELECT has_function_privilege($1, 'EXECUTE')")
    .bind(`${schema}.jwt_trust(text, text, jsonb, text)`)
    .one<bool>();
  if (!mayTrust) {
    raise(
      "42501",
      "permission denied for function jwt_trust_provider",
      "It is for roles that may call jwt_trust(text, text, jsonb, text).",
    );
  }
  if (url === null || policy === null) raise("22023", "url and policy must not be NULL");

  const found = discover(schema, url!, issuer, policy!);
  query(`SELECT ${schema}.jwt_trust($1, $2, $3, $4)`)
    .bind(found.issuer)
    .bind(found.keys)
    .bind(policy)
    .bind(found.jwksUri)
    .run();
  if (!isPreloaded()) {
    log(
      LogLevel.Warning,
      "no worker will keep these keys current",
      "",
      "Add pgjwt_wasm_sync to shared_preload_libraries, and restart the server.",
    );
  }
  return found.issuer!;
}

function discover(schema: string, url: string, stated: string | null, policy: Jsonb): Step {
  let replies = query("SELECT jsonb_build_object('has_template', $1 ? 'template')")
    .bind(policy)
    .one<Jsonb>();
  while (true) {
    const step = query(
      `SELECT * FROM ${schema}._jwt_sync_discover($1, $2, $3, 'the argument issuer'::text)`,
    )
      .bind(url)
      .bind(stated)
      .bind(replies)
      .one<Step>();
    const error = step.error;
    if (error !== null) {
      const hint =
        step.issuer !== null
          ? "If its tokens have that iss, give it as the argument issuer, with the discovery document's URL."
          : "";
      raise("22023", "could not trust the provider", error, hint);
    }
    const nextUrl = step.nextUrl;
    if (nextUrl === null) return step;

    replies = query("SELECT $1 || jsonb_build_object($2, $3::jsonb)")
      .bind(replies)
      .bind(nextUrl)
      .bind(fetch(nextUrl))
      .one<Jsonb>();
  }
}
