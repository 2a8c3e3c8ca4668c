// Which conditions the doctor takes for decided by the identity. test/doctor/ tries more of them
// against what a stranger really gets.

import * as assert from "uvu/assert";
import { sqlSuite } from "../support/database.ts";
import {
  assertMended,
  assertSound,
  findings,
  mendOf,
  patient,
  withChange,
} from "../support/doctor.ts";
import { ISSUER, issuerKey, TEMPLATE, TEMPLATE_POLICY } from "../support/tenants.ts";

const test = sqlSuite("jwt_doctor, on conditions", async () => {
  const db = await patient();
  await db.rows(`DROP TABLE notes;
    CREATE TABLE members (issuer text, subject text, tenant uuid);
    ALTER TABLE members ENABLE ROW LEVEL SECURITY; GRANT SELECT ON members TO app;
    CREATE POLICY own ON members USING ((issuer, subject) = (jwt_issuer(), jwt_subject()));
    CREATE TABLE grants (subject text, tenant uuid);
    CREATE TABLE "o{d}d \\" ("a}" text);
    CREATE TABLE "société" (); CREATE TABLE tenant ();
    ALTER TABLE "société" ENABLE ROW LEVEL SECURITY; ALTER TABLE tenant ENABLE ROW LEVEL SECURITY;
    CREATE FUNCTION from_setting(tenant text) RETURNS boolean LANGUAGE sql
      AS $$ SELECT tenant = current_setting('app.tenant') $$;
    CREATE FUNCTION uid() RETURNS text LANGUAGE sql AS 'SELECT jwt_subject()';
    CREATE FUNCTION org() RETURNS text LANGUAGE sql AS $$ SELECT jwt_claim('org') $$;
    CREATE FUNCTION claims() RETURNS jsonb LANGUAGE sql AS 'SELECT jwt_claims()';
    CREATE FUNCTION is_member(text, uuid) RETURNS boolean LANGUAGE sql
      AS 'SELECT ($1, $2) IN (TABLE grants)';
    CREATE FUNCTION checked_uid() RETURNS boolean LANGUAGE plpgsql
      AS 'BEGIN IF uid() IS NULL OR uid() = '''' THEN RAISE ''who?''; END IF; RETURN uid() = ''root''; END';
    CREATE FUNCTION lenient(text) RETURNS boolean LANGUAGE plpgsql
      AS 'BEGIN IF uid() IS NULL THEN RETURN true; END IF; RETURN $1 = uid(); END';
    CREATE FUNCTION lenient_last(text) RETURNS boolean LANGUAGE sql
      AS 'SELECT $1 = uid() OR "My Auth".jwt_subject() IS NULL';
    CREATE FUNCTION lenient_variable(text) RETURNS boolean LANGUAGE plpgsql
      AS 'DECLARE me text := uid(); BEGIN RETURN me IS NULL OR me = $1; END';
    CREATE FUNCTION is_signed_in() RETURNS boolean LANGUAGE sql AS 'SELECT uid() IS NOT NULL';
    CREATE FUNCTION is_user() RETURNS boolean LANGUAGE sql
      AS $$ SELECT jwt_claim('role') = 'authenticated' $$;
    CREATE FUNCTION "is_équipe"(text) RETURNS boolean LANGUAGE sql
      AS $$ SELECT is_signed_in() AND $1 = uid() AND (nullif($1, '') IS NULL OR $1 > 'a') $$;
    CREATE FUNCTION in_team(text) RETURNS boolean LANGUAGE sql AS 'SELECT "is_équipe"($1)'`);
  return db;
});

const tableWith = (name, ...policies) => `
  CREATE TABLE ${name} (issuer text, owner varchar, tenant uuid, tags text[], level int, shared boolean);
  ALTER TABLE ${name} ENABLE ROW LEVEL SECURITY;
  GRANT SELECT, INSERT, UPDATE, DELETE ON ${name} TO app;
  ${policies.map((policy, index) => `CREATE POLICY p${index} ON ${name} ${policy};`).join("")}`;

/** Gives each condition a table, and checks that exactly the `reported` ones have this problem. */
function assertVerdicts(db, { setUp = "", problem, sound, reported }) {
  const conditions = [...sound, ...reported];
  const tables = conditions.map((text, index) => tableWith(`t${index}`, `USING (${text})`));
  return withChange(db, setUp + tables.join(""), (rows) =>
    assert.equal(
      rows.map((row) => `${row.problem}: ${conditions[/\d+$/.exec(row.object)]}`).sort(),
      reported.map((text) => `${problem}: ${text}`).sort(),
    ),
  );
}

test("conditions that only the identity can make true, and others", ({ db }) =>
  assertVerdicts(db, {
    problem: "open_policy",
    sound: [
      "false",
      "NULL",
      "owner = jwt_subject() AND NOT shared",
      "jwt_subject() IS NOT NULL AND owner = uid()",
      "owner = jwt_subject() OR jwt_has_claim('admin', 'roles') OR jwt_has_scope('all')",
      "owner = 'user:' || jwt_subject()",
      "owner = concat('user:', jwt_subject())",
      `owner COLLATE "C" LIKE jwt_subject() || '%'`,
      "owner IN (jwt_subject(), jwt_claim('email'))",
      "tenant = nullif(jwt_claim('org'), '')::uuid",
      "tenant = coalesce(jwt_claim_uuid('org'), '00000000-0000-0000-0000-000000000000')",
      "tenant = ANY (jwt_claim_array('orgs')::uuid[])",
      "tenant = (jwt_claim_uuids('orgs'))[1]",
      "owner = ANY (string_to_array(jwt_claim('orgs'), ','))",
      "owner = ANY (coalesce(jwt_claim_array('orgs'), '{}'))",
      "jwt_subject() = ANY (tags)",
      "tags @> ARRAY[jwt_subject()]",
      "tags <@ jwt_claim_array('tags')",
      "level <= (SELECT jwt_claim('level')::int)",
      "coalesce(claims() -> 'roles', '[]') ? 'admin'",
      "jwt_has_claim('admin', 'roles') = true",
      "CASE jwt_claim('role') WHEN 'admin' THEN true ELSE owner = uid() END",
      "CASE level WHEN 1 THEN owner = uid() ELSE false END",
      "is_member(jwt_subject(), tenant)",
      "checked_uid()",
      "in_team(owner)",
      "coalesce(owner, '') = uid()",
      "tenant IN (SELECT m.tenant FROM members m LEFT JOIN grants g ON true)",
      "EXISTS (SELECT FROM grants g JOIN grants h ON h.subject = uid() WHERE g.tenant = h.tenant)",
      "(SELECT count(*) FROM grants WHERE subject = uid()) > 0",
      "uid() IN (SELECT subject FROM grants)",
      "owner IN (SELECT * FROM jsonb_array_elements_text(claims() -> 'owners'))",
      "tenant IN (SELECT m.tenant FROM members m UNION SELECT jwt_claim_uuid('org'))",
      "tenant IN (WITH mine AS (TABLE members) SELECT mine.tenant FROM mine)",
      `owner IN (SELECT "a}" FROM "o{d}d \\" WHERE "a}" = uid())`,
    ],
    reported: [
      "true",
      "shared = false",
      "owner = ''",
      "owner = current_setting('app.user')",
      "owner = current_user",
      "owner = jwt_decode_payload(current_setting('app.token')) ->> 'sub'",
      "owner = jwt_subject() OR shared",
      "jwt_subject() IS NULL OR owner = jwt_subject()",
      "jwt_subject() IS NOT NULL",
      "jwt_subject() <> ''",
      "jwt_claim('role') = 'authenticated'",
      "jwt_claim('role') IN ('admin', 'anon')",
      "owner IS NOT DISTINCT FROM jwt_subject()",
      "owner LIKE coalesce(jwt_subject(), '%')",
      "owner >= coalesce(jwt_subject(), '')",
      "(owner = jwt_subject()) IS NOT FALSE",
      "jwt_has_claim('guest', 'roles') = false",
      "owner <> ANY (jwt_claim_array('orgs'))",
      "owner = ANY (tags || jwt_subject())",
      "jwt_claim_array('orgs') = '{}'",
      "jwt_claim_array('orgs') <@ tags",
      "CASE level WHEN 1 THEN true ELSE owner = uid() END",
      "is_member('anyone', tenant)",
      "lenient(owner)",
      "lenient_last(owner)",
      "lenient_variable(owner)",
      "is_signed_in()",
      "is_user()",
      "from_setting(owner)",
      "jwt_has_claim('authenticated', 'role')",
      "coalesce(owner, '') = coalesce(jwt_subject(), '')",
      "coalesce(shared, false)",
      "tenant IN (SELECT g.tenant FROM members m RIGHT JOIN grants g ON true)",
      "(SELECT count(*) FROM members) = 0",
      "EXISTS (SELECT FROM grants)",
      "EXISTS (SELECT jwt_subject())",
      "tenant = ALL (SELECT m.tenant FROM members m)",
      "tenant IN (SELECT g.tenant FROM grants g LEFT JOIN grants h ON h.subject = uid())",
    ],
  }));

test("each command has its own policies, and a restrictive one can close them", async ({ db }) => {
  const own = "(owner = jwt_subject())";
  const open = [
    [[`FOR INSERT WITH CHECK (true)`], /WITH CHECK of its policy p0, when app runs INSERT\./],
    [[`FOR UPDATE USING ${own} WITH CHECK (true)`], /WITH CHECK .* runs UPDATE\..*ALTER POLICY/],
    [[`USING (true) WITH CHECK ${own}`], /the USING .* runs DELETE, SELECT, UPDATE\./],
    [["USING (true)", `AS RESTRICTIVE FOR SELECT USING ${own}`], /runs DELETE, INSERT, UPDATE\./],
    [["USING (true)", "AS RESTRICTIVE USING (shared)"], /p0/],
    [["USING (true)", "AS RESTRICTIVE USING (jwt_claim('aal') = 'aal2')"], /p0/],
    [["USING (true)", `AS RESTRICTIVE TO postgres USING ${own}`], /p0/],
    [["USING (true)", `AS RESTRICTIVE USING (jwt_issuer() = '${ISSUER}')`], /p0/],
  ];
  for (const [policies, pattern] of open)
    await assertMended(db, tableWith("t", ...policies), "open_policy", pattern);
  await assertSound(db, tableWith("t", "USING (true)", `AS RESTRICTIVE USING ${own}`));
  await assertSound(db, tableWith("t", "AS RESTRICTIVE USING (true)"));
  await assertSound(db, `${tableWith("t", "FOR DELETE USING (true)")} REVOKE DELETE ON t FROM app`);
});

const trust = (issuer, policy) =>
  `SELECT jwt_trust('${issuer}', '${issuerKey.text}', '${JSON.stringify({ audience: "app", ...policy })}');`;
const BY_ORG = [
  "owner = jwt_claim('org')",
  "owner = org()",
  "owner = (SELECT claims()) ->> 'org'",
  "tenant = ANY (jwt_claim_uuids('org')) AND owner = uid()",
  "jwt_has_claim(owner, 'org')",
];
const BY_ISSUER = [
  "issuer = jwt_issuer() AND owner = uid()",
  "issuer = jwt_claim('iss') AND owner = uid()",
  "tenant IN (SELECT m.tenant FROM members m)",
];
const BY_ANY_ISSUERS_WORD = [
  "owner = jwt_subject()",
  "owner = uid()",
  "owner = claims() ->> 'email'",
  "jwt_has_claim('org', 'roles')",
  "(issuer = jwt_issuer() AND owner = uid()) OR jwt_has_scope('admin')",
];

test("with several issuers, a claim must tell them apart", async ({ db }) => {
  const mapping = (entry) => ({ map: { org: entry } });
  const second = (policy) => trust("second", policy);
  const only = (policy) => `DELETE FROM jwt_issuers; ${trust(TEMPLATE, policy)}`;
  const fixed = mapping({ value: "acme" });
  const setUps = [
    [second({}), false],
    [second(fixed), false],
    [second(fixed) + trust(ISSUER, mapping({ claim: ["tenant"] })), false],
    [second(fixed) + trust(ISSUER, mapping({ value: [] })), true],
    [second(fixed) + trust(ISSUER, mapping({ claim: ["org"] })), true],
    [only(TEMPLATE_POLICY), false],
    [only({ ...TEMPLATE_POLICY, ...mapping({ list: ["tid"] }) }), true],
    [only({ template: { claim: ["org"] } }), true],
    [only({ template: { claim: ["org"] }, ...mapping({ claim: ["other"] }) }), false],
  ];
  for (const [setUp, isOrgSettled] of setUps) {
    await assertVerdicts(db, {
      setUp,
      problem: "ambiguous_issuer",
      sound: [...BY_ISSUER, ...(isOrgSettled ? BY_ORG : [])],
      reported: [...BY_ANY_ISSUERS_WORD, ...(isOrgSettled ? [] : BY_ORG)],
    });
  }

  const mine = (condition) => `${second({})} CREATE FUNCTION mine() RETURNS SETOF uuid LANGUAGE sql
    SECURITY DEFINER AS 'SELECT tenant FROM members WHERE subject = uid() ${condition}'`;
  await assertMended(db, mine(""), "function_bypass", /mine/);
  await assertSound(db, mine("AND issuer = jwt_issuer()"));

  const bySubject = second({}) + tableWith("t", "USING (owner = jwt_subject())");
  await assertSound(db, `${bySubject} UPDATE jwt_issuers SET enabled = issuer <> 'second'`);
  await withChange(db, bySubject, async ([row]) => {
    await db.rows(mendOf(row).replace("ISSUER", ISSUER));
    assert.equal(await findings(db), []);
  });
});

test.run();
