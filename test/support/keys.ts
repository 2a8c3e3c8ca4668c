// Keys are made afresh for each run, and tokens are signed by node:crypto.

import crypto from "node:crypto";
import { createSigner, sign } from "../shared/tokens.ts";

export const ASYMMETRIC =
  "RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519".split(" ");
export const ALGORITHMS = [...ASYMMETRIC, "HS256", "HS384", "HS512"];
export const POST_QUANTUM = ["ML-DSA-44", "ML-DSA-65", "ML-DSA-87"];
export const FAR_FUTURE = 4_000_000_000;

export const base64url = (value) =>
  Buffer.from(value.constructor === Object ? JSON.stringify(value) : value).toString("base64url");

export class TestKey {
  constructor(alg, signer = createSigner(alg)) {
    this.alg = alg;
    this.privateKey = signer.privateKey;
    this.text = signer.key;
    if (alg.startsWith("HS")) this.publicKey = signer.privateKey;
    else if (!alg.startsWith("ML")) this.publicKey = crypto.createPublicKey(signer.key);
    this.jwk = this.publicKey?.export({ format: "jwk" }) ?? signer.jwk;
  }

  der(type = "spki") {
    const inPem = () => Buffer.from(this.text.replace(/-----.*/g, ""), "base64");
    return this.publicKey?.export({ type, format: "der" }) ?? inPem();
  }

  sign(message, alg = this.alg) {
    return sign({ alg, privateKey: this.privateKey }, Buffer.from(message));
  }

  /** `claims` and `header` may be objects, which get defaults, or the exact JSON. */
  token(claims = {}, header = {}) {
    const isExact = (part) => part.constructor !== Object;
    return this.signInput(
      [
        base64url(isExact(header) ? header : { alg: this.alg, ...header }),
        base64url(isExact(claims) ? claims : { exp: FAR_FUTURE, ...claims }),
      ].join("."),
      header.alg && ALGORITHMS.includes(header.alg) ? header.alg : this.alg,
    );
  }

  signInput(input, alg = this.alg) {
    return `${input}.${base64url(this.sign(input, alg))}`;
  }
}

const signers = new Map();

/** The same key on each call. RSA algorithms share one, as those are slow to make. */
export function keyFor(alg, which = 0) {
  const family = /^[RP]S/.test(alg) ? "RS256" : alg;
  const id = `${family} ${which}`;
  if (!signers.has(id)) signers.set(id, createSigner(family));
  return new TestKey(alg, signers.get(id));
}

export const jwks = (...keys) => JSON.stringify({ keys });

export function withPart(token, index, part) {
  return token.split(".").with(index, part).join(".");
}

export const tampered = (token) => withPart(token, 1, base64url({ sub: "admin", exp: FAR_FUTURE }));

export function pem(label, der) {
  const lines = Buffer.from(der)
    .toString("base64")
    .match(/.{1,64}/g);
  return `-----BEGIN ${label}-----\n${lines.join("\n")}\n-----END ${label}-----\n`;
}
