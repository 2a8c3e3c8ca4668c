// The packed client with cursors and COPY streams that end badly.

import { once } from "node:events";
import { pipeline } from "node:stream/promises";
import { from as copyFrom, to as copyTo } from "pg-copy-streams";
import Cursor from "pg-cursor";
import QueryStream from "pg-query-stream";
import { withToken } from "pgjwt-wasm-client";
import * as assert from "uvu/assert";
import { failureOf, OWNERS, poolSuite, ROUTES, valueOf, withClient } from "../support/pools.ts";
import { tokenFor } from "../support/tenants.ts";

const [alice, bob] = [tokenFor("alice"), tokenFor("bob")];
const MANY = "SELECT generate_series(1, 1000000)";
const FEW = "SELECT DISTINCT owner FROM notes";
const ignore = () => {};
const drain = (stream) => stream.toArray();
/** It destroys the stream, as leaving a loop over it does. */
const readOnce = (stream) => stream.some(() => true);
const KILL = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
  WHERE datname = current_database() AND usename = 'app'`;

for (const route of ROUTES) {
  const test = poolSuite("streams", route, true);
  const assertRecovers = async (pool) =>
    assert.is(await valueOf(withToken(pool, bob), OWNERS), "bob");

  test("each kind runs as the token, outside a transaction too, and the client goes on", async (pool, db) => {
    await withClient(withToken(pool, alice), async (client) => {
      assert.equal(await drain(client.query(new QueryStream(FEW))), [{ owner: "alice" }]);
      assert.is((await drain(client.query(copyTo(`COPY (${FEW}) TO STDOUT`)))).join(""), "alice\n");
      await pipeline(["1\n"], client.query(copyFrom("COPY log (n) FROM STDIN")));
      assert.equal(await db.column("SELECT who FROM log"), ["alice"]);
      await readOnce(client.query(new QueryStream(MANY)));
      const cursor = client.query(new Cursor(MANY));
      await cursor.read(1).then(() => cursor.close());
      assert.is(await valueOf(client, OWNERS), "alice");
    });
    await withClient(withToken(pool, "junk"), async (client) => {
      for (const stream of [new QueryStream(FEW), copyTo(`COPY (${FEW}) TO STDOUT`)])
        assert.is((await failureOf(drain(client.query(stream)))).reason, "malformed_token");
    });
  });

  test("one that is closed at once is an error, and nothing of its transaction is committed", async (pool, db) => {
    for (const close of [
      (client) => client.query(new QueryStream(MANY)).destroy(),
      (client) => client.query(new Cursor(MANY)).close(),
      (client) => client.query(copyTo(`COPY (${MANY}) TO STDOUT`)).destroy(),
      (client) => client.query(copyFrom("COPY log (n) FROM STDIN")).on("error", ignore).destroy(),
    ]) {
      await withClient(withToken(pool, alice), async (client) => {
        // It waits behind these, and so is closed before it has started.
        for (const sql of ["BEGIN", "INSERT INTO log (n) VALUES (1)"])
          client.query(sql).catch(ignore);
        close(client);
        await failureOf(client.query(OWNERS));
        await client.query("COMMIT").catch(ignore);
      });
      await withClient(withToken(pool, alice), async (client) => {
        close(client);
        await client.query(OWNERS).catch(ignore);
      });
      await assertRecovers(pool);
    }
    assert.equal(await db.rows("TABLE log"), []);
  });

  test("a COPY whose last reply comes after its data is not taken for one", async (pool, db) => {
    await db.rows(`CREATE FUNCTION linger() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN RAISE NOTICE ''sent''; PERFORM pg_sleep(0.1); RETURN NULL; END';
      CREATE CONSTRAINT TRIGGER linger AFTER INSERT ON log INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION linger()`);
    await withClient(withToken(pool, alice), async (client) => {
      await drain(
        client.query(copyTo("COPY (INSERT INTO log (n) VALUES (1) RETURNING n) TO STDOUT")),
      );
      assert.is(await valueOf(client, OWNERS), "alice");
    });
    await db.rows("DROP FUNCTION linger CASCADE");
  });

  test("a COPY that is dropped half way is an error", async (pool) => {
    await withClient(withToken(pool, alice), async (client) => {
      await readOnce(client.query(copyTo(`COPY (${MANY}) TO STDOUT`)));
      assert.match((await failureOf(client.query(OWNERS))).message, "stream was closed");
    });
    await assertRecovers(pool);
  });

  test("one whose connection is lost gets an error", async (pool, db) => {
    const ways = [() => db.rows(KILL), (client) => client.connection.stream.destroy()];
    for (const lose of ways) {
      for (const use of [
        async (client, lost) => {
          const stream = client.query(new QueryStream(MANY));
          await once(stream, "readable").then(lost);
          await drain(stream);
        },
        async (client, lost) => {
          const stream = client.query(copyTo(`COPY (${MANY}) TO STDOUT`));
          await once(stream, "readable");
          await Promise.all([drain(stream), lost()]);
        },
        async (client, lost) => {
          const cursor = client.query(new Cursor(MANY));
          await cursor.read(1).then(lost);
          await cursor.read(1).finally(() => cursor.close());
        },
      ]) {
        await withClient(withToken(pool, alice), async (client) => {
          const lost = () =>
            Promise.all([new Promise((end) => client.once("end", end)), lose(client)]);
          await failureOf(use(client, lost));
          await failureOf(client.query(OWNERS));
        });
        await assertRecovers(pool);
      }
    }
  });

  test.run();
}
