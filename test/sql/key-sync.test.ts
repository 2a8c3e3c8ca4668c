// The rules for fetched keys, which every fetcher shares, and the recipe that needs only curl and psql.

import * as assert from "uvu/assert";
import { run } from "../../loader/system/programs.ts";
import { newDatabase, assertValid, sqlSuite } from "../support/database.ts";
import { jwks, keyFor } from "../support/keys.ts";
import { IN_OWN_SCHEMA, readPage } from "../support/manual.ts";
import { NO_PROXIES, startPrivateSite } from "../support/site.ts";

const test = sqlSuite("rules for fetched keys");
const URL = "https://auth.example/keys";
const [first, second] = [keyFor("EdDSA"), keyFor("EdDSA", 1)];
const KEYS = jwks(second.jwk);
const DATE = "date: Sun, 06 Nov 1994 08:49:37 GMT";
const trust = (db, issuer, url) =>
  db.rows(`SELECT jwt_trust($1, $2::text, '{"audience": false}', $3)`, issuer, first.text, url);
const store = (db, { status = 200, headers = "", body = KEYS, failure = null, url = URL }) =>
  db.row(
    "SELECT * FROM jwt_store_reply('i', $1, $2, $3, $4, $5)",
    url,
    status,
    Buffer.from(headers),
    Buffer.from(body),
    failure,
  );
const due = (db, seconds = 0) =>
  db.column("SELECT issuer FROM jwt_due_issuers(now() + make_interval(secs => $1))", seconds);

test.before.each(async ({ db }) => {
  // The rules have backslashes in them. From 19, this setting is always on.
  if (db.cluster.installation.major < 19) await db.rows("SET standard_conforming_strings = off");
  await db.rows("DELETE FROM jwt_issuers");
  await trust(db, "i", URL);
});

test("Cache-Control sets the next time, within bounds", async ({ db }) => {
  const cases = [
    ["", 300],
    ["HTTP/1.1 200 OK\r\nCache-Control: public, s-maxage=5, Max-Age=900\r\nX: \xff\r\n\r\n", 900],
    ["cache-control: public\ncache-control: max-age=900\nage: 600\n", 300],
    ["x-cache-control: max-age=900\npage: 7", 300],
    ["cache-control: max-age=1", 60],
    ["cache-control: no-store, max-age=900", 60],
    ["HTTP/1.1 103 Hints\r\nCache-Control: max-age=900\r\n\r\nHTTP/1.1 200 OK\r\n\r\n", 300],
    [`${DATE}\nexpires: Sun, 06 Nov 1994 09:09:37 GMT\nage: 200, 7`, 1000],
    [`${DATE}\nexpires: Sun, 06 Nov 1994 09:09:37 GMT\ncache-control: max-age=900`, 900],
    ["expires: Sun, 99 Feb 9999 99:99:99 GMT", 3600],
    ...["0", "-1", "Sun, 06 Foo 2994 08:49:37 GMT"].map((time) => [`expires: ${time}`, 60]),
    [`cache-control: max-age=900\nage: ${"9".repeat(400)}`, 60],
    [`cache-control: max-age=${"9".repeat(400)}`, 3600],
  ];
  for (const [headers, seconds] of cases) {
    assert.is((await store(db, { headers })).next_in, seconds, headers);
    assert.equal([await due(db, seconds - 20), await due(db, seconds)], [[], ["i"]]);
  }
  assert.is((await store(db, { status: 503, headers: "cache-control: max-age=900" })).next_in, 60);
});

test("each failure in a row doubles the pause, up to 15 minutes", async ({ db }) => {
  const pauses = [];
  await db.rows("BEGIN");
  for (const status of [503, 503, 503, 503, 503, 503, 200, 503]) {
    pauses.push((await store(db, { status })).next_in);
    await db.rows("UPDATE jwt_issuers SET checked_at = now() - (check_after - now())");
  }
  assert.equal(pauses, [60, 120, 240, 480, 900, 900, 300, 60]);
  // Tokens with unknown keys cause such fetches, before their time.
  await store(db, { status: 503 });
  for (let count = 0; count < 3; count++) assert.is((await store(db, { status: 503 })).next_in, 60);
  await db.rows("ROLLBACK");
});

test("a reply that the origin made before the stored one changes no key", async ({ db }) => {
  const dated = (seconds) => `date: ${new Date(Date.now() - 1000 * seconds).toUTCString()}`;
  const outcomeOf = async (body, headers) => (await store(db, { body, headers })).outcome;
  for (const aged of [(seconds) => `age: ${seconds}`, dated, (s) => `${dated(0)}\nage: ${s}`]) {
    await db.rows("UPDATE jwt_issuers SET keys_as_of = NULL");
    assert.is(await outcomeOf(KEYS, aged(900)), "updated");
    assert.is(await outcomeOf(first.text, aged(1200)), "failed");
    assert.is(await outcomeOf(KEYS, aged(1200)), "unchanged");
    assert.is(await outcomeOf(first.text, aged(1000)), "failed");
    assert.is(await outcomeOf(first.text, aged(600)), "updated");
    assert.is(await outcomeOf(first.text, ""), "unchanged");
    assert.is(await outcomeOf(KEYS, aged(300)), "failed");
    assert.is(await db.value("SELECT keys FROM jwt_issuers"), first.text);
  }
  // Trusting the issuer again, with the same keys or with others, opens no way back.
  for (const setUp of ["SELECT", `UPDATE jwt_issuers SET keys = '${KEYS}', keys_as_of = NULL`]) {
    await db.rows(setUp);
    await trust(db, "i", URL);
    assert.is(await outcomeOf(KEYS, "age: 60"), "failed");
  }
  // A date in the future would otherwise outlast every true one.
  assert.is(await outcomeOf(KEYS, dated(-9000)), "updated");
  assert.is(await outcomeOf(first.text, ""), "updated");
});

test("an issuer is due when it is new, trusted again or given another address, and never when disabled", async ({
  db,
}) => {
  await trust(db, "no address", null);
  for (const change of [
    () => {},
    () => trust(db, "i", URL),
    () => db.rows("UPDATE jwt_issuers SET jwks_uri = jwks_uri || '2'"),
  ]) {
    await change();
    assert.equal(await due(db), ["i"]);
    await store(db, {});
  }
  assert.equal(await store(db, { body: first.text }), {
    outcome: "unchanged",
    error: null,
    next_in: 300,
  });
  await db.rows("UPDATE jwt_issuers SET enabled = false");
  assert.equal(await due(db, 1e6), []);
});

test("what is not a key document is refused and recorded, and the old keys stay", async ({
  db,
}) => {
  const cases = [
    [{ body: `<!doctype html><pre>\n${second.text}` }, /web page/],
    [{ body: `No page for <b>\n${second.text}</b>` }, /web page/],
    [{ body: `Not found:\n${second.text}`, headers: "Content-Type: text/html" }, /web page/],
    [{ body: jwks(second.jwk, keyFor("HS256").jwk) }, /HMAC secret/],
    [{ body: " \n" }, /is empty/],
    [{ body: [0xff, 0xfe, 0x7b, 0] }, /not UTF-8/],
    [{ body: KEYS.padEnd(2 ** 20 + 1) }, /limit of 1048576/],
    [{ body: jwks() }, /holds no keys/],
    [{ status: null }, /answered/],
    [
      { status: 302, headers: "Location: https://me:pw@b.example/k" },
      /use that: https:..b.example.k$/,
    ],
    [{ status: 302, headers: "Location: /k" }, /use that: https:..auth.example.k$/],
    [{ failure: `é\n${"x".repeat(600)}` }, /^\?\?x{498}$/],
  ];
  for (const [reply, cause] of cases) {
    const { outcome, error } = await store(db, reply);
    assert.match(`${error}`, cause);
    assert.equal(
      [outcome, await db.row("SELECT keys, last_error FROM jwt_issuers")],
      ["failed", { keys: first.text, last_error: error }],
    );
  }
});

test("keys are taken whatever their content type, with a byte order mark or a comment", async ({
  db,
}) => {
  const html = "content-type: text/html";
  const replies = [
    { headers: html },
    { body: second.text, headers: html },
    { body: `\uFEFF${KEYS}` },
    { body: `By Jo <jo@auth.example>\n${second.text}` },
  ];
  for (const reply of replies) assert.is((await store(db, reply)).outcome, "updated");
});

test("a role with no right to the table learns and changes nothing", async ({ db }) => {
  await db.rows("CREATE ROLE bystander LOGIN");
  await db.another(async (app) => {
    await app.fails("42501", /permission denied/, "SELECT jwt_due_issuers()");
    assert.match((await store(app, {})).error, "permission denied");
  }, "bystander");
  assert.equal(await db.row("SELECT keys, checked_at FROM jwt_issuers"), {
    keys: first.text,
    checked_at: null,
  });
});

test("a remote issuer's jwks_uri may not be this machine, however it is spelled", async ({
  db,
}) => {
  const step = (jwks_uri) => {
    const body = btoa(
      unescape(encodeURIComponent(JSON.stringify({ issuer: "https://a.example", jwks_uri }))),
    );
    const replies = { "https://a.example/.well-known/openid-configuration": { status: 200, body } };
    return db.row("SELECT * FROM _jwt_sync_discover('https://a.example', NULL, $1, '')", replies);
  };
  const local =
    "localhost LOCALHOST:1 a.localhost 127.1 127.0.0.1:8 0x7f.1 0177.0.0.1 2130706433 0 [::1] [0:0::01] [::] [::ffff:127.0.0.1] [::FFFF:7f00:1] [0:0:0:0:0:ffff:7f00:1] [::1%25lo] localhost. 127.0.0.1. 0.0.0.0 a.example@localhost a.example\\@127.1 %6cocalhost /localhost ｌocalhost";
  for (const host of local.split(" "))
    assert.match(`${(await step(`http://${host}/k`)).error}`, "jwks_uri is refused", host);
  for (const host of [
    "b.example",
    "0auth.example",
    "127.example",
    "10.0.0.7:8443",
    "[2001:db8::1]",
    "localhost-idp.example",
  ])
    assert.is((await step(`https://${host}/k?a=%20@`)).next_url, `https://${host}/k?a=%20@`);
});

test("pruning takes a batch by index, and reads no row if none is spent", async ({ db }) => {
  await db.rows(`INSERT INTO jwt_revocations (issuer, jti, until)
    SELECT 'i', n, now() + make_interval(days => n - 30) FROM generate_series(1, 2000) n`);
  const read = `SELECT (seq_tup_read + idx_tup_fetch)::int FROM pg_stat_xact_user_tables
    WHERE relname = 'jwt_revocations'`;
  await db.rows("BEGIN");
  const before = await db.value(read);
  for (const count of [20, 10, 0])
    assert.is(await db.value("SELECT _jwt_prune_batch(20)::int"), count);
  assert.ok((await db.value(read)) - before <= 60);
  await db.rows("ROLLBACK");
});

test("the doctor says when no sync has ever run", async ({ db }) => {
  const stale = () => db.column("SELECT detail FROM jwt_doctor() WHERE problem = 'stale_keys'");
  assert.match((await stale())[0], /No sync.*pgjwt_wasm_sync/);
  await store(db, {});
  assert.equal(await stale(), []);
});

test("the manual's recipe for curl and psql fetches what is due, as the manual's role", async () => {
  const db = await newDatabase({ setUp: IN_OWN_SCHEMA });
  const page = readPage("docs/reference/key-rotation.md");
  const [recipe] = /^#!\/bin\/sh\n[^]*?(?=^```)/m.exec(page);
  const [, grant] = /^(GRANT .*) key_sync;/m.exec(page);
  await db.rows(`CREATE ROLE cron LOGIN; ${grant} cron`);
  const { site, caFile } = await startPrivateSite();
  const odd = "/k?a='$(false)`x`[1-2]";
  site.handle = ({ url }, reply) =>
    reply.writeHead(url === "/gone" ? 404 : 200).end(KEYS.padEnd(300_000));
  const urls = {
    "o'dd\n": site.url + odd,
    gone: `${site.url}/gone`,
    plain: site.url.replace("https", "http"),
    flag: "-V",
  };
  for (const [issuer, url] of Object.entries(urls)) await trust(db, issuer, url);
  const env = {
    ...db.cluster.environment(db.database),
    ...NO_PROXIES,
    PGUSER: "cron",
    CURL_CA_BUNDLE: caFile,
    PATH: `${db.cluster.installation.bindir}:${process.env.PATH}`,
  };
  for (let round = 0; round < 2; round++) await run("sh", ["-c", recipe], { env });
  assert.equal(site.requests.sort(), ["/gone", odd]);
  assertValid(await db.row("SELECT * FROM jwt_authenticate($1)", second.token({ iss: "o'dd\n" })));
  const errors = await db.column(
    "SELECT last_error FROM jwt_issuers WHERE keys = $1 ORDER BY issuer",
    first.text,
  );
  assert.match(errors.join(), /^curl.*,the server answered 404,curl.*Protocol/);
  await db.close();
});

test.run();
