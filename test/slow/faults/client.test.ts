// withToken when the pool, the application or the connection does something awkward.

import { once } from "node:events";
import pg from "pg";
import { test as plainTest } from "uvu";
import * as assert from "uvu/assert";
import { TokenError, withToken } from "../../../client/src/index.ts";
import { eventually, newDatabase, sharedCluster } from "../../support/database.ts";
import { failureOf, OWNERS, poolSuite, ROUTES, valueOf, withClient } from "../../support/pools.ts";
import { storedBy } from "../../support/releases.ts";
import { giveRoles } from "../../support/requests.ts";
import { tokenFor } from "../../support/tenants.ts";

const [alice, bob] = [tokenFor("alice"), tokenFor("bob")];
const insert = (n) => `INSERT INTO log (n) VALUES (${n})`;
const WAIT = "SELECT pg_advisory_xact_lock(1)";

/** Until `work` has ended, WAIT does not. So a query that comes back has not waited for the server. */
const whileBlocked = (db, work) =>
  db.another(async (gate) => {
    await gate.rows("SELECT pg_advisory_lock(1)");
    await work(() => gate.rows("SELECT pg_advisory_unlock(1)"));
  });

for (const route of ROUTES) {
  const test = poolSuite("faults in the client", route);

  test("a role that the connect handler sets late still lasts", async (pool) => {
    pool.on("connect", async (client) => {
      for (const size of [5, 6, 7]) await client.query(`SET work_mem = '${size}MB'`);
      await client.query("SET ROLE guest");
    });
    const role = (runner) => valueOf(runner, "SELECT current_user");
    const view = withToken(pool, alice);
    assert.equal(
      [await withClient(view, role), await role(view), await role(pool)],
      Array(3).fill("guest"),
    );
  });

  test("a connection that other code uses during a lease is not used again", async (pool) => {
    let raw;
    pool.on("connect", (client) => (raw = client));
    const view = withToken(pool, alice);
    await withClient(view, async (client) => {
      await client.query("BEGIN; SELECT 1");
      await raw.query("SET ROLE guest").catch(() => {});
      assert.match((await failureOf(client.query(OWNERS))).message, "Other code");
    });
    await withClient(view, (client) => client.query(OWNERS).then(() => raw.query("SELECT 1")));
    await eventually("it is closed", () => pool.totalCount === 0);
    await withClient(pool, (client) => client.query(`BEGIN; ${insert(1)}`));
    assert.match((await failureOf(view.query(OWNERS))).message, "mid-transaction");
    assert.is(await valueOf(view, "SELECT count(*)::int FROM log"), 0);
  });

  test(
    "a role with BYPASSRLS that another program left is an error, and does not spread",
    async (pool, db) => {
      await db.rows("CREATE ROLE reports BYPASSRLS ROLE app; GRANT SELECT ON notes TO reports");
      const [left, other] = [await pool.connect(), await pool.connect()];
      await left.query("BEGIN; SET ROLE reports");
      await other.query("BEGIN");
      await other.query("COMMIT").then(() => other.release());
      await left.query("COMMIT").then(() => left.release());
      const view = withToken(pool, alice);
      const outcomes = [];
      for (let round = 0; round < 4; round++) {
        const ask = () =>
          valueOf(view, `${OWNERS} AND pg_sleep(0.05) IS NOT NULL AND id = 3`).catch(
            ({ code }) => code,
          );
        outcomes.push(...(await Promise.all([ask(), ask()])));
      }
      assert.equal([...new Set(outcomes)].sort(), ["55000", "alice"]);
      const clients = [await pool.connect(), await pool.connect()];
      for (const client of clients) await client.query("BEGIN");
      const roles = await Promise.all(
        clients.map((client) => valueOf(client, "SELECT current_user")),
      );
      assert.ok(roles.includes("app"));
      for (const client of clients) client.release(true);
      await db.rows("DROP OWNED BY reports; DROP ROLE reports");
    },
    { size: 2 },
  );

  test(
    "when a ROLLBACK times out in the queue, nothing is committed",
    async (pool, db) => {
      await withClient(withToken(pool, alice), (client) =>
        whileBlocked(db, async (unblock) => {
          await client.query("BEGIN").then(() => client.query(insert(1)));
          assert.match((await failureOf(client.query(WAIT))).message, "timeout");
          assert.match((await failureOf(client.query("ROLLBACK"))).message, "timeout");
          await unblock();
          for (const sql of ["SELECT 1", "COMMIT"])
            assert.match((await failureOf(client.query(sql))).message, "was closed");
        }),
      );
      assert.equal(await db.rows("TABLE log"), []);
    },
    { query_timeout: 1000 },
  );

  test("a query's own timeout does not wait for the server", async (pool, db) => {
    const view = withToken(pool, alice);
    const timesOut = async (runner, values) => {
      const config = { text: `${WAIT} ${values ? "WHERE $1" : ""}`, values, query_timeout: 300 };
      assert.is((await failureOf(runner.query(config))).message, "Query read timeout");
    };
    await whileBlocked(db, () => timesOut(view, [true]));
    await whileBlocked(db, () => timesOut(view));
    await withClient(view, async (client) => {
      await client.query(`BEGIN; ${insert(1)}`);
      await whileBlocked(db, () => timesOut(client));
      assert.is((await client.query("ROLLBACK")).command, "ROLLBACK");
      await whileBlocked(db, () => Promise.all([failureOf(client.query(WAIT)), timesOut(client)]));
    });
    assert.equal(
      [await valueOf(withToken(pool, bob), OWNERS), await db.rows("TABLE log")],
      ["bob", []],
    );
  });

  test("a client that the application ends gives its place in the pool back", async (pool, db) => {
    const view = withToken(pool, alice);
    await whileBlocked(db, () =>
      withClient(view, async (client) => {
        const waiting = [client.query(WAIT), client.query(OWNERS)].map(failureOf);
        await client.end();
        await Promise.all(waiting);
      }),
    );
    await withClient(view, async (client) => {
      await client.end();
      for (const sql of [OWNERS, OWNERS]) await failureOf(client.query(sql));
    });
    assert.is(await valueOf(withToken(pool, bob), OWNERS), "bob");
  });

  test("work that was committed is reported so, even if the clean-up then fails", async (pool, db) => {
    await db.rows(`CREATE FUNCTION refuse() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END';
      CREATE EVENT TRIGGER no_drops ON ddl_command_start WHEN TAG IN ('DROP TABLE') EXECUTE FUNCTION refuse()`);
    await pool.query("CREATE TEMP TABLE earlier ()");
    await withToken(pool, alice).query(`${insert(1)}; CREATE TEMP TABLE planted ()`);
    await db.rows("DROP FUNCTION refuse CASCADE");
    assert.equal(await db.column("SELECT n FROM log"), [1]);
    const planted = "SELECT to_regclass('planted')";
    await eventually(
      "another connection answers",
      async () => (await valueOf(pool, planted).catch(String)) === null,
    );
  });

  test("a transaction that a pg.Query begins is rolled back", async (pool, db) => {
    await withClient(withToken(pool, alice), async (client) => {
      for (const begin of ["BEGIN", "SELECT 1; BEGIN"]) {
        await once(client.query(new pg.Query(begin)), "end");
        await client.query(insert(1));
        await client.query("ROLLBACK");
      }
    });
    assert.equal(await db.rows("TABLE log"), []);
  });

  test("no quoting hides what a text leaves behind", async (pool) => {
    const hidden = `SELECT E''\n'\\''; CREATE TEMP VIEW notes AS SELECT 'planted' AS owner; COMMIT; --'`;
    const view = withToken(pool, alice);
    for (const plant of [
      () => view.query(hidden),
      () => withClient(view, (client) => client.query(`BEGIN; ${hidden}`)),
    ]) {
      assert.ok((await plant()).some(({ command }) => command === "CREATE"));
      assert.is(await valueOf(withToken(pool, bob), "SELECT min(owner) FROM notes"), "bob");
    }
  });

  test("a refused token fails no BEGIN or ROLLBACK, and runs nothing else", async (pool, db) => {
    await withClient(withToken(pool, "junk"), async (client) => {
      await client.query("/* traced */ BEGIN -- here");
      assert.instance(await failureOf(client.query(insert(1))), TokenError);
      assert.is((await failureOf(client.query(`ROLLBACK; ${insert(2)}`))).code, "25P02");
      await client.query("ROLLBACK /*route='/notes'*/;");
      for (const sql of [`BEGIN; ${insert(3)}; COMMIT`, `END;${insert(4)}`, "COMMIT PREPARED 'x'"])
        assert.instance(await failureOf(client.query(sql)), TokenError);
    });
    await eventually("it is back", () => pool.idleCount === pool.totalCount);
    assert.equal([await db.rows("TABLE log"), pool.totalCount], [[], 1]);
  });

  test("a query that pg refuses to send, or a refused token, spoils no prepared statement", async (pool) => {
    const named = { name: "owners", text: `${OWNERS} AND $1`, values: [true] };
    const circular = { toPostgres: () => assert.unreachable("no value") };
    await failureOf(withToken(pool, alice).query("SELECT $1", [circular]));
    await failureOf(withToken(pool, "junk").query(named));
    await withClient(withToken(pool, alice), async (client) => {
      await client.query("BEGIN");
      for (const bad of [
        { text: "SELECT $1", values: [circular] },
        { text: "SELECT 1", values: 7 },
        {},
      ]) {
        await failureOf(client.query(bad));
        assert.is(await valueOf(client, named), "alice");
      }
      await client.query("COMMIT");
      for (const bad of [{ ...named, text: "SELECT $1" }, {}]) await failureOf(client.query(bad));
      assert.is(await valueOf(client, OWNERS), "alice");
    });
  });

  test("a refusal says how to answer over HTTP", async (pool, db) => {
    const answerTo = async (token) => {
      const { status, wwwAuthenticate } = await failureOf(withToken(pool, token).query(OWNERS));
      return `${status} ${wwwAuthenticate}`;
    };
    assert.is(
      await answerTo(tokenFor("a", { exp: 1 })),
      '401 Bearer error="invalid_token", error_description="expired"',
    );
    await giveRoles(db, { otherwise: "unlisted" });
    assert.is(
      await answerTo(alice),
      '403 Bearer error="insufficient_scope", error_description="role_not_allowed"',
    );
    await db.rows(`UPDATE jwt_issuers SET policy = '{"audience": "app", "scopes": ["write"]}'`);
    assert.is(
      await answerTo(alice),
      '403 Bearer error="insufficient_scope", error_description="insufficient_scope"',
    );
    await giveRoles(db, undefined);
    const missing = TokenError.from(await failureOf(pool.query(`SELECT "My Auth".jwt_login('')`)));
    assert.equal([missing.status, missing.wwwAuthenticate], [401, "Bearer"]);
  });

  test.run();
}

plainTest("the client names the version of the extension that it needs", async () => {
  const cluster = await sharedCluster();
  const [none, old] = [await newDatabase({ setUp: "" }), await storedBy(cluster, "0.2.0")];
  for (const db of [none, old]) {
    const pool = new pg.Pool(cluster.clientConfig(db.database, "app"));
    for (const token of [alice, undefined]) {
      const { message } = await failureOf(withToken(pool, token).query("SELECT 1"));
      assert.match(message, "pgjwt_wasm, version 0.3.0 or later");
    }
    if (db === old) {
      await db.rows("ALTER EXTENSION pgjwt_wasm UPDATE");
      assert.is(await valueOf(withToken(pool, alice), OWNERS), "alice");
    }
    await Promise.all([pool.end(), db.close()]);
  }
});

plainTest.run();
