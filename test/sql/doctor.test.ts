import * as assert from "uvu/assert";
import { HIDING_CHANGES } from "../support/alterations.ts";
import { project, sqlSuite } from "../support/database.ts";
import { assertMended, assertSound, findings, patient, withChange } from "../support/doctor.ts";
import { jwks, keyFor } from "../support/keys.ts";
import { readPage } from "../support/manual.ts";
import { ISSUER, issuerKey } from "../support/tenants.ts";

const test = sqlSuite("jwt_doctor", patient);

test("a sound set-up gives no rows", async ({ db }) => {
  assert.equal(await findings(db), []);
  const keycloak = jwks(issuerKey.jwk, { ...keyFor("RS256").jwk, use: "enc", alg: "RSA-OAEP" });
  const harmless = `SELECT jwt_trust('keycloak', '${keycloak}', '{"audience": false}');
    ALTER POLICY own_rows ON notes USING (owner = jwt_subject() AND jwt_issuer() = '${ISSUER}');
    GRANT EXECUTE ON FUNCTION jwt_doctor, jwt_prune_revocations TO app;
    CREATE INDEX ON jwt_revocations (until); CREATE TABLE unrelated (n int);
    CREATE POLICY positive ON unrelated USING (n > 0);
    SET LOCAL ROLE app; SET LOCAL quote_all_identifiers = on; SET LOCAL DateStyle = German`;
  await withChange(db, harmless, (rows) => assert.equal(rows, []));
});

test("roles that can read or change the store", async ({ db }) => {
  const JOB = `CREATE ROLE fetcher; COMMENT ON ROLE fetcher IS 'jwt_doctor: job';
    GRANT UPDATE (keys) ON jwt_issuers TO fetcher;`;
  const cases = [
    ["GRANT SELECT, DELETE ON jwt_revocations TO app", /jwt_revocations: app has DELETE, SELECT/],
    ["GRANT UPDATE (keys) ON jwt_issuers TO app", /jwt_issuers: app has UPDATE/],
    ["GRANT SELECT ON jwt_issuers TO PUBLIC", /PUBLIC has SELECT/],
    [
      "GRANT EXECUTE ON FUNCTION jwt_trust(text, jsonb, jsonb, text) TO app",
      /jwt_trust.*app has EXECUTE/,
    ],
    ["ALTER TABLE jwt_issuers OWNER TO app", /app owns it/],
    ["ALTER FUNCTION _jwt_check_issuer OWNER TO app", /app owns it/],
    [
      `CREATE FUNCTION added() RETURNS int LANGUAGE sql AS 'SELECT 1';
       ALTER FUNCTION added OWNER TO app; ALTER EXTENSION pgjwt_wasm ADD FUNCTION added`,
      /app owns it. Run: ALTER EXTENSION pgjwt_wasm DROP/,
    ],
    [`${JOB} GRANT fetcher TO app`, /fetcher has UPDATE/],
  ];
  for (const [change, pattern] of cases) await assertMended(db, change, "store_access", pattern);
  await assertSound(db, JOB);

  const memberships = [["postgres", /app can change the store, as a member of postgres/]];
  if (db.cluster.installation.major >= 14)
    memberships.push(["pg_read_all_data", /can read/], ["pg_write_all_data", /can change/]);
  for (const [role, pattern] of memberships)
    await assertMended(db, `GRANT ${role} TO app`, ["store_access", "unsafe_role"], pattern);
});

test("a writable schema", async ({ db }) => {
  const cases = [
    ['GRANT CREATE ON SCHEMA "My Auth" TO app', /app can plant/],
    ['GRANT CREATE ON SCHEMA "My Auth" TO PUBLIC', /PUBLIC can plant/],
    ['ALTER SCHEMA "My Auth" OWNER TO app', /app owns/],
  ];
  if (db.cluster.installation.major >= 14) {
    const change = `ALTER SCHEMA "My Auth" OWNER TO pg_database_owner`;
    await withChange(db, change, (rows) => assert.equal(rows, []));
    cases.push([
      `${change}; CREATE ROLE keeper; ALTER DATABASE ${db.database} OWNER TO keeper`,
      /keeper owns/,
    ]);
  }
  for (const [change, pattern] of cases) await assertMended(db, change, "writable_schema", pattern);
});

test("every change that fails logins is reported", async ({ db }) => {
  const others = [
    "ALTER TABLE jwt_revocations ADD n bigserial",
    "ALTER TABLE jwt_issuers DROP keys",
  ];
  for (const change of [...HIDING_CHANGES.map(([sql]) => sql), ...others]) {
    await withChange(db, change, (rows) =>
      assert.equal([...new Set(rows.map(({ problem }) => problem))], ["altered_store"], change),
    );
  }
});

test("altered tables, indexes and triggers can be mended as it says", async ({ db }) => {
  const cases = [
    [HIDING_CHANGES[0][0], /jwt_revocations_subject/],
    [HIDING_CHANGES[2][0], /jwt_revocations_jti/],
    ["ALTER TABLE jwt_revocations DROP CONSTRAINT jwt_revocations_pkey", /pkey/],
    ["ALTER TABLE jwt_revocations DROP CONSTRAINT jwt_revocations_jti_or_subject", /or_subject/],
    [
      "ALTER TABLE jwt_issuers DROP CONSTRAINT jwt_issuers_pkey; CREATE INDEX jwt_issuers_pkey ON jwt_issuers (issuer)",
      /pkey/,
    ],
    ["ALTER TABLE jwt_revocations SET UNLOGGED", /unlogged/],
    ["ALTER TABLE jwt_revocations RESET (vacuum_truncate)", /standby/],
    ["ALTER TABLE jwt_revocations REPLICA IDENTITY NOTHING", /replicated/],
    ["ALTER TABLE jwt_issuers ENABLE ROW LEVEL SECURITY", /do not heed/],
    ["CREATE TABLE archive () INHERITS (jwt_revocations)", /archive/],
    ["CREATE RULE swallow AS ON INSERT TO jwt_revocations DO INSTEAD NOTHING", /swallow/],
    [
      "CREATE TRIGGER t BEFORE UPDATE ON jwt_revocations FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()",
      /discard/,
    ],
    ["ALTER TABLE jwt_issuers DISABLE TRIGGER ALL", /unchecked/],
    ["ALTER EVENT TRIGGER jwt_after_grant DISABLE", /Schema-wide/],
  ];
  for (const [change, pattern] of cases) await assertMended(db, change, "altered_store", pattern);
});

test("keys that cannot be used, without quoting them", async ({ db }) => {
  const broken = { ...keyFor("ES256", 1).jwk, kid: "typo", y: issuerKey.jwk.x };
  const unchecked = (column, value) =>
    `SET LOCAL session_replication_role = replica; UPDATE jwt_issuers SET ${column} = '${value}'`;
  const cases = [
    [
      `UPDATE jwt_issuers SET keys = '${jwks(issuerKey.jwk, broken)}'`,
      /Key "typo".*not on its curve/,
    ],
    [`UPDATE jwt_issuers SET policy = policy || '{"algorithms": ["RS256"]}'`, /verify only ES256/],
    [unchecked("keys", "hunter2"), /No token can log in.*not a PEM/],
    [unchecked("policy", "{}"), /No token can log in.*must state audience/],
  ];
  for (const [change, pattern] of cases) {
    await withChange(db, change, (rows) => {
      assert.equal(
        rows.map(({ problem, object }) => [problem, object]),
        [["unusable_key", ISSUER]],
      );
      assert.match(rows[0].detail, pattern);
      assert.not.match(rows[0].detail, new RegExp(`hunter2|${broken.x}`));
    });
  }
});

test("policies that use the identity, directly or through wrappers, with row security off", async ({
  db,
}) => {
  const wrappers = `CREATE TABLE public.open (owner uuid);
    CREATE FUNCTION public.uid() RETURNS uuid LANGUAGE sql AS 'SELECT "My Auth".JWT_SUBJECT_UUID()';
    CREATE FUNCTION public.is_mine(uuid) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN $1 = uid(); END'`;
  const conditions = [
    "owner = jwt_claim_uuid('id')",
    "(SELECT jwt_has_claim('a', 'b'))",
    "is_mine(owner)",
  ];
  for (const condition of conditions) {
    const change = `${wrappers}; CREATE POLICY p ON open FOR INSERT WITH CHECK (${condition})`;
    await assertMended(db, change, "row_security_off", /^public.open: /);
  }
});

test("a library and SQL of different versions", async ({ db }) => {
  assert.is(
    await db.another((app) => app.value('SELECT "My Auth".jwt_version()'), "app"),
    project.version,
  );
  for (const [version, mend] of [
    ["0.1.9", /ALTER EXTENSION/],
    ["0.100.0", /connect again/],
  ]) {
    const change = `UPDATE pg_extension SET extversion = '${version}' WHERE extname = 'pgjwt_wasm'`;
    await withChange(db, change, (rows) => {
      assert.equal(
        rows.map(({ problem }) => problem),
        ["version_mismatch"],
      );
      assert.match(rows[0].detail, mend);
    });
  }
});

test("a server below the minimum minor version that the manual states", async ({ db }) => {
  const [minimums] = /must be at least .*\*\*/.exec(readPage("docs/reference/installing.md"));
  const [major, minor] = (await db.value("SHOW server_version")).split(/\D/).map(Number);
  const minimum = new RegExp(` ${major}\\.(\\d+)`).exec(minimums)?.[1] ?? 0;
  const details = await db.column("SELECT detail FROM jwt_doctor() WHERE problem = 'old_server'");
  assert.equal(
    details.map((detail) => /Install (\S+)/.exec(detail)[1]),
    minor < minimum ? [`${major}.${minimum}`] : [],
  );
});

test("an issuer whose next fetch is long overdue", async ({ db }) => {
  const fetched = (checked, due) => `UPDATE jwt_issuers SET jwks_uri = 'https://auth.example/keys';
    UPDATE jwt_issuers SET checked_at = now() - '${checked}'::interval, check_after = now() - '${due}'::interval`;
  await assertSound(db, fetched("2 hours", "50 minutes"));
  // As a fetcher leaves it that may not write check_after.
  await assertSound(db, fetched("1 minute", "1 week"));
  await withChange(db, fetched("2 hours", "70 minutes"), (rows) =>
    assert.match(
      rows.map(({ problem, detail }) => problem + detail).join(),
      /^stale_keysIts keys were last/,
    ),
  );
});

test.run();
