// The scripts that take another extension's place, in a database whose objects depend on it. Each of
// those extensions is a stand-in here, with the real one's declarations and other results.

import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { writeTree } from "../../loader/system/files.ts";
import { installation, newDatabase, once, runClient, startCluster } from "../support/database.ts";
import { assertHealthy, CLOSE_PUBLIC } from "../support/doctor.ts";
import { keyFor, tampered } from "../support/keys.ts";
import { RECOMMENDED_INSTALL } from "../support/manual.ts";

const ownCluster = once(() => startCluster());
const hasSqlBodies = (await installation()).major >= 14;

const VERIFIED = "TABLE (header jsonb, payload jsonb, valid boolean)";
const standIn = (declaration, body = "RAISE 'the old one ran'") =>
  `CREATE FUNCTION ${declaration} LANGUAGE plpgsql IMMUTABLE STRICT AS $$ BEGIN ${body}; END $$;`;

const STAND_INS = {
  pgjwt_rs: [
    standIn(
      "jwt_decode_payload(token text) RETURNS jsonb",
      `RETURN '{"sub": "ada", "_unverified": true}'`,
    ),
    standIn(`jwt_verify_rs256(token text, public_key text) RETURNS ${VERIFIED}`),
    standIn(`jwt_verify_ed25519(token text, public_key text) RETURNS ${VERIFIED}`),
    // The real ones are all in C.
    `CREATE FUNCTION jwt_verify(token text, public_key text, algorithm text) RETURNS ${VERIFIED}
      LANGUAGE c IMMUTABLE STRICT AS 'pgjwt_wasm', 'wasm_jwtVerify';`,
  ],
  pgjwt: [
    standIn("url_encode(data bytea) RETURNS text"),
    standIn("url_decode(data text) RETURNS bytea"),
    standIn("algorithm_sign(signables text, secret text, algorithm text) RETURNS text"),
    standIn("sign(payload json, secret text, algorithm text DEFAULT 'HS256') RETURNS text"),
    standIn(`verify(token text, secret text, algorithm text DEFAULT 'HS256')
      RETURNS TABLE (header json, payload json, valid boolean)`),
  ],
  pg_session_jwt: [
    "CREATE SCHEMA auth;",
    standIn("auth.init() RETURNS void"),
    standIn("auth.jwt_session_init(jwt text) RETURNS void"),
    standIn("auth.user_id() RETURNS text"),
    standIn("auth.session() RETURNS jsonb"),
    standIn("auth.organization_id() RETURNS uuid"),
  ],
};

/** The extension's files are then removed, so nothing that still needs them can be restored. */
async function databaseWith(name, schema, objects) {
  const cluster = await ownCluster();
  const folder = join(cluster.tree.sharedir, "extension");
  const files = {
    [`${name}.control`]: "default_version = '1'",
    [`${name}--1.sql`]: STAND_INS[name].join("\n"),
  };
  writeTree(folder, files);
  const setUp = `${CLOSE_PUBLIC} CREATE SCHEMA IF NOT EXISTS ${schema}; GRANT USAGE ON SCHEMA ${schema} TO PUBLIC;
    CREATE EXTENSION ${name} SCHEMA ${schema}; ${objects}`;
  const db = await newDatabase({ cluster, setUp });
  for (const file in files) rmSync(join(folder, file));
  return db;
}

const psql = (db, ...files) =>
  runClient(db, "psql", ["-X", "--set=ON_ERROR_STOP=1", ...files.map((file) => `--file=${file}`)]);

const scriptOf = (db, name) => join(db.cluster.tree.sharedir, `extension/pgjwt_wasm-${name}.sql`);

async function restoredCopyOf(db) {
  const file = join(db.cluster.folder, `${db.database}.sql`);
  await runClient(db, "pg_dump", [`--file=${file}`]);
  const restored = await newDatabase({ cluster: db.cluster, setUp: "" });
  await psql(restored, file);
  return restored;
}

/** Runs the script twice, and then `check` both there and on a restored dump. */
async function assertReplaced(db, name, check) {
  await db.rows("CREATE SCHEMA jwt; CREATE EXTENSION pgjwt_wasm SCHEMA jwt");
  await psql(db, scriptOf(db, name), scriptOf(db, name));
  for (const each of [db, await restoredCopyOf(db)]) {
    const extensions = await each.column("SELECT extname FROM pg_extension ORDER BY 1");
    assert.equal(extensions, ["pgjwt_wasm", "plpgsql"]);
    await check(each);
    await each.close();
  }
}

const [ed25519, rsa] = [keyFor("EdDSA"), keyFor("RS256")];
const [ada, bob] = ["ada", "bob"].map((sub) => ed25519.token({ sub }));

for (const schema of ["public", '"Old one"']) {
  test(`pgjwt_rs in ${schema} gives way, and all that depends on it stays`, async () => {
    const [decode, key] = [`${schema}.jwt_decode_payload`, `'${ed25519.text}'`];
    const isValid = `SELECT valid FROM ${schema}.jwt_verify_ed25519(token, ${key})`;
    const role = `"user of ${schema.length}"`;
    const db = await databaseWith(
      "pgjwt_rs",
      schema,
      `CREATE DOMAIN with_subject AS text CHECK (${decode}(VALUE) ? 'sub');
      CREATE TABLE tokens (
        token text CHECK (${decode}(token)->>'sub' <> 'mallory'),
        subject text GENERATED ALWAYS AS (${decode}(token)->>'sub') STORED,
        sample jsonb DEFAULT ${decode}('${bob}'));
      CREATE INDEX by_subject ON tokens ((${decode}(token)->>'sub'));
      INSERT INTO tokens VALUES ('${ada}');
      CREATE VIEW verdicts AS SELECT subject, valid FROM tokens, ${schema}.jwt_verify(token, ${key}, 'EdDSA');
      CREATE MATERIALIZED VIEW subjects AS SELECT ${decode}(token)->>'sub' FROM tokens;
      ALTER TABLE tokens ENABLE ROW LEVEL SECURITY;
      CREATE POLICY signed ON tokens USING ((${isValid}));
      CREATE FUNCTION is_valid(token text) RETURNS boolean LANGUAGE sql
        ${hasSqlBodies ? `BEGIN ATOMIC ${isValid}; END` : `AS $$ ${isValid} $$`};
      CREATE ROLE ${role} LOGIN; GRANT SELECT ON tokens TO ${role};
      REVOKE EXECUTE ON FUNCTION ${schema}.jwt_verify_rs256 FROM PUBLIC`,
    );
    await assertReplaced(db, "pgjwt_rs", async (db) => {
      const insert = "INSERT INTO tokens VALUES ($1) RETURNING subject, sample->>'sub' AS sample";
      assert.equal(await db.row(insert, bob), { subject: "bob", sample: "bob" });
      await db.rows(insert, tampered(ada));
      await db.fails("23514", /tokens_token_check/, insert, ed25519.token({ sub: "mallory" }));
      await db.fails("23514", /with_subject/, "SELECT 'junk'::with_subject");
      const verdicts = await db.column("SELECT subject || ' ' || valid FROM verdicts ORDER BY 1");
      assert.equal(verdicts, ["ada true", "admin false", "bob true"]);
      await db.rows("REFRESH MATERIALIZED VIEW subjects; SET enable_seqscan = off");
      assert.equal(await db.column("TABLE subjects ORDER BY 1"), ["ada", "admin", "bob"]);
      const lookUp = `SELECT subject FROM tokens WHERE ${decode}(token)->>'sub' = 'ada'`;
      assert.equal(await db.column(lookUp), ["ada"]);
      assert.match((await db.column(`EXPLAIN ${lookUp}`)).join(), "by_subject");
      assert.equal(await db.column("SELECT is_valid(token) FROM tokens"), [true, true, false]);

      const verifyRsa = `SELECT (${schema}.jwt_verify_rs256(public_key => $2, token => $1)).valid`;
      assert.equal(await db.column(verifyRsa, rsa.token({}), rsa.text), [true]);
      assert.equal(await db.column(verifyRsa, ada, ed25519.text), [false]);
      assert.equal(await db.column(verifyRsa, null, rsa.text), []);
      assert.is(await db.value(`SELECT ${decode}(NULL)`), null);

      await db.rows(`SET ROLE ${role}`);
      assert.equal(await db.column("SELECT subject FROM tokens ORDER BY 1"), ["ada", "bob"]);
      await db.fails("42501", /jwt_verify_rs256/, verifyRsa, ada, rsa.text);
    });
  });
}

test("the script names each index that holds pgjwt_rs's results, and how to rebuild it", async () => {
  const db = await databaseWith(
    "pgjwt_rs",
    "public",
    `CREATE TABLE tokens (token text PRIMARY KEY); INSERT INTO tokens VALUES ('${ada}');
    CREATE INDEX "By payload" ON tokens (jwt_decode_payload(token));
    ALTER TABLE tokens ADD CONSTRAINT once EXCLUDE (jwt_decode_payload(token) WITH =); ${RECOMMENDED_INSTALL}`,
  );
  const hints = [];
  db.client.on("notice", ({ hint }) => hints.push(hint));
  await db.rows(readFileSync(scriptOf(db, "pgjwt_rs"), "utf8"));
  assert.equal(hints.sort(), [
    'Run: REINDEX INDEX CONCURRENTLY public."By payload";',
    "Run: REINDEX INDEX public.once;",
  ]);
  await db.rows("SET enable_seqscan = off; SET search_path = public, jwt");
  const find = () =>
    db.column(
      "SELECT token FROM tokens WHERE jwt_decode_payload(token) = jwt_decode_payload($1)",
      ada,
    );
  assert.equal(await find(), []);
  for (const hint of [...hints]) await db.rows(hint.replace("Run: ", ""));
  assert.equal(await find(), [ada]);
  await assertHealthy(db);
  await db.close();
});

test("a script that cannot finish changes nothing", async () => {
  const db = await databaseWith(
    "pg_session_jwt",
    "public",
    "CREATE VIEW starts AS SELECT auth.init()::text",
  );
  const script = readFileSync(scriptOf(db, "neon"), "utf8");
  await db.fails("42704", /run CREATE EXTENSION pgjwt_wasm first/, script);
  await db.rows(RECOMMENDED_INSTALL);
  await db.fails("2BP01", /view public.starts depends on function auth.init/, script);
  await db.fails("P0001", /the old one ran/, "SELECT auth.user_id()");
  await db.fails("2BP01", /extension pg_session_jwt requires it/, "DROP FUNCTION auth.user_id");
  await db.close();
});

test("pgjwt gives way too", async () => {
  const db = await databaseWith(
    "pgjwt",
    "extensions",
    `CREATE TABLE tokens (token text DEFAULT extensions.sign('{}', 'secret'));
    CREATE VIEW verdicts AS SELECT valid FROM tokens, extensions.verify(token, 'secret');
    CREATE ROLE signer; GRANT ALL ON tokens, verdicts TO signer`,
  );
  await assertReplaced(db, "pgjwt", async (db) => {
    await db.rows("SET ROLE signer; INSERT INTO tokens VALUES (DEFAULT), ('junk')");
    assert.equal(await db.column("TABLE verdicts"), [true, false]);
    await db.fails("42883", /does not exist/, "SELECT public.sign('{}', 'secret')");
  });
});

test("another role cannot draw pgjwt's functions into a schema of its own", async () => {
  const db = await databaseWith("pgjwt", "extensions", RECOMMENDED_INSTALL);
  await psql(db, scriptOf(db, "pgjwt"));
  const mark = await db.value("SELECT obj_description('extensions.url_encode'::regproc)");
  await db.rows(`DROP FUNCTION extensions.sign;
    CREATE ROLE stranger; CREATE SCHEMA another AUTHORIZATION stranger; SET ROLE stranger;
    ${standIn("another.url_encode(data bytea) RETURNS text")}
    COMMENT ON FUNCTION another.url_encode IS ${db.client.escapeLiteral(mark)}; RESET ROLE`);
  await psql(db, scriptOf(db, "pgjwt"));
  const schemas = `SELECT pronamespace::regnamespace::text FROM pg_proc
    WHERE proname = 'sign' AND pronargs = 3`;
  assert.equal(await db.column(schemas), ["extensions"]);
  await db.close();
});

test("pg_session_jwt gives way, and its RLS policies stay", async () => {
  const db = await databaseWith(
    "pg_session_jwt",
    "public",
    `CREATE TABLE todos AS SELECT unnest('{ada,bob}'::text[]) AS owner; GRANT SELECT ON todos TO PUBLIC;
    ALTER TABLE todos ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON todos USING (owner = auth.user_id());
    CREATE FUNCTION auth.uid() RETURNS text LANGUAGE sql AS $$ SELECT 'my own' $$`,
  );
  await assertReplaced(db, "neon", async (db) => {
    await db.rows(`SELECT jwt.jwt_trust('', $1::text, '{"audience": false}')`, ed25519.text);
    const asBob = `SET ROLE authenticated; SELECT jwt.jwt_begin('${bob}'); TABLE todos`;
    assert.equal(await db.column(asBob), ["bob"]);
    await db.fails("42883", /does not exist/, "SELECT auth.init()");
    assert.is(await db.value("SELECT concat(auth.uid(), auth.organization_id())"), "my own");
  });
});

test.run();
