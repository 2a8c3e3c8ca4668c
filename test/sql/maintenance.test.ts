// Whatever is done to the trust store's tables and indexes, no revoked token passes.

import * as assert from "uvu/assert";
import { HIDING_CHANGES, remakeJtiIndex, REWRITES } from "../support/alterations.ts";
import { assertRefused, assertValid, IN_WORKERS, sqlSuite } from "../support/database.ts";
import { waitsForLock } from "../support/servers.ts";
import { ISSUER, tenantDatabase, tokenFor, VISIBLE_OWNERS } from "../support/tenants.ts";

async function open() {
  const db = await tenantDatabase();
  await db.rows("SELECT jwt_revoke($1, 'stolen', 'mallory')", ISSUER);
  return db;
}

const test = sqlSuite("maintenance", open);
const good = tokenFor("alice", { jti: "own" });
const stolen = tokenFor("alice", { jti: "stolen" });
const LOGIN = "SELECT jwt_login($1)->>'sub'";
const VERDICTS = "SELECT coalesce((jwt_authenticate(t)).error, 'valid') FROM unnest($1::text[]) t";
const verdicts = (app) => app.column(VERDICTS, [good, stolen, tokenFor("mallory")]);
const TRUE_ANSWERS = ["valid", "revoked", "revoked"];

test("a login that waited for a rewrite gets the true answer", async () => {
  const db = await open();
  for (const rewrite of REWRITES) {
    for (const hasLoggedIn of [false, true]) {
      await db.another(async (app) => {
        if (hasLoggedIn) await verdicts(app);
        await db.rows(`BEGIN; ${rewrite}`);
        const commit = waitsForLock(db).then(() => db.rows("COMMIT"));
        const [answers] = await Promise.all([verdicts(app), commit]);
        assert.equal(answers, TRUE_ANSWERS, rewrite);
      }, "app");
    }
  }
  await db.close();
});

test("so does a transaction whose snapshot is older than the rewrite, and its workers", async () => {
  const db = await open();
  await db.another(async (app) => {
    await app.rows(IN_WORKERS);
    for (const rewrite of [...REWRITES, "VACUUM FULL jwt_revocations"]) {
      for (const level of ["REPEATABLE READ", "SERIALIZABLE"]) {
        await app.rows(`BEGIN ISOLATION LEVEL ${level}; SELECT 1`);
        await db.rows(rewrite);
        assert.equal(await verdicts(app), TRUE_ANSWERS, rewrite);
        await app.rows("SELECT set_config('pgjwt_wasm.token', $1, true)", stolen);
        await app.fails("28000", /revoked/, "SELECT count(*) FROM notes");
        await app.rows("ROLLBACK");
      }
    }
  }, "app");
  await db.close();
});

test("both tables are read at one moment", async () => {
  const db = await open();
  await db.another(async (app) => {
    await app.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
    await db.rows("UPDATE jwt_issuers SET enabled = false; TRUNCATE jwt_revocations");
    await app.fails("28000", /unknown_issuer/, LOGIN, stolen);
  }, "app");
  await db.close();
});

test("our own transaction's DDL does not mask another's rewrite", ({ db }) =>
  db.another(async (admin) => {
    await admin.rows("BEGIN; SELECT txid_current()");
    await db.rows("SELECT txid_current()");
    await admin.rows("DECLARE early CURSOR FOR SELECT (jwt_authenticate($1)).error", stolen);
    await db.rows(REWRITES[0]);
    await admin.rows(`ALTER TABLE jwt_revocations SET (fillfactor = 90);
      REINDEX TABLE jwt_revocations; DROP INDEX jwt_revocations_jti, jwt_revocations_subject;
      CREATE INDEX jwt_revocations_jti ON jwt_revocations (issuer, jti);
      CREATE INDEX jwt_revocations_subject ON jwt_revocations (issuer, subject)`);
    assert.is(await admin.value("FETCH early"), "revoked");
    await admin.rows("ROLLBACK");
  }));

test("with no rewrite, a transaction keeps its snapshot of the store", ({ db }) =>
  db.another(async (app) => {
    await app.rows("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
    await db.rows("SELECT jwt_revoke($1, subject => 'late')", ISSUER);
    assert.is(await app.value(LOGIN, tokenFor("late")), "late");
    await app.rows("COMMIT");
    await app.fails("28000", /revoked/, LOGIN, tokenFor("late"));
  }, "app"));

test("what could hide a row fails logins and identity functions, with the cause", async ({
  db,
}) => {
  await db.rows("SELECT jwt_login($1, false)", good);
  for (const [change, cause] of HIDING_CHANGES) {
    await db.rows(`BEGIN; SELECT jwt_subject(); ${change}`);
    for (const call of ["jwt_subject()", `jwt_login('${good}')`, `jwt_authenticate('${stolen}')`]) {
      await db.rows("SAVEPOINT s");
      const error = await db.fails("55000", cause, `SELECT ${call}`);
      assert.match(error.message, "is not as pgjwt_wasm created it");
      await db.rows("ROLLBACK TO s");
    }
    await db.rows("ROLLBACK");
    assert.is(await db.value("SELECT jwt_subject()"), "alice");
  }
  await db.rows("SELECT jwt_logout()");
});

test("an open connection notices another's change, and an index whose build failed", async () => {
  const db = await open();
  await db.another(async (app) => {
    await app.rows("SELECT jwt_login($1, false)", good);
    await db.rows(HIDING_CHANGES[2][0]);
    await app.fails("55000", /collation/, VISIBLE_OWNERS);

    await db.rows("SELECT jwt_revoke($1, 'stolen')", ISSUER);
    await db.rows("DROP INDEX jwt_revocations_jti");
    const unique = "UNIQUE INDEX CONCURRENTLY jwt_revocations_jti ON jwt_revocations (issuer, jti)";
    await db.fails("23505", /could not create/, `CREATE ${unique}`);
    await app.fails("55000", /not valid/, LOGIN, stolen);

    await db.rows(remakeJtiIndex("jwt_revocations (issuer DESC, jti DESC) INCLUDE (until)"));
    assert.equal(await verdicts(app), TRUE_ANSWERS);
  }, "app");
  await db.close();
});

test("logins go on through REINDEX CONCURRENTLY", async () => {
  const db = await open();
  let isDone = false;
  const reindex = async () => {
    for (let round = 0; round < 20; round++)
      await db.rows("REINDEX TABLE CONCURRENTLY jwt_revocations");
  };
  const logIn = async (app) => {
    while (!isDone) assert.equal(await verdicts(app), TRUE_ANSWERS);
  };
  await Promise.all([reindex().finally(() => (isDone = true)), db.another(logIn, "app")]);
  await db.close();
});

test("REINDEX TABLE deadlocks no login, whichever index is the older", async ({ db }) => {
  for (const index of ["jti", "subject"]) {
    await db.rows(`REINDEX INDEX CONCURRENTLY jwt_revocations_${index}`);
    await db.another((holder) =>
      db.another(async (next) => {
        await holder.rows("BEGIN");
        await holder.rows(LOGIN, good);
        const logInBehind = async () => {
          await waitsForLock(db);
          const [answers] = await Promise.all([
            verdicts(next),
            waitsForLock(db, 2).then(() => holder.rows("COMMIT")),
          ]);
          assert.equal(answers, TRUE_ANSWERS);
        };
        await Promise.all([db.rows("REINDEX TABLE jwt_revocations"), logInBehind()]);
      }),
    );
  }
});

test("the index without the time, as 0.2.0 has it, gives the same answers", async ({ db }) => {
  await db.rows(`BEGIN; DROP INDEX jwt_revocations_subject_time;
    INSERT INTO jwt_revocations VALUES ('${ISSUER}', NULL, 'once', to_timestamp(100))`);
  const errorAt = (iat) =>
    db.value("SELECT error FROM jwt_authenticate($1)", tokenFor("once", { iat }));
  assert.equal([await errorAt(100), await errorAt(101)], ["revoked", null]);
  await db.rows("ROLLBACK");
});

test("without NOT NULL, a missing value ends no revocation and trusts no issuer", async ({
  db,
}) => {
  const authenticate = (token) => db.row("SELECT * FROM jwt_authenticate($1)", token);
  await db.rows(`BEGIN;
    ALTER TABLE jwt_revocations ALTER until DROP NOT NULL, ALTER revoked_at DROP NOT NULL;
    UPDATE jwt_revocations SET until = NULL, revoked_at = NULL`);
  assertRefused(await authenticate(tokenFor("mallory", { iat: 1e9 })), "revoked");
  assertValid(await authenticate(good));
  await db.rows(`ALTER TABLE jwt_issuers ALTER keys DROP NOT NULL, DISABLE TRIGGER ALL;
    UPDATE jwt_issuers SET keys = NULL`);
  await db.fails("22023", /is NULL/, LOGIN, good);
  await db.rows("ROLLBACK");
});

test.run();
