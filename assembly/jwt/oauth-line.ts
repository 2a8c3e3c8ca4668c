// What an oauth line of pg_hba.conf asks of a token. PostgreSQL only passes that on to the client.

import { BytesBuilder } from "../encoding/builder";
import { Bytes } from "../encoding/bytes";
import { JsonValue } from "../encoding/json/value";
import { checkScopes } from "./claims";
import { ErrorCode, Refusal } from "./refusal";
import { addWords } from "./scopes";

const DISCOVERY_PATHS = [
  "/.well-known/openid-configuration",
  "/.well-known/oauth-authorization-server",
];

export function checkOauthLine(claims: JsonValue, issuer: Bytes, scope: Bytes): Refusal | null {
  const claimed = claims.getString("iss");
  if (!claimed || !claimed.equals(withoutDiscoveryPath(issuer))) {
    const detail =
      "The token's iss is not the issuer of the line in pg_hba.conf. It must match exactly, final slash included.";
    return new Refusal(ErrorCode.WRONG_ISSUER, detail);
  }
  const needed: Bytes[] = [];
  addWords(needed, scope);
  return checkScopes(claims, needed);
}

/** The line may give the discovery URL, where that path ends the issuer's or starts it (RFC 8414). */
function withoutDiscoveryPath(url: Bytes): Bytes {
  for (let index = 0; index < DISCOVERY_PATHS.length; index++) {
    const path = DISCOVERY_PATHS[index];
    const start = url.find(path);
    if (start < 0) continue;
    const issuer = new BytesBuilder();
    return issuer
      .bytes(url.slice(0, start))
      .bytes(url.slice(start + path.length))
      .finish();
  }
  return url;
}
