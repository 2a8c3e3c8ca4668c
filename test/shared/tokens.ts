// Keys and distinct tokens, made with node:crypto.

import crypto from "node:crypto";
import { ML_DSA, spkiPemOf } from "./ml-dsa-keys.ts";

export const ISSUER = "https://auth.example.com/";
export const AUDIENCE = "https://api.example.com";
/** A connection has forgotten each of this many RS256 tokens by the time it comes round again. */
export const TOO_MANY_TO_REMEMBER = 4000;

export interface Signer {
  alg: string;
  kid: string;
  privateKey: crypto.KeyObject;
  /** What the baseline takes: a PEM, or the secret itself. */
  nativeKey: string;
  /** What jwt_verify takes. */
  key: string;
  jwk: object;
}

const CURVES: Record<string, string> = { ES256: "P-256", ES384: "P-384", ES512: "P-521" };

export function createSigner(alg: string, modulusLength = 2048): Signer {
  const kid = crypto.randomBytes(4).toString("hex");
  if (alg.startsWith("HS")) {
    const secret = crypto.randomBytes(32).toString("hex");
    const privateKey = crypto.createSecretKey(Buffer.from(secret));
    const jwk = privateKey.export({ format: "jwk" });
    return { alg, kid, privateKey, nativeKey: secret, key: JSON.stringify(jwk), jwk };
  }
  if (alg in ML_DSA) {
    const { publicKey, secretKey } = ML_DSA[alg].keygen();
    const key = spkiPemOf(alg, publicKey);
    const jwk = { kty: "AKP", alg, pub: Buffer.from(publicKey).toString("base64url") };
    // Node only holds the bytes.
    return { alg, kid, privateKey: crypto.createSecretKey(secretKey), nativeKey: key, key, jwk };
  }
  // Exporting a key object that generateKeyPairSync made can deadlock in Node 20.
  const encodings = {
    publicKeyEncoding: { type: "spki", format: "pem" },
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
  } as const;
  const type = alg.startsWith("Ed") ? "ed25519" : alg in CURVES ? "ec" : "rsa";
  const options = { ...encodings, modulusLength, namedCurve: CURVES[alg] };
  const pair = crypto.generateKeyPairSync(type as "rsa", options);
  const jwk = {
    ...crypto.createPublicKey(pair.publicKey).export({ format: "jwk" }),
    kid,
    use: "sig",
  };
  const privateKey = crypto.createPrivateKey(pair.privateKey);
  return { alg, kid, privateKey, nativeKey: pair.publicKey, key: pair.publicKey, jwk };
}

export interface Sample {
  token: string;
  header: string;
  payload: string;
}

/** About 270 bytes of claims, and never the same twice. */
export function issue(signer: Signer, overrides: object = {}): Sample {
  const now = Math.floor(Date.now() / 1000);
  const header = JSON.stringify({ alg: signer.alg, typ: "JWT", kid: signer.kid });
  const payload = JSON.stringify({
    iss: ISSUER,
    sub: crypto.randomUUID(),
    aud: AUDIENCE,
    exp: now + 3600,
    iat: now - 10,
    jti: crypto.randomBytes(8).toString("hex"),
    scope: "read:notes write:notes",
    roles: ["member", "editor"],
    tenant: "acme",
    verified: true,
    ...overrides,
  });
  const input = [header, payload].map((part) => Buffer.from(part).toString("base64url")).join(".");
  return {
    token: `${input}.${sign(signer, Buffer.from(input)).toString("base64url")}`,
    header,
    payload,
  };
}

export function sign(
  { alg, privateKey: key }: Pick<Signer, "alg" | "privateKey">,
  input: Buffer,
): Buffer {
  if (alg.startsWith("HS"))
    return crypto
      .createHmac(`sha${alg.slice(2)}`, key)
      .update(input)
      .digest();
  if (alg in ML_DSA) return Buffer.from(ML_DSA[alg].sign(input, key.export()));
  if (alg.startsWith("Ed")) return crypto.sign(null, input, key);
  const padding = alg.startsWith("PS") ? crypto.constants.RSA_PKCS1_PSS_PADDING : undefined;
  const saltLength = crypto.constants.RSA_PSS_SALTLEN_DIGEST;
  return crypto.sign(`sha${alg.slice(2)}`, input, {
    key,
    padding,
    saltLength,
    dsaEncoding: "ieee-p1363",
  });
}

export const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, index) => make(index));
