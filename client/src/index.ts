import type { Pool } from "pg";
import { TokenPool } from "./token-pool.ts";

export { TokenError } from "./token-error.ts";

export interface TokenOptions {
  /** The extension's schema. By default, each connection looks the schema up once. */
  schema?: string;
}

/**
 * A view of `pool` whose every query runs as `token`, which may be a whole Authorization header.
 * With no token, queries are anonymous. A view is cheap: make one for each request.
 */
export function withToken(pool: Pool, token?: string | null, options: TokenOptions = {}): Pool {
  if (token !== undefined && token !== null && typeof token !== "string") {
    throw new TypeError("withToken takes the token as a string");
  }
  const { schema, ...others } = options;
  const [unknown] = Object.keys(others);
  if (unknown !== undefined) {
    throw new TypeError(`withToken has no option "${unknown}". Its only option is "schema".`);
  }
  if (schema !== undefined && typeof schema !== "string") {
    throw new TypeError("withToken takes the schema as a string");
  }
  return new TokenPool(pool, { token: token ?? "", schema });
}
