// The policy's login: the roles as which an issuer's tokens may open a connection.

import { Bytes } from "../encoding/bytes";
import { JsonValue } from "../encoding/json/value";
import { ErrorCode, Refusal } from "./refusal";

export class LoginRule {
  constructor(
    readonly roles: JsonValue,
    /** The path of a claim that must name the role too. */
    readonly claim: JsonValue | null,
  ) {}
}

/** Gives null if it is ill-formed. */
export function readLoginRule(json: JsonValue): LoginRule | null {
  const roles = json.get("roles");
  const claim = json.get("claim");
  if (!roles || json.count != (claim ? 2 : 1)) return null;
  if (!isListOfStrings(roles) || (claim && !isListOfStrings(claim))) return null;
  return new LoginRule(roles, claim);
}

function isListOfStrings(list: JsonValue): bool {
  let isSound = list.isArray && list.count > 0;
  for (let index = 0; isSound && index < list.count; index++) isSound = list.at(index).isString;
  return isSound;
}

/** `role` is null if the database's encoding cannot hold it. */
export function checkLogin(
  claims: JsonValue,
  rule: LoginRule | null,
  role: Bytes | null,
): Refusal | null {
  if (!rule) {
    const detail = "The issuer's policy has no login member, so its tokens open no connection.";
    return new Refusal(ErrorCode.LOGIN_NOT_ALLOWED, detail);
  }
  if (!role || !names(rule.roles, role)) {
    return notAllowed("The role is not among the roles of the policy's login member.");
  }
  const path = rule.claim;
  if (!path) return null;
  const claim = claimAt(claims, path);
  if (!claim) return notAllowed("The token lacks the claim that the policy's login member names.");
  return names(claim, role) ? null : notAllowed("The token's claim does not name the role.");
}

function notAllowed(detail: string): Refusal {
  return new Refusal(ErrorCode.ROLE_NOT_ALLOWED, detail);
}

function claimAt(claims: JsonValue, path: JsonValue): JsonValue | null {
  let claim: JsonValue | null = claims;
  for (let index = 0; claim && index < path.count; index++) {
    claim = claim.getByKey(path.at(index).bytes);
  }
  return claim;
}

/** Whether it is the role's name, or an array that holds it. */
function names(value: JsonValue, role: Bytes): bool {
  for (let index = 0; value.isArray && index < value.count; index++) {
    if (isString(value.at(index), role)) return true;
  }
  return isString(value, role);
}

function isString(value: JsonValue, text: Bytes): bool {
  return value.isString && value.bytes.equals(text);
}
