// The calls that valgrind watches, and what each must give.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as assert from "uvu/assert";
import { compactVerify, importJWK } from "jose";
import { createSigner } from "../shared/tokens.ts";
import { TOOL_ROOT } from "../../loader/project.ts";
import { ACCIDENTS, PEM_ACCIDENTS } from "../support/accidents.ts";
import { keyFor, pem, TestKey } from "../support/keys.ts";
import {
  derForms,
  privateJwk,
  privatePem,
  SECRET_MEMBERS,
  serviceAccount,
  withoutMembers,
} from "../support/private-keys.ts";

const read = (path) => readFileSync(join(TOOL_ROOT, path), "utf8");
const [, DISCLOSED] = /enum Disclosed {([^}]*)/.exec(read("assembly/constant-time/disclosure.ts"));
export const REASONS = DISCLOSED.match(/(?<=^ {2})\w+/gm);

/** An argument is its bytes, and a mask of those that are secret. */
const known = (value) => [Buffer.from(value), Buffer.alloc(Buffer.byteLength(value))];
const secret = (value) => [Buffer.from(value), Buffer.alloc(Buffer.byteLength(value), 0xff)];

/** An object of strings as jsonb. PostgreSQL has parsed it, so only its key's strings are secret. */
function jsonb(object) {
  const names = Object.keys(object).sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
  const isSecret = (name) => [...SECRET_MEMBERS, "private_key"].includes(name);
  const parts = [
    ...names.map(known),
    ...names.map((name) => (isSecret(name) ? secret : known)(object[name])),
  ];
  const head = Uint32Array.of(0x20000000 | names.length, ...parts.map(([bytes]) => bytes.length));
  return [0, 1].map((side) =>
    Buffer.concat([known(head.buffer), ...parts].map((part) => part[side])),
  );
}

function signing(title, key, document, name = "jwtSign") {
  return {
    title: `${key.alg}, ${title}`,
    key,
    name,
    arguments: [jsonb({ sub: "ada" }), document, known(key.alg), jsonb({})],
    check: async (token) => compactVerify(token.toString(), await importJWK(key.jwk, key.alg)),
  };
}

function callsWith(key) {
  const jwk = privateJwk(key);
  return [
    ...derForms(key).map(([label, der]) => signing(label, key, secret(pem(label, der)))),
    signing("a JWK", key, secret(JSON.stringify(jwk))),
    signing("a JWK in jsonb", key, jsonb(jwk), "jwtSignJsonb"),
    {
      title: `${key.alg}, its public half`,
      key,
      name: "jwtPublicKeys",
      arguments: [secret(privatePem(key))],
      check: (set) => assert.ok(set.includes(jwk.n ?? jwk.x)),
    },
  ];
}

const [rsa, ec] = [keyFor("RS256"), keyFor("ES256")];
const longRsa = new TestKey("RS256", createSigner("RS256", 3072));
const CURVES = ["ES256", "ES384", "ES512", "EdDSA"];

/** Two keys of a curve, in one form, must disclose the same but for their public values. */
export const TWINS = CURVES.map((alg) => [0, 1].map((which) => callsWith(keyFor(alg, which))));

export const SOUND_CALLS = [
  ...TWINS.flat(2),
  ...callsWith(rsa),
  signing("3072 bits", longRsa, secret(privatePem(longRsa))),
  signing(
    "with no public half",
    ec,
    secret(JSON.stringify(withoutMembers(privateJwk(ec), "x", "y"))),
  ),
  signing("a PEM", keyFor("PS512"), secret(privatePem(rsa))),
  signing(
    "with only the primes",
    rsa,
    secret(JSON.stringify(withoutMembers(privateJwk(rsa), "dp", "dq", "qi"))),
  ),
  signing("with no primes", rsa, secret(JSON.stringify(withoutMembers(privateJwk(rsa), "p", "q")))),
  signing("a service account", rsa, secret(JSON.stringify(serviceAccount(rsa)))),
  signing("a service account in jsonb", rsa, jsonb(serviceAccount(rsa)), "jwtSignJsonb"),
  signing("bare base64", ec, secret(derForms(ec)[0][1].toString("base64url"))),
  signing("a PEM by its id", ec, secret(JSON.stringify({ x: privatePem(ec) }))),
  signing(
    "after a JWK",
    ec,
    secret(JSON.stringify([{ ...ec.jwk, kid: "k" }, derForms(ec)[0][1].toString("base64")])),
  ),
  ...Object.entries({ ...ACCIDENTS, ...PEM_ACCIDENTS }).map(([what, accident]) =>
    signing(what, ec, secret(accident(privatePem(ec)))),
  ),
];

/** Each must be reported, or else the check could not fail, or a disclosure is not needed. */
export const LEAKY_CALLS = [
  {
    title: "a secret key in the variable-time code that verifies",
    name: "jwtInspectKeys",
    arguments: [secret(ec.text)],
    leavesTrace: true,
  },
  ...REASONS.map((reason, withheld) => {
    // An ECDSA key that states its public half does not derive it.
    const key = reason === "PublicKey" ? keyFor("EdDSA") : ec;
    const document = secret(JSON.stringify(serviceAccount(key)));
    return { ...signing(`with ${reason} kept secret`, key, document), withheld };
  }),
];

export function assertReasonsAreDocumented() {
  assert.equal(DISCLOSED.match(/(?<=\*\/\s+)\w+/g), REASONS, "each needs a comment above it");
}
