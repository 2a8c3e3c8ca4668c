// Settings, messages, counters, hooks and workers.

import { readFileSync } from "node:fs";
import * as assert from "uvu/assert";
import { preloadSettings } from "../../loader/compile/build.ts";
import { eventually, IN_WORKERS } from "../../loader/test/support/sql.ts";
import { buildFixture, fixtureSuite, newDatabase, startCluster } from "./support/fixtures.ts";

const test = fixtureSuite("SDK and the server", "server");
const set = (name, value) => `SET fixture_server.${name} = '${value}';`;

test("settings have their types, limits and rights", async ({ db }) => {
  await db.rows("CREATE ROLE visitor LOGIN");
  await db.another(async (visitor) => {
    await visitor.rows(set("size", "1MB") + set("ratio", 9));
    assert.is(await visitor.value("SELECT settings()"), 'true 1024 -0.5 say "é"? 1');
    await visitor.rows(set("is_on", "off") + set("mood", "very_sad"));
    assert.is(await visitor.value("SELECT settings()"), 'false 1024 -0.5 say "é"? 0');
    await visitor.fails("22023", /outside the valid range/, set("size", 0));
    await visitor.fails("22023", /invalid value/, set("mood", "sad"));
    await visitor.fails("42501", /permission denied/, set("ratio", 1));
    await visitor.fails("55P02", /cannot be changed now/, set("greeting", "x"));
    const described = "SELECT short_desc FROM pg_settings WHERE name = 'fixture_server.is_on'";
    assert.is(await visitor.value(described), "Whether it is on.");
  }, "visitor");
});

test("a parallel query reads the same settings, or says that it cannot", async ({ db }) => {
  await db.rows(`CREATE TABLE many AS SELECT generate_series(1, 20000) i;
    CREATE FUNCTION wrapped(int) RETURNS text PARALLEL SAFE LANGUAGE plpgsql AS 'BEGIN RETURN settings(); END'`);
  const inWorkers = (call, setUp = "") =>
    `${IN_WORKERS}; ${setUp} SELECT DISTINCT ${call} FROM many`;
  await db.another(async (fresh) =>
    assert.match(await fresh.value(inWorkers("wrapped(i)")), /^true 64 -0.5 say/),
  );
  await db.another(async (fresh) => {
    await fresh.fails(
      "25000",
      /first used in a parallel query/,
      inWorkers("wrapped(i)", set("size", 7)),
    );
    assert.match(await fresh.value(inWorkers("settings() || i * 0", set("size", 7))), /^true 7 /);
  });
});

test("every level of message has its detail and its hint", async ({ db }) => {
  await db.another(async (client) => {
    for (const [level, severity] of "DEBUG DEBUG DEBUG DEBUG DEBUG LOG INFO NOTICE WARNING"
      .split(" ")
      .entries()) {
      const shown = async (least) => {
        client.notices.length = 0;
        await client.rows(`SET client_min_messages = ${least}; SELECT say(${level})`);
        return client.notices.filter(({ message }) => message === "message");
      };
      const [{ detail, hint, ...notice }] = await shown(level < 5 ? `debug${5 - level}` : "log");
      assert.equal([notice.severity, detail, hint], [severity, "Detail.", "Hint."]);
      if (level < 4) assert.equal(await shown(`debug${4 - level}`), []);
    }
    assert.is((await client.fails("22023", /message Detail/, "SELECT complain()")).hint, "Hint.");
    for (const level of [-1, 10, 11])
      await client.fails("38000", /no such log level/, `SELECT say(${level})`);
    assert.is((await client.fails("38000", /message/, "SELECT say(9)")).severity, "FATAL");
  });
  assert.is(await db.value("SELECT 1"), 1);
});

test("hooks stay out of the transaction in which a backend ends", async ({ db }) => {
  const pid = await db.another(async (session) => {
    await session.rows(`LOAD 'fixture_server'; CREATE TEMP TABLE t (); ${set("hooks", "count")}`);
    return session.value("SELECT pg_backend_pid()");
  });
  await eventually("it has ended", () =>
    db.value("SELECT count(*) = 0 FROM pg_stat_activity WHERE pid = $1", pid),
  );
  assert.is(await db.value("SELECT count_up('beforeCommit', 0)"), "2");
});

test("counters are shared, lose no addition, and outlast a rollback", async ({ db }) => {
  const add = () =>
    db.another((other) =>
      other.rows("SELECT count(count_up('shared')) FROM generate_series(1, 50000)"),
    );
  await Promise.all([add(), add(), add()]);
  await db.rows("BEGIN; SELECT count_up('shared', -1); ROLLBACK");
  assert.equal(
    await db.row("SELECT replace_count('shared', 5) a, count_up('shared') b, count_up('é') c"),
    { a: "149999", b: "6", c: "1" },
  );
  for (const name of ["", "x".repeat(64)])
    await db.fails("42602", /1 to 63 bytes/, "SELECT count_up($1)", name);
  await db.fails(
    "54000",
    /limit of 128/,
    "SELECT count_up(i::text) FROM generate_series(1, 127) i",
  );
  assert.is(await db.value("SELECT count_up('100')"), "2");
});

/** Gives the events from the end of the transaction before `statements` to the start of the one after. */
async function eventsOf(session, ...statements) {
  await session.rows(`LOAD 'fixture_server'; ${set("hooks", "on")}`);
  await session.rows("SELECT take_events()");
  for (const sql of statements) await session.rows(sql).catch(() => {});
  const events = await session.value("SELECT take_events()");
  return events.slice(
    events.indexOf("transactionEnd true") + 1,
    events.lastIndexOf("transactionStart 0"),
  );
}

test("hooks hear of statements and transactions, in their order", async ({ db }) => {
  await db.rows("CREATE TABLE t (n int)");
  await db.another(async (session) => {
    assert.equal(await eventsOf(session, "INSERT INTO t VALUES (1), (2)"), [
      "transactionStart 0",
      "planningStart INSERT INTO t VALUES (1), (2)",
      "planningEnd INSERT",
      "executionStart INSERT",
      "executionEnd 2",
      "beforeCommit 0",
      "transactionEnd true",
    ]);
    assert.equal(
      await eventsOf(session, "BEGIN; SAVEPOINT a; SAVEPOINT b; RELEASE b", "nonsense", "ROLLBACK"),
      [
        "transactionStart 0",
        "subtransactionStart 1",
        "subtransactionStart 2",
        "subtransactionEnd 2 true",
        "subtransactionEnd 1 false",
        "transactionEnd false",
      ],
    );
  });
});

test("a hook's fault fails its statement, or is a warning if that is past", async ({ db }) => {
  await db.another(async (session) => {
    await session.rows("LOAD 'fixture_server'; TRUNCATE t");
    for (const moment of [
      "planningStart",
      "planningEnd",
      "executionStart",
      "executionEnd",
      "beforeCommit",
    ]) {
      await session.fails(
        "38000",
        /unreachable/,
        `${set("hooks", moment)} INSERT INTO t VALUES (1)`,
      );
    }
    await session.fails("0A000", /cannot run in a hook/, `${set("hooks", "query")} SELECT 1`);
    await session.fails("0A000", /cannot run in a hook/, `${set("hooks", "row")} SELECT 1`);
    assert.equal(await session.rows("TABLE t"), []);

    for (const moment of [
      "transactionStart",
      "transactionEnd",
      "subtransactionStart",
      "subtransactionEnd",
    ]) {
      await session.rows(set("hooks", moment));
      session.notices.length = 0;
      await session.rows("BEGIN; SAVEPOINT s; ROLLBACK");
      await session.rows("INSERT INTO t VALUES (1)");
      assert.match(
        session.notices.map(({ severity, message }) => `${severity} ${message}`).join(),
        /^WARNING .*unreachable/,
      );
    }
    assert.is((await session.rows("TABLE t")).length, 4);
  });
});

test("a statement's text troubles only a hook that reads it", async ({ db }) => {
  const padded = (length) => "SELECT 1 -- ".padEnd(length, "x");
  const huge = padded(70 << 20);
  // EXECUTE gets a stray byte past the check of what the client sends.
  const stray = `DO $$ BEGIN EXECUTE 'SELECT 1 -- ' || chr(255);
    EXCEPTION WHEN OTHERS THEN RAISE USING ERRCODE = SQLSTATE, MESSAGE = SQLERRM; END $$`;
  const ascii = await newDatabase({ encoding: "SQL_ASCII", setUp: "LOAD 'fixture_server'" });
  for (const sql of [huge, stray]) await ascii.rows(sql);
  await ascii.rows(set("hooks", "on"));
  assert.is(await ascii.rows(huge).catch(({ code }) => code), "53200");
  await ascii.fails("22021", /not valid Unicode/, stray);
  await ascii.close();

  await db.another(async (session) => {
    await session.rows(`LOAD 'fixture_server'; ${set("hooks", "keep")}`);
    await session.rows(padded(65536));
    assert.is(await session.value("SELECT kept_length()"), 65536);
    await session.rows(padded(65537));
    await session.fails("55000", /must be read in its hook/, "SELECT kept_length()");
  });
});

test("a hook that loops in a commit outlasts statement_timeout, and a cancel stops it", async ({
  db,
}) => {
  await db.another(async (session) => {
    const pid = await session.value("SELECT pg_backend_pid()");
    await session.rows("LOAD 'fixture_server'");
    await session.rows(`SELECT; SET statement_timeout = 500; ${set("hooks", "loop")}`);
    const ended = session.fails("57014", /user request/, "SHOW port");
    const cancel = `SELECT count(pg_cancel_backend(pid)) > 0 FROM pg_stat_activity
      WHERE pid = $1 AND state = 'active' AND query_start < now() - interval '1 s'`;
    await Promise.all([ended, eventually("the timeout has passed", () => db.value(cancel, pid))]);
  });
});

test("more events than can wait are counted in a warning", async ({ db }) => {
  await db.another(async (session) => {
    await session.rows("LOAD 'fixture_server'");
    await session.rows("SELECT 1");
    await session.rows(
      "DO $$ BEGIN FOR i IN 1..2100 LOOP BEGIN EXCEPTION WHEN OTHERS THEN END; END LOOP; END $$",
    );
    assert.match(session.notices.at(-1).message, /missed 104 events/);
  });
});

test("a worker runs where and as whom it is told, and outlasts its errors", async () => {
  const built = await buildFixture("server");
  const cluster = await startCluster([built], preloadSettings(built));
  const log = () => readFileSync(cluster.logFile, "utf8");
  await eventually("it says that it waits", () =>
    /tick waits for CREATE EXTENSION fixture_server in the database "postgres"/.test(log()),
  );
  const db = await newDatabase({
    cluster,
    setUp:
      "CREATE EXTENSION fixture_server; CREATE ROLE timer LOGIN; CREATE TABLE ticks (turn int, who text, path text); GRANT INSERT ON ticks TO timer",
  });
  await db.rows(`ALTER DATABASE ${db.database} SET search_path = public, pg_catalog`);
  await db.rows(`ALTER SYSTEM SET fixture_server.tick_database = ${db.database}`);
  await db.rows("ALTER SYSTEM SET fixture_server.tick_role = timer");
  await db.rows("SELECT pg_reload_conf()");
  await eventually("it has had five turns", () => db.value("SELECT count(*) >= 3 FROM ticks"));
  assert.equal(
    await db.rows("TABLE ticks LIMIT 3"),
    [1, 3, 5].map((turn) => ({ turn, who: "timer", path: "pg_catalog, pg_temp" })),
  );
  assert.match(log(), /ERROR: +Wasm trap in fixture_server/);

  await db.rows("ALTER EXTENSION fixture_server DROP FUNCTION tick");
  await eventually("it leaves a function that is not the extension's", () =>
    log().includes(`in the database "${db.database}"`),
  );
  await db.close();
  cluster.dispose();
});

test("a worker for every database visits idle ones too, each time in a new process", async () => {
  const built = await buildFixture("server");
  const settings = { ...preloadSettings(built), "fixture_server.make_round_interval": "100ms" };
  const cluster = await startCluster([built], settings);
  const setUp = "CREATE TABLE rounds (call int); CREATE EXTENSION fixture_server";
  const all = [];
  while (all.length < 4) all.push(await newDatabase({ cluster, setUp }));
  for (const db of all) {
    await eventually("it has had three visits", () => db.value("SELECT count(*) >= 6 FROM rounds"));
    assert.equal(await db.column("TABLE rounds LIMIT 6"), [1, 2, 1, 2, 1, 2]);
    await db.close();
  }
  cluster.dispose();
});

test.run();
