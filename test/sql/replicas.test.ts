// Maintenance and clean-up on a primary, as its standbys and logical subscribers feel them.

import * as assert from "uvu/assert";
import { REWRITES } from "../support/alterations.ts";
import { eventually, newDatabase, Session, sqlSuite, startCluster } from "../support/database.ts";
import { stageRelease, storedBy } from "../support/releases.ts";
import { replayed, startStandby, waitsForLock } from "../support/servers.ts";
import { ISSUER, tenantDatabase, tokenFor, VISIBLE_OWNERS } from "../support/tenants.ts";

const SETTINGS = {
  wal_level: "logical",
  wal_retrieve_retry_interval: "50ms",
  autovacuum: "off",
  max_prepared_transactions: "1",
};
const test = sqlSuite("replicas", async () =>
  tenantDatabase({ cluster: await startCluster({}, SETTINGS) }),
);
const SPENT = `INSERT INTO jwt_revocations (issuer, jti, until)
  SELECT '${ISSUER}', 'spent-' || i, '2020-01-01Z' FROM generate_series(1, 5000) i`;
const errorOf = (db, jti) =>
  db.value("SELECT (jwt_authenticate($1)).error", tokenFor("alice", { jti }));

test("on a standby, VACUUM stalls no login, and a rewrite hides no revocation", async ({
  db: { cluster },
}) => {
  const db = await tenantDatabase({ cluster });
  await db.rows(`SELECT jwt_revoke('${ISSUER}', 'stolen'); ${SPENT}`);
  const standby = await startStandby(db, { ...SETTINGS, max_standby_streaming_delay: "0" });
  const app = await Session.open(standby, db.database, "app");

  await db.rows("SELECT jwt_prune_revocations()");
  await replayed(db, standby);
  // A truncation would have to end this transaction, which holds a lock on the table.
  await app.rows("BEGIN");
  await app.rows("SELECT jwt_login($1)", tokenFor("alice"));
  await db.rows("VACUUM jwt_revocations");
  await db.rows("CREATE TABLE flushed ()");
  await replayed(db, standby);
  assert.is(await app.value("SELECT jwt_subject()"), "alice");
  await app.rows("COMMIT");

  // Unlike the primary, a standby's snapshots do not hold back what a new index leaves out.
  const reindex = [
    "UPDATE jwt_revocations SET id = gen_random_uuid()",
    "REINDEX INDEX CONCURRENTLY jwt_revocations_jti",
  ];
  for (const statements of [...REWRITES.slice(0, 4).map((sql) => [sql]), reindex]) {
    let outcome;
    // Clean-up of the catalog now and then ends an old snapshot's session, which shows nothing.
    await eventually("the snapshot survives", () =>
      app.another(async (reader) => {
        await reader.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
        for (const sql of [...statements, "TRUNCATE flushed"]) await db.rows(sql);
        await replayed(db, standby);
        return errorOf(reader, "stolen").then(
          (error) => ((outcome = error), true),
          () => false,
        );
      }, "app"),
    );
    assert.is(outcome, "revoked", statements.join());
  }
  await app.close();
  await db.close();
  standby.dispose();
});

test("a standby's open transaction leaves an index that the primary has retired", async ({
  db: { cluster },
}) => {
  const db = await tenantDatabase({ cluster });
  const standby = await startStandby(db, { ...SETTINGS, max_standby_streaming_delay: "-1" });
  const app = await Session.open(standby, db.database, "app");
  await app.rows("BEGIN");
  await app.rows("SELECT jwt_login($1)", tokenFor("alice", { jti: "late" }));
  // Running it again takes no new lock, so nothing else makes the session look at the catalog.
  await app.rows(`PREPARE owners AS ${VISIBLE_OWNERS}; EXECUTE owners`);

  const [first, second] = await Promise.all([0, 1].map(() => Session.open(cluster, db.database)));
  const reader = "BEGIN; LOCK jwt_revocations IN ACCESS SHARE MODE";
  const revokeBeforeTheDrop = async () => {
    await waitsForLock(db);
    await second.rows(reader);
    await first.rows("COMMIT");
    const phase =
      "SELECT count(*) = 1 FROM pg_stat_progress_create_index WHERE phase ~ 'before dropping'";
    await eventually("the old index is dead", () => first.value(phase));
    await first.rows("SELECT jwt_revoke($1, 'late')", ISSUER);
    await replayed(first, standby);
    await app.fails("28000", /revoked/, "EXECUTE owners");
  };
  await first.rows(reader);
  await Promise.all([
    db.rows("REINDEX INDEX CONCURRENTLY jwt_revocations_jti"),
    revokeBeforeTheDrop().finally(() => second.close()),
  ]);
  for (const session of [app, first, db]) await session.close();
  standby.dispose();
});

test("a commit counts although a transaction that awaits its standby takes its place", async ({
  db: { cluster },
}) => {
  const db = await tenantDatabase({ cluster });
  const [app, revoker, preparer] = await Promise.all(
    [0, 1, 2].map(() => Session.open(cluster, db.database)),
  );
  await db.rows("ALTER SYSTEM SET synchronous_commit = local");
  await db.rows("ALTER SYSTEM SET synchronous_standby_names = absent");
  await db.rows("SELECT pg_reload_conf()");
  await eventually(
    "it is reloaded",
    async () => (await preparer.value("SHOW synchronous_standby_names")) === "absent",
  );

  await revoker.rows(`BEGIN; SELECT jwt_revoke('${ISSUER}', subject => 'alice')`);
  const pid = await preparer.value(
    "BEGIN; SET LOCAL synchronous_commit = on; CREATE TABLE t (); SELECT pg_backend_pid()",
  );
  // A later transaction ends first, so that neither moves the snapshot's xmax.
  await db.rows("SELECT txid_current()");
  await app.rows(`BEGIN; SELECT jwt_login('${tokenFor("alice")}'); SELECT jwt_subject()`);
  await revoker.rows("COMMIT");
  const isWaiting = "SELECT wait_event = 'SyncRep' FROM pg_stat_activity WHERE pid = $1";
  await Promise.all([
    preparer.rows("PREPARE TRANSACTION 'p'"),
    eventually("it awaits the standby", () => db.value(isWaiting, pid))
      .then(() => app.fails("28000", /revoked/, "SELECT jwt_subject()"))
      .finally(() => db.rows("SELECT pg_cancel_backend($1)", pid)),
  ]);
  await db.rows("ROLLBACK PREPARED 'p'");
  for (const session of [app, revoker, preparer, db]) await session.close();
});

async function subscribe(publisher, setUp) {
  const { cluster, database } = publisher;
  await publisher.rows("CREATE PUBLICATION store FOR TABLE jwt_issuers, jwt_revocations");
  // Within one cluster, CREATE SUBSCRIPTION would wait for itself if it made the slot.
  await publisher.rows("SELECT pg_create_logical_replication_slot($1, 'pgoutput')", database);
  const subscriber = await newDatabase({ cluster, setUp });
  await subscriber.rows(`CREATE SUBSCRIPTION ${database}
    CONNECTION 'host=${cluster.socketFolder} dbname=${database} user=postgres'
    PUBLICATION store WITH (create_slot = false)`);
  await eventually("the tables are copied", () =>
    subscriber.value("SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel"),
  );
  return subscriber;
}

async function revokeAndWait(publisher, subscriber, jti) {
  await publisher.rows("SELECT jwt_revoke($1, $2)", ISSUER, jti);
  await eventually(
    "the revocation arrives",
    async () => (await errorOf(subscriber, jti)) === "revoked",
  );
}

test("a subscriber deletes each row through the primary key", async ({ db }) => {
  await db.rows(SPENT);
  const subscriber = await subscribe(db);
  assert.is(await db.value("SELECT jwt_prune_revocations()::int"), 5000);
  await revokeAndWait(db, subscriber, "after");
  // The worker reports its counts at the latest when it ends.
  await subscriber.rows(`ALTER SUBSCRIPTION ${db.database} DISABLE`);
  const counts =
    "SELECT n_tup_del::int, seq_scan::int FROM pg_stat_user_tables WHERE relname = 'jwt_revocations'";
  await eventually(
    "they are counted",
    async () => (await subscriber.row(counts)).n_tup_del === 5000,
  );
  assert.ok((await subscriber.row(counts)).seq_scan < 10);
  await subscriber.close();
});

test("a publisher and then its subscriber update from 0.1.0, and agree on every row", async ({
  db: { cluster },
}) => {
  const publisher = await storedBy(cluster, "0.1.0");
  const subscriber = await subscribe(
    publisher,
    `${stageRelease(cluster, "0.1.0")}; SET TimeZone = 'Asia/Tokyo'`,
  );
  await publisher.rows("ALTER EXTENSION pgjwt_wasm UPDATE");
  await publisher.rows(
    "DELETE FROM jwt_revocations WHERE ctid = (SELECT min(ctid) FROM jwt_revocations WHERE jti = 'twice')",
  );
  await publisher.rows(
    "UPDATE jwt_revocations SET revoked_at = '2100-01-01Z' WHERE subject = 'mallory'",
  );
  await subscriber.rows("ALTER EXTENSION pgjwt_wasm UPDATE");
  await revokeAndWait(publisher, subscriber, "after");
  const rows = (db) => db.rows("SELECT * FROM jwt_revocations ORDER BY id");
  assert.equal(await rows(subscriber), await rows(publisher));
  for (const db of [publisher, subscriber]) await db.close();
});

test.after(({ db }) => db.cluster.dispose());
test.run();
