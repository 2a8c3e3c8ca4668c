// Which roles the doctor examines, and what it finds that they may do.

import * as assert from "uvu/assert";
import { sqlSuite, startCluster } from "../support/database.ts";
import {
  assertMended,
  assertSound,
  CLOSE_PUBLIC,
  findings,
  patient,
  withChange,
} from "../support/doctor.ts";
import { tenantDatabase } from "../support/tenants.ts";

const test = sqlSuite("jwt_doctor, on roles", patient);

const STRICT = "ALTER ROLE app SET pgjwt_wasm.strict = on;";
const LISTING = "CREATE ROLE reader; ALTER ROLE app SET pgjwt_wasm.request_roles = 'reader';";
/** As docs/guide/recipes.md has them. */
const REPORTER = `CREATE ROLE reporter LOGIN; GRANT SELECT ON notes TO reporter;
  CREATE POLICY reports ON notes FOR SELECT TO reporter USING (true);`;
const MIGRATOR = `CREATE ROLE migrator LOGIN; GRANT CREATE ON SCHEMA public TO migrator;
  ALTER TABLE notes OWNER TO migrator, FORCE ROW LEVEL SECURITY;
  CREATE POLICY migrations ON notes TO migrator USING (true);`;
const opening = (role) => `CREATE TABLE added (id int); GRANT SELECT ON added TO ${role};`;

test("jobs and migrations are no finding, until the application can become one", async ({ db }) => {
  for (const setting of ["", STRICT, LISTING]) {
    const setUp = setting + REPORTER + MIGRATOR;
    await assertSound(db, setUp);
    for (const inheritance of ["INHERIT", "NOINHERIT"]) {
      const granting = (role) => `${setUp} ALTER ROLE app ${inheritance}; GRANT ${role} TO app`;
      await assertMended(db, granting("reporter"), "open_policy", /REVOKE reporter FROM app;$/);
      const problems = ["owner_bypass", "unsafe_privilege"];
      await assertMended(db, granting("migrator"), problems, /^(.*REVOKE migrator FROM app;\n?)+$/);
    }
  }
});

test("a group's policy stays if a job is in the group", async ({ db }) => {
  const group = `${STRICT} CREATE ROLE staff ROLE app; CREATE POLICY wide ON notes TO staff USING (true);`;
  await assertMended(db, group, "open_policy", /DROP POLICY/);
  await assertMended(
    db,
    `${group} CREATE ROLE bi LOGIN IN ROLE staff`,
    "open_policy",
    /REVOKE staff FROM app/,
  );
});

test("a membership that another role granted is revoked too", async ({ db }) => {
  const change = `${STRICT} ${REPORTER} CREATE ROLE staff ROLE app; CREATE ROLE lead;
    GRANT reporter TO lead WITH ADMIN OPTION; CREATE ROLE team IN ROLE reporter;
    GRANT team TO lead WITH ADMIN OPTION; SET LOCAL ROLE lead; GRANT team TO app; RESET ROLE`;
  await assertMended(db, change, "open_policy", /REVOKE team FROM app/);
});

test("it starts from the pools that have a setting, and the roles that they list", async ({
  db,
}) => {
  const other = "CREATE ROLE other LOGIN;";
  const here = `IN DATABASE ${db.database}`;
  for (const setting of [STRICT, LISTING])
    await assertSound(db, setting + other + opening("other"));
  for (const change of [
    LISTING + opening("reader"),
    `${LISTING} CREATE ROLE staff ROLE reader; ALTER ROLE reader NOINHERIT; ${opening("staff")}`,
    `${STRICT} ${other} ALTER ROLE other ${here} SET pgjwt_wasm.strict = yes; ${opening("other")}`,
    `${other} ALTER DATABASE ${db.database} SET pgjwt_wasm.strict = on; ${opening("other")}`,
  ])
    await assertMended(db, change, "no_row_security", /added: It has/);
});

test("with no such pool here, it examines the roles that log in, and says so", async ({ db }) => {
  for (const setUp of [
    "",
    "ALTER ROLE app SET pgjwt_wasm.strict = off;",
    "ALTER ROLE app IN DATABASE postgres SET pgjwt_wasm.strict = on;",
    "CREATE ROLE shop_pool LOGIN CREATEROLE; ALTER ROLE shop_pool SET pgjwt_wasm.strict = on;",
    "CREATE ROLE replicator LOGIN REPLICATION;",
  ])
    await assertMended(db, setUp + opening("app"), "no_row_security", /added: No role is strict/);

  // The only role that uses the table is the application's, whatever it looks like.
  await withChange(db, "CREATE POLICY wide ON notes TO app USING (true)", (rows) =>
    assert.ok(rows.some(({ problem, detail }) => problem === "open_policy" && /wide/.test(detail))),
  );
  await assertSound(db, `${opening("app")} DROP TABLE notes; DELETE FROM jwt_issuers`);
  await assertSound(
    db,
    `CREATE ROLE cron LOGIN; COMMENT ON ROLE cron IS 'jwt_doctor: job'; ${opening("cron")}`,
  );
});

test("privileges that no policy limits", async ({ db }) => {
  const cases = [
    ["GRANT TRUNCATE ON notes TO reader", /TRUNCATE on this table/],
    ["GRANT TRIGGER ON notes TO PUBLIC", /TRIGGER on this table/],
    ["GRANT ALL ON notes TO app", /TRIGGER[^]*TRUNCATE/],
    ["CREATE VIEW one AS SELECT 1; GRANT ALL ON one TO app", /^.*TRIGGER on this view.*$/],
    ["GRANT CREATE ON SCHEMA public TO PUBLIC", /^public: .*CREATE on this schema/],
    ["CREATE SCHEMA scratch AUTHORIZATION reader", /^scratch: .*OWNER TO/],
    [`GRANT CREATE ON DATABASE ${db.database} TO app`, /CREATE on this database/],
    [`ALTER DATABASE ${db.database} OWNER TO app`, /CREATE on this database.*OWNER TO/],
    ["GRANT EXECUTE ON FUNCTION pg_read_binary_file(text) TO reader", /the files/],
  ];
  for (const [change, pattern] of cases)
    await assertMended(db, LISTING + change, "unsafe_privilege", pattern);
});

test("owning what a policy relies on", async ({ db }) => {
  const helper = `CREATE FUNCTION uid() RETURNS text LANGUAGE sql AS 'SELECT jwt_subject()';
    ALTER FUNCTION uid OWNER TO app`;
  await assertMended(db, STRICT + helper, "owner_bypass", /uid/);
  const forced = "ALTER TABLE notes OWNER TO app, FORCE ROW LEVEL SECURITY";
  await assertMended(db, STRICT + forced, "owner_bypass", /notes/);
});

test("roles with powers of their own", async ({ db }) => {
  const cases = [
    ["ALTER ROLE reader LOGIN", /^reader: .*password/],
    ["ALTER ROLE reader CREATEROLE", /^reader: .*CREATEROLE/],
    ["ALTER ROLE app REPLICATION", /^app: .*REPLICATION/],
    ["ALTER ROLE app SUPERUSER", /^app: .*NOSUPERUSER/],
    ["CREATE ROLE admins CREATEROLE ROLE app", /^admins: .*REVOKE admins FROM app/],
    ...["read_server_files", "write_server_files", "execute_server_program"].map((name) => [
      `GRANT pg_${name} TO reader`,
      new RegExp(`^pg_${name}: `),
    ]),
  ];
  for (const [change, pattern] of cases)
    await assertMended(db, LISTING + change, "unsafe_role", pattern);
  await assertSound(db, `${LISTING} GRANT pg_monitor, pg_signal_backend TO app`);
});

test("a pool that may call jwt_begin_as, unless it is marked as a job's", async ({ db }) => {
  const granting = (role) => `${LISTING} GRANT EXECUTE ON FUNCTION jwt_begin_as TO ${role};`;
  for (const role of ["app", "reader", "PUBLIC"])
    await assertMended(db, granting(role), "pool_can_impersonate", /jwt_begin_as/);
  const runner = `CREATE ROLE runner LOGIN; ALTER ROLE runner SET pgjwt_wasm.strict = on;
    ${granting("runner")}`;
  await assertMended(db, runner, "pool_can_impersonate", /FROM runner/);
  const marked = `${runner} COMMENT ON ROLE runner IS 'jwt_doctor: job';`;
  await assertSound(db, marked);
  const joined = `${marked} GRANT runner TO app`;
  await assertMended(db, joined, "pool_can_impersonate", /REVOKE runner FROM app/);
});

test("testing that is left on", async ({ db }) => {
  const places = ["ROLE app", `ROLE app IN DATABASE ${db.database}`, `DATABASE ${db.database}`];
  for (const place of [...places, "ROLE ALL"])
    await assertMended(db, `ALTER ${place} SET pgjwt_wasm.testing = true`, "testing_on", /RESET/);
  await assertSound(db, "ALTER ROLE app SET pgjwt_wasm.testing = off");
  await assertSound(db, "ALTER ROLE app IN DATABASE postgres SET pgjwt_wasm.testing = on");
});

test("a setting of the whole server counts for every role", async () => {
  const settings = { "pgjwt_wasm.testing": "on", "pgjwt_wasm.request_roles": "reader" };
  const db = await tenantDatabase({ cluster: await startCluster({}, settings) });
  await db.rows(`${CLOSE_PUBLIC} CREATE ROLE reader; ${opening("reader")}`);
  const rows = await findings(db);
  assert.equal(
    rows.map(({ problem }) => problem),
    ["no_row_security", "testing_on"],
  );
  assert.match(rows[0].detail, /^It has/);
  assert.match(rows[1].detail, "ALTER SYSTEM SET pgjwt_wasm.testing = off");
  await db.close();
});

test.run();
