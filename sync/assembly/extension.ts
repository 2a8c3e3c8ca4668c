import { prepare } from "pgjwt-wasm/sdk";

export class JwtExtension {
  /**
   * Quoted. When calling a function there, give each argument its exact type, so that someone
   * else's overload cannot be a better match.
   */
  schema: string = "";
  /** Between a restart and ALTER EXTENSION UPDATE, the SQL lacks what 0.4.0 added. */
  isOld: bool = false;
}

export function findJwtExtension(): JwtExtension {
  return prepare(
    `SELECT extnamespace::regnamespace, extversion = '0.3.0'
     FROM pg_extension WHERE extname = 'pgjwt_wasm'`,
  ).one<JwtExtension>();
}
