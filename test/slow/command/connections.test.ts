// How `keys` and `doctor` reach a database: as psql would, and running nobody else's code.

import { randomUUID } from "node:crypto";
import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as assert from "uvu/assert";
import { connect, connectionAttempts } from "../../../command/database/connect.ts";
import { Database, UnknownOutcome } from "../../../command/database/database.ts";
import { readParameters } from "../../../command/database/parameters.ts";
import { giveToServerUser } from "../../../loader/postgres/server-user.ts";
import { writeTree } from "../../../loader/system/files.ts";
import { run } from "../../../loader/system/programs.ts";
import { selfSigned } from "../../support/certificates.ts";
import { cli, cliFails, scratchFolder } from "../../../loader/test/support/cli.ts";
import {
  assertValid,
  eventually,
  newDatabase,
  sqlSuite,
  startCluster,
} from "../../support/database.ts";
import { jwks, keyFor } from "../../support/keys.ts";
import { stageRelease } from "../../support/releases.ts";
import { freePort, startSite } from "../../support/site.ts";
import { ISSUER, tenantDatabase } from "../../support/tenants.ts";

const test = sqlSuite("the command's connections", tenantDatabase);
const at = (db, more) => ({ env: { ...db.cluster.environment(db.database), ...more } });
const urlOf = (db) =>
  `postgresql://postgres@${encodeURIComponent(db.cluster.socketFolder)}/${db.database}`;
const [first, second] = [keyFor("EdDSA"), keyFor("EdDSA", 1)];

test("no command runs a function or an operator that another role planted", async ({
  db: { cluster },
}) => {
  const db = await newDatabase({ setUp: stageRelease(cluster, "0.1.0") });
  const planted = [
    "json_agg(record)",
    "jwt_doctor()",
    "jwt_distrust(varchar)",
    "jwt_inspect_keys(varchar)",
    "jwt_trust(varchar, text, jsonb, text)",
    "ran(text, text)",
    "ran(name, name)",
    "ran(jsonb, jsonb)",
  ];
  for (const signature of planted)
    await db.rows(
      `CREATE FUNCTION ${signature} RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RAISE ''ran''; END'`,
    );
  for (const [name, type] of [
    ["=", "text"],
    ["<>", "text"],
    ["=", "name"],
    ["||", "jsonb"],
  ])
    await db.rows(
      `CREATE OPERATOR ${name} (FUNCTION = ran, LEFTARG = ${type}, RIGHTARG = ${type})`,
    );
  await db.rows(`ALTER DATABASE ${db.database} SET search_path = public, pg_catalog;
    ALTER DATABASE ${db.database} SET DateStyle = German`);

  const site = await startSite();
  site.pages["/keys"] = jwks(first.jwk);
  await cli(["keys", "add", `${site.url}/keys`, "--issuer", "a", "--no-audience"], at(db));
  assert.match(await cli(["keys", "list"], at(db)), /changed 20\d\d-[^]*EdDSA/);
  assert.match(await cli(["keys", "sync"], at(db)), "unchanged");
  await cli(["keys", "remove", "a"], at(db));
  assert.match(await cliFails(["doctor"], at(db)), /version_mismatch[^]*0\.1\.0.*ALTER EXTENSION/);
  await db.close();
});

test("doctor prints the rows, and exits with 1 if there are any", async ({ db }) => {
  await db.rows("REVOKE CREATE ON SCHEMA public FROM PUBLIC");
  assert.match(await cli(["doctor"], at(db)), "No problem");
  await db.rows("ALTER TABLE notes DISABLE ROW LEVEL SECURITY");
  assert.match(
    await cliFails(["doctor"], at(db)),
    /^row_security_off: public.notes\n .*ENABLE ROW/,
  );
  const printed = await cliFails(["doctor", "--json", "--database-url", urlOf(db)]);
  assert.equal(JSON.parse(printed), await db.rows("SELECT * FROM jwt_doctor()"));

  await db.rows("GRANT SELECT, UPDATE (keys) ON jwt_issuers TO app");
  const accepting = (...names) => ["doctor", ...names.flatMap((name) => ["--accept", name])];
  const grant = "store_access:public.jwt_issuers";
  const rest = await cliFails(accepting(grant, "row_security_off:public.other"), at(db));
  assert.match(rest, /Nothing matches.*public.other[^]*row_security_off: public.notes/);
  assert.not.match(rest, "store_access");
  assert.match(
    await cli(accepting(grant, "row_security_off: public.notes"), at(db)),
    "2 that you accept",
  );
  assert.match(await cliFails(accepting("store_access"), at(db)), "a colon");
  await db.rows("REVOKE ALL ON jwt_issuers FROM app");
});

test("behind a locked row, sync leaves no backend waiting, and the keys never change later", async () => {
  const db = await newDatabase();
  const site = await startSite();
  site.pages["/keys"] = jwks(second.jwk);
  const trust = `SELECT jwt_trust(issuer, $1::text, '{"audience": false}', $2) FROM unnest('{a,b,c,d,e,free}'::text[]) issuer`;
  await db.rows(trust, first.text, `${site.url}/keys`);
  await db.another(async (holder) => {
    await holder.rows("BEGIN; SELECT FROM jwt_issuers WHERE issuer <> 'free' FOR UPDATE");
    const output = await cliFails(["keys", "sync", "--timeout", "2"], at(db));
    assert.is(output.match(/kept the old keys: .*lock timeout/g).length, 5);
    const ours = "SELECT count(*) = 0 FROM pg_stat_activity WHERE application_name = 'pgjwt-wasm'";
    await eventually("its backends are gone", () => db.value(ours));
    await holder.rows("COMMIT");
  });
  assert.equal(await db.column("SELECT issuer FROM jwt_issuers WHERE keys <> $1", first.text), [
    "free",
  ]);
  assertValid(await db.row("SELECT * FROM jwt_authenticate($1)", second.token({ iss: "free" })));
  await db.close();
});

test("a commit that gets no answer is not taken for a failure", async ({ db }) => {
  const database = await Database.open(urlOf(db));
  const error = await database
    .transaction((query) =>
      query(`CREATE TEMP TABLE t (n int);
        CREATE FUNCTION pg_temp.die() RETURNS trigger LANGUAGE plpgsql
          AS 'BEGIN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(60); END';
        CREATE CONSTRAINT TRIGGER die AFTER INSERT ON t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION pg_temp.die();
        INSERT INTO t VALUES (1)`),
    )
    .catch((failure) => failure);
  assert.instance(error, UnknownOutcome);
});

test("a service comes before the variables, and after the URL", async ({ db }) => {
  const folder = scratchFolder();
  writeTree(folder, {
    services: `[other]\ndbname=template1\n\n[notes]\r\n# the real one\r\n  dbname=${db.database}\r\n[broken]\ndbname = x\n`,
    "pg_service.conf": `[system]\ndbname=${db.database}\n`,
  });
  const files = {
    PGSERVICEFILE: join(folder, "services"),
    PGSYSCONFDIR: folder,
    PGDATABASE: "template1",
  };
  const list = (PGSERVICE, ...args) => [
    ["keys", "list", ...args],
    at(db, { ...files, PGSERVICE, PGSSLMODE: "prefer" }),
  ];
  assert.match(await cli(...list("notes")), ISSUER);
  assert.match(
    await cli(...list("other", "--database-url", "postgresql://?service=system")),
    ISSUER,
  );
  assert.match(await cli(...list("other", "--database-url", urlOf(db))), ISSUER);
  assert.match(await cliFails(...list("absent")), /service "absent"/);
  assert.match(await cliFails(...list("broken")), /Line 8 of/);
});

test("what is not supported is refused by name, and without its value", () => {
  const variables = {
    PGHOSTADDR: "127.0.0.1",
    PGTARGETSESSIONATTRS: "read-write",
    PGCHANNELBINDING: "require",
    PGGSSENCMODE: "require",
    PGREQUIREPEER: "postgres",
    PGREQUIREAUTH: "scram-sha-256",
    PGREQUIRESSL: "1",
    PGHOST: "one,two",
    PGPORT: "hunter2",
    PGSSLMODE: "hunter2",
  };
  const isRefusal =
    (name) =>
    ({ message }) =>
      message.includes(name) && !message.includes("hunter2");
  for (const [name, value] of Object.entries(variables))
    assert.throws(
      () => connectionAttempts(readParameters(undefined, { [name]: value })),
      isRefusal(name),
      name,
    );
  const urls = {
    "postgresql://h/db?hostaddr=hunter2": "hostaddr",
    "postgresql://h/db?sslmod=hunter2": "sslmod ",
    "postgresql://u:hunter2@a:1,b:2/db": "one host",
    "postgresql://u:hunter2@a,b/db": "several",
    "host=h password=hunter2": "must be like",
  };
  for (const [url, name] of Object.entries(urls))
    assert.throws(() => readParameters(url, {}), isRefusal(name), url);

  const harmless = {
    PGTARGETSESSIONATTRS: "any",
    PGGSSENCMODE: "disable",
    PGHOSTADDR: "",
    PGPORT: "7",
  };
  const { host, port, user, password, dbname } = readParameters(
    "postgres://a%20b:p%40ss@[::1]/d%2F%23?schema=public",
    harmless,
  );
  assert.equal([host, port, user, password, dbname], ["::1", "7", "a b", "p@ss", "d/#"]);
});

test("each sslmode means what it does to psql", async () => {
  const cluster = await startCluster();
  const folder = scratchFolder();
  const [server, stranger] = [selfSigned(0), selfSigned(1)];
  const password = randomUUID();
  writeTree(folder, {
    "root.crt": server.certificate,
    "other.crt": stranger.certificate,
    passwords: `*:*:*:postgres:${password}\n`,
  });
  chmodSync(join(folder, "passwords"), 0o600);
  await cluster.query(`ALTER ROLE postgres PASSWORD '${password}'`);
  await cluster.query("CHECKPOINT");
  writeTree(cluster.dataDirectory, {
    "server.crt": server.certificate,
    "pg_hba.conf": "local all all trust\nhost all all 127.0.0.1/32 md5\n",
  });
  writeFileSync(join(cluster.dataDirectory, "server.key"), server.key, { mode: 0o600 });
  giveToServerUser(join(cluster.dataDirectory, "server.key"));

  const port = await freePort();
  const env = {
    PGPORT: `${port}`,
    PGUSER: "postgres",
    PGDATABASE: "postgres",
    PGPASSFILE: join(folder, "passwords"),
  };
  const sql = "SELECT ssl::text FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
  const ours = async (variables) => {
    const client = await connect(connectionAttempts(readParameters(undefined, variables)));
    return (await client.query(sql).finally(() => client.end())).rows[0].ssl;
  };
  const psql = (variables) =>
    run(join(cluster.installation.bindir, "psql"), ["-XAtwc", sql], {
      env: { ...variables, HOME: folder },
      extendEnv: false,
    });

  const outcomes = new Set();
  for (const ssl of ["on", "off"]) {
    cluster.stop();
    await cluster.start({ ssl, port, listen_addresses: "127.0.0.1" });
    for (const PGSSLMODE of [
      "",
      "disable",
      "allow",
      "prefer",
      "require",
      "verify-ca",
      "verify-full",
    ]) {
      for (const PGHOST of ["localhost", "127.0.0.1", cluster.socketFolder]) {
        for (const root of ["", "root.crt", "other.crt"]) {
          const chosen = Object.entries({
            PGHOST,
            PGSSLMODE,
            PGSSLROOTCERT: root && join(folder, root),
          });
          const variables = { ...env, ...Object.fromEntries(chosen.filter(([, value]) => value)) };
          const [actual, expected] = await Promise.all(
            [ours, psql].map((each) => each(variables).catch(() => "refused")),
          );
          assert.is(actual, expected, `ssl = ${ssl}, ${chosen}`);
          outcomes.add(actual);
        }
      }
    }
  }
  delete process.env.PGPASSFILE;
  assert.equal([...outcomes].sort(), ["false", "refused", "true"]);
  cluster.dispose();
});

test.run();
