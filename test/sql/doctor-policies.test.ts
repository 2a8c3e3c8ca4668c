// Where a policy is not in force. Each leak is shown to be real, and to end with the doctor's statement.

import * as assert from "uvu/assert";
import { sqlSuite } from "../support/database.ts";
import {
  assertMended,
  assertSound,
  mendOf,
  findings,
  patient,
  withChange,
} from "../support/doctor.ts";
import { SERVER_HAS } from "../support/features.ts";
import { tokenFor } from "../support/tenants.ts";

const test = sqlSuite("jwt_doctor, on policies", patient);

/** With no token, `app` should see no row. */
async function seesRows(db, relation) {
  await db.rows("SAVEPOINT look; SET LOCAL ROLE app");
  const sees = await db
    .value(`SELECT EXISTS (TABLE ${relation})`)
    .catch(({ code }) => (assert.is(code, "42501"), false));
  await db.rows("ROLLBACK TO look");
  return sees;
}

const assertLeakMended = (db, change, problem, relation) =>
  withChange(db, change, async (rows) => {
    assert.equal(
      [[...new Set(rows.map((row) => row.problem))], await seesRows(db, relation)],
      [[problem], true],
      change,
    );
    for (const mend of new Set(rows.map(mendOf))) await db.rows(mend);
    assert.equal([await findings(db), await seesRows(db, relation)], [[], false], change);
  });
const VIEW = "CREATE VIEW public.shown AS TABLE notes;";
const OPEN = "GRANT SELECT ON shown TO app;";
const giving = (member) => `UPDATE jwt_issuers SET policy = policy || '${JSON.stringify(member)}';`;
const REQUEST = giving({
  request: { claim: ["role"], roles: [{ value: "e", role: "Editor" }], otherwise: "reader" },
});
const LISTED = `CREATE ROLE "Editor"; CREATE ROLE reader; ${REQUEST} ALTER ROLE app SET pgjwt_wasm.request_roles = 'READER, "Editor"';`;

test("a table's owner, by itself or through a group, and BYPASSRLS", async ({ db }) => {
  await assertLeakMended(db, "ALTER TABLE notes OWNER TO app", "owner_bypass", "notes");
  await assertLeakMended(
    db,
    "CREATE ROLE staff ROLE app; CREATE ROLE owners ROLE staff; ALTER TABLE notes OWNER TO owners",
    "owner_bypass",
    "notes",
  );
  await assertMended(
    db,
    `${LISTED} ALTER TABLE notes OWNER TO reader`,
    "owner_bypass",
    /its owner reader/,
  );
  await assertLeakMended(db, "ALTER ROLE app BYPASSRLS", "role_bypass", "notes");
  await assertSound(
    db,
    "CREATE ROLE owners; ALTER TABLE notes OWNER TO owners; CREATE ROLE elsewhere LOGIN BYPASSRLS",
  );
  const onList = "ALTER POLICY own_rows ON notes USING (owner = ANY (jwt_claim_array('owners')))";
  await assertLeakMended(db, `${onList}; ALTER TABLE notes OWNER TO app`, "owner_bypass", "notes");
});

test("a table with a grant, and no row-level security", async ({ db }) => {
  const table = "CREATE TABLE added AS SELECT 1 AS id, 'alice' AS owner;";
  for (const grant of [
    "GRANT SELECT ON added TO app",
    "GRANT SELECT (id, owner) ON added TO app",
    "GRANT SELECT ON added TO PUBLIC",
    "CREATE ROLE staff ROLE app; GRANT SELECT ON added TO staff",
  ])
    await assertLeakMended(db, table + grant, "no_row_security", "added");
  for (const grant of ["INSERT (id)", "UPDATE (id)", "DELETE"])
    await assertMended(db, `${table} GRANT ${grant} ON added TO app`, "no_row_security", /added/);
  const foreign = `CREATE FOREIGN DATA WRAPPER nothing; CREATE SERVER far FOREIGN DATA WRAPPER nothing;
    CREATE FOREIGN TABLE remote (id int) SERVER far; CREATE ROLE granter;
    GRANT USAGE ON SCHEMA "My Auth" TO granter; GRANT SELECT ON remote TO granter WITH GRANT OPTION;
    SET LOCAL ROLE granter; GRANT SELECT (id) ON remote TO app; RESET ROLE`;
  await assertMended(db, foreign, "no_row_security", /remote/);

  await assertSound(db, table);
  await assertSound(db, "CREATE SEQUENCE ids; GRANT ALL ON ids TO app");
  await assertSound(db, "CREATE TEMP TABLE mine (id int); GRANT SELECT ON mine TO app");
});

test("a mark says that a table, a view or a policy is for everyone", async ({ db }) => {
  const MARK = "IS 'Anyone may read it. jwt_doctor: public';";
  const countries = `CREATE TABLE countries (code text) PARTITION BY LIST (code);
    CREATE TABLE rest PARTITION OF countries DEFAULT; GRANT SELECT ON countries, rest TO app;
    COMMENT ON TABLE countries ${MARK}`;
  const published = `CREATE POLICY published ON notes FOR SELECT USING (id < 10);
    COMMENT ON POLICY published ON notes ${MARK}`;
  await assertSound(db, `${countries} CREATE VIEW public.shown AS TABLE countries; ${OPEN}`);
  await assertSound(db, `${VIEW} ${OPEN} COMMENT ON VIEW shown ${MARK}`);
  await assertSound(db, published);

  await assertMended(
    db,
    `${countries} GRANT TRUNCATE ON countries TO app`,
    "unsafe_privilege",
    /./,
  );
  await assertMended(
    db,
    `${published} CREATE POLICY p ON notes USING (true)`,
    "open_policy",
    / p,/,
  );
  const onColumn = `${VIEW} ${OPEN} COMMENT ON COLUMN shown.id ${MARK}`;
  await assertLeakMended(db, onColumn, "view_bypass", "shown");
  // What everyone can read says nothing of who is reading.
  const viaPublic = `${published} CREATE TABLE added AS SELECT 1 AS id; GRANT SELECT ON added TO app;
    ALTER TABLE added ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON added USING (id IN (SELECT id FROM notes))`;
  await assertLeakMended(db, viaPublic, "open_policy", "added");
});

test("a view that filters by the identity needs a barrier", async ({ db }) => {
  const filtering = (options, condition) =>
    `CREATE VIEW public.shown ${options} AS SELECT * FROM notes WHERE ${condition}; ${OPEN}`;
  const own = filtering("WITH (security_barrier)", "owner = jwt_subject()");
  await assertSound(db, own);
  await assertMended(db, filtering("", "owner = jwt_subject()"), "view_bypass", /shown/);
  await assertMended(db, `${own} GRANT INSERT ON shown TO app`, "view_bypass", /shown/);
  await assertLeakMended(
    db,
    filtering("WITH (security_barrier)", "id > 0"),
    "view_bypass",
    "shown",
  );
});

test("a rule that writes with its owner's rights", async ({ db }) => {
  const rule = `CREATE TABLE inbox (owner text); ALTER TABLE inbox ENABLE ROW LEVEL SECURITY;
    GRANT INSERT ON inbox TO app; CREATE RULE wipe AS ON INSERT TO inbox DO INSTEAD DELETE FROM notes`;
  await assertMended(db, rule, "view_bypass", /inbox: .*REVOKE/);
});

test("SECURITY DEFINER functions that ask for no identity", async ({ db }) => {
  const definer = (body, language = "sql") =>
    `CREATE FUNCTION public.peek() RETURNS SETOF text LANGUAGE ${language} SECURITY DEFINER AS $$ ${body} $$;`;
  const reading = definer("SELECT owner FROM notes");
  const helper = `CREATE FUNCTION public.helper() RETURNS SETOF text LANGUAGE sql AS 'SELECT owner FROM "notes"';`;
  const hidden = "CREATE SCHEMA private; ALTER FUNCTION peek SET SCHEMA private;";
  const leaks = [
    reading,
    definer("SELECT owner FROM notes -- Not by jwt_subject()\n"),
    helper + definer("SELECT helper ()"),
    definer("SELECT '--' || owner FROM notes"),
    `CREATE TABLE "café" AS SELECT 'alice' AS owner; ${definer('TABLE "café"')}`,
    `${reading} CREATE POLICY few ON notes USING (id < 0);
      COMMENT ON POLICY few ON notes IS 'jwt_doctor: public';`,
    VIEW + definer("SELECT owner FROM shown"),
    definer("BEGIN RETURN QUERY EXECUTE 'SELECT owner FROM no' || 'tes'; END", "plpgsql"),
  ];
  if (SERVER_HAS.XML)
    leaks.push(definer("SELECT query_to_xml('TABLE no' || 'tes LIMIT 1', true, true, '')::text"));
  if (db.cluster.installation.major >= 14) {
    leaks.push(`CREATE FUNCTION public.peek(who text DEFAULT jwt_subject())
      RETURNS SETOF text SECURITY DEFINER BEGIN ATOMIC SELECT owner FROM notes; END;`);
  }
  const calling = `CREATE VIEW public.called AS SELECT peek(); GRANT SELECT ON called TO app;`;
  for (const change of leaks)
    await assertLeakMended(db, change + calling, "function_bypass", "called");
  await assertLeakMended(db, reading + calling + hidden, "function_bypass", "called");
  for (const change of [
    definer("SELECT jwt_begin_as('{}')::text"),
    "CREATE FUNCTION public.peek(text) RETURNS text LANGUAGE internal SECURITY DEFINER AS 'textin'",
    "CREATE PROCEDURE public.peek() LANGUAGE sql SECURITY DEFINER AS 'DELETE FROM notes'",
  ])
    await assertMended(db, change, "function_bypass", /peek/);

  for (const change of [
    definer("SELECT owner FROM notes WHERE owner = jwt_subject()"),
    definer("SELECT 'no notes'"),
    `CREATE TABLE words AS SELECT 'hi' AS word; COMMENT ON TABLE words IS 'jwt_doctor: public';
      ${definer("TABLE words")}`,
    helper,
    reading + hidden,
    `${reading} REVOKE EXECUTE ON FUNCTION peek FROM PUBLIC`,
    `${reading} COMMENT ON FUNCTION peek IS 'jwt_doctor: public'`,
  ])
    await assertSound(db, change);
});

test("a helper that a policy calls is hidden, and the policy still works", async ({ db }) => {
  const change = `CREATE FUNCTION public.owns(who text, id int) RETURNS boolean LANGUAGE sql
      SECURITY DEFINER AS 'SELECT who = owner FROM notes WHERE notes.id = $2';
    ALTER POLICY own_rows ON notes USING (id = 3 AND owns(jwt_subject(), 3))`;
  await withChange(db, change, async ([row]) => {
    await db.rows(mendOf(row));
    assert.equal(await findings(db), []);
    await db.rows(`SET LOCAL ROLE app; SELECT jwt_login('${tokenFor("alice")}')`);
    assert.equal(await db.column("SELECT id FROM notes"), [3]);
  });
});

test("views that show a table with their owner's rights", async ({ db }) => {
  const asOwner =
    "CREATE ROLE maker; GRANT SELECT ON notes TO maker; ALTER VIEW shown OWNER TO maker;";
  const leaks = [
    VIEW + OPEN,
    `${VIEW} GRANT SELECT (id, owner) ON shown TO PUBLIC`,
    `${VIEW} CREATE ROLE staff ROLE app; GRANT SELECT ON shown TO staff`,
    `CREATE VIEW hidden AS TABLE notes; CREATE VIEW public.shown AS TABLE hidden; ${OPEN}`,
    `CREATE MATERIALIZED VIEW public.shown AS TABLE notes; ${OPEN}`,
    `CREATE VIEW hidden AS TABLE notes; CREATE MATERIALIZED VIEW stored AS TABLE hidden; CREATE VIEW public.shown AS TABLE stored; ${OPEN}`,
    `${VIEW} ${OPEN} ${asOwner} ALTER TABLE notes OWNER TO maker`,
    `${VIEW} ${OPEN} ${asOwner} CREATE POLICY all_rows ON notes TO maker USING (true)`,
    `${VIEW} ${OPEN} ${asOwner} CREATE TABLE members AS SELECT 'alice' AS name;
      ALTER TABLE members OWNER TO maker, ENABLE ROW LEVEL SECURITY; GRANT SELECT ON members TO app;
      ALTER POLICY own_rows ON notes USING (owner IN (TABLE members))`,
  ];
  for (const change of leaks) await assertLeakMended(db, change, "view_bypass", "shown");
  for (const change of [
    VIEW,
    VIEW + OPEN + asOwner,
    `${VIEW} ${OPEN} CREATE SCHEMA closed; ALTER VIEW shown SET SCHEMA closed`,
  ])
    await assertSound(db, change);
});

test("partitions, children and parents that can be read directly", async ({ db }) => {
  const partitioned = `CREATE TABLE events (owner text) PARTITION BY LIST (owner);
    CREATE TABLE rest PARTITION OF events DEFAULT PARTITION BY LIST (owner); CREATE TABLE leaf PARTITION OF rest DEFAULT;
    INSERT INTO events VALUES ('alice'); ALTER TABLE events ENABLE ROW LEVEL SECURITY; GRANT SELECT ON events TO app;
    CREATE POLICY own ON events USING (owner = jwt_subject());`;
  await assertSound(db, partitioned);
  await assertLeakMended(
    db,
    `${partitioned} GRANT SELECT ON leaf TO app`,
    "partition_bypass",
    "leaf",
  );
  await assertLeakMended(
    db,
    `${partitioned} ALTER TABLE leaf OWNER TO app, ENABLE ROW LEVEL SECURITY`,
    "partition_bypass",
    "leaf",
  );
  await assertLeakMended(
    db,
    `${partitioned} CREATE VIEW public.shown AS TABLE leaf; ${OPEN}`,
    "view_bypass",
    "shown",
  );
  const child =
    "CREATE TABLE child () INHERITS (notes); INSERT INTO child VALUES (0, 'alice'); GRANT SELECT ON child TO app";
  await assertLeakMended(db, child, "partition_bypass", "child");
  const parent =
    "CREATE TABLE parent (id int); ALTER TABLE notes INHERIT parent; GRANT SELECT ON parent TO app";
  await assertLeakMended(db, parent, "partition_bypass", "parent");
});

test("no enabled issuer, and a token in the defaults", async ({ db }) => {
  await assertMended(db, "UPDATE jwt_issuers SET enabled = false", "no_issuer", /notes/);
  await withChange(db, "DELETE FROM jwt_issuers", (rows) =>
    assert.match(rows[0].detail, "jwt_trust("),
  );
  await assertSound(db, "DELETE FROM jwt_issuers; DROP TABLE notes");
  for (const place of [
    "ROLE app",
    `ROLE app IN DATABASE ${db.database}`,
    `DATABASE ${db.database}`,
    "ROLE ALL",
  ]) {
    const change = `ALTER ${place} SET pgjwt_wasm.token = 'hunter2'`;
    await assertMended(db, change, "default_token", /RESET/);
    await withChange(db, change, (rows) => assert.not.match(JSON.stringify(rows), "hunter2"));
  }
  await assertSound(db, "ALTER DATABASE postgres SET pgjwt_wasm.token = 'x'");
});

test("roles that a policy gives, and that no token can have", async ({ db }) => {
  await assertSound(db, LISTED);
  const login = giving({ login: { roles: ["a nalyst"] } });
  const cases = [
    [login, /does not exist/],
    [`${login} CREATE ROLE "a nalyst"`, /may not log in/],
    [
      `${login} CREATE ROLE "a nalyst" LOGIN; REVOKE CONNECT ON DATABASE ${db.database} FROM PUBLIC`,
      /may not enter/,
    ],
    [`${LISTED} DROP ROLE reader`, /does not exist/],
    [`${LISTED} ALTER ROLE reader BYPASSRLS`, /no policy binds it/],
    [
      `${LISTED} CREATE ROLE between_ ROLE reader; CREATE ROLE strong BYPASSRLS ROLE between_`,
      /can become/,
    ],
    [
      `${LISTED} ALTER ROLE app SET pgjwt_wasm.request_roles = 'reader, Editor'`,
      /"Editor": .*request_roles does not/,
    ],
  ];
  for (const [change, pattern] of cases) await assertMended(db, change, "unusable_role", pattern);
});

test("no pool is named on a guess", async ({ db }) => {
  const others = `${LISTED} ALTER ROLE app RESET pgjwt_wasm.request_roles;
    CREATE ROLE shop_pool LOGIN; ALTER ROLE shop_pool SET pgjwt_wasm.request_roles = 'shopper'`;
  await withChange(db, others, async (rows) => {
    assert.equal(
      rows.map(({ problem }) => problem),
      ["unusable_role", "unusable_role"],
    );
    assert.not.match(JSON.stringify(rows), "shop");
    await db.rows(mendOf(rows[0]).replace("POOL", "app"));
    assert.equal(await findings(db), []);
  });
});

test("a pool's role that can take a request's role with no token", async ({ db }) => {
  for (const grant of ["GRANT reader TO app", `CREATE ROLE staff IN ROLE "Editor" ROLE app`])
    await assertMended(db, LISTED + grant, "pool_is_member", /^app: It is a member/);
  await assertSound(db, `${LISTED} CREATE ROLE person LOGIN IN ROLE reader`);
});

test.run();
