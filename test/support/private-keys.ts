// Private keys in each form that jwt_sign takes. All are made afresh.

import crypto from "node:crypto";
import { invert } from "@noble/curves/abstract/modular.js";
import { der, integer, sequence } from "./der.ts";
import { base64url, pem } from "./keys.ts";
import { toBigInt, toBytes } from "../../sdk/test/support/random.ts";

export const SECRET_MEMBERS = ["d", "p", "q", "dp", "dq", "qi"];

export const privateDer = (key, type = "pkcs8") => key.privateKey.export({ type, format: "der" });
export const privatePem = (key) => pem("PRIVATE KEY", privateDer(key));
export const privateJwk = (key) => key.privateKey.export({ format: "jwk" });
export const numberIn = (jwk, member) => toBigInt(Buffer.from(jwk[member], "base64url"));

/** Each is a PEM's label and its contents. */
export function derForms(key) {
  const forms = [["PRIVATE KEY", privateDer(key)]];
  if (key.jwk.kty === "RSA") forms.push(["RSA PRIVATE KEY", privateDer(key, "pkcs1")]);
  if (key.jwk.kty === "EC") forms.push(["EC PRIVATE KEY", privateDer(key, "sec1")]);
  return forms;
}

export const serviceAccount = (key) => ({
  type: "service_account",
  project_id: "example-project",
  private_key_id: crypto.createHash("sha1").update(key.text).digest("hex"),
  private_key: privatePem(key),
  client_email: "signer@example-project.iam.example",
  client_id: "100000000000000000001",
  token_uri: "https://oauth2.example/token",
});

export const withoutMembers = (jwk, ...names) =>
  Object.fromEntries(Object.entries(jwk).filter(([name]) => !names.includes(name)));

const knownPrimes = new Map();

/** The same prime on each call, as long ones take seconds to find. */
function primeFor(size, position, e) {
  const id = [size, position, e].join();
  while (!knownPrimes.has(id)) {
    const prime = crypto.generatePrimeSync(size, { bigint: true });
    if ((prime - 1n) % e !== 0n) knownPrimes.set(id, prime);
  }
  return knownPrimes.get(id);
}

/** An RSA key from primes of these sizes, as a JWK and in PKCS#1. There may be more than two. */
export function rsaFromPrimes(sizes, e = 65537n) {
  const primes = sizes.map((size, position) => primeFor(size, position, e));
  const product = (factors) => factors.reduce((all, factor) => all * factor, 1n);
  const [p, q, ...others] = primes;
  const d = invert(e, product(primes.map((prime) => prime - 1n)));
  const numbers = { n: product(primes), e, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n) };
  numbers.qi = invert(q, p);
  const more = others.map((r, index) => ({
    r,
    d: d % (r - 1n),
    t: invert(product(primes.slice(0, index + 2)), r),
  }));
  const encode = (members) =>
    Object.fromEntries(Object.entries(members).map(([name, n]) => [name, base64url(toBytes(n))]));
  const integers = (members) => Object.values(members).map(integer);
  const jwk = { kty: "RSA", ...encode(numbers), ...(more.length > 0 && { oth: more.map(encode) }) };
  const pkcs1 = sequence(
    integer(more.length > 0 ? 1n : 0n),
    ...integers(numbers),
    more.length > 0 ? der(0x30, ...more.map((each) => sequence(...integers(each)))) : [],
  );
  return { jwk, pkcs1, publicJwk: { kty: "RSA", n: jwk.n, e: jwk.e } };
}

export const signToken = (db, document, alg, header = {}, payload = { sub: "ada" }) =>
  db.value("SELECT jwt_sign($1, $2::text, $3, $4)", payload, document, alg, header);

export function partsOf(token) {
  const end = token.lastIndexOf(".");
  return {
    header: JSON.parse(Buffer.from(token.split(".")[0], "base64url")),
    input: Buffer.from(token.slice(0, end)),
    signature: Buffer.from(token.slice(end + 1), "base64url"),
  };
}
