// Keys from the field. Where a refusal gives a command, that is run until the key works.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as assert from "uvu/assert";
import { writeTree } from "../../loader/system/files.ts";
import { run } from "../../loader/system/programs.ts";
import { scratchFolder } from "../../loader/test/support/cli.ts";
import { assertRefused, assertValid, sqlSuite } from "../support/database.ts";
import { base64url, jwks, keyFor } from "../support/keys.ts";
import { privateJwk, privatePem, signToken, withoutMembers } from "../support/private-keys.ts";

const test = sqlSuite("keys from the field");
const [rsa, ec, ed] = ["RS256", "ES256", "EdDSA"].map((alg) => keyFor(alg));
const NO_EXP = { require: [] };
const bytes = (...numbers) => Buffer.concat(numbers.map((each) => Buffer.from(each, "base64url")));

/** With no terminal, a passphrase is read from standard input. */
const shell = (cwd, command) =>
  run("setsid", ["-w", "sh", "-c", command], {
    cwd,
    input: "sesame\n",
    env: { SSH_ASKPASS_REQUIRE: "never" },
  });

async function following(attempt, key, cause, file = key) {
  const details = [];
  for (;;) {
    const result = await attempt(key).catch((error) => error);
    if (!(result instanceof Error)) {
      assert.match(`${details[0]}`, cause);
      return result;
    }
    const [, command] = /run: (.*)$/.exec(result.detail) ?? [];
    assert.ok(command && details.push(result.detail) < 4, result.detail);
    const cwd = scratchFolder();
    writeTree(cwd, { KEY: file });
    key = file = `${await shell(cwd, `chmod 600 KEY; ${command}`)}\n`;
  }
}

const verifies = (db, token) => (keys) =>
  db.value("SELECT jwt_require($1, $2::text, $3)", token, keys, NO_EXP);

async function assertAdviceWorks(db, alg, { signing, verifying, file }) {
  const [key, cause] = signing;
  const token = await following((each) => signToken(db, each, alg), key, cause, file);
  for (const [each, why] of verifying)
    assert.equal(await following(verifies(db, token), each, why), { sub: "ada" });
  return token;
}

test("SSH keys of each type, in each of their files", async ({ db }) => {
  const cwd = scratchFolder();
  const read = (name) => readFileSync(join(cwd, name), "utf8");
  for (const [type, alg] of [
    ["ed25519", "EdDSA"],
    ["ecdsa", "ES256"],
    ["rsa -b 2048", "RS256"],
  ]) {
    await shell(
      cwd,
      `ssh-keygen -q -t ${type} -N '' -C 'a comment' -f ${alg}; ssh-keygen -e -f ${alg} >rfc4716
      cp ${alg} locked; ssh-keygen -q -p -N sesame -a 1 -f locked`,
    );
    const verifying = [
      [read(`${alg}.pub`), /SSH key/],
      [read("rfc4716"), /RFC 4716/],
      [read(alg), /private key from OpenSSH/],
    ];
    for (const name of [alg, "locked"])
      await assertAdviceWorks(db, alg, { signing: [read(name), /OpenSSH private key/], verifying });
  }
});

test("VAPID's bare keys, and Ed25519's", async ({ db }) => {
  const [p256, ed25519] = [privateJwk(ec), privateJwk(ed)];
  for (const encoding of ["base64url", "base64"]) {
    const point = Buffer.concat([Buffer.of(4), bytes(p256.x, p256.y)]).toString(encoding);
    await assertAdviceWorks(db, "ES256", {
      signing: [bytes(p256.d).toString(encoding), /32 bare bytes.*VAPID/],
      verifying: [[point, /bare point.*VAPID/]],
    });
    assert.not.match(
      await db.value("SELECT detail FROM jwt_inspect_keys($1::text)", point),
      "jwt_secret",
    );
    const secret = bytes(ed25519.d, ed25519.x).toString(encoding);
    const verifying = [
      [secret, /64 bare bytes/],
      [bytes(ed25519.x).toString(encoding), /32 bare bytes/],
    ];
    await assertAdviceWorks(db, "EdDSA", { signing: [secret, /Ed25519 secret key/], verifying });
  }
});

test("explicit parameters, an encrypted key, PKCS#12, and a private key for verifying", async ({
  db,
}) => {
  const cwd = scratchFolder();
  writeTree(cwd, { key: privatePem(ec) });
  const verifying = [
    [await shell(cwd, "openssl ec -in key -param_enc explicit -pubout"), /spells out/],
    [privatePem(ec), /private key/],
  ];
  const forms = [
    ["openssl ec -in key -param_enc explicit", /spells out/],
    ["openssl ec -in key -param_enc explicit | openssl pkcs8 -topk8 -nocrypt", /spells out/],
    ["openssl pkey -in key -aes128 -passout pass:sesame", /encrypted/],
  ];
  for (const [command, cause] of forms)
    await assertAdviceWorks(db, "ES256", {
      signing: [await shell(cwd, command), cause],
      verifying,
    });
  await shell(cwd, "openssl pkcs12 -export -nocerts -inkey key -passout pass:sesame -out p12");
  const file = readFileSync(join(cwd, "p12"));
  assertValid(
    await db.validate(
      await assertAdviceWorks(db, "ES256", {
        signing: [file.toString("base64"), /PKCS#12/],
        verifying: [],
        file,
      }),
      ec.text,
      NO_EXP,
    ),
  );
});

test("a setting's name is not a kid, and an id still is", async ({ db }) => {
  const name = "organizations/0b5b7a3e/apiKeys/6f1c2d9a";
  const files = [
    [{ name, privateKey: privatePem(ec) }, name],
    [{ kid: "k", signingKey: privatePem(ec) }, "k"],
    [{ private_key: privatePem(ec) }, undefined],
    [{ name: "My key", type: "ES256", key: privateJwk(ec) }, undefined],
    [{ "new-key": privatePem(ec) }, "new-key"],
    [{ key: privatePem(ec), key2: privatePem(keyFor("ES256", 1)) }, "key"],
  ];
  for (const [file, kid] of files) {
    for (const type of ["text", "jsonb"]) {
      const token = await db.value(
        `SELECT jwt_sign('{}', $1::${type}, 'ES256')`,
        JSON.stringify(file),
      );
      assert.is(
        JSON.parse(atob(token.split(".")[0].replaceAll("-", "+").replaceAll("_", "/"))).kid,
        kid,
      );
    }
  }
  const token = rsa.token({}, { kid: "from the provider" });
  assertValid(
    await db.validate(
      token,
      JSON.stringify({ type: "RS256", key: rsa.text, claims_format: "json" }),
    ),
  );
  assertRefused(
    await db.validate(token, JSON.stringify({ key: rsa.text, other: ec.text })),
    "no_matching_key",
  );
  await db.fails(
    "22023",
    /jwt_secret/,
    "SELECT jwt_validate($1, $2::text)",
    token,
    JSON.stringify({ type: "HS256", key: "a phrase" }),
  );
  const secret = bytes(privateJwk(ed).d, ed.jwk.x).toString("base64");
  await db.fails(
    "22023",
    /Ed25519 secret key/,
    "SELECT jwt_sign('{}', $1::text, 'EdDSA')",
    JSON.stringify({ id: "k", privateKey: secret }),
  );
});

test("an RSA JWK signs with whichever of its optional members it has", async ({ db }) => {
  const whole = await signToken(db, privatePem(rsa), "RS256");
  for (const lacking of [["dp", "dq", "qi"], ["qi"], ["q"]])
    assert.is(
      await signToken(db, JSON.stringify(withoutMembers(privateJwk(rsa), ...lacking)), "RS256"),
      whole,
    );
});

test("a token is not signed with a private key in it, or with crit or b64", async ({ db }) => {
  const refuses = async (cause, header, payload = {}) => {
    const { detail } = await db.fails(
      "22023",
      cause,
      "SELECT jwt_sign($1, $2::text, 'ES256', $3)",
      payload,
      privatePem(ec),
      header,
    );
    assert.not.match(detail, privateJwk(ec).d);
  };
  const secret = privateJwk(ec);
  const unsafe = [
    secret,
    withoutMembers(privateJwk(rsa), "d"),
    keyFor("HS256").jwk,
    { kty: "AKP", priv: "AA" },
    JSON.stringify(secret),
    [secret],
    { keys: [secret] },
    privatePem(ec),
  ];
  for (const jwk of unsafe) {
    await refuses(/header's jwk/, { jwk });
    await refuses(/cnf.jwk/, {}, { cnf: { jwk } });
  }
  for (const header of [{ crit: ["exp"] }, { b64: false }]) await refuses(/crit or b64/, header);
  const proof = await db.value(
    "SELECT jwt_sign('{}', $1::text, 'ES256', jsonb_build_object('jwk', jwt_public_keys($1::text)->'keys'->0))",
    privatePem(ec),
  );
  assert.is((await db.value("SELECT jwt_decode_header($1)", proof)).jwk.x, ec.jwk.x);
});

test("a private key of an unknown type is refused as private, and a JWK with no kty as such", async ({
  db,
}) => {
  const unknown = { kty: "future", pub: "AAAA", priv: "c2VjcmV0" };
  for (const keys of [JSON.stringify(unknown), jwks(ec.jwk, unknown)])
    await db.fails(
      "22023",
      /private key/,
      `SELECT jwt_trust('i', $1::text, '{"audience": false}')`,
      keys,
    );
  // A dump of an earlier release may have one.
  await db.rows(
    `INSERT INTO jwt_issuers VALUES ('i', $1, '{"audience": false}')`,
    jwks(ec.jwk, unknown),
  );
  assert.match(db.notices.at(-1).message, "private key");

  // A long k that starts with M would be taken for base64 DER, under the id "k".
  for (const whole of [rsa.jwk, ec.jwk, ed.jwk, { k: base64url("s".repeat(64)) }]) {
    const jwk = withoutMembers(whole, "kty");
    for (const keys of [JSON.stringify(jwk), jwks(jwk)])
      await db.fails("22023", /has no kty/, "SELECT jwt_validate('', $1::text)", keys);
  }
  await db.fails(
    "22023",
    /has no kty/,
    "SELECT jwt_sign('{}', $1::text, 'ES256')",
    JSON.stringify(withoutMembers(privateJwk(ec), "kty")),
  );
});

test.run();
