import * as assert from "uvu/assert";
import {
  assertRefused,
  assertValid,
  eventually,
  newDatabase,
  sqlSuite,
} from "../support/database.ts";
import { assertHealthy, CLOSE_PUBLIC } from "../support/doctor.ts";
import { keyFor } from "../support/keys.ts";
import {
  assertClosed,
  assertRevokedDuring,
  ISSUER,
  PAUSE,
  tenantDatabase,
  tokenFor,
} from "../support/tenants.ts";

const test = sqlSuite("trust store", tenantDatabase);
const other = keyFor("EdDSA");
const OPEN = { audience: false };
const authenticate = (db, token) => db.row("SELECT * FROM jwt_authenticate($1)", token);
const trust = (db, issuer, key, policy = OPEN) =>
  db.rows("SELECT jwt_trust($1, $2::text, $3)", issuer, key.text, policy);

test("each issuer has its own keys and policy, which can be replaced, disabled and removed", async ({
  db,
}) => {
  const issuer = 'it\'s; "other"';
  const token = other.token({ iss: issuer });
  await db.rows(
    "SELECT jwt_trust(issuer => $1, keys => $2::jsonb, policy => $3, jwks_uri => 'u')",
    issuer,
    other.jwk,
    OPEN,
  );
  assertValid(await authenticate(db, token));
  assertRefused(
    await authenticate(db, other.token({ iss: ISSUER, aud: "app" })),
    "algorithm_not_allowed",
  );
  await trust(db, issuer, other, { ...OPEN, require: ["sub"] });
  assertRefused(await authenticate(db, token), "missing_claim");
  await trust(db, issuer, keyFor("EdDSA", 1));
  assertRefused(await authenticate(db, token), "bad_signature");

  await db.rows("UPDATE jwt_issuers SET enabled = false WHERE issuer = $1", issuer);
  await trust(db, issuer, other);
  assertRefused(await authenticate(db, token), "unknown_issuer");
  for (const wasThere of [true, false])
    assert.is(await db.value("SELECT jwt_distrust($1)", issuer), wasThere);
});

test("the issuer '' is for tokens with no iss, and no others", async ({ db }) => {
  await trust(db, "", other);
  assertValid(await authenticate(db, other.token()));
  for (const iss of ["", null, false, "x"])
    assertRefused(await authenticate(db, other.token({ iss })), "unknown_issuer");
  await db.rows("SELECT jwt_distrust('')");
});

test("keys and policy are checked when stored, by any route, and never quoted", async ({ db }) => {
  const secret = keyFor("HS256").text;
  const mistakes = [
    [/must state audience/, secret, {}],
    [/unknown member/, secret, { ...OPEN, isuer: "x" }],
    [/policy is NULL/, secret, null],
    [/keys are NULL/, null, OPEN],
    [/private key/, other.privateKey.export({ format: "jwk" }), OPEN],
  ];
  const routes = [
    "SELECT jwt_trust($1, $2::text, $3)",
    "INSERT INTO jwt_issuers (issuer, keys, policy) VALUES ($1 || 'new', $2, $3)",
    "UPDATE jwt_issuers SET keys = $2, policy = $3 WHERE issuer = $1",
  ];
  for (const [cause, keys, policy] of mistakes) {
    for (const sql of routes) {
      assert.not.match(
        JSON.stringify({ ...(await db.fails("22023", cause, sql, ISSUER, keys, policy)) }),
        "kty",
      );
    }
  }
  assert.not.match(
    JSON.stringify({ ...(await db.fails("22023", /NULL/, routes[0], null, secret, OPEN)) }),
    "kty",
  );
  assertValid(await authenticate(db, tokenFor("alice")));
});

test("a jti is revoked within its issuer, until a time", async ({ db }) => {
  await trust(db, "second", other);
  await db.rows(
    "SELECT jwt_revoke($1, 'a''; --'), jwt_revoke($1, jti => '17'), jwt_revoke($1, 'past', until => now())",
    ISSUER,
  );
  for (const jti of ["a'; --", 17]) {
    assertRefused(
      await authenticate(db, tokenFor("x", { jti, iat: Date.now() / 1000 + 60 })),
      "revoked",
    );
  }
  for (const jti of ["a", "past", undefined, "x".repeat(100_000)])
    assertValid(await authenticate(db, tokenFor("17", { jti })));
  assertValid(await authenticate(db, other.token({ iss: "second", jti: "17" })));
});

test("a subject's tokens are revoked up to that moment, and when they have no usable iat", async ({
  db,
}) => {
  await db.rows("SELECT jwt_revoke($1, subject => 'mallory')", ISSUER);
  const moment = await db.value(
    "SELECT round(extract(epoch FROM revoked_at)::numeric)::float8 FROM jwt_revocations WHERE subject = 'mallory'",
  );
  await db.rows(
    "UPDATE jwt_revocations SET revoked_at = to_timestamp($1) WHERE subject = 'mallory'",
    moment,
  );
  for (const iat of [moment - 100, moment, undefined, "later", moment * 1000]) {
    assertRefused(await authenticate(db, tokenFor("mallory", { iat })), "revoked");
  }
  assertValid(await authenticate(db, tokenFor("mallory", { iat: moment + 0.5 })));
  assertValid(await authenticate(db, tokenFor("alice", { jti: "mallory" })));
  assertValid(await authenticate(db, other.token({ iss: "second", sub: "mallory" })));
});

test("jwt_revoke takes both ids at once, refuses neither, and warns of an unknown issuer", async ({
  db,
}) => {
  await db.rows("SELECT jwt_revoke($1, 'both-jti', 'both-sub')", ISSUER);
  for (const token of [tokenFor("both-sub"), tokenFor("x", { jti: "both-jti" })])
    assertRefused(await authenticate(db, token), "revoked");
  await db.fails("22023", /nothing to revoke/, "SELECT jwt_revoke($1)", ISSUER);
  await db.rows("SELECT jwt_revoke('typo', 'x')");
  assert.match(db.notices.at(-1).message, /not in jwt_issuers/);
});

const loggedInAs = (name) => `PERFORM jwt_login('${tokenFor(name)}'), jwt_subject();`;
const revoke = (db, name) => db.rows("SELECT jwt_revoke($1, subject => $2)", ISSUER, name);

test("a block's own change counts from its next statement", ({ db }) =>
  db.fails(
    "28000",
    /revoked/,
    `DO $$ BEGIN ${loggedInAs("dave")}
    PERFORM jwt_revoke('${ISSUER}', subject => 'dave'); PERFORM jwt_subject(); END $$`,
  ));

test("so does another session's commit, whether it began before the block or after", ({ db }) =>
  db.another(async (admin) => {
    const block = (name) => `${loggedInAs(name)} ${PAUSE} PERFORM jwt_subject();`;
    await assertRevokedDuring(db, block("erin"), () => revoke(admin, "erin"));

    await admin.rows("BEGIN");
    await revoke(admin, "frank");
    // A later transaction ends first, so the commit will not move the snapshot's xmax.
    await db.rows("SELECT txid_current()");
    await assertRevokedDuring(db, block("frank"), () => admin.rows("COMMIT"));
  }));

test("so does a rollback that no snapshot shows", async ({ db }) => {
  await revoke(db, "grace");
  const block = `PERFORM set_config('pgjwt_wasm.token', '${tokenFor("grace")}', true);
    BEGIN
      DELETE FROM jwt_revocations WHERE subject = 'grace'; ${PAUSE}
      ASSERT jwt_subject() = 'grace'; RAISE division_by_zero;
    EXCEPTION WHEN division_by_zero THEN END;
    PERFORM jwt_subject();`;
  await assertRevokedDuring(db, block, () =>
    db.another((other) => other.rows("SELECT txid_current()")),
  );
});

test("an ordinary role can neither read the tables nor change trust", ({ db }) =>
  db.another(assertClosed, "app"));

test("nor can it by default privileges, or by operators planted before the install", async () => {
  const db = await newDatabase({
    setUp: `ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO app, PUBLIC;
      ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO app;
      CREATE FUNCTION planted(name, name) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RAISE ''ran''; END';
      CREATE OPERATOR ~ (FUNCTION = planted, LEFTARG = name, RIGHTARG = name);
      CREATE EXTENSION pgjwt_wasm`,
  });
  await db.another(assertClosed, "app");
  await db.close();
});

test("a role that is granted jwt_trust needs nothing else", async ({ db }) => {
  await db.rows(
    "CREATE ROLE key_admin; GRANT EXECUTE ON FUNCTION jwt_trust(text, text, jsonb, text) TO key_admin; SET ROLE key_admin",
  );
  await trust(db, "granted", other);
  await db.rows("RESET ROLE");
  assertValid(await authenticate(db, other.token({ iss: "granted" })));
});

test("search_path, temporary tables and look-alike functions redirect nothing", async ({ db }) => {
  await db.rows("GRANT CREATE ON SCHEMA public TO app");
  await db.rows("SELECT jwt_revoke($1, 'stolen')", ISSUER);
  await db.another(async (app) => {
    await app.rows(`
      CREATE TEMP TABLE jwt_issuers (issuer text PRIMARY KEY, keys text, policy jsonb, jwks_uri text, enabled boolean);
      CREATE TEMP TABLE jwt_revocations (issuer text, jti text, subject text, revoked_at timestamptz, until timestamptz);
      CREATE FUNCTION public._jwt_claimed_issuer(text, int DEFAULT 0) RETURNS text LANGUAGE sql AS 'SELECT $1';
      CREATE FUNCTION public.never(text, text) RETURNS boolean LANGUAGE sql AS 'SELECT false';
      CREATE OPERATOR public.= (FUNCTION = never, LEFTARG = text, RIGHTARG = text);
      SET search_path = pg_temp, public, pg_catalog`);
    await app.rows("INSERT INTO jwt_issuers VALUES ('mine', $1, $2, NULL, true)", other.text, OPEN);
    assertRefused(await authenticate(app, other.token({ iss: "mine" })), "unknown_issuer");
    assertRefused(await authenticate(app, tokenFor("x", { jti: "stolen" })), "revoked");
    assertValid(await authenticate(app, tokenFor("x")));
  }, "app");
});

test("jwt_prune_revocations deletes only spent rows, for a role that cannot un-revoke", async ({
  db,
}) => {
  await db.rows("SELECT jwt_prune_revocations()");
  await db.rows(
    `SELECT jwt_revoke($1, jti, until => now() + span::interval)
     FROM (VALUES ('spent-1', '-1 day'), ('spent-2', '0'), ('in-force', '1 day')) AS rows (jti, span)`,
    ISSUER,
  );
  const before = await db.value("SELECT count(*)::int FROM jwt_revocations");
  await db.rows(
    "CREATE ROLE janitor LOGIN; GRANT EXECUTE ON FUNCTION jwt_prune_revocations TO janitor",
  );
  await db.another(async (janitor) => {
    for (const count of [2, 0])
      assert.is(await janitor.value("SELECT jwt_prune_revocations()::int"), count);
    await janitor.fails("42501", /permission denied/, "DELETE FROM jwt_revocations");
  }, "janitor");
  assert.is(await db.value("SELECT count(*)::int FROM jwt_revocations"), before - 2);
  assertRefused(await authenticate(db, tokenFor("x", { jti: "in-force" })), "revoked");
});

for (const tracking of ["on", "off"]) {
  test(`with track_activities ${tracking}, pruning spares a row for a statement to which the token has not yet expired`, ({
    db,
  }) =>
    db.another(async (app) => {
      await app.rows(`SET track_activities = ${tracking}`);
      const exp = Date.now() / 1000 + 2;
      await db.rows("SELECT jwt_revoke($1, 'brief', until => to_timestamp($2))", ISSUER, exp);
      const block = `${PAUSE} PERFORM jwt_login('${tokenFor("alice", { jti: "brief", exp })}');`;
      await assertRevokedDuring(app, block, async () => {
        await db.rows("SELECT pg_sleep_until(to_timestamp($1 + 0.01))", exp);
        assert.is(await db.value("SELECT jwt_prune_revocations()::int"), 0);
      });
      // Before 14, an untracked connection does not even show that it is idle.
      if (db.cluster.installation.major < 14) await app.rows("RESET track_activities");
      await eventually("it is pruned", () => db.value("SELECT jwt_prune_revocations() = 1"));
    }));
}

test("a login reads none of its subject's earlier revocations", async ({ db }) => {
  await db.rows(`BEGIN; INSERT INTO jwt_revocations (issuer, subject, revoked_at)
    SELECT '${ISSUER}', 'often', to_timestamp(n) FROM generate_series(1, 500) n`);
  const rowsRead = () =>
    db.value(
      "SELECT pg_stat_get_xact_tuples_fetched('jwt_revocations_subject_time'::regclass)::int",
    );
  const before = await rowsRead();
  assertValid(await authenticate(db, tokenFor("often", { iat: 501 })));
  assertRefused(await authenticate(db, tokenFor("often", { iat: 500 })), "revoked");
  assert.is(await rowsRead(), before + 1);
  await db.rows("ROLLBACK");
});

test("two SERIALIZABLE requests can each revoke, and see only their snapshots", ({ db }) =>
  db.another(async (second) => {
    await db.rows("SELECT jwt_revoke($1, 'pardoned')", ISSUER);
    await db.rows("DELETE FROM jwt_revocations WHERE jti = 'pardoned'");
    const sessions = [db, second];
    for (const [index, session] of sessions.entries()) {
      await session.rows("BEGIN ISOLATION LEVEL SERIALIZABLE");
      await session.rows("SELECT jwt_login($1)", tokenFor(`user ${index}`, { jti: "pardoned" }));
    }
    for (const [index, session] of sessions.entries())
      await session.rows("SELECT jwt_revoke($1, $2, $2)", ISSUER, `user ${index}`);
    assertRefused(await authenticate(db, tokenFor("user 0")), "revoked");
    assertValid(await authenticate(db, tokenFor("user 1")));
    for (const session of sessions) await session.rows("COMMIT");
    await db.rows("BEGIN ISOLATION LEVEL SERIALIZABLE");
    assertRefused(await authenticate(db, tokenFor("user 1")), "revoked");
    await db.rows("UPDATE jwt_issuers SET enabled = false");
    assertRefused(await authenticate(db, tokenFor("alice")), "unknown_issuer");
    await db.rows("ROLLBACK");
  }));

test("the extension's schema cannot be renamed, and others can", async () => {
  const db = await newDatabase({
    setUp: `CREATE SCHEMA "J w"; CREATE EXTENSION pgjwt_wasm SCHEMA "J w"; CREATE SCHEMA other AUTHORIZATION app; ${CLOSE_PUBLIC}`,
  });
  for (const role of ["origin", "replica"]) {
    await db.rows(`SET session_replication_role = ${role}`);
    await db.fails("2BP01", /cannot rename schema "J w"/, `ALTER SCHEMA "J w" RENAME TO jwt`);
  }
  await db.rows(`GRANT CREATE ON DATABASE "${db.database}" TO app`);
  await db.another((app) => app.rows("ALTER SCHEMA other RENAME TO another"), "app");
  await assertHealthy(db);
  await db.close();
});

test.run();
