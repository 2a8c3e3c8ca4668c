// Runs the SQL in the README and the manual, and checks their links.

import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { listFiles } from "../../loader/system/files.ts";
import { newDatabase, once, project, startCluster } from "../support/database.ts";
import { assertHealthy, CLOSE_PUBLIC } from "../support/doctor.ts";
import { needing } from "../support/features.ts";
import { jwks, keyFor } from "../support/keys.ts";
import {
  blocksIn,
  IN_OWN_SCHEMA,
  readPage,
  RECOMMENDED_INSTALL,
  runSql,
} from "../support/manual.ts";
import { privatePem } from "../support/private-keys.ts";
import { PROVIDERS } from "../support/providers.ts";
import { tenantDatabase, tokenFor } from "../support/tenants.ts";

const key = keyFor("EdDSA");
const EXAMPLE = {
  keys: jwks({ ...key.jwk, kid: "key-1" }),
  private_key: privatePem(key),
  token: key.token({ iss: "https://auth.example/", aud: "notes", sub: "ada", scope: "read" }),
};

/** The doctor would examine the roles that other suites leave in the shared cluster. */
const ownCluster = once(() => startCluster());

const sqlBlocksIn = (markdown) =>
  blocksIn(markdown).flatMap(({ language, code }) => (language === "sql" ? code : []));
const sqlIn = (markdown) => sqlBlocksIn(markdown).join("");

test("each of the README's steps works on a new connection", async () => {
  const db = await newDatabase({ cluster: await ownCluster(), setUp: "" });
  for (const sql of sqlBlocksIn(readPage("README.md"))) await runSql(db, sql);
  // The last step stops trusting the sample's key.
  await db.rows(`SELECT jwt.jwt_trust('own', $1::text, '{"audience": false}')`, EXAMPLE.keys);
  await assertHealthy(db);
  await db.close();
});

const pages = listFiles(join(project.root, "docs")).map((name) => `docs/${name}`);
/** The steps of the guide need a provider, so `npm run test:example` follows them. Other suites run the rest. */
const WITH_OWN_TESTS = /guide\/(\d|customers|recipes|troubleshooting|providers|testing)|signing/;
for (const page of pages.filter((name) => sqlIn(readPage(name)) && !WITH_OWN_TESTS.test(name))) {
  test(page, async () => {
    const sql = sqlIn(readPage(page));
    const setUp = `${sql === RECOMMENDED_INSTALL ? "" : RECOMMENDED_INSTALL} ${CLOSE_PUBLIC}`;
    const db = await newDatabase({ cluster: await ownCluster(), setUp });
    await runSql(db, sql, EXAMPLE);
    await assertHealthy(db);
    if (sql.includes("ALTER SYSTEM")) {
      await db.rows("ALTER SYSTEM RESET ALL");
      await db.rows("SELECT pg_reload_conf()");
    }
    await db.close();
  });
}

test("every link leads to a file, and to a heading in it", () => {
  const anchorsIn = (page) =>
    [...readPage(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const sdkPages = listFiles(join(project.root, "sdk/docs")).map((name) => `sdk/docs/${name}`);
  const others = "README CHANGELOG CONTRIBUTING SECURITY sdk/README examples/notes/README";
  const broken = [...pages, ...sdkPages, ...others.split(" ").map((name) => `${name}.md`)].flatMap(
    (page) =>
      [...readPage(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(
        ([link, path, anchor]) => {
          const target = path ? join(dirname(page), path) : page;
          const isSound =
            existsSync(join(project.root, target)) &&
            (!anchor || anchorsIn(target).includes(anchor));
          return isSound ? [] : `${page}: ${link}`;
        },
      ),
  );
  assert.equal(broken, []);
});

for (const section of readPage("docs/guide/providers.md").split(/^## /m).slice(1)) {
  const name = section.split("\n", 1)[0];
  test(`the recipe for ${name} accepts its tokens, and refuses their look-alikes`, async () => {
    const { keys, secret = "", good, bad } = PROVIDERS[name]();
    const db = await newDatabase({ setUp: IN_OWN_SCHEMA });
    for (const token of good) await runSql(db, sqlIn(section), { keys, secret, token });
    for (const [error, token] of bad)
      assert.is(await db.value("SELECT error FROM jwt_authenticate($1)", token), error);
    await db.close();
  });
}

needing(test, "pgcrypto")(
  "an application can call the login function, and cannot read its key or mislead it",
  async () => {
    const db = await newDatabase({ setUp: IN_OWN_SCHEMA });
    await runSql(db, sqlIn(readPage("docs/reference/signing.md")), EXAMPLE);
    await db.rows(`CREATE ROLE signing_app; GRANT USAGE ON SCHEMA jwt TO signing_app;
      ALTER ROLE signing_app SET pgjwt_wasm.strict = on; ${CLOSE_PUBLIC}`);
    await assertHealthy(db);
    await db.rows(`SET ROLE signing_app;
    CREATE TEMP TABLE users AS SELECT 'root' AS name, '' AS password_hash`);
    const logIn = (name, password) =>
      db.value("SELECT (jwt_authenticate(log_in($1, $2))).claims->>'sub'", name, password);
    assert.is(await logIn("ada", "correct horse"), "ada");
    for (const password of ["", null, "' OR true --"]) {
      assert.equal([await logIn("ada", password), await logIn("root", password)], [null, null]);
    }
    const published = { ...key.jwk, kid: "2026-12", use: "sig" };
    assert.equal(await db.value("SELECT published_keys()"), { keys: [published] });
    await db.fails("42501", /permission denied/, "TABLE signer.keys");
    await db.rows(`RESET ROLE; GRANT USAGE ON SCHEMA signer TO signing_app;
    GRANT ALL ON ALL TABLES IN SCHEMA signer TO signing_app; SET ROLE signing_app`);
    assert.equal(await db.rows("TABLE signer.keys"), []);

    // A role that may read every table can also read these.
    await db.rows("RESET ROLE");
    const keys = [keyFor("ES256"), keyFor("EdDSA", 1), keyFor("RS256")].map(privatePem);
    const addKeys = `INSERT INTO signer.keys SELECT md5(pem), pem, false FROM unnest($1::text[]) pem`;
    await db.rows(addKeys, [...keys, keys[2] + privatePem(keyFor("RS256", 1))]);
    await db.rows("INSERT INTO signer.users VALUES ('bob', 'hash'); ANALYZE");
    const sampled = "SELECT attname FROM pg_stats WHERE schemaname = 'signer' ORDER BY 1";
    assert.equal(await db.column(sampled), ["kid", "name", "signs"]);
    const toast = await db.value(
      "SELECT reltoastrelid::regclass::text FROM pg_class WHERE oid = 'signer.keys'::regclass",
    );
    // A long row gives up its kid instead.
    assert.equal(await db.rows(`SELECT FROM ${toast} WHERE length(chunk_data) > 32`), []);
    await db.close();
  },
);

test("the policy for owners and administrators keeps its index, and a plain OR does not", async () => {
  const [recipe] = /^CREATE TABLE files[^`]*/m.exec(
    readPage("docs/reference/row-level-security.md"),
  );
  const db = await tenantDatabase({ setUp: IN_OWN_SCHEMA });
  await db.rows(`${recipe}; INSERT INTO files SELECT 'user-' || i % 1000 FROM generate_series(1, 20000) i;
    ANALYZE files; GRANT SELECT ON files TO app; SET ROLE app`);
  const plan = async () => (await db.column("EXPLAIN TABLE files")).join();
  for (const [roles, count, scan] of [
    [["admin"], 20000, /Seq Scan/],
    [[], 20, /Index Scan/],
  ]) {
    await db.rows("SELECT jwt_login($1, false)", tokenFor("user-7", { roles }));
    assert.is(await db.value("SELECT count(*)::int FROM files"), count);
    assert.match(await plan(), scan);
  }
  await db.rows(`RESET ROLE; ALTER POLICY own_or_admin ON files
    USING (owner = jwt_subject() OR jwt_has_claim('admin', 'roles')); SET ROLE app`);
  assert.match(await plan(), /Seq Scan/);
  await db.close();
});

test.run();
