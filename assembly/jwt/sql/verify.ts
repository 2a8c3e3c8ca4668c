// The functions that check a signature and no claims, with pgjwt_rs's results and error texts.

import { Jsonb, SetOf } from "pgjwt-wasm/sdk";
import { Bytes, Deferred } from "pgjwt-wasm/sdk/unstable";
import { FaultKind } from "../../keys/faults";
import { Algorithm, findAlgorithm } from "../../signature/algorithms";
import { ErrorCode, Refusal } from "../refusal";
import { checkSignature, refusalForKeys } from "../signature-check";
import { Part, Token, TOKEN_TOO_LARGE } from "../token";
import { SUPPORTED_ALGORITHMS } from "../validation";
import { checkMessageSize, fetchAlgorithm, fetchToken, Json, Keys, Text } from "./arguments";

/** That of ML-DSA-87. */
const MAX_SIGNATURE_SIZE = 4627;
const RS256 = findAlgorithm(Bytes.fromString("RS256"), false);
const EDDSA = findAlgorithm(Bytes.fromString("EdDSA"), false);

class Verified {
  constructor(
    readonly header: Jsonb,
    readonly payload: Jsonb,
    readonly valid: bool,
  ) {}
}

function errorObject(error: string, detail: string): Jsonb {
  return Jsonb.parse(`{"error":${Jsonb.quote(error)},"detail":${Jsonb.quote(detail)}}`);
}

function failedInHeader(error: string, detail: string): Verified {
  return new Verified(errorObject(error, detail), Jsonb.parse("{}"), false);
}

function refusedInHeader(refusal: Refusal): Verified {
  return failedInHeader(refusal.legacyError, refusal.detail);
}

function verify(tokenText: Text, publicKey: Keys, algorithm: Algorithm | null): Verified {
  if (!algorithm) {
    return failedInHeader("Unsupported algorithm", `The algorithms are ${SUPPORTED_ALGORITHMS}.`);
  }
  const text = fetchToken(tokenText);
  if (!text) return refusedInHeader(TOKEN_TOO_LARGE);
  const keys = publicKey.fetch();
  const keyFault = keys.fault;
  if (keyFault && keyFault.kind == FaultKind.TooLarge) {
    return refusedInHeader(refusalForKeys(keyFault));
  }
  const token = new Token(text);
  let refusal = token.readHeader();
  if (refusal) return refusedInHeader(refusal);

  const header = new Jsonb(token.header!);
  if (token.algorithm != algorithm) {
    const detail = `The token's alg is not ${algorithm.name}.`;
    return new Verified(header, errorObject("Algorithm mismatch", detail), false);
  }
  refusal = token.readRest();
  if (!refusal) {
    const signature = token.signature!;
    refusal = checkSignature(keys, algorithm, token.keyId, token.signingInput, signature).refusal;
  }
  if (refusal && refusal.code != ErrorCode.BAD_SIGNATURE) {
    return new Verified(header, errorObject(refusal.legacyError, refusal.detail), false);
  }
  return new Verified(header, new Jsonb(token.payload!), refusal == null);
}

/** Checks a token's signature with the given algorithm. It checks no claims. */
@sql({ volatility: "immutable", parallel: "safe", rows: 1, cost: 1000 })
export function jwtVerify(token: Text, publicKey: Text, algorithm: Text): SetOf<Verified> {
  return [verify(token, Keys.text(publicKey), fetchAlgorithm(algorithm))];
}

@sql({ overloads: "jwtVerify" })
export function jwtVerifyJsonb(token: Text, publicKey: Json, algorithm: Text): SetOf<Verified> {
  return [verify(token, Keys.json(publicKey), fetchAlgorithm(algorithm))];
}

/** Checks a token's RS256 signature. It checks no claims. */
@sql({ volatility: "immutable", parallel: "safe", rows: 1, cost: 1000 })
export function jwtVerifyRs256(token: Text, publicKey: Text): SetOf<Verified> {
  return [verify(token, Keys.text(publicKey), RS256)];
}

@sql({ overloads: "jwtVerifyRs256" })
export function jwtVerifyRs256Jsonb(token: Text, publicKey: Json): SetOf<Verified> {
  return [verify(token, Keys.json(publicKey), RS256)];
}

/** Checks a token's Ed25519 signature. It checks no claims. */
@sql({ volatility: "immutable", parallel: "safe", rows: 1, cost: 1000 })
export function jwtVerifyEd25519(token: Text, publicKey: Text): SetOf<Verified> {
  return [verify(token, Keys.text(publicKey), EDDSA)];
}

@sql({ overloads: "jwtVerifyEd25519" })
export function jwtVerifyEd25519Jsonb(token: Text, publicKey: Json): SetOf<Verified> {
  return [verify(token, Keys.json(publicKey), EDDSA)];
}

type Bytea = Deferred<Bytes>;

function verifyBytes(message: Bytea, signature: Bytea, publicKey: Keys, name: Text): bool {
  checkMessageSize(message);
  const algorithm = fetchAlgorithm(name);
  if (!algorithm || signature.byteLength > MAX_SIGNATURE_SIZE) return false;
  const keys = publicKey.fetch();
  return checkSignature(keys, algorithm, null, message.fetch(), signature.fetch()).key != null;
}

/** Checks a signature over any bytes, such as the body of a webhook. */
@sql({ volatility: "immutable", parallel: "safe", cost: 1000 })
export function jwtVerifyBytes(
  message: Bytea,
  signature: Bytea,
  publicKey: Text,
  algorithm: Text,
): bool {
  return verifyBytes(message, signature, Keys.text(publicKey), algorithm);
}

@sql({ overloads: "jwtVerifyBytes" })
export function jwtVerifyBytesJsonb(
  message: Bytea,
  signature: Bytea,
  publicKey: Json,
  algorithm: Text,
): bool {
  return verifyBytes(message, signature, Keys.json(publicKey), algorithm);
}

function decode(tokenText: Text, part: Part): Jsonb {
  const text = fetchToken(tokenText);
  if (!text) return errorObject(TOKEN_TOO_LARGE.legacyError, TOKEN_TOO_LARGE.detail);
  const token = new Token(text);
  let refusal = token.split();
  if (!refusal) refusal = token.decode(part);
  if (!refusal) return new Jsonb(part == Part.Header ? token.header! : token.payload!);
  const isBase64 = refusal.legacyError.startsWith("Invalid base64");
  return errorObject(isBase64 ? "Invalid base64 encoding" : refusal.legacyError, refusal.detail);
}

/** Gives a token's payload WITHOUT checking its signature. */
@sql({ volatility: "immutable", parallel: "safe", cost: 100 })
export function jwtDecodePayload(token: Text): Jsonb {
  return decode(token, Part.Payload);
}

/** Gives a token's header WITHOUT checking its signature. */
@sql({ volatility: "immutable", parallel: "safe", cost: 100 })
export function jwtDecodeHeader(token: Text): Jsonb {
  return decode(token, Part.Header);
}
