// One provider's outage harms no other customer. benchmarks/outage.ts has the same at full size.

import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { KeySync } from "../../../command/keys/sync.ts";
import { TrustStore } from "../../../command/keys/trust-store.ts";
import { TOOL_ROOT } from "../../../loader/project.ts";
import { temporaryDirectory } from "../../../loader/system/cleanup.ts";
import { run } from "../../../loader/system/programs.ts";
import { times } from "../../../sdk/test/support/random.ts";
import { urlOf } from "../../shared/token-connections.ts";
import { configure, watchLog } from "../../support/auth-methods.ts";
import { eventually, newDatabase } from "../../support/database.ts";
import { startSite } from "../../support/site.ts";
import {
  addIssuers,
  errorOf,
  QUICK_VISITS,
  RARE_VISITS,
  settled,
  startProvider,
  startSyncCluster,
  syncDatabase,
} from "../../support/sync.ts";

async function withDatabases(count, settings, work, env) {
  const cluster = await startSyncCluster({ track_functions: "all", ...settings }, env);
  const databases = [];
  while (databases.length < count) databases.push(await syncDatabase(cluster));
  await work(databases);
  for (const db of databases) await db.close();
  cluster.dispose();
}

async function silentSite() {
  const site = await startSite();
  site.held = [];
  site.handle = (_, reply) => site.held.push(reply);
  return site;
}

const countWhere = (db, condition, ...values) =>
  db.value(`SELECT count(*)::int FROM jwt_issuers WHERE ${condition}`, ...values);

/** A visit calls the worker's function twice. */
const visitsTo = (db) =>
  db.value(
    "SELECT coalesce(sum(calls), 0)::int / 2 FROM pg_stat_user_functions WHERE funcname = '_jwt_sync_visit'",
  );

/** With the record of a fetch, so that none is due. */
async function trustAsFetched(db, provider) {
  await db.rows("BEGIN");
  await provider.trustIn(db);
  await db.rows("UPDATE jwt_issuers SET checked_at = now(), check_after = 'infinity'; COMMIT");
}

/** Only a visit prunes. */
async function awaitVisit(db) {
  await db.rows("INSERT INTO jwt_revocations (issuer, jti, until) VALUES ('i', 'spent', now())");
  await eventually("it is pruned", () => db.value("SELECT count(*) = 0 FROM jwt_revocations"));
}

test("a host that hangs gets 32 fetches, the longest overdue first, and others go on", () =>
  withDatabases(1, QUICK_VISITS, async ([db]) => {
    const [silent, healthy] = [await silentSite(), await startProvider()];
    healthy.site.handle = (_, reply) => reply.end(healthy.keys(1));
    await db.rows("BEGIN");
    await addIssuers(db, silent, 300, healthy.keys(0), "2 hours");
    await addIssuers(db, healthy.site, 150, healthy.keys(0));
    await db.rows("COMMIT");
    await eventually(
      "the healthy ones have their keys",
      async () => (await countWhere(db, "keys = $1", healthy.keys(1))) === 150,
    );
    assert.is(healthy.site.requests.length, 150);

    // The next 32 are those that have waited longest, and not the first again.
    await eventually("more are tried", () => silent.requests.length >= 64);
    const numbers = (from) =>
      silent.requests
        .slice(from, from + 32)
        .map((path) => Number(path.slice(1)))
        .sort((a, b) => a - b);
    assert.equal(
      [...numbers(0), ...numbers(32)],
      times(64, (index) => index + 1),
    );
    assert.is(silent.requests.length, 64);

    // A login that waited would get this key.
    silent.handle = (_, reply) => setTimeout(() => reply.end(healthy.keys(1)), 1000);
    for (const number of [1, 300]) {
      const token = healthy.token(1, { iss: `${silent.url}/${number}` });
      assert.is(await errorOf(db, token), "no_matching_key");
    }
  }));

test("databases that share an address cause one fetch, and no visit waits for it", () =>
  withDatabases(6, { ...RARE_VISITS, log_min_messages: "debug1" }, async (all) => {
    const [shared, healthy] = [await startProvider(), await startProvider()];
    for (const db of all) await trustAsFetched(db, shared);
    await trustAsFetched(all[0], healthy);
    await settled(all[0]);
    shared.fetches.length = 0;
    shared.hang();
    healthy.publish(1);
    const log = watchLog(all[0]);

    await Promise.all(all.map((db) => errorOf(db, shared.token(1))));
    await settled(all[0]);
    assert.is(await errorOf(all[0], healthy.token(1)), null);
    for (const db of all)
      await eventually("it has the failure", () => countWhere(db, "last_error LIKE '%no answer%'"));
    assert.is(shared.fetches.length, 1);
    await settled(all[0]);
    // One visit to find the issuer, and one to store the failure.
    assert.is(await visitsTo(all[5]), 2);

    let [running, most] = [0, 0];
    for (const [, event] of log().matchAll(/(starting|unregistering) background worker/g))
      most = Math.max(most, (running += event === "starting" ? 1 : -1));
    assert.is(most, 3);

    // A login that waited would get this key.
    shared.answer = (reply) => setTimeout(() => reply.end(shared.keys(1)), 1000);
    await eventually("it fetches again", async () => {
      assert.is(await errorOf(all[1], shared.token(1)), "no_matching_key");
      return shared.fetches.length === 2;
    });
    await eventually("the key has come", async () => !(await errorOf(all[1], shared.token(1))));
  }));

test("a scheduled fetch serves every database, and idle ones are rarely visited", () =>
  withDatabases(12, { ...QUICK_VISITS, autovacuum: "off" }, async ([busy, ...idle]) => {
    const provider = await startProvider();
    for (const db of [busy, ...idle]) {
      await trustAsFetched(db, provider);
      await awaitVisit(db);
    }

    provider.fetches.length = 0;
    provider.publish(1);
    await busy.rows("UPDATE jwt_issuers SET check_after = now()");
    for (const db of idle)
      await eventually("it has the keys", () => countWhere(db, "keys = $1", provider.keys(1)));
    assert.is(provider.fetches.length, 1);

    const count = async () => Promise.all([busy, ...idle].map(visitsTo));
    const before = await count();
    await eventually("20 rounds have passed", async () => {
      await busy.rows("SELECT txid_current()");
      return (await visitsTo(busy)) >= before[0] + 20;
    });
    const [rounds, ...visits] = (await count()).map((each, index) => each - before[index]);
    assert.ok(Math.max(...visits) <= rounds / 2, `${visits} in ${rounds} rounds`);
  }));

test("an idle database is visited when its keys fall due", () =>
  withDatabases(1, RARE_VISITS, async ([db]) => {
    const [provider, other] = [await startProvider(), await startProvider()];
    for (const each of [provider, other]) await each.trustIn(db);
    await db.rows("UPDATE jwt_issuers SET checked_at = now(), check_after = now() + '3 s'");
    provider.publish(1);
    // This causes the one visit that the schedule comes from.
    await errorOf(db, other.token(1));
    await eventually("it has the keys", () => countWhere(db, "keys = $1", provider.keys(1)));
  }));

test("a missing synchronous standby does not keep a new key waiting", () =>
  withDatabases(1, RARE_VISITS, async ([db]) => {
    const provider = await startProvider();
    await trustAsFetched(db, provider);
    await configure(db.cluster, "synchronous_standby_names", "absent");
    provider.publish(1);
    await eventually("it passes", async () => !(await errorOf(db, provider.token(1))));
  }));

test("the command gives a host that hangs 32 fetches, and syncs the others meanwhile", async () => {
  const db = await newDatabase();
  const [silent, healthy] = [await silentSite(), await startProvider()];
  await addIssuers(db, silent, 70, healthy.keys(0));
  // Its name sorts last, and the command goes by name.
  await db.rows(
    `SELECT jwt_trust('z', $1::text, '{"audience": "app"}', $2)`,
    healthy.keys(0),
    `${healthy.url}/keys`,
  );
  healthy.publish(1);
  const store = await TrustStore.open(urlOf(db.cluster, db.database));
  const syncing = new KeySync(store.rules, { timeout: 120, minInterval: 60 }).once();
  await eventually("it has the keys", () => countWhere(db, "keys = $1", healthy.keys(1)));
  await eventually("the host is full", () => silent.requests.length >= 32);
  assert.is(silent.requests.length, 32);
  await db.rows("DELETE FROM jwt_issuers");
  silent.handle = (_, reply) => reply.end(healthy.keys(0));
  for (const reply of silent.held) silent.handle(null, reply);
  await syncing;
  await db.close();
});

async function onFaultyMachine(count, work) {
  // LD_PRELOAD takes no path with a space in it.
  const folder = temporaryDirectory("/tmp/pgjwt-wasm-faults-").path;
  const [library, flag] = [join(folder, "faults.so"), join(folder, "clock")];
  await run("cc", [
    "-shared",
    "-fPIC",
    "-o",
    library,
    join(TOOL_ROOT, "test/support/system-faults.c"),
  ]);
  chmodSync(folder, 0o755);
  const checked = async (all) => {
    assert.match(await all[0].value("SELECT pg_read_file('/proc/self/maps')"), library);
    await work(all, () => writeFileSync(flag, ""));
  };
  await withDatabases(count, QUICK_VISITS, checked, { LD_PRELOAD: library, CLOCK_FLAG: flag });
}

test("a name server that hangs holds up no other fetch, and no cancel", () =>
  onFaultyMachine(1, async ([db]) => {
    const provider = await startProvider();
    await addIssuers(db, { url: "https://hangs.test" }, 1, provider.keys(0));
    await db.rows("SET statement_timeout = '300ms'");
    await db.fails("57014", /timeout/, `SELECT jwt_trust_provider('https://hangs.test', '{}')`);
    await db.rows("RESET statement_timeout");
    await eventually("it gives up", () => countWhere(db, "last_error LIKE '%no answer%'"));
    await provider.trustIn(db);
    provider.publish(1);
    assert.is(await errorOf(db, provider.token(1)), null);
  }));

test("every database gets a new key after the clock is set back", () =>
  onFaultyMachine(6, async (all, setClockBack) => {
    const provider = await startProvider();
    for (const db of all) {
      await trustAsFetched(db, provider);
      await awaitVisit(db);
    }
    await errorOf(all[0], provider.token(9));
    setClockBack();
    provider.publish(1);
    for (const db of all)
      await eventually("it passes", async () => !(await errorOf(db, provider.token(1))));
  }));

test("a short write is logged as a full disk, and the old keys stay", () =>
  onFaultyMachine(1, async ([db]) => {
    const [provider, log] = [await startProvider(), watchLog(db)];
    await trustAsFetched(db, provider);
    provider.answer = (reply) => reply.end(provider.keys(1).padEnd(200_000));
    assert.is(await errorOf(db, provider.token(1)), "no_matching_key");
    await eventually("it warns", () => /could not write file .*No space left/.test(log()));
    assert.is(await errorOf(db, provider.token(0)), null);
  }));

test.run();
