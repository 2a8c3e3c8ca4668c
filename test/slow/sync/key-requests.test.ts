// A token with an unknown kid asks for a fetch. No routine visit comes to help in these tests.

import * as assert from "uvu/assert";
import {
  assertRefused,
  eventually,
  IN_WORKERS,
  newDatabase,
  once,
  Session,
  sqlSuite,
} from "../../support/database.ts";
import { PAM, watchLog } from "../../support/auth-methods.ts";
import { needing } from "../../support/features.ts";
import { keyFor } from "../../support/keys.ts";
import { oidcProvider } from "../../support/oidc.ts";
import { copyForStandby, replayed } from "../../support/servers.ts";
import { startSite } from "../../support/site.ts";
import {
  errorOf,
  PRELOAD,
  RARE_VISITS,
  settled,
  startProvider,
  startSyncCluster,
  syncBuild,
  syncDatabase,
  workerPids,
} from "../../support/sync.ts";

const cluster = once(() =>
  startSyncCluster({ ...RARE_VISITS, "pgjwt_wasm.trust_file": "trust.json" }),
);
const test = sqlSuite("asking for a new key", async () => syncDatabase(await cluster()));
test.before.each(async ({ db }) => {
  await db.rows("DELETE FROM jwt_issuers");
  await settled(db);
});

/** With the record of a fetch, so that only a key request causes another. */
async function trusted(db, policy, provider) {
  provider ??= await startProvider();
  await provider.trustIn(db, policy);
  await db.rows("UPDATE jwt_issuers SET checked_at = now(), check_after = 'infinity'");
  provider.fetches.length = 0;
  return provider;
}

test("oidc-provider rotates under steady logins from 20 connections, and none is refused", async ({
  db,
}) => {
  const site = await startSite();
  const signWith = async (number) => {
    site.handle = oidcProvider(site.url, keyFor("RS256", number), `key ${number}`);
    const body = new URLSearchParams({ grant_type: "client_credentials", scope: "notes" });
    const headers = { authorization: `Basic ${btoa("alice:secret")}` };
    return (await (await fetch(`${site.url}/token`, { method: "POST", body, headers })).json())
      .access_token;
  };
  let token = await signWith(0);
  await db.rows(`SELECT jwt_trust_provider($1, '{"audience": "app"}')`, site.url);
  const logInUntilNew = async (app, index) => {
    const isolation = ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"][index % 3];
    await app.rows(`SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL ${isolation}`);
    for (let sinceRotation = 0; sinceRotation < 20;) {
      const used = token;
      const rows = await app.rows(
        `SELECT ${index % 2 ? "jwt_begin" : "jwt_login"}('${used}'); SELECT jwt_subject()`,
      );
      assert.equal(rows, [{ jwt_subject: "alice" }]);
      if (used !== first) sinceRotation++;
    }
  };
  const first = token;
  const logins = Promise.all(
    Array.from({ length: 20 }, (_, index) => db.another((app) => logInUntilNew(app, index))),
  );
  const rotation = eventually("all are logging in", () =>
    db.value("SELECT coalesce(sum(logins), 0) > 400 FROM jwt_stats()"),
  ).then(async () => {
    site.requests.length = 0;
    token = await signWith(1);
  });
  await Promise.all([logins, rotation]);
  assert.equal(site.requests, ["/token", "/jwks"]);
});

test("10,000 junk key ids in two databases cause one fetch in 10 seconds, and wait for no other", async ({
  db,
}) => {
  const other = await syncDatabase(db.cluster);
  const provider = await trusted(other, {}, await trusted(db));
  const junk = Array.from({ length: 10_000 }, (_, index) => provider.token(index + 1));
  const refuseAll = (each) =>
    each.column("SELECT DISTINCT (jwt_authenticate(t)).error FROM unnest($1::text[]) t", junk);
  while (provider.fetches.length < 2) {
    for (const errors of await Promise.all([db, other].map(refuseAll)))
      assert.equal(errors, ["no_matching_key"]);
  }
  // The provider notes a request a little after the server starts it.
  assert.ok(provider.fetches[1] - provider.fetches[0] > 9_500);
  assert.is(provider.fetches.length, 2);
  await other.close();
});

test("one fetch serves every database, whether they ask at once or in turn", async ({ db }) => {
  const others = [
    await syncDatabase(db.cluster),
    await syncDatabase(db.cluster, { encoding: "LATIN1" }),
  ];
  const provider = await trusted(db);
  for (const each of others) await trusted(each, {}, provider);
  provider.answer = (reply) => setTimeout(() => reply.end(provider.keys(1)), 200);
  assert.equal(await Promise.all([db, others[0]].map((each) => errorOf(each, provider.token(1)))), [
    null,
    null,
  ]);
  assert.is(await errorOf(others[1], provider.token(1)), null);
  assert.is(provider.fetches.length, 1);
  for (const each of others) await each.close();
});

test("another database's older reply does not bring a withdrawn key back", async ({ db }) => {
  const provider = await trusted(db);
  assert.is(await errorOf(db, provider.token(9)), "no_matching_key");
  provider.publish(1);
  const other = await syncDatabase(db.cluster);
  await provider.trustIn(other);
  assert.is(await errorOf(other, provider.token(0)), "no_matching_key");
  assert.is(await errorOf(other, provider.token(1)), null);
  await other.close();
});

test("an old snapshot, parallel workers and a logout token all get the new key", async ({ db }) => {
  const provider = await trusted(db);
  await db.rows("CREATE TABLE many AS SELECT generate_series(1, 100) AS n");
  await db.another(async (app) => {
    await app.rows(`${IN_WORKERS}; BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1`);
    provider.publish(1);
    const events = { "http://schemas.openid.net/event/backchannel-logout": {} };
    await db.rows(
      "SELECT jwt_accept_logout($1, 'app')",
      provider.token(1, { events, iat: 1e9, jti: "j", sid: "s" }),
    );
    await app.fails(
      "28000",
      /revoked/,
      "SAVEPOINT a; SELECT jwt_login('" + provider.token(1, { sid: "s" }) + "')",
    );
    await app.rows("ROLLBACK TO a");
    await app.rows("SELECT jwt_login($1)", provider.token(1));
    assert.equal(await app.column("SELECT DISTINCT jwt_subject() || n * 0 FROM many"), ["ada0"]);
  });
  assert.is(provider.fetches.length, 1);
});

test("only a trusted issuer's stored address is fetched, and only for an unknown kid", async ({
  db,
}) => {
  const [provider, stranger] = [await trusted(db), await startProvider()];
  const signer = keyFor("EdDSA", 1);
  const claims = { iss: provider.url, aud: "app" };
  assert.is(await errorOf(db, stranger.token(1)), "unknown_issuer");
  for (const header of [{}, { kid: "k0" }])
    assert.is(await errorOf(db, signer.token(claims, header)), "bad_signature");
  const plain = await newDatabase({ cluster: db.cluster });
  await plain.rows(
    `SELECT jwt_trust($1, $2::text, '{"audience": "app"}', $1 || '/keys')`,
    provider.url,
    provider.keys(0),
  );
  assert.is(await errorOf(plain, provider.token(1)), "no_matching_key");
  await plain.close();
  assert.is(provider.fetches.length, 0);

  stranger.publish(1);
  const elsewhere = `${stranger.url}/keys`;
  assert.is(
    await errorOf(db, signer.token(claims, { kid: "k1", jku: elsewhere, x5u: elsewhere })),
    "no_matching_key",
  );
  assert.equal([provider.fetches.length, stranger.site.requests], [1, []]);
});

test("a stored key with no id is replaced too", async ({ db }) => {
  const provider = await trusted(db);
  await db.rows("UPDATE jwt_issuers SET keys = $1", keyFor("EdDSA").text);
  provider.publish(1);
  assert.is(await errorOf(db, provider.token(1)), null);
});

test("a provider that hangs keeps its keys, is given up on, and holds up no other", async ({
  db,
}) => {
  const [silent, good] = [await trusted(db), await trusted(db)];
  silent.hang();
  good.publish(1);
  // The fetch itself would take 10 seconds, and a wait for each token 20.
  await db.rows("SET statement_timeout = '8s'");
  const junk = Array(10).fill(silent.token(1));
  await db.rows("SELECT (jwt_authenticate(t)).error FROM unnest($1::text[]) t", junk);
  await db.rows("RESET statement_timeout");
  assert.equal(
    [await errorOf(db, good.token(1)), await errorOf(db, silent.token(0))],
    [null, null],
  );
  assert.is(
    await db.value("SELECT last_error FROM jwt_issuers WHERE issuer = $1", silent.url),
    null,
  );
  await eventually("it gives up", () =>
    db.value(
      "SELECT last_error = 'there was no answer within 10 s' FROM jwt_issuers WHERE issuer = $1",
      silent.url,
    ),
  );
});

test("a provider can rotate twice in a row, and a made-up kid still starts the long pause", async ({
  db,
}) => {
  const provider = await trusted(db);
  for (const number of [1, 2]) {
    provider.publish(number);
    assert.is(await errorOf(db, provider.token(number)), null);
  }
  // This fetch brings a new key too, but not the one that was asked for.
  provider.publish(3);
  for (const number of [8, 9])
    assert.is(await errorOf(db, provider.token(number)), "no_matching_key");
  assert.equal([await errorOf(db, provider.token(3)), provider.fetches.length], [null, 3]);
});

test("a database that missed the first rotation gets the second's key", async ({ db }) => {
  const other = await syncDatabase(db.cluster);
  const provider = await trusted(other, {}, await trusted(db));
  provider.publish(1);
  assert.is(await errorOf(db, provider.token(1)), null);
  provider.publish(2);
  assert.is(await errorOf(other, provider.token(2)), null);
  await other.close();
});

test("among many issuers of one address, a login's own comes first", async ({ db }) => {
  const provider = await trusted(db);
  await db.rows(`INSERT INTO jwt_issuers (issuer, keys, policy, jwks_uri, checked_at, check_after)
    SELECT n, keys, policy, jwks_uri, checked_at, check_after FROM jwt_issuers, generate_series(1, 600) n`);
  provider.publish(1);
  assert.is(await errorOf(db, provider.token(1, { iss: "599" })), null);
  await eventually("all have it", () =>
    db.value("SELECT bool_and(keys = $1) FROM jwt_issuers", provider.keys(1)),
  );
  // Each visit stores 100, all with one time.
  const firstStored = await db.column(
    "SELECT issuer FROM jwt_issuers ORDER BY checked_at FETCH FIRST ROW WITH TIES",
  );
  assert.equal([firstStored.length, firstStored.includes("599")], [100, true]);
});

test("a row or the table is locked for a moment, and the key still comes", async ({ db }) => {
  for (const [lock, complaint] of [
    ["SELECT FROM jwt_issuers FOR UPDATE", /its row is locked/],
    ["LOCK jwt_issuers IN EXCLUSIVE MODE", /lock timeout/],
  ]) {
    const [provider, other] = [await trusted(db), await trusted(db)];
    await errorOf(db, other.token(9));
    const log = watchLog(db);
    provider.publish(1);
    await db.another(async (holder) => {
      await holder.rows(`BEGIN; ${lock}`);
      const login = errorOf(db, provider.token(1));
      await eventually("a visit has met the lock", () => complaint.test(log()));
      await holder.rows("ROLLBACK");
      await login;
    });
    // No round comes in this suite, so only another try of that visit can store the key.
    await eventually("it is stored", async () => !(await errorOf(db, provider.token(1))));
    assert.is(provider.fetches.length, 1);
  }
});

test("a reply from a cache that lags does not bring a withdrawn key back", async ({ db }) => {
  const provider = await trusted(db);
  provider.publish(1);
  assert.is(await errorOf(db, provider.token(1)), null);
  provider.answer = (reply) => reply.writeHead(200, { age: 600 }).end(provider.keys(0, 1));
  assert.is(await errorOf(db, provider.token(0)), "no_matching_key");
  assert.match(await db.value("SELECT last_error FROM jwt_issuers"), "older than the stored keys");
});

test("locked rows and a backlog to prune do not keep a new key waiting", async ({ db }) => {
  const [locked, good] = [await trusted(db), await trusted(db)];
  await db.rows(
    `INSERT INTO jwt_issuers (issuer, keys, policy, jwks_uri)
     SELECT 'locked ' || n, keys, policy, jwks_uri FROM jwt_issuers, generate_series(1, 120) n
     WHERE issuer = $1`,
    locked.url,
  );
  await db.rows(`CREATE TABLE batches (size bigint);
    CREATE FUNCTION note_batch() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN INSERT INTO public.batches SELECT count(*) FROM gone; RETURN NULL; END';
    CREATE TRIGGER note AFTER DELETE ON jwt_revocations REFERENCING OLD TABLE AS gone
      EXECUTE FUNCTION note_batch();
    INSERT INTO jwt_revocations (issuer, jti, until) SELECT 'i', n, now() FROM generate_series(1, 25000) n`);
  locked.publish(1);
  good.publish(1);
  await db.another(async (holder) => {
    await holder.rows("BEGIN; SELECT FROM jwt_issuers WHERE issuer LIKE 'locked%' FOR UPDATE");
    assert.is(await errorOf(db, good.token(1)), null);
    await eventually("all are pruned", () => db.value("SELECT sum(size) = 25000 FROM batches"));
  });
  assert.is(await db.value("SELECT max(size)::int FROM batches"), 10000);
});

test("a logout token whose key is newer than the snapshot is to be tried again", async ({ db }) => {
  const provider = await trusted(db);
  provider.publish(1);
  const events = { "http://schemas.openid.net/event/backchannel-logout": {} };
  const accept = `BEGIN ISOLATION LEVEL REPEATABLE READ;
    SELECT jwt_accept_logout('${provider.token(1, { events, iat: 1e9, jti: "j", sid: "late" })}', 'app'); COMMIT`;
  await db.fails("40001", /newer/, accept);
  await db.rows("ROLLBACK");
  await db.rows(accept);
  assert.is(await errorOf(db, provider.token(1, { sid: "late" })), "revoked");
});

test("a wait can be cancelled, and DROP DATABASE does not wait for a fetch", async ({ db }) => {
  const doomed = await syncDatabase(db.cluster);
  const provider = await trusted(doomed);
  provider.hang();
  await doomed.rows("SET statement_timeout = '200ms'");
  await doomed.fails("57014", /timeout/, "SELECT jwt_login($1)", provider.token(1));
  await doomed.close();
  await eventually("it is fetching", () => provider.fetches.length);
  await db.rows(`DROP DATABASE ${doomed.database}`);
});

needing(test, "PAM")(
  "a connection's token waits for the trust file and the store",
  async ({ db }) => {
    await db.rows("CREATE ROLE visitor LOGIN");
    const provider = await trusted(db, { login: { roles: ["visitor"] } });
    const writer = await trusted(db);
    // Any visit writes the file.
    await errorOf(db, writer.token(1));
    const subjectOf = (token) => PAM.queryOnce(db, token, undefined, { user: "visitor" });
    assert.is(await subjectOf(provider.token(0)), "ada");
    provider.publish(1);
    assert.is(await subjectOf(provider.token(1)), "ada");
    await PAM.assertRefused(db, provider.token(0), "no_matching_key", /kid/, { user: "visitor" });
    // The first fetch brought its key, so the withdrawn one could cause a second.
    assert.is(provider.fetches.length, 2);
  },
);

test("a standby names the kid and fetches nothing, until it is promoted", async ({ db }) => {
  const provider = await trusted(db);
  const standby = await copyForStandby(db, await syncBuild());
  await standby.start({ ...PRELOAD, ...RARE_VISITS });
  await replayed(db, standby);
  const replica = await Session.open(standby, db.database);
  provider.publish(1);
  assertRefused(
    await replica.row("SELECT * FROM jwt_authenticate($1)", provider.token(1)),
    "no_matching_key",
    /kid/,
  );
  assert.equal([await workerPids(replica, "launcher"), provider.fetches], [[], []]);
  await replica.rows("SELECT pg_promote()");
  await settled(replica);
  assert.is(await errorOf(replica, provider.token(1)), null);
  await replica.close();
  standby.dispose();
});

test.run();
