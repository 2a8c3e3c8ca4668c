// The Wasm half of logging in. ext/session/ calls these functions between its table look-ups.

import { BytesBuilder } from "../../encoding/builder";
import { Bytes } from "../../encoding/bytes";
import { JsonValue } from "../../encoding/json/value";
import { Timestamp } from "../../sdk/time";
import { Utf8 } from "../../sdk/types";
import { Uuid } from "../../sdk/uuid";
import { badCall } from "../bad-call";
import { invalidPolicy, Policy } from "../policy";
import { ErrorCode, Refusal } from "../refusal";
import { scopesOf } from "../scopes";
import { Rounding, Seconds } from "../seconds";
import { BEARER, MAX_TOKEN_SIZE, Part, Token, TOKEN_TOO_LARGE } from "../token";
import { MISSING_TOKEN, Validation } from "../validation";
import { VerdictMemo } from "../verdict-memo";
import { fetchPolicy, Json, Keys, storedText, Text } from "./arguments";
import { JwtResult } from "./result";

/** Room for "Bearer " and white space round a token of the largest size. */
const MAX_WRAPPING_SIZE = 256;
const MEMO = new VerdictMemo();

/** No clock is this far ahead. Such an iat is in milliseconds, or otherwise of no use. */
const MAX_CLOCK_SKEW = new Seconds(24 * 60 * 60, 0);

// ext/session/identity.h lists the same columns.
/** Internal: a jwt_result, and what logging in needs beside it. */
class JwtInternalIdentity extends JwtResult {
  token: Utf8 | null = null;
  issuer: Utf8 | null = null;
  subject: Utf8 | null = null;
  subjectUuid: Uuid | null = null;
  scopes: Array<Utf8 | null> = [];
  tokenId: Utf8 | null = null;
  issuedAt: Timestamp | null = null;

  describe(token: Bytes, claims: JsonValue, now: Seconds): void {
    this.token = new Utf8(token);
    this.issuer = issuerOf(claims);
    this.tokenId = identifier(claims.get("jti"));
    const subject = identifier(claims.get("sub"));
    this.subject = subject;
    if (subject) this.subjectUuid = Uuid.parse(subject.bytes.toString());
    const scopes = scopesOf(claims);
    for (let index = 0; index < scopes.length; index++) this.scopes.push(storedText(scopes[index]));
    const issuedAt = claims.get("iat");
    if (!issuedAt || !issuedAt.isNumber) return;
    const time = Seconds.fromNumber(issuedAt.number, Rounding.Down);
    if (time.isBefore(now.plus(MAX_CLOCK_SKEW))) this.issuedAt = time.toTimestamp();
  }
}

/** The issuer '' is for tokens with no iss, and for no others. */
function issuerOf(claims: JsonValue): Utf8 | null {
  const issuer = claims.get("iss");
  if (!issuer) return new Utf8(Bytes.allocate(0));
  return issuer.isString && issuer.bytes.length > 0 ? storedText(issuer.bytes) : null;
}

/** Some issuers write ids as numbers. */
function identifier(claim: JsonValue | null): Utf8 | null {
  if (!claim || !claim.isNumber) return storedText(claim && claim.isString ? claim.bytes : null);
  const digits = new BytesBuilder();
  claim.number.print(digits);
  return new Utf8(digits.finish());
}

/** Takes what an Authorization header holds. Gives null if the token is too large. */
function fetchBearerToken(credentials: Text): Bytes | null {
  if (credentials.byteLength > MAX_TOKEN_SIZE + MAX_WRAPPING_SIZE) return null;
  let text = credentials.fetch().bytes.trim();
  if (text.startsWith(BEARER, true)) text = text.slice(BEARER.length).trim();
  else if (text.is("Bearer", true)) text = text.slice(0, 0);
  return text.length <= MAX_TOKEN_SIZE ? text : null;
}

/** Reads as far as the issuer. Only its policy can tell whether padding is allowed. */
function readUnverified(token: Token): Refusal | null {
  const refusal = token.text.length == 0 ? MISSING_TOKEN : token.readHeader();
  return refusal ? refusal : token.decodeObject(Part.Payload);
}

function fetchStoredPolicy(json: Json | null): Policy {
  const policy = fetchPolicy(json);
  if (!policy.statesAudience) {
    invalidPolicy(
      'A stored policy must state audience, because providers share keys among customers. Write "audience": false if tokens have none.',
    );
  }
  return policy;
}

/** Internal: the issuer that a token claims, not yet verified. */
@sql({ name: "_jwt_claimed_issuer", volatility: "immutable", parallel: "safe", cost: 100 })
export function jwtClaimedIssuer(credentials: Text | null): Utf8 | null {
  const text = credentials ? fetchBearerToken(credentials) : null;
  if (!text) return null;
  const token = new Token(text, true);
  return readUnverified(token) ? null : issuerOf(token.payload!);
}

/** Internal: checks a token against its issuer's row. The keys are NULL if there is none. */
@sql({ name: "_jwt_identify", volatility: "immutable", parallel: "safe", cost: 1000 })
export function jwtIdentify(
  credentials: Text | null,
  keys: Text | null,
  policy: Json | null,
  asOf: Timestamp,
): JwtInternalIdentity {
  const identity = new JwtInternalIdentity();
  const text = credentials ? fetchBearerToken(credentials) : null;
  if (!text) {
    identity.refuse(credentials ? TOKEN_TOO_LARGE : MISSING_TOKEN);
  } else if (!keys) {
    const token = new Token(text, true);
    const refusal = readUnverified(token);
    identity.refuse(refusal ? refusal : unknownIssuer(token.payload!), token.header);
  } else {
    const validation = new Validation(text, fetchStoredPolicy(policy));
    const now = Seconds.fromTimestamp(asOf);
    identity.record(validation, validation.run(Keys.text(keys).fetchUsable(), now, MEMO));
    if (identity.valid) identity.describe(text, validation.token.payload!, now);
  }
  return identity;
}

function unknownIssuer(claims: JsonValue): Refusal {
  const detail = claims.get("iss")
    ? "The token's iss is not an enabled issuer in jwt_issuers. It must match exactly, final slash included. Add it with jwt_trust()."
    : "The token has no iss, and the issuer '' is not trusted. Add it with jwt_trust().";
  return new Refusal(ErrorCode.UNKNOWN_ISSUER, detail);
}

/** Internal: raises an error unless the keys and the policy are fit to be stored. */
@sql({ name: "_jwt_check_trust", volatility: "immutable", parallel: "safe", cost: 1000 })
export function jwtCheckTrust(keys: Text | null, policy: Json | null): void {
  if (!keys) badCall("no usable JWT key", "The keys are NULL.");
  Keys.text(keys).fetchUsable();
  fetchStoredPolicy(policy);
}
