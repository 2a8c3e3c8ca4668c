import { prepare } from "pgjwt-wasm/sdk";

/**
 * The quoted name of pgjwt_wasm's schema. When calling a function there, give each argument its
 * exact type, so that someone else's overload cannot be a better match.
 */
export function jwtSchema(): string {
  const sql = "SELECT extnamespace::regnamespace FROM pg_extension WHERE extname = 'pgjwt_wasm'";
  return prepare(sql).one<string>();
}
