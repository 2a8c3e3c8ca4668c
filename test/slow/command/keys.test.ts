// `pgjwt-wasm keys`, against servers on loopback.

import * as assert from "uvu/assert";
import { checkUrl } from "../../../command/keys/download.ts";
import { writeTree } from "../../../loader/system/files.ts";
import { cli, cliFails, scratchFolder, startCli } from "../../../loader/test/support/cli.ts";
import { assertRefused, assertValid, eventually, sqlSuite } from "../../support/database.ts";
import { jwks, keyFor } from "../../support/keys.ts";
import { oidcProvider } from "../../support/oidc.ts";
import { startSite } from "../../support/site.ts";
import { tenantDatabase, VISIBLE_OWNERS } from "../../support/tenants.ts";

const test = sqlSuite("keys command", tenantDatabase);
const [first, second] = [keyFor("EdDSA"), keyFor("EdDSA", 1)];
const at = (db) => ({ env: db.cluster.environment(db.database) });
const authenticate = (db, token) => db.row("SELECT * FROM jwt_authenticate($1)", token);

test.before.each(({ db }) => db.rows("DELETE FROM jwt_issuers"));

test("oidc-provider's token sees its own rows, and sync follows a rotation", async ({ db }) => {
  const site = await startSite();
  const requestToken = async () => {
    const body = new URLSearchParams({ grant_type: "client_credentials", scope: "notes" });
    const headers = { authorization: `Basic ${btoa("alice:secret")}` };
    return (await (await fetch(`${site.url}/token`, { method: "POST", body, headers })).json())
      .access_token;
  };
  const ownersSeenBy = (token) =>
    db.another(async (app) => {
      await app.rows("SELECT jwt_login($1, false)", token);
      return app.column(VISIBLE_OWNERS);
    }, "app");

  site.handle = oidcProvider(site.url, keyFor("RS256"), "old");
  const oldToken = await requestToken();
  const policy = '{"type": "at+jwt", "scopes": ["notes"]}';
  assert.match(
    await cli(["keys", "add", site.url, "--audience", "app", "--policy", policy], at(db)),
    /key "old": RS256/,
  );
  assert.equal(await ownersSeenBy(oldToken), ["alice"]);
  assert.match(await cli(["keys", "sync"], at(db)), /unchanged/);

  site.handle = oidcProvider(site.url, keyFor("RS256", 1), "new");
  const newToken = await requestToken();
  assertRefused(await authenticate(db, newToken), "no_matching_key");
  assert.match(await cli(["keys", "sync"], at(db)), /updated/);
  assert.equal(await ownersSeenBy(newToken), ["alice"]);
  assertRefused(await authenticate(db, oldToken), "no_matching_key");
});

test("discovery must name the same issuer, and a safe jwks_uri", async ({ db }) => {
  const site = await startSite();
  const add = ["keys", "add", site.url, "--no-audience"];
  const publish = (issuer, jwks_uri = `${site.url}/keys`) =>
    (site.pages = {
      "/.well-known/openid-configuration": JSON.stringify({ issuer, jwks_uri }),
      "/keys": jwks(first.jwk),
    });
  assert.match(await cliFails(add, at(db)), /answered 404.*add --issuer/);
  publish(`${site.url}/other`);
  assert.match(await cliFails(add, at(db)), /names another issuer/);
  publish(site.url, "file:///keys");
  assert.match(await cliFails(add, at(db)), /must use HTTPS/);
  assert.equal(await db.rows("TABLE jwt_issuers"), []);
  publish(`${site.url}/`);
  await cli(add, at(db));
  assertValid(await authenticate(db, first.token({ iss: `${site.url}/` })));
});

test("only HTTPS, or HTTP on loopback, is allowed", () => {
  for (const url of ["https://a.example", "http://localhost:1", "http://127.8.9.1", "http://[::1]"])
    assert.ok(checkUrl(url));
  for (const url of [
    "http://a.example",
    "http://127.0.0.1.example",
    "http://localhost.example",
    "ftp://127.0.0.1",
  ]) {
    assert.throws(() => checkUrl(url), /must use HTTPS/);
  }
  assert.throws(() => checkUrl("https://me:secret@a.example"), /password/);
});

test("a key file works however it was saved", async ({ db }) => {
  const cwd = scratchFolder();
  const utf16 = (text) => Buffer.from(text.replaceAll("\n", "\r\n"), "utf16le");
  const files = {
    "plain key.pem": first.text,
    "bom.json": `\uFEFF${jwks(first.jwk)}\r\n`,
    "powershell.pem": utf16(`\uFEFF${first.text}`),
    "no bom.json": utf16(jwks(first.jwk)),
    "big-endian.pem": utf16(`\uFEFF${first.text}`).swap16(),
    "code page.pem": Buffer.from(`Clé publique\r\n${first.text}`, "latin1"),
    "key.der": first.der(),
  };
  writeTree(cwd, files);
  for (const name of Object.keys(files)) {
    await cli(["keys", "add", name, "--issuer", name, "--audience", "a", "--audience", "b"], {
      ...at(db),
      cwd,
    });
    assertValid(await authenticate(db, first.token({ iss: name, aud: "b" })));
  }
});

test("list, remove, --database-url, and mistakes", async ({ db }) => {
  const cwd = scratchFolder();
  writeTree(cwd, {
    secret: keyFor("HS256").text,
    private: first.privateKey.export({ type: "pkcs8", format: "pem" }),
  });
  const url = `postgresql://postgres@${encodeURIComponent(db.cluster.socketFolder)}/${db.database}`;
  const keys = (...args) => [["keys", ...args, "--database-url", url], { cwd }];
  const issuer = "o'brien; --";
  assert.match(
    await cliFails(...keys("add", "secret", "--issuer", issuer)),
    /--audience.*--no-audience/,
  );
  assert.match(await cliFails(...keys("add", "secret", "--no-audience")), /need --issuer/);
  assert.match(
    await cliFails(...keys("add", "absent", "--issuer", "x", "--no-audience")),
    /no such file/,
  );
  assert.match(
    await cliFails(...keys("add", "private", "--issuer", "x", "--no-audience")),
    /private key/,
  );
  await cli(...keys("add", "secret", "--issuer", issuer, "--policy", '{"audience": "a"}'));

  const listed = await cli(...keys("list", "--json"));
  assert.equal(
    JSON.parse(listed).map((row) => [row.issuer, row.policy]),
    [[issuer, { audience: "a" }]],
  );
  const printed = await cli(...keys("list"));
  assert.match(printed, /key without kid: HS256/);
  assert.not.match(listed + printed, keyFor("HS256").jwk.k);
  await cli(...keys("remove", issuer));
  assert.match(await cliFails(...keys("remove", issuer)), /no such issuer/);
  assert.match(
    await cliFails(["keys", "list"], { env: db.cluster.environment("template1") }),
    /CREATE EXTENSION/,
  );
  assert.match(await cliFails(["keys", "list"], { env: { PGHOST: cwd } }), /Could not connect/);
});

test("a bad reply keeps the old keys, says why, and holds up no other issuer", async ({ db }) => {
  const site = await startSite();
  const replies = {
    error: [(reply) => reply.writeHead(500).end(jwks(second.jwk)), /answered 500/],
    redirect: [(reply) => reply.writeHead(302, { location: "/elsewhere" }).end(), /redirect/],
    silent: [() => {}, /no answer within 2 s/],
    stalled: [(reply) => reply.write("{"), /no answer within 2 s/],
    dropped: [(reply) => reply.destroy(), /request failed/],
    huge: [jwks(second.jwk).padEnd(2 ** 20 + 1), /limit of 1048576 bytes/],
    empty: ["", /is empty/],
    "no-keys": [jwks(), /holds no keys/],
    html: [`<html>${second.text}</html>`, /web page/],
    unusable: [jwks({ ...second.jwk, use: "enc" }), /encryption key/],
    secret: [jwks(second.jwk, keyFor("HS256").jwk), /HMAC secret/],
    "z-good": [jwks(second.jwk), /updated/],
  };
  for (const [name, [page]] of Object.entries(replies)) {
    site.pages[`/${name}`] = page;
    await db.rows(
      `SELECT jwt_trust($1, $2::text, '{"audience": false}', $3)`,
      name,
      first.text,
      `${site.url}/${name}`,
    );
  }
  const output = await cliFails(["keys", "sync", "--timeout", "2"], at(db));
  for (const [name, [, cause]] of Object.entries(replies)) {
    assert.match(
      output.split("\n").find((line) => line.startsWith(`"${name}"`)),
      cause,
    );
    assertValid(await authenticate(db, (name === "z-good" ? second : first).token({ iss: name })));
  }
  assert.ok(output.indexOf("z-good") < output.indexOf("silent"));
  assert.not.ok(site.requests.includes("/elsewhere"));
});

test("--watch follows each issuer at its own pace, through failures and lost connections", async ({
  db,
}) => {
  const site = await startSite();
  const serve = (key, control) => (reply) =>
    reply.writeHead(200, { "cache-control": control }).end(jwks(key.jwk));
  site.pages = { "/fast": serve(first, "no-cache"), "/slow": serve(first, "public, max-age=600") };
  for (const name of ["fast", "slow"]) {
    await cli(["keys", "add", `${site.url}/${name}`, "--issuer", name, "--no-audience"], at(db));
  }
  site.requests.length = 0;
  site.pages["/fast"] = (reply) => reply.writeHead(503).end();
  await db.rows("CREATE ROLE watcher LOGIN; GRANT SELECT, UPDATE (keys) ON jwt_issuers TO watcher");
  const env = { ...at(db).env, PGUSER: "watcher" };
  const { child } = await startCli(["keys", "sync", "--watch", "--min-interval", "1"], { env });
  await eventually("it has tried both", () => site.requests.length >= 3);
  await db.rows(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()",
  );
  site.pages["/fast"] = serve(second, "no-cache");
  await eventually(
    "it has the new key",
    async () => (await authenticate(db, second.token({ iss: "fast" }))).valid,
  );
  child.kill();
  assert.match((await child).all, /answered 503/);
  assert.is(site.requests.filter((url) => url === "/slow").length, 1);
});

test("sync skips a disabled issuer, and warns of private members", async ({ db }) => {
  const site = await startSite();
  const rsa = keyFor("RS256");
  site.pages["/on"] = jwks({ ...rsa.jwk, p: rsa.privateKey.export({ format: "jwk" }).p });
  for (const name of ["on", "off"])
    await db.rows(
      `SELECT jwt_trust($1, $2::text, '{"audience": false}', $3)`,
      name,
      first.text,
      `${site.url}/${name}`,
    );
  await db.rows("UPDATE jwt_issuers SET enabled = issuer = 'on'");
  const warning = /Warning: the issuer's keys include a private key/;
  assert.match(await cli(["keys", "sync"], at(db)), warning);
  assert.equal(site.requests, ["/on"]);
  const added = await cli(
    ["keys", "add", `${site.url}/on`, "--issuer", "new", "--no-audience"],
    at(db),
  );
  assert.match(added, warning);
  assert.match(added, "pgjwt_wasm_sync");
});

test.run();
