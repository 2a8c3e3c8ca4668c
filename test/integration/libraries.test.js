// The packed client under Drizzle, Kysely and Prisma, on strict connections, directly and through
// PgBouncer.

import { pipeline } from "node:stream/promises";
import { inspect } from "node:util";
import { PrismaPg } from "@prisma/adapter-pg";
import { eq, lt } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import { integer, pgTable, text } from "drizzle-orm/pg-core";
import { Kysely, PostgresDialect } from "kysely";
import pg from "pg";
import { from as copyFrom } from "pg-copy-streams";
import Cursor from "pg-cursor";
import { TokenError, withToken } from "pgjwt-wasm-client";
import * as assert from "uvu/assert";
import { sqlSuite } from "../support/database.ts";
import { startPgBouncer } from "../support/pgbouncer.ts";
import { times } from "../../sdk/test/support/random.ts";
import { makeStrict } from "../support/requests.ts";
import { tenantDatabase, tokenFor } from "../support/tenants.ts";
import generated from "./generated/index.js";
import { failureOf, IN_OWN_SCHEMA } from "./support.js";

const USERS = 40;
const ROWS = 3 * USERS;
const notes = pgTable("notes", { id: integer(), owner: text() });
const kyselyOn = (pool) => new Kysely({ dialect: new PostgresDialect({ pool, cursor: Cursor }) });

/** Each gives ways to read the notes: alone, by a unique key, and in a transaction. */
const LIBRARIES = {
  Drizzle(pool) {
    const db = drizzle(pool);
    const all = (runner) => runner.select().from(notes).where(lt(notes.id, ROWS));
    return {
      alone: async () => all(db),
      byId: async (id) => db.select().from(notes).where(eq(notes.id, id)),
      inTransaction: () =>
        db.transaction((outer) => outer.transaction(async (inner) => all(inner)), {
          isolationLevel: "repeatable read",
        }),
      close() {},
    };
  },
  Kysely(pool) {
    const db = kyselyOn(pool);
    const all = (runner) => runner.selectFrom("notes").selectAll().execute();
    return {
      alone: () => all(db),
      byId: (id) => db.selectFrom("notes").selectAll().where("id", "=", id).execute(),
      inTransaction: () => db.transaction().setIsolationLevel("repeatable read").execute(all),
      close: () => db.destroy(),
    };
  },
  Prisma(pool) {
    const db = new generated.PrismaClient({ adapter: new PrismaPg(pool) });
    const options = { isolationLevel: "RepeatableRead", maxWait: 600_000, timeout: 600_000 };
    return {
      alone: () => db.notes.findMany(),
      // Prisma merges concurrent calls of this one.
      byId: async (id) => [await db.notes.findUnique({ where: { id } })].filter(Boolean),
      inTransaction: () => db.$transaction((inner) => inner.notes.findMany(), options),
      close: () => db.$disconnect(),
    };
  },
};

for (const route of ["directly", "through PgBouncer"]) {
  let pool, bouncer;
  const test = sqlSuite(`libraries, ${route}`, async () => {
    const db = await tenantDatabase({ setUp: IN_OWN_SCHEMA });
    await db.rows(`TRUNCATE notes; INSERT INTO notes SELECT id, 'user-' || id % ${USERS} FROM generate_series(0, ${ROWS - 1}) id;
      CREATE TABLE log (n int, who text DEFAULT jwt_subject()); GRANT INSERT ON log TO app`);
    await makeStrict(db);
    bouncer = route === "directly" ? undefined : await startPgBouncer(db);
    pool = new pg.Pool({
      ...(bouncer?.config ?? db.cluster.clientConfig(db.database, "app")),
      max: 2,
    });
    return db;
  });
  test.after(() => pool.end().then(() => bouncer?.stop()));

  for (const [name, open] of Object.entries(LIBRARIES)) {
    test(`${name}: a thousand interleaved requests on a pool of two each see only their own rows`, async () => {
      const tokens = times(USERS, (user) => tokenFor(`user-${user}`));
      await Promise.all(
        times(1000, async (index) => {
          // The last is anonymous.
          const user = index % (USERS + 1);
          const library = open(withToken(pool, tokens[user]));
          const owned = user < USERS ? [user, user + USERS, user + 2 * USERS] : [];
          const idsOf = (rows) =>
            rows
              .flat()
              .map(({ id }) => id)
              .sort((a, b) => a - b);
          const reads = [
            async () => assert.equal(idsOf(await library.alone()), owned),
            async () => assert.equal(idsOf(await library.inTransaction()), owned),
            async () =>
              assert.equal(
                idsOf(await Promise.all([user % USERS, (user + 1) % USERS].map(library.byId))),
                owned.slice(0, 1),
              ),
          ];
          await reads[index % 3]();
          await library.close();
        }),
      );
    });

    test(`${name}: a refused token is a TokenError, and is not in the error`, async () => {
      const library = open(withToken(pool, tokenFor("user-1", { exp: 1 })));
      for (const read of [library.alone, library.inTransaction, () => library.byId(1)]) {
        const error = await failureOf(read());
        assert.equal(
          [TokenError.from(error)?.code, TokenError.from(error)?.reason],
          ["28000", "expired"],
          inspect(error),
        );
        assert.not.match(inspect(error, { depth: null, showHidden: true }), "eyJ");
      }
      await library.close();
    });
  }

  test("cursors and COPY run as the token, and an abandoned one holds up nobody", async ({
    db,
  }) => {
    const view = withToken(pool, tokenFor("user-1"));
    const streamed = async (source) => {
      const ids = [];
      for await (const { id } of kyselyOn(source).selectFrom("notes").selectAll().stream(2))
        ids.push(id);
      return ids;
    };
    assert.equal(await streamed(view), [1, 41, 81]);
    assert.is((await failureOf(streamed(withToken(pool, "junk")))).reason, "malformed_token");

    const [writer, ...others] = [await view.connect(), await view.connect()];
    await writer.query("BEGIN");
    await pipeline(["1\n"], writer.query(copyFrom("COPY log (n) FROM STDIN")));
    await writer.query("COMMIT");
    assert.equal(await db.rows("TABLE log"), [{ n: 1, who: "user-1" }]);

    for (const client of [writer, ...others]) {
      await client.query(new Cursor("TABLE notes")).read(1);
      client.release();
    }
    assert.equal(await streamed(withToken(pool, tokenFor("user-2"))), [2, 42, 82]);
  });

  test.run();
}
