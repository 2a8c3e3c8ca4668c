// Logging in, and reading the identity, as an ordinary role.

import * as assert from "uvu/assert";
import {
  assertRefused,
  assertValid,
  eventually,
  IN_WORKERS,
  sqlSuite,
} from "../support/database.ts";
import { keyFor, tampered } from "../support/keys.ts";
import { ISSUER, tenantDatabase, tokenFor, VISIBLE_OWNERS } from "../support/tenants.ts";

const suite = sqlSuite("identity", tenantDatabase);
/** Each test has a new connection as `app`, which has not loaded the library. */
const test = (title, body) => suite(title, ({ db }) => db.another((app) => body(app, db), "app"));
const [alice, bob] = [tokenFor("alice"), tokenFor("bob")];

const login = (app, token, local = false) => app.value("SELECT jwt_login($1, $2)", token, local);
const subject = (app) => app.value("SELECT jwt_subject()");
const IDENTITY = `SELECT jwt_claims() claims, jwt_claim('a', '0', 'b') claim, jwt_has_scope('read') scope,
  jwt_issuer() issuer, jwt_subject() subject, jwt_subject_uuid() uuid`;
const NOBODY = { claims: null, claim: null, scope: false, issuer: null, subject: null, uuid: null };

test("the identity functions, before a login, during it and after a logout", async (app) => {
  assert.equal(await app.row(IDENTITY), NOBODY);
  assert.equal(await app.column(VISIBLE_OWNERS), []);
  const sub = "0A1B2C3D-0000-4000-8000-00000000000f";
  const claims = await login(app, tokenFor(sub, { a: [{ b: "deep" }], scp: ["x", "read"] }));
  assert.equal(await app.row(IDENTITY), {
    claims,
    claim: "deep",
    scope: true,
    issuer: ISSUER,
    subject: sub,
    uuid: sub.toLowerCase(),
  });
  const misses =
    "SELECT jwt_claim('none') a, jwt_claim(VARIADIC NULL::text[]) b, jwt_has_scope('rea') c, jwt_has_scope('reed') d, jwt_has_scope(NULL) e";
  assert.equal(await app.row(misses), { a: null, b: null, c: false, d: false, e: false });
  await app.rows("SELECT jwt_logout()");
  assert.equal(await app.row(IDENTITY), NOBODY);
});

test("a subject may be a number, and is a uuid only if it is one", async (app) => {
  const cases = [
    [42, "42"],
    ["auth0|1", "auth0|1"],
    ["g".repeat(8) + "-0000".repeat(4) + "0".repeat(8)],
    ["0".repeat(36)],
    [undefined, null],
    [{}, null],
  ];
  for (const [sub, expected = sub] of cases) {
    await login(app, tokenFor(sub));
    assert.equal(await app.row("SELECT jwt_subject() s, jwt_subject_uuid() u"), {
      s: expected,
      u: null,
    });
  }
});

test("a local login ends with its transaction, and gives way to the session's", async (app) => {
  for (const outer of [null, "bob"]) {
    if (outer) await login(app, bob);
    for (const end of ["COMMIT", "ROLLBACK"]) {
      await app.rows("BEGIN");
      await app.rows("SELECT jwt_login($1)", alice);
      assert.equal(await app.column(VISIBLE_OWNERS), ["alice"]);
      await app.rows(end);
      assert.is(await subject(app), outer);
    }
  }
});

test("Bearer and outer white space are stripped", async (app) => {
  for (const text of [`Bearer ${alice}`, ` bEARER  ${alice}\r\n`, `\t${alice}`]) {
    assert.is((await login(app, text)).sub, "alice");
    assert.is(await app.value("SHOW pgjwt_wasm.token"), alice);
  }
  for (const text of [null, "", " ", "Bearer "])
    await app.fails("28000", /missing_token/, "SELECT jwt_login($1)", text);
});

test("setting the token by hand forges nothing, and SHOW ALL leaves it out", async (app) => {
  const set = (token) => app.rows("SELECT set_config('pgjwt_wasm.token', $1, false)", token);
  await set(alice);
  assert.is(await subject(app), "alice");
  assert.not.match(
    JSON.stringify([await app.rows("SHOW ALL"), await app.rows("TABLE pg_settings")]),
    "eyJ",
  );
  const [header, , signature] = alice.split(".");
  const forgeries = [
    [[header, bob.split(".")[1], signature].join("."), /bad_signature/],
    [keyFor("ES256", 1).token({ iss: ISSUER, aud: "app", sub: "bob" }), /bad_signature/],
    [tokenFor("bob", { aud: "other" }), /wrong_audience/],
    [tampered(alice), /unknown_issuer/],
    ['{"sub": "bob"}', /malformed_token/],
  ];
  for (const [token, cause] of forgeries) {
    await set(token);
    for (const sql of [VISIBLE_OWNERS, "SELECT jwt_has_scope('x')", "SELECT jwt_claim('sub')"])
      await app.fails("28000", cause, sql);
    await app.fails("28000", cause, "SELECT jwt_login($1)", token);
  }
});

test("jwt_authenticate gives a row, and logs nobody in", async (app) => {
  const result = await app.row("SELECT * FROM jwt_authenticate($1)", alice);
  assertValid(result);
  assert.equal(
    [result.claims.sub, result.header, await subject(app)],
    ["alice", { alg: "ES256" }, null],
  );
  for (const iss of [
    ISSUER.slice(0, -1),
    undefined,
    "",
    1,
    [ISSUER],
    "' OR true --",
    "x".repeat(100_000),
  ]) {
    assertRefused(
      await app.row("SELECT * FROM jwt_authenticate($1)", tokenFor("x", { iss })),
      "unknown_issuer",
    );
  }
  assertRefused(await app.row("SELECT * FROM jwt_authenticate(NULL)"), "missing_token");
});

test("rollback to a savepoint, an exception block, and DISCARD ALL", async (app) => {
  await login(app, alice);
  await app.rows("BEGIN; SAVEPOINT s");
  await login(app, bob, true);
  assert.is(await subject(app), "bob");
  await app.rows("ROLLBACK TO s");
  assert.is(await subject(app), "alice");
  await app.rows(`COMMIT; DO $$ BEGIN
    BEGIN PERFORM jwt_login('${bob}'); ASSERT jwt_subject() = 'bob'; RAISE division_by_zero;
    EXCEPTION WHEN division_by_zero THEN ASSERT jwt_subject() = 'alice'; END; END $$`);
  await app.rows("DISCARD ALL");
  assert.is(await subject(app), null);
});

test("cached plans and an index see each new identity", async (app, db) => {
  await db.rows(`CREATE INDEX by_owner ON notes (owner);
    CREATE FUNCTION who() RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE AS 'BEGIN RETURN jwt_subject(); END'`);
  await app.rows(`SET plan_cache_mode = force_generic_plan; PREPARE owners AS ${VISIBLE_OWNERS}`);
  for (const name of ["nobody", "alice", "bob", "alice"]) {
    await login(app, tokenFor(name));
    assert.equal(await app.column("EXECUTE owners"), name === "nobody" ? [] : [name]);
    assert.is(await app.value("SELECT who()"), name);
  }
  assert.match(
    (await app.column("EXPLAIN EXECUTE owners")).join(),
    /Index Cond: \(owner = jwt_subject\(\)\)/,
  );
  await db.rows("DROP INDEX by_owner");
});

test("parallel workers", async (app) => {
  await app.rows(`${IN_WORKERS}; BEGIN`);
  for (const name of ["alice", "bob"]) {
    await login(app, tokenFor(name), true);
    assert.equal(await app.row("SELECT count(*)::int, min(owner), max(owner) FROM notes"), {
      count: 10000,
      min: name,
      max: name,
    });
  }
  assert.match(
    (await app.column("EXPLAIN ANALYZE SELECT count(*) FROM notes")).join(),
    /Workers Launched: [1-9]/,
  );
});

test("a library that first loads inside a parallel query keeps the token", async (app, db) => {
  await db.rows(`CREATE TABLE numbers AS SELECT generate_series(1, 1000) n; GRANT SELECT ON numbers TO app;
    CREATE FUNCTION who_is(int) RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE AS 'BEGIN RETURN jwt_subject(); END'`);
  for (const leader of ["off", "on"]) {
    await app.another(async (fresh) => {
      await fresh.rows(
        `${IN_WORKERS}; SET parallel_leader_participation = ${leader}; SET pgjwt_wasm.token = '${bob}'`,
      );
      assert.is(
        await fresh.value("SELECT count(*)::int FROM numbers WHERE who_is(n) = 'bob'"),
        1000,
      );
      assert.equal([await subject(fresh), fresh.notices], ["bob", []]);
    }, "app");
  }
});

test("SECURITY DEFINER functions see the caller's identity, and can log the caller in", async (app, db) => {
  await db.rows(`
    CREATE FUNCTION as_owner() RETURNS text SECURITY DEFINER SET search_path = '' LANGUAGE sql AS 'SELECT public.jwt_subject()';
    CREATE FUNCTION log_in(t text) RETURNS jsonb SECURITY DEFINER SET search_path = '' LANGUAGE sql AS 'SELECT public.jwt_login(t)'`);
  await app.rows("BEGIN");
  await app.rows("SELECT log_in($1)", bob);
  assert.equal(await app.row("SELECT as_owner() a, jwt_subject() b, current_user c"), {
    a: "bob",
    b: "bob",
    c: "app",
  });
  await app.rows("COMMIT");
  assert.is(await subject(app), null);
});

test("two logins within one statement", async (app) => {
  const sql = `SELECT jwt_login($1) IS NULL, jwt_subject() a, jwt_claims() c, jwt_login($2) IS NULL, jwt_subject() b`;
  const { a, b, c } = await app.row(sql, alice, bob);
  assert.equal([a, c.sub, b], ["alice", "alice", "bob"]);
  const perRow = `SELECT CASE WHEN jwt_login(t) IS NOT NULL THEN jwt_subject() END FROM unnest($1::text[]) t`;
  assert.equal(await app.column(perRow, [alice, bob, alice]), ["alice", "bob", "alice"]);
});

test("a procedure that commits sees its token expire", async (app, db) => {
  await db.rows(`CREATE PROCEDURE wait_for_expiry() LANGUAGE plpgsql AS $$
    BEGIN FOR i IN 1..3000 LOOP PERFORM jwt_subject(), pg_sleep(0.02); COMMIT; END LOOP; END $$`);
  await eventually("a login is in time", () =>
    login(app, tokenFor("alice", { exp: Date.now() / 1000 + 0.4 })).catch(() => false),
  );
  await app.fails("28000", /expired/, "CALL wait_for_expiry()");
});

suite.run();
