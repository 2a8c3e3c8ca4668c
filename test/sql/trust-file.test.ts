// The policy's login member, the trust file's format, and what jwt_doctor says of the file.

import { rmSync } from "node:fs";
import * as assert from "uvu/assert";
import { assertValid, newDatabase } from "../support/database.ts";
import {
  exportTrust,
  LOGIN_POLICY,
  overwriteTrustFile,
  PAM,
  store,
  trust,
  trustFileOf,
} from "../support/auth-methods.ts";
import { keyFor } from "../support/keys.ts";
import { ISSUER, issuerKey, tokenFor } from "../support/tenants.ts";

const test = PAM.suite("the trust file");
const INSPECT = "SELECT * FROM jwt_inspect_trust_file($1)";
const file = (issuers, rest) => Buffer.from(JSON.stringify({ version: 1, issuers, ...rest }));

test("an ill-formed login member is an error, and a good one changes no verdict", async ({
  db,
}) => {
  for (const login of [
    true,
    ["app"],
    {},
    { role: ["app"] },
    { roles: "app" },
    { roles: [] },
    { roles: ["app", 1] },
    { roles: { app: "app" } },
    { claim: ["groups"] },
    { roles: ["app"], claims: ["groups"] },
    { roles: ["app"], claim: "groups" },
    { roles: ["app"], claim: [] },
    { roles: ["app"], claim: null },
    { roles: ["app"], claim: ["groups"], other: 1 },
    { roles: ["app"], claim: ["groups"], otherwise: "app" },
    { otherwise: "app" },
    { roles: ["app", { value: "/analyst", role: "app" }] },
    { roles: [{ role: "app" }], claim: ["groups"] },
  ]) {
    const sql = "SELECT jwt_trust('x', $1::text, $2)";
    await db.fails("22023", /"login" must be/, sql, issuerKey.text, { audience: "app", login });
  }
  const policy = { audience: "app", login: { roles: ["nobody"], claim: ["absent"] } };
  assertValid(await db.validate(tokenFor("alice"), issuerKey.text, policy));
  await store(db, policy);
  assertValid(await db.row("SELECT * FROM jwt_authenticate($1)", tokenFor("alice")));
});

test("version 1 is read as it is documented", async ({ db }) => {
  const entry = { keys: "clé", policy: LOGIN_POLICY };
  assert.equal(await db.rows(INSPECT, file({ "": entry, é: entry })), [
    { issuer: "", ...entry },
    { issuer: "é", ...entry },
  ]);
  assert.equal(await db.rows(INSPECT, file({})), []);
});

test("anything else is an error that names the cause", async ({ db }) => {
  const entry = { keys: issuerKey.text, policy: LOGIN_POLICY };
  for (const [contents, cause] of [
    [Buffer.from('{"version": 1, "issuers": {"\xff": 1}}', "latin1"), /not valid UTF-8/],
    [Buffer.from("[]"), /no version/],
    [file({}, { version: "1" }), /no version/],
    [file({}, { version: 1.5 }), /version is not 1/],
    [file({}, { version: 2, more: 1 }), /version is not 1/],
    [file(undefined), /object of issuers/],
    [file([]), /object of issuers/],
    [file({}, { revoked: [] }), /nothing else/],
    [file({ a: entry, b: null }), /"b" must have/],
    [file({ a: { ...entry, keys: issuerKey.jwk } }), /"a" must have/],
    [file({ a: { ...entry, enabled: false } }), /"a" must have/],
    [file({ a: { keys: "", polisy: {} } }), /"a" must have/],
    [file({ a: { ...entry, policy: [] } }), /must be a JSON object/],
    [file({ a: { ...entry, policy: { login: LOGIN_POLICY.login } } }), /must state audience/],
    [Buffer.from(`[${"0,".repeat(2 ** 20 - 2)}0]`), /no version/],
    [Buffer.alloc(2 ** 21 + 1), /larger than the limit/],
  ]) {
    const error = await db.fails("22023", cause, INSPECT, contents);
    assert.not.match(error.detail, "BEGIN");
  }
});

test("jwt_doctor finds a file that is stale or cannot be used", async ({ db }) => {
  const problems = async () =>
    (await db.rows("SELECT * FROM jwt_doctor() WHERE problem = 'stale_trust_file'"))
      .map(({ object, detail }) => `${object}: ${detail}`)
      .join("\n");
  await store(db, { ...LOGIN_POLICY, leeway: 5 });
  await store(db, { audience: "app" }, issuerKey.text, "rows only");
  await store(db, LOGIN_POLICY, issuerKey.text, "off");
  await db.rows("UPDATE jwt_issuers SET enabled = false WHERE issuer = 'off'");
  assert.is(await problems(), "");

  await store(db, { audience: "app", login: { roles: ["editor", "app"] } });
  assert.match(await problems(), /lacks one of its roles/);
  await store(db, LOGIN_POLICY, keyFor("ES256", 1).text);
  await store(db, LOGIN_POLICY, issuerKey.text, "new");
  assert.match(await problems(), new RegExp(`^${ISSUER}: .* other keys .*\nnew: .* lacks it.*$`));
  overwriteTrustFile(db, "{");
  assert.match(await problems(), /^trust.json: No token can open a connection: .* not valid JSON/);
  rmSync(trustFileOf(db));
  assert.match(await problems(), /^trust.json: .*No such file.*keys export/);
  await exportTrust(db);
  assert.is(await problems(), "");
});

test("a file that a database's encoding cannot hold is no problem", async ({ db }) => {
  const latin1 = await PAM.database({ encoding: "LATIN1" });
  await trust(db, { audience: "app", login: { roles: ["app", "编辑"] } });
  assert.is(await PAM.queryOnce(latin1, tokenFor("alice")), "alice");
  assert.not.match((await latin1.column("SELECT problem FROM jwt_doctor()")).join(), "trust_file");
  await latin1.close();
});

test("jwt_doctor reads no file that its caller names", async () => {
  const db = await newDatabase();
  await db.another(async (caller) => {
    await caller.rows("SET pgjwt_wasm.trust_file = 'postgresql.conf'");
    assert.not.match(
      (await caller.column("SELECT problem FROM jwt_doctor()")).join(),
      "trust_file",
    );
  });
  await db.close();
});

test.run();
