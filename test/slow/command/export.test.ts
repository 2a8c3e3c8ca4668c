// `keys export` and `keys sync --export`.

import {
  chmodSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import * as assert from "uvu/assert";
import { giveToServerUser } from "../../../loader/postgres/server-user.ts";
import { cli, cliFails, scratchFolder, startCli } from "../../../loader/test/support/cli.ts";
import { eventually } from "../../support/database.ts";
import { LOGIN_POLICY, PAM, store, trustFileOf, useLines } from "../../support/auth-methods.ts";
import { jwks, keyFor } from "../../support/keys.ts";
import { startSite } from "../../support/site.ts";
import { ISSUER, issuerKey, tokenFor } from "../../support/tenants.ts";

const test = PAM.suite("exporting the trust file");
const at = (db, env) => ({ env: { ...db.cluster.environment(db.database), ...env } });
const issuersIn = (path) => JSON.parse(readFileSync(path, "utf8")).issuers;

test("it has the enabled issuers that have login, and nobody else can read it", async ({ db }) => {
  await store(db, { audience: "app" }, issuerKey.text, "rows only");
  await store(db, LOGIN_POLICY, issuerKey.text, "off");
  await store(
    db,
    '{"audience": false, "login": {"roles": ["a"]}, "claims": {"n": 12345678901234567891}}',
    issuerKey.text,
    'it\'s "é"',
  );
  await db.rows("UPDATE jwt_issuers SET enabled = false WHERE issuer = 'off'");
  const folder = scratchFolder();
  giveToServerUser(folder);
  const path = join(folder, "trust $(file).json");

  assert.match(await cli(["keys", "export", path], at(db)), `now has "${ISSUER}", "it's`);
  assert.equal(Object.keys(issuersIn(path)).sort(), [ISSUER, 'it\'s "é"']);
  assert.equal(issuersIn(path)[ISSUER], { keys: issuerKey.text, policy: LOGIN_POLICY });
  assert.match(readFileSync(path, "utf8"), "12345678901234567891");
  const first = statSync(path);
  assert.equal([first.mode & 0o777, first.uid], [0o600, statSync(folder).uid]);

  assert.match(await cli(["keys", "export", path], at(db)), "already has");
  assert.is(statSync(path).ino, first.ino);
  writeFileSync(path, readFileSync(path).subarray(0, 12));
  assert.match(await cli(["keys", "export", path], at(db)), "now has");
  const mended = statSync(path);
  chmodSync(path, 0o644);
  await cli(["keys", "export", path], at(db));
  const second = statSync(path);
  assert.equal(
    [second.mode & 0o777, second.uid, second.ino === mended.ino],
    [0o600, first.uid, false],
  );

  await db.rows("UPDATE jwt_issuers SET policy = policy - 'login'");
  assert.match(await cli(["keys", "export", path], at(db)), "now has no issuer");
  assert.equal([issuersIn(path), readdirSync(folder).length], [{}, 1]);
});

test("a failure names its cause, and leaves all as it was", async ({ db }) => {
  const folder = scratchFolder();
  const [path, link] = [join(folder, "trust.json"), join(folder, "link")];
  writeFileSync(path, "old");
  symlinkSync(path, link);
  mkdirSync(join(folder, "folder"));
  for (const [target, cause] of [
    [path, /it is not a trust file/],
    [link, /link was not written: it is a link/],
    [join(folder, "folder"), /a folder/],
    [join(folder, "absent/trust.json"), /was not written: ENOENT/],
    ["", /Give a file's name/],
  ]) {
    assert.match(await cliFails(["keys", "export", target], at(db)), cause);
  }
  const large = JSON.stringify({ keys: [issuerKey.jwk], note: "x".repeat(800_000) });
  for (const issuer of "abc") await store(db, LOGIN_POLICY, large, issuer);
  for (const args of [["export"], ["sync", "--export"]]) {
    assert.match(
      await cliFails(["keys", ...args, path], at(db)),
      /larger than the limit of 2097152/,
    );
  }
  assert.equal([readFileSync(path, "utf8"), readdirSync(folder).length], ["old", 3]);
});

test("a sync role keeps the file in step with rotations and policies", async ({ db }) => {
  await db.rows(`CREATE ROLE key_sync LOGIN;
    GRANT SELECT, UPDATE (keys, checked_at, last_error) ON jwt_issuers TO key_sync`);
  await useLines(db.cluster, ["local all key_sync trust", ...PAM.lines]);
  const site = await startSite();
  await db.rows("UPDATE jwt_issuers SET jwks_uri = $1", `${site.url}/keys`);
  await db.rows(
    "SELECT jwt_trust('broken', $1::text, $2, $3)",
    issuerKey.text,
    LOGIN_POLICY,
    site.url,
  );
  const sync = ["keys", "sync", "--export", trustFileOf(db)];
  const asSyncRole = at(db, { PGUSER: "key_sync" });
  const rotate = (key) => {
    const keys = jwks(key.jwk);
    site.pages["/keys"] = (reply) =>
      reply.writeHead(200, { "cache-control": "no-cache" }).end(keys);
    return key.token({ iss: ISSUER, aud: "app", sub: "alice" });
  };

  const second = rotate(keyFor("ES256", 1));
  assert.match(await cliFails(sync, asSyncRole), /trust.json now has "broken"/);
  assert.is(await PAM.queryOnce(db, second), "alice");
  await PAM.assertRefused(db, tokenFor("alice"), "bad_signature");

  const { child } = await startCli([...sync, "--watch", "--min-interval", "1"], asSyncRole);
  try {
    const third = rotate(keyFor("ES256", 2));
    await eventually("the new key opens a connection", () =>
      PAM.queryOnce(db, third).catch(() => false),
    );
    await db.rows("UPDATE jwt_issuers SET policy = policy - 'login' WHERE issuer = 'broken'");
    await eventually("the issuer has left the file", () => !issuersIn(trustFileOf(db)).broken);
  } finally {
    child.kill();
    await child;
  }
});

test.run();
