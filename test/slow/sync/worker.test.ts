// What the worker of pgjwt_wasm_sync does by itself.

import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as assert from "uvu/assert";
import { serverUser } from "../../../loader/postgres/server-user.ts";
import { run } from "../../../loader/system/programs.ts";
import { eventually, once, sqlSuite } from "../../support/database.ts";
import { PAM, trustFileOf, watchLog } from "../../support/auth-methods.ts";
import { needing } from "../../support/features.ts";
import {
  errorOf,
  QUICK_VISITS,
  startProvider,
  startSyncCluster,
  syncDatabase,
  workerPids,
} from "../../support/sync.ts";

const cluster = once(() =>
  startSyncCluster({
    ...QUICK_VISITS,
    max_worker_processes: "4",
    "pgjwt_wasm.trust_file": "trust.json",
  }),
);
const test = sqlSuite("the worker", async () => syncDatabase(await cluster()));
test.before.each(({ db }) => db.rows("DELETE FROM jwt_issuers"));

const hasKeys = (db, provider, ...numbers) =>
  eventually("it has the keys", () =>
    db.value(
      "SELECT keys = $2 FROM jwt_issuers WHERE issuer = $1",
      provider.url,
      provider.keys(...numbers),
    ),
  );
const isChecked = (db) =>
  eventually("it has fetched", () =>
    db.value("SELECT bool_and(checked_at IS NOT NULL) FROM jwt_issuers WHERE enabled"),
  );
const makeDue = (db) => db.rows("UPDATE jwt_issuers SET check_after = now()");
const drop = async (db, other) =>
  other.close().then(() => db.rows(`DROP DATABASE ${other.database}`));

/** Only a whole visit prunes, so two prunings have one between them. */
async function visited(db) {
  for (let count = 0; count < 2; count++) {
    await db.rows("INSERT INTO jwt_revocations (issuer, jti, until) VALUES ('i', 'spent', now())");
    await eventually("it is pruned", () =>
      db.value("SELECT count(*) = 0 FROM jwt_revocations WHERE jti = 'spent'"),
    );
  }
}

test("it keeps more databases current than the server has workers, whatever their settings", async ({
  db,
}) => {
  const provider = await startProvider();
  const all = [];
  for (let count = 0; count < 5; count++) all.push(await syncDatabase(db.cluster));
  all.push(
    await syncDatabase(db.cluster, {
      setUp: `CREATE SCHEMA "J w"; CREATE EXTENSION pgjwt_wasm SCHEMA "J w"; CREATE EXTENSION pgjwt_wasm_sync; SET search_path = "J w", public`,
    }),
  );
  await all[0]
    .rows(`CREATE FUNCTION now() RETURNS timestamptz LANGUAGE plpgsql AS 'BEGIN RAISE ''ran''; END';
    ALTER DATABASE ${all[0].database} SET search_path = public, pg_catalog;
    ALTER DATABASE ${all[0].database} SET default_transaction_isolation = serializable;
    ALTER DATABASE ${all[1].database} SET default_transaction_read_only = on;
    CREATE ROLE lesser; ALTER DATABASE ${all[2].database} SET role = lesser`);
  for (const each of all) await provider.trustIn(each);
  for (const each of all) await isChecked(each);
  provider.publish(1);
  for (const each of all) await makeDue(each);
  for (const each of all) await hasKeys(each, provider, 1);
  for (const each of all) await drop(db, each);
});

test("it fetches only what is due and enabled, and prunes only what is spent", async ({ db }) => {
  const [on, off] = [await startProvider(), await startProvider()];
  await db.rows("BEGIN");
  for (const provider of [on, off]) await provider.trustIn(db);
  await db.rows("UPDATE jwt_issuers SET enabled = (issuer = $1)", on.url);
  await db.rows("SELECT jwt_revoke($1, 'lasting')", on.url);
  await db.rows("COMMIT");
  await visited(db);
  await visited(db);
  assert.equal([on.fetches.length, off.fetches.length], [2, 1]);
  assert.equal(await db.column("SELECT jti FROM jwt_revocations"), ["lasting"]);
});

test("a failure or a locked row keeps the old keys, is logged, and holds up no other", async ({
  db,
}) => {
  const [failing, locked, good] = [
    await startProvider(),
    await startProvider(),
    await startProvider(),
  ];
  for (const provider of [failing, locked, good]) await provider.trustIn(db);
  await isChecked(db);
  const log = watchLog(db);
  failing.answer = (reply) => reply.writeHead(503).end(failing.keys(1));
  good.publish(1);
  await db.another(async (holder) => {
    let held = false;
    locked.answer = (reply) =>
      held ? reply.end(locked.keys(1)) : setTimeout(locked.answer, 10, reply);
    await makeDue(db);
    await holder.rows("BEGIN");
    await holder.rows("SELECT FROM jwt_issuers WHERE issuer = $1 FOR UPDATE", locked.url);
    held = true;
    await hasKeys(db, good, 1);
    await eventually(
      "both are logged",
      () => /answered 503/.test(log()) && /its row is locked/.test(log()),
    );
    await hasKeys(db, failing, 0);
  });
  await hasKeys(db, locked, 1);
});

test("routine work goes on while a provider hangs", async ({ db }) => {
  const [silent, good] = [await startProvider(), await startProvider()];
  for (const provider of [silent, good]) await provider.trustIn(db);
  await isChecked(db);
  silent.hang();
  await db.rows("UPDATE jwt_issuers SET check_after = now() WHERE issuer = $1", silent.url);
  await eventually("it is fetching", () => silent.fetches.length > 2);
  good.publish(1);
  await db.rows("UPDATE jwt_issuers SET check_after = now() WHERE issuer = $1", good.url);
  await hasKeys(db, good, 1);
  await visited(db);
  assert.is(await db.value("SELECT count(last_error)::int FROM jwt_issuers"), 0);
});

test("killing the launcher in mid-fetch, or a visit as it stores, loses nothing", async ({
  db,
}) => {
  const provider = await startProvider();
  const kill = async (type) =>
    db.rows("SELECT pg_terminate_backend(unnest($1::int[]))", await workerPids(db, type));
  await provider.trustIn(db);
  await isChecked(db);
  const before = await db.row("SELECT keys, checked_at, last_error FROM jwt_issuers");
  provider.fetches.length = 0;
  provider.answer = (reply) => reply.write(provider.keys(1).slice(0, 20));
  await makeDue(db);
  await eventually("it is fetching", () => provider.fetches.length);
  assert.equal(await db.row("SELECT keys, checked_at, last_error FROM jwt_issuers"), before);
  assert.is(await errorOf(db, provider.token(0)), null);
  provider.publish(1);
  await kill("launcher");
  await hasKeys(db, provider, 1);

  await db.rows(`CREATE SEQUENCE stores;
    CREATE FUNCTION die_once() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      IF nextval('public.stores') = 1 THEN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(60); END IF;
      RETURN NULL;
    END $$;
    CREATE TRIGGER die_once AFTER UPDATE OF keys ON jwt_issuers FOR EACH ROW EXECUTE FUNCTION die_once()`);
  provider.publish(2);
  await makeDue(db);
  await hasKeys(db, provider, 2);
  assert.equal(await db.row("SELECT last_error, last_value::int FROM jwt_issuers, stores"), {
    last_error: null,
    last_value: 2,
  });
  await db.rows("DROP FUNCTION die_once CASCADE");
});

needing(test, "PAM")(
  "the trust file has every database's issuers, and each database narrows it",
  async ({ db }) => {
    await db.rows("CREATE ROLE visitor LOGIN; CREATE ROLE editor LOGIN");
    const [shared, own] = [await startProvider(), await startProvider()];
    const other = await syncDatabase(db.cluster, { encoding: "LATIN1" });
    await shared.trustIn(db, { login: { roles: ["editor"] }, scopes: ["edit"] });
    const byClaim = { roles: [{ value: "équipe", role: "visitor" }], claim: ["team"] };
    await shared.trustIn(other, { audience: ["shop"], login: byClaim, leeway: 60 });
    await own.trustIn(other, { login: { roles: ["visitor"] } });
    for (const each of [db, other]) await visited(each);

    const visitor = { user: "visitor" };
    const shopper = shared.token(0, { aud: "shop", team: "équipe", exp: Date.now() / 1000 - 5 });
    for (const token of [shopper, own.token(0)])
      assert.is(await PAM.queryOnce(other, token, undefined, visitor), "ada");
    await PAM.assertRefused(db, shopper, "wrong_audience", /./, visitor);
    await PAM.assertRefused(
      other,
      shared.token(0, { aud: "shop" }),
      "role_not_allowed",
      /./,
      visitor,
    );
    for (const each of [db, other])
      assert.equal(
        await each.rows("SELECT * FROM jwt_doctor() WHERE problem = 'stale_trust_file'"),
        [],
      );
    assert.is(statSync(trustFileOf(db)).mode & 0o777, 0o600);

    shared.publish(1);
    await makeDue(other);
    await hasKeys(other, shared, 1);
    await db.rows(`UPDATE jwt_issuers SET policy = policy || '{"leeway": 1}'`);
    for (const each of [db, other]) await visited(each);
    assert.is(
      JSON.parse(readFileSync(trustFileOf(db), "utf8")).issuers[shared.url].keys,
      shared.keys(1),
    );

    const issuers = () => Object.keys(JSON.parse(readFileSync(trustFileOf(db), "utf8")).issuers);
    await drop(db, other);
    await visited(db);
    assert.equal(issuers(), [shared.url]);
    rmSync(trustFileOf(db));
    await visited(db);
    assert.equal(issuers(), [shared.url]);
    await db.rows("DELETE FROM jwt_issuers");
    await visited(db);
    assert.equal(
      [issuers(), readdirSync(join(db.cluster.dataDirectory, "pgjwt_wasm_sync"))],
      [[], []],
    );
  },
);

needing(test, "PAM")(
  "a file that is not the worker's stays, and keys are still fetched",
  async ({ db }) => {
    const exported = '{"version": 1, "issuers": {}}';
    assert.ok(existsSync(trustFileOf(db)));
    writeFileSync(trustFileOf(db), exported);
    await visited(db);
    assert.is(readFileSync(trustFileOf(db), "utf8"), exported);

    writeFileSync(trustFileOf(db), "port = 5432");
    const [provider, log] = [await startProvider(), watchLog(db)];
    await provider.trustIn(db, { login: { roles: ["visitor"] } });
    await isChecked(db);
    await visited(db);
    assert.match(log(), "it is not a trust file");
    assert.is(readFileSync(trustFileOf(db), "utf8"), "port = 5432");
    writeFileSync(trustFileOf(db), "\0\0");
    await eventually("it is mended", () =>
      readFileSync(trustFileOf(db), "utf8").includes(provider.url),
    );
  },
);

needing(test, "PAM")(
  "a trust file that would be too large is kept, with the cause",
  async ({ db }) => {
    const [provider, log] = [await startProvider(), watchLog(db)];
    await provider.trustIn(db, { login: { roles: ["visitor"] } });
    await visited(db);
    const before = readFileSync(trustFileOf(db), "utf8");
    await db.rows(`INSERT INTO jwt_issuers (issuer, keys, policy)
    SELECT n, rpad(keys, 800000), policy FROM jwt_issuers, generate_series(1, 3) n`);
    await visited(db);
    assert.match(log(), /not written: the trust file is too large\n.*take login from/);
    assert.is(readFileSync(trustFileOf(db), "utf8"), before);
  },
);

test("it says so when max_worker_processes leaves it no process", async () => {
  const settings = { max_worker_processes: "1", max_logical_replication_workers: "0" };
  const full = await startSyncCluster(settings);
  await eventually("it warns", () =>
    /no worker process is free\n.*max_worker_processes/.test(readFileSync(full.logFile, "utf8")),
  );
  full.dispose();
});

test("nobody else can call the worker's function", ({ db }) =>
  db.fails("42501", /only the worker/, "SELECT _jwt_sync_visit()"));

test("a shutdown does not wait for a fetch", async () => {
  const db = await syncDatabase(await startSyncCluster(QUICK_VISITS));
  const provider = await startProvider();
  await provider.trustIn(db);
  await isChecked(db);
  provider.hang();
  await makeDue(db);
  await eventually("it is fetching", () => provider.fetches.length > 2);
  await db.close();
  const { installation, dataDirectory } = db.cluster;
  // Smart is the mode that waits for most, and the fetch would take 10 seconds.
  await run(
    join(installation.bindir, "pg_ctl"),
    ["stop", "-m", "smart", "-t", "8", "-D", dataDirectory],
    { ...serverUser(), cwd: "/" },
  );
  assert.match(readFileSync(db.cluster.logFile, "utf8"), "database system is shut down");
  db.cluster.dispose();
});

test.run();
