// A connection that a token opened keeps that token's identity.

import pg from "pg";
import * as assert from "uvu/assert";
import { withToken } from "../../client/src/index.ts";
import { failureOf } from "../support/pools.ts";
import {
  configure,
  AUTH_METHODS,
  LOGIN_POLICY,
  major,
  PAM,
  store,
  trust,
} from "../support/auth-methods.ts";
import { keyFor } from "../support/keys.ts";
import { ISSUER, tokenFor, VISIBLE_OWNERS } from "../support/tenants.ts";
import { IN_WORKERS } from "../support/database.ts";

const PINNED = "pgjwt_wasm.connection_token";
const [alice, bob] = [tokenFor("alice", { jti: "one", scope: "read" }), tokenFor("bob")];

async function assertIsAlice(app, after) {
  assert.equal(await app.column(VISIBLE_OWNERS), ["alice"], after);
  await app.rows(IN_WORKERS);
  assert.match((await app.column(`EXPLAIN ANALYZE ${VISIBLE_OWNERS}`)).join(), /Launched: [1-9]/);
  assert.equal(await app.column(VISIBLE_OWNERS), ["alice"], `${after}, in workers`);
  await app.rows("RESET parallel_setup_cost");
}

for (const auth of AUTH_METHODS) {
  const test = auth.suite("a connection's identity");

  test("each identity function has it, and so has system_user", async ({ db }) => {
    const identity = "SELECT concat_ws(' ', jwt_issuer(), jwt_claim('jti'), jwt_has_scope('read'))";
    assert.is(await auth.queryOnce(db, alice, identity), `${ISSUER} one t`);
    if (major < 16) return;
    const method = auth === PAM ? "pam" : "oauth";
    assert.is(await auth.queryOnce(db, alice, "SELECT system_user"), `${method}:alice`);
    assert.is(await auth.queryOnce(db, tokenFor(undefined), "SELECT system_user"), null);
  });

  test("no statement changes it", async ({ db }) => {
    await db.rows(`CREATE ROLE team ROLE app; GRANT SELECT ON notes TO team;
      CREATE FUNCTION as_bob() RETURNS text LANGUAGE sql SECURITY DEFINER
        SET pgjwt_wasm.token = '${bob}' AS 'SELECT jwt_subject()'`);
    if (major >= 15) await db.rows(`GRANT SET ON PARAMETER ${PINNED} TO app`);
    const app = await auth.connect(db, alice);
    await assertIsAlice(app, "connecting");
    for (const sql of [
      `SET pgjwt_wasm.token = '${bob}'`,
      "SET pgjwt_wasm.token = 'junk'",
      "SELECT set_config('pgjwt_wasm.token', '', false)",
      "SET ROLE team",
      "RESET ALL",
      "DISCARD ALL",
      "BEGIN; ROLLBACK",
    ]) {
      await app.rows(sql);
      await assertIsAlice(app, sql);
    }
    for (const [code, sql] of [
      ["55P02", `SELECT jwt_login('${bob}')`],
      ["55P02", `SELECT jwt_login('${alice}', false)`],
      ["55P02", "SELECT jwt_logout()"],
      ["55P02", `SELECT jwt_begin('${alice}')`],
      ["55P02", "SELECT jwt_begin(NULL)"],
      ["55P02", "SELECT jwt_lease(NULL)"],
      ["55P02", "SELECT jwt_release()"],
      ["55P02", `SET ${PINNED} = '${bob}'`],
      ["55P02", `BEGIN; SET LOCAL ${PINNED} = ''`],
      ["55P02", `SELECT set_config('${PINNED}', '', false)`],
      ["55P02", `RESET ${PINNED}`],
      ["55P02", `ALTER ROLE app SET ${PINNED} = '${bob}'`],
      [
        "55P02",
        `CREATE FUNCTION pg_temp.f() RETURNS int SET ${PINNED} = '' LANGUAGE sql AS 'SELECT 1'`,
      ],
      ["42501", `UPDATE pg_settings SET setting = '' WHERE name = '${PINNED}'; SHOW ${PINNED}`],
    ]) {
      await app.fails(code, /identity|connection_token/, sql);
      await app.rows("ROLLBACK");
      await assertIsAlice(app, sql);
    }
    assert.is(await app.value("SELECT as_bob()"), "alice");
    assert.is((await app.row("SELECT * FROM jwt_authenticate($1)", bob)).valid, true);
    await configure(db.cluster, "pgjwt_wasm.log", "off");
    await assertIsAlice(app, "a reload");
    await app.close();
  });

  test("no start-up option or default changes it", async ({ db }) => {
    await db.rows(`ALTER ROLE app IN DATABASE ${db.database} SET pgjwt_wasm.token = '${bob}'`);
    if (major >= 15) await db.rows(`GRANT SET ON PARAMETER ${PINNED} TO app`);
    const pinnedOptions = major >= 15 ? [`-c ${PINNED}=${bob}`, `-c ${PINNED}=`] : [];
    for (const options of [" ", `-c pgjwt_wasm.token=${bob}`, ...pinnedOptions]) {
      const app = await auth.connect(db, alice, { options });
      await assertIsAlice(app, options);
      await app.rows("DISCARD ALL");
      await assertIsAlice(app, `${options}, and a reset`);
      await app.close();
    }
    if (major >= 15) await db.rows(`REVOKE SET ON PARAMETER ${PINNED} FROM app`);
    const denied = await auth
      .connect(db, alice, { options: `-c ${PINNED}=` })
      .catch((error) => error);
    assert.is(denied.code, "42501");
    await db.rows(`ALTER ROLE app IN DATABASE ${db.database} RESET ALL`);
  });

  test("withToken cannot run on it, even with no token", async ({ db }) => {
    const config = db.cluster.clientConfig(db.database, "app");
    const pool = new pg.Pool({
      Client: function () {
        return auth.clientFor(config, alice);
      },
    });
    for (const token of [undefined, "", bob])
      assert.is((await failureOf(withToken(pool, token).query("TABLE notes"))).code, "55P02");
    await pool.end();
  });

  test("the session cannot read its token", async ({ db }) => {
    const app = await auth.connect(db, alice);
    await app.fails("42501", /connection_token/, `SELECT current_setting('${PINNED}')`);
    assert.is(await app.value("SHOW pgjwt_wasm.token"), "");
    await app.close();
  });

  test("it outlives its token, except where it reads the identity", async ({ db }) => {
    for (const [error, end] of [
      ["revoked", () => db.rows("SELECT jwt_revoke($1, jti => 'this')", ISSUER)],
      ["bad_signature", () => store(db, LOGIN_POLICY, keyFor("ES256", 1).text)],
      ["unknown_issuer", () => db.rows("SELECT jwt_distrust($1)", ISSUER)],
      ["expired", () => store(db, { ...LOGIN_POLICY, leeway: 0 })],
    ]) {
      await db.rows("DELETE FROM jwt_revocations");
      await trust(db, { ...LOGIN_POLICY, leeway: 3600 });
      const app = await auth.connect(
        db,
        tokenFor("alice", { jti: "this", exp: Date.now() / 1000 }),
      );
      await assertIsAlice(app, "connecting");
      await end();
      await app.rows(`SET pgjwt_wasm.token = '${bob}'`);
      await app.fails("28000", new RegExp(error), VISIBLE_OWNERS);
      assert.is(await app.value("SELECT 1"), 1);
      await app.close();
    }
  });

  test("an ordinary connection to the same server still logs in and out", async ({ db }) => {
    await db.another(async (admin) => {
      assert.is(await admin.value("SELECT jwt_login($1, false)->>'sub'", bob), "bob");
      await admin.rows("SELECT jwt_logout()");
      assert.is(await admin.value("SELECT jwt_subject()"), null);
    });
  });

  test.run();
}
