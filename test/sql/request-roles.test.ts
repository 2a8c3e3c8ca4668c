// The role that a policy's request member gives a token.

import * as assert from "uvu/assert";
import { assertValid, IN_WORKERS, sqlSuite } from "../support/database.ts";
import {
  ALL_LEFTOVERS,
  giveRoles,
  listRoles,
  pipeline,
  requestDatabase,
  ROLE_RULE,
  STATE,
} from "../support/requests.ts";
import { issuerKey, tokenFor, VISIBLE_OWNERS } from "../support/tenants.ts";

const suite = sqlSuite("a request's role", requestDatabase);
const inGroups = (groups) => tokenFor("alice", { groups });
const admin = inGroups(["/admins"]);
const BEGIN = `SELECT jwt_begin('${admin}')`;
const ROLE = "SELECT current_user";
const roleOf = async (app, token) =>
  (await pipeline(app, ["SELECT jwt_begin($1)", token], ROLE))[0];
const refuses = (app, token, detail) =>
  app.fails(
    "28000",
    new RegExp(`^invalid token: role_not_allowed .*${detail.source}`),
    "SELECT jwt_begin($1)",
    token,
  );

const test = (title, body) =>
  suite(title, async ({ db }) => {
    await giveRoles(db, ROLE_RULE);
    await listRoles(db);
    await db.another((app) => body(app, db), "app");
  });

test("the first entry whose value the claim has, in a string, an array or an object", async (app) => {
  for (const [groups, role] of [
    ["/admins", "req_admin"],
    ["req_editor", "req_editor"],
    [["req_editor", 7, null, "/admins"], "req_admin"],
    [[...Array(40).keys()].map(String).concat("req_editor"), "req_editor"],
    [{ req_editor: { 42: "acme.example" } }, "req_editor"],
    [{ "/admins": false, req_editor: true }, "req_editor"],
    [{ "/admins": null, other: "/admins" }, "req_member"],
    ["req_admin", "req_member"],
    ["/admins req_editor", "req_member"],
    [[["/admins"], { "/admins": true }], "req_member"],
    ["/Admins", "req_member"],
    [undefined, "req_member"],
    [true, "req_member"],
  ])
    assert.is(await roleOf(app, inGroups(groups)), role, JSON.stringify(groups));
  assert.equal([await roleOf(app, null), await app.value(ROLE)], ["app", "app"]);
});

test("with no match and no otherwise, only jwt_begin refuses", async (app, db) => {
  await giveRoles(db, { claim: ["realm", "groups"], roles: ROLE_RULE.roles });
  const token = (groups) => tokenFor("alice", { realm: { groups } });
  assert.is(await roleOf(app, token("/admins")), "req_admin");
  await refuses(app, admin, /lacks the claim/);
  await refuses(app, token(["/other"]), /no value in the policy's request member\.$/);
  for (const groups of ["/Admins", ["x", "/ADMINS"], { "/adminS": {} }])
    await refuses(app, token(groups), /"\/admins" only in another letter case/);
  assertValid(await app.row("SELECT * FROM jwt_authenticate($1)", admin));
  assert.is(await app.value(`SELECT jwt_login('${token("/admins")}'); ${ROLE}`), "app");
  await giveRoles(db, { otherwise: "req_editor" });
  assert.is(await roleOf(app, admin), "req_editor");
  await giveRoles(db, undefined);
  assert.is(await roleOf(app, admin), "app");
});

suite("an ill-formed request member is an error", async ({ db }) => {
  const [claim, roles] = [["groups"], ["a"]];
  for (const request of [
    ...[true, null, "a", ["a"], {}, { claim }, { roles }, { otherwise: 1 }, { otherwise: null }],
    { claim, otherwise: "a" },
    { roles, otherwise: "a" },
    { claim, roles, other: 1 },
    { claim, roles, otherwise: ["a"] },
    ...["groups", [], [1]].map((bad) => ({ claim: bad, roles })),
    ...["a", [], { a: "a" }].map((bad) => ({ claim, roles: bad })),
    ...[
      1,
      ["a"],
      { value: "a" },
      { role: "a" },
      { value: 1, role: "a" },
      { value: "a", role: "a", or: "b" },
    ].map((entry) => ({ claim, roles: ["a", entry] })),
  ]) {
    const sql = "SELECT jwt_trust('x', $1::text, $2)";
    await db.fails("22023", /"request" must be/, sql, issuerKey.text, { audience: "app", request });
  }
});

test("there is no way into the role without the token", async (app) => {
  for (const start of [
    "SELECT 1",
    "SELECT jwt_begin(NULL)",
    `SELECT jwt_begin('${inGroups([])}')`,
    `${BEGIN}; RESET ROLE`,
  ])
    for (const attempt of ["SET ROLE req_admin", "SELECT set_config('role', 'req_admin', true)"])
      await app.fails("42501", /permission denied to set role/, `${start}; ${attempt}`);
});

suite("a role must be listed, and be one that a token connection could have", async ({ db }) => {
  await db.rows(`CREATE ROLE "Req Odd"; CREATE ROLE req_root SUPERUSER; CREATE ROLE req_bypass BYPASSRLS;
    CREATE ROLE req_via IN ROLE req_bypass; CREATE ROLE req_far IN ROLE req_via`);
  const attempt = async (role, listed, check) => {
    await giveRoles(db, { otherwise: role });
    await listRoles(db, listed);
    await db.another(check, "app");
  };
  for (const [role, listed, detail] of [
    ["req_admin", "", /not in pgjwt_wasm.request_roles/],
    ["req_admin", "req_admins, req_editor, *", /not in pgjwt_wasm.request_roles/],
    ["guest", "req_admin", /not in pgjwt_wasm.request_roles/],
    ["req_admin", "req_admin req_editor", /not a list of names/],
    ["req_gone", "req_gone", /does not exist/],
    ["none", "none", /does not exist/],
    ["req_root", "req_root", /is a superuser/],
    ["req_bypass", "req_bypass", /has BYPASSRLS/],
    ["req_far", "req_far", /member of "req_bypass"/],
  ])
    await attempt(role, listed, (app) =>
      refuses(app, admin, new RegExp(`"${role}".*${detail.source}`)),
    );
  await attempt("Req Odd", 'guest,"Req Odd"', async (app) =>
    assert.is(await roleOf(app, admin), "Req Odd"),
  );
});

suite("only a superuser can list roles, also before the library is loaded", async ({ db }) => {
  await giveRoles(db, ROLE_RULE);
  await listRoles(db, "req_member");
  const setting = "pgjwt_wasm.request_roles";
  for (const isLoaded of [false, true]) {
    await db.another(async (app) => {
      if (isLoaded) await app.rows("SELECT jwt_version()");
      await app.fails("42501", /permission denied/, `ALTER ROLE app SET ${setting} = 'req_admin'`);
      await app.rows(`SET ${setting} = 'req_admin'`).catch(() => {});
      await refuses(app, admin, /not in pgjwt_wasm.request_roles/);
      assert.is(await roleOf(app, inGroups([])), "req_member");
    }, "app");
  }
  const config = {
    ...db.cluster.clientConfig(db.database, "app"),
    options: `-c ${setting}=req_admin`,
  };
  const client = new db.client.constructor(config);
  await client.connect();
  assert.match(await client.query(BEGIN).catch(String), "role_not_allowed");
  await client.end();
});

test("it lasts for the whole request, and no longer", async (app, db) => {
  await db.rows(`CREATE FUNCTION begin_with_set(text) RETURNS void LANGUAGE plpgsql SET search_path = '' SET role = guest AS
      'BEGIN PERFORM public.jwt_begin($1); PERFORM 1/0; EXCEPTION WHEN division_by_zero THEN END';
    CREATE FUNCTION owner_after_error() RETURNS name LANGUAGE plpgsql SECURITY DEFINER AS
      'BEGIN PERFORM 1/0; EXCEPTION WHEN division_by_zero THEN RETURN current_user; END'`);
  const shown = `SELECT concat_ws(' ', current_user, current_setting('role'), owner_after_error(), (${VISIBLE_OWNERS}))`;
  const starts = [
    BEGIN,
    `SAVEPOINT s; ${BEGIN}; ROLLBACK TO s`,
    `SAVEPOINT s; SET ROLE guest; SAVEPOINT t; ${BEGIN}; RELEASE t; ROLLBACK TO s`,
    `SELECT begin_with_set('${admin}')`,
    `SET LOCAL ROLE guest; ${BEGIN}`,
    `${BEGIN}; SAVEPOINT s; SET ROLE guest; ROLLBACK TO s`,
  ];
  for (const pools of ["RESET ROLE", "SET ROLE guest"]) {
    await app.rows(pools);
    const before = await app.row(STATE);
    for (const start of starts) {
      for (const end of [
        "COMMIT",
        "ROLLBACK",
        `${ALL_LEFTOVERS}; COMMIT`,
        "COMMIT; BEGIN; RESET ROLE; ROLLBACK",
      ]) {
        const story = `${pools} | ${start} | ${end}`;
        assert.is(
          await app.value(`BEGIN; ${start}; ${shown}`),
          "req_admin req_admin postgres alice",
          story,
        );
        assert.is(await app.value(`${end}; ${shown}`), "req_admin req_admin postgres alice", story);
        assert.equal(await app.row(STATE), before, story);
      }
    }
  }
  await app.rows(`RESET ROLE; COMMIT; BEGIN; SET ROLE guest; ${BEGIN}; ROLLBACK`);
  assert.is(await app.value(ROLE), "app");
  await app.rows(`BEGIN; SET ROLE guest; ${BEGIN}; COMMIT`);
  assert.is(await app.value(ROLE), "guest");
  await app.rows("RESET ROLE");
});

test("between a lease's requests, the connection has its own role", async (app) => {
  for (let round = 0; round < 2; round++) {
    assert.is(await app.value(`SELECT jwt_lease('${admin}'); ${ROLE}`), "req_admin");
    assert.equal(await app.row(`${ROLE}, jwt_subject()`), {
      current_user: "app",
      jwt_subject: null,
    });
  }
  await app.rows("SELECT jwt_release()");
});

test("a SECURITY DEFINER function cannot take it, and begins no request", async (app, db) => {
  await db.rows(
    `CREATE FUNCTION as_owner(text) RETURNS jsonb LANGUAGE sql SECURITY DEFINER AS 'SELECT jwt_begin($1)'`,
  );
  await app.rows("BEGIN; SAVEPOINT s");
  await app.fails("42501", /SECURITY DEFINER/, "SELECT as_owner($1)", admin);
  assert.is(await app.value("ROLLBACK TO s; SELECT jwt_subject()"), null);
  await app.rows("ROLLBACK");
});

test("a prepared statement is planned again for each role", async (app, db) => {
  await db.rows("CREATE POLICY admins ON notes TO req_admin USING (true)");
  const count = { name: "count", text: "SELECT count(*)::int FROM notes" };
  for (const [token, expected] of [
    [admin, 30000],
    [inGroups([]), 10000],
    [null, 0],
    [admin, 30000],
  ]) {
    await pipeline(app, "BEGIN", ["SELECT jwt_begin($1)", token]);
    assert.is((await app.client.query(count)).rows[0].count, expected);
    await app.rows("COMMIT");
  }
  await db.rows("DROP POLICY admins ON notes");
});

test("parallel workers", async (app) => {
  const sql =
    "SELECT count(*)::int FROM notes WHERE id > 0 AND current_user || id = 'req_admin' || id";
  await app.rows(`BEGIN; ${BEGIN}; ${IN_WORKERS}`);
  for (const next of ["COMMIT AND CHAIN", "ROLLBACK"]) {
    assert.is(await app.value(sql), 10000);
    assert.match((await app.column(`EXPLAIN ANALYZE ${sql}`)).join(), /Workers Launched: [1-9]/);
    await app.rows(next);
  }
});

suite.run();
