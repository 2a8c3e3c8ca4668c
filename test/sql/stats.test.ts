import { join } from "node:path";
import * as assert from "uvu/assert";
import { run } from "../../loader/system/programs.ts";
import { extensionBuild, sqlSuite, startCluster } from "../support/database.ts";
import { ISSUER, issuerKey, tenantDatabase, tokenFor } from "../support/tenants.ts";

// The counts are the whole server's, so no other suite may share it.
const test = sqlSuite("jwt_stats", async () => tenantDatabase({ cluster: await startCluster() }));
const LOGIN = "SELECT jwt_login($1)";
const counts = (db) =>
  db.column(
    "SELECT concat_ws(' ', issuer, outcome, logins) FROM jwt_stats() ORDER BY issuer, outcome",
  );

test("it counts each login of every database once, whatever becomes of its transaction", async ({
  db,
}) => {
  assert.equal(await counts(db), []);
  const second = await tenantDatabase({ cluster: db.cluster });
  const many = `SELECT count(jwt_login($1)), count(jwt_subject()) FROM generate_series(1, 2000)`;
  await Promise.all([db, second].map((each) => each.rows(many, tokenFor("alice"))));
  await second.close();
  await db.rows(`BEGIN; SELECT jwt_begin('${tokenFor("bob")}'), jwt_subject(); ROLLBACK`);
  await db.rows("SELECT jwt_begin(NULL)");
  await db.rows("SELECT jwt_authenticate($1)", tokenFor("bob"));
  await db.fails("28000", /expired/, LOGIN, tokenFor("bob", { exp: 1 }));
  for (const iss of ["a", "b"]) await db.fails("28000", /unknown/, LOGIN, tokenFor("x", { iss }));
  assert.equal(await counts(db), [
    `${ISSUER} accepted 4001`,
    `${ISSUER} expired 1`,
    "unknown_issuer 2",
  ]);
});

test("pg_monitor may read it, and a schema-wide grant opens it to nobody else", async ({ db }) => {
  await db.rows(
    "CREATE ROLE watcher LOGIN IN ROLE pg_monitor; GRANT ALL ON ALL FUNCTIONS IN SCHEMA public TO app",
  );
  assert.equal(await db.another(counts, "watcher"), await counts(db));
  await db.another((app) => app.fails("42501", /jwt_stats/, "SELECT jwt_stats()"), "app");
});

test("past its room, logins are still counted, with no issuer", async ({ db }) => {
  const total = () => db.value("SELECT sum(logins)::int FROM jwt_stats()");
  const before = await total();
  const names = ["é".repeat(200), ...Array.from({ length: 300 }, (_, index) => `tenant ${index}`)];
  await db.rows(
    `SELECT jwt_trust(name, $2::text, '{"audience": "app"}') FROM unnest($1::text[]) name`,
    names,
    issuerKey.text,
  );
  await db.rows(
    "SELECT jwt_login(token) FROM unnest($1::text[]) token",
    names.map((iss) => tokenFor("x", { iss })),
  );
  assert.is(await total(), before + names.length);
  assert.is(await db.value("SELECT count(issuer)::int FROM jwt_stats()"), 192);
  assert.ok((await counts(db)).includes(`${"?".repeat(143)} accepted 1`));
});

/** A library whose loading takes all the shared memory that the server has spare. */
const GREEDY = `#include "postgres.h"
#include "fmgr.h"
#include "storage/shmem.h"
PG_MODULE_MAGIC;
void _PG_init(void) {
  for (Size size = 1 << 20; size >= 4096; size /= 2) while (ShmemAllocNoError(size) != NULL) {}
}`;

async function databaseWithNoSpareMemory(settings) {
  const db = await tenantDatabase({ cluster: await startCluster({}, settings) });
  const library = join(db.cluster.folder, "greedy.so");
  const args = ["-shared", "-fPIC", `-I${(await extensionBuild()).headers}`, "-xc", "-"];
  await run("gcc", [...args, "-o", library], { input: GREEDY });
  await db.rows(`LOAD '${library}'`);
  return db;
}

test("a server with no shared memory to spare takes logins, and says why it has no counts", async () => {
  const db = await databaseWithNoSpareMemory();
  assert.is((await db.value(LOGIN, tokenFor("alice"))).sub, "alice");
  // This would wait for any lock that the first connection's attempt has left held.
  await db.another(async (other) => {
    await other.client.query({ text: LOGIN, values: [tokenFor("bob")], query_timeout: 60_000 });
  });
  await db.fails("53200", /not counted/, "SELECT jwt_stats()");
  await db.fails("57014", /cancel/, "SELECT pg_cancel_backend(pg_backend_pid()), pg_sleep(5)");
  await db.close();
  db.cluster.dispose();
});

test("a server that preloads the library has reserved the memory", async () => {
  const db = await databaseWithNoSpareMemory({ shared_preload_libraries: "pgjwt_wasm" });
  await db.rows(LOGIN, tokenFor("alice"));
  assert.is(await db.value("SELECT sum(logins)::int FROM jwt_stats()"), 1);
  await db.close();
  db.cluster.dispose();
});

test.run();
