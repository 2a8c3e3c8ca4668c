// What cuts a call short must leave the connection usable, and its caches right.

import { join } from "node:path";
import * as assert from "uvu/assert";
import { writeTree } from "../../../loader/system/files.ts";
import { run } from "../../../loader/system/programs.ts";
import { buildFixture } from "../../../sdk/test/support/fixtures.ts";
import {
  buildVariant,
  eventually,
  newDatabase,
  installExtension,
  sqlSuite,
} from "../../support/database.ts";
import { jwks, keyFor, tampered, TestKey } from "../../support/keys.ts";

const test = sqlSuite("faults");
const KEYS = ["RS256", "ES256", "EdDSA", "HS256"].map((alg) => keyFor(alg));

/** Also makes the keys hot, so that the next fault has caches to spoil. */
async function assertVerdictsAreRight(db) {
  for (const key of KEYS) {
    const sql = `SELECT DISTINCT valid FROM generate_series(1, 105) i, jwt_verify($1 || left('', i), $2::text, $3)`;
    assert.equal(await db.column(sql, key.token(), key.text, key.alg), [true]);
    assert.equal(await db.column(sql, tampered(key.token()), key.text, key.alg), [false]);
  }
}

test("statement_timeout, at any point of parsing, caching and filling tables", async ({ db }) => {
  const key = keyFor("ES512");
  const sql = `SELECT count(jwt_validate($1, $2 || repeat(' ', i / 105))) FROM (SELECT generate_series(1, 1e9::int) i) s`;
  for (let timeout = 2; timeout < 60; timeout += 3) {
    await db.rows(`BEGIN; SET LOCAL statement_timeout = ${timeout}`);
    await db.fails("57014", /statement timeout/, sql, key.token(), key.text);
    await db.rows("ROLLBACK");
    await assertVerdictsAreRight(db);
  }
});

test("a cancel ends a long call from inside the module", async ({ db }) => {
  const pid = await db.value("SELECT pg_backend_pid()");
  const key = keyFor("EdDSA");
  await db.rows("SET client_min_messages = debug1");
  // A fresh instance shows that the cancel unwound through the guest. It nearly always does.
  await eventually("a cancel lands inside the module", async () => {
    const sql =
      "SELECT count(jwt_verify_bytes(m, $1, $2::text, 'EdDSA' || left('', generate_series))) FROM CAST(repeat('x', 2e6::int) AS bytea) m, generate_series(1, 1e4::int)";
    const call = db.fails(
      "57014",
      /user request/,
      sql,
      key.sign("other"),
      jwks(...Array(16).fill(key.jwk)),
    );
    let hasEnded = false;
    const noteEnd = () => (hasEnded = true);
    call.then(noteEnd, noteEnd);
    await db.another(async (other) => {
      const isActive =
        "SELECT clock_timestamp() - query_start > '50 ms' AND state = 'active' FROM pg_stat_activity WHERE pid = $1";
      await eventually("the call runs", () => other.value(isActive, pid));
      // PostgreSQL drops a cancel that arrives between two messages of one query.
      await eventually("the call ends", async () => {
        await other.rows("SELECT pg_cancel_backend($1)", pid);
        return hasEnded;
      });
    });
    await call;
    db.notices.length = 0;
    await assertVerdictsAreRight(db);
    return db.notices.some(({ message }) => message.startsWith("starting pgjwt_wasm"));
  });
  await db.rows("RESET client_min_messages");
});

test("a trap, and the module running out of memory", async () => {
  await installExtension(await buildVariant("faults"));
  const db = await newDatabase({ setUp: "CREATE EXTENSION fixture_jwt_faults" });
  const large = JSON.stringify({
    keys: KEYS.map(({ jwk }) => jwk),
    padding: Array(400_000).fill(0),
  });
  await assertVerdictsAreRight(db);
  await db.fails("38000", /unreachable/, "SELECT trap_inside_region()");
  await assertVerdictsAreRight(db);
  await db.fails("53200", /out of memory/, "SELECT jwt_inspect_keys($1::text)", large);
  await assertVerdictsAreRight(db);
  await db.close();
});

test("another sandboxed extension shares a connection, and not its faults", async ({ db }) => {
  await installExtension(await buildFixture("faults"));
  await db.rows("CREATE EXTENSION fixture_faults");
  await assertVerdictsAreRight(db);
  await db.fails("38000", /unreachable/, "SELECT reach_unreachable()");
  await assertVerdictsAreRight(db);
});

test("a call that fills the arena to its end leaves the room above it alone", async () => {
  await installExtension(await buildVariant("faults"));
  const db = await newDatabase({ setUp: "CREATE EXTENSION fixture_jwt_faults" });
  await assertVerdictsAreRight(db);
  assert.equal(await db.column("SELECT fill_arena(32) FROM generate_series(1, 3)"), [1, 2, 3]);
  await assertVerdictsAreRight(db);
  await db.fails("53200", /out of memory/, "SELECT fill_arena(0)");
  await db.close();
});

(process.platform === "linux" ? test : test.skip)(
  "the server running out of memory in a call",
  ({ db }) =>
    db.another(async (session) => {
      await db.rows("CREATE TABLE big AS SELECT repeat('x', 3e7::int)::bytea AS message");
      await assertVerdictsAreRight(session);
      // The backend lowers its own limit, so that unpacking the message fails under the guest.
      const status = await session.value("SELECT pg_read_file('/proc/self/status', 0, 9999)");
      const limit = (Number(/VmSize:\s+(\d+)/.exec(status)[1]) + 10_000) * 1024;
      const pid = await session.value("SELECT pg_backend_pid()");
      await db.rows(`COPY (SELECT WHERE false) TO PROGRAM 'prlimit --pid ${pid} --as=${limit}'`);
      const sql = "SELECT jwt_verify_bytes(message, '', $1::text, 'RS256') FROM big";
      await session.fails("53200", /out of memory/, sql, KEYS[0].text);
      await assertVerdictsAreRight(session);
    }),
);

test("thirty-two clients get no wrong verdict while keys rotate", async ({ db }) => {
  const keys = ["ES256", "ES256", "EdDSA", "EdDSA"].map((alg) => new TestKey(alg));
  await db.rows("CREATE TABLE tokens (id int, keys text, token text)");
  for (const [id, key] of keys.entries()) {
    // They all share one kid, so only their bytes tell the documents apart.
    const row = [id, jwks({ ...key.jwk, kid: "k" }), key.token({ iss: "rotating" }, { kid: "k" })];
    await db.rows("INSERT INTO tokens VALUES ($1, $2, $3)", ...row);
  }
  const rotate = (id) =>
    db.rows(
      `SELECT jwt_trust('rotating', keys, '{"audience": false}') FROM tokens WHERE id = $1`,
      id,
    );
  await rotate(0);

  const { cluster } = db;
  // A wrong verdict divides by zero, which fails the run.
  writeTree(cluster.folder, {
    "rotation.sql": `\\set id random(0, 3)
      SELECT 1 / ((jwt_authenticate(token)).valid = (t.keys = i.keys))::int FROM tokens t, jwt_issuers i WHERE id = :id;\n`,
  });
  const args = [
    "-n",
    "-c",
    "32",
    "-t",
    "300",
    "-M",
    "prepared",
    "-f",
    join(cluster.folder, "rotation.sql"),
  ];
  let isDone = false;
  let rotations = 0;
  const [output] = await Promise.all([
    run(join(cluster.installation.bindir, "pgbench"), args, {
      env: cluster.environment(db.database),
    }).finally(() => (isDone = true)),
    (async () => {
      while (!isDone) await rotate(++rotations % keys.length);
    })(),
  ]);
  assert.match(output, "processed: 9600/9600");
  assert.ok(rotations > keys.length);
});

test.run();
