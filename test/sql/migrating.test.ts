// The scripts for those who come from Supabase, Neon or pgjwt, as they are installed.

import { createHmac, randomUUID } from "node:crypto";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { newDatabase, runClient } from "../support/database.ts";
import { assertHealthy, CLOSE_PUBLIC } from "../support/doctor.ts";
import { base64url } from "../support/keys.ts";
import { readPage } from "../support/manual.ts";
import { issuerKey } from "../support/tenants.ts";

const page = readPage("docs/guide/migrating.md");
const [ada, bob] = [randomUUID(), randomUUID()];

/** Twice, since it may be run again. */
async function withScript(name, setUp = "") {
  const db = await newDatabase({
    setUp: `CREATE SCHEMA "J w"; CREATE EXTENSION pgjwt_wasm SCHEMA "J w"; ${CLOSE_PUBLIC} ${setUp}`,
  });
  const file = `--file=${join(db.cluster.tree.sharedir, `extension/pgjwt_wasm-${name}.sql`)}`;
  await runClient(db, "psql", ["-X", "--set=ON_ERROR_STOP=1", file, file]);
  return db;
}

/** Runs the manual's steps for it, and gives a function that queries as a token through the pool's role. */
async function followManual(db, name) {
  const [, steps] = new RegExp(`^## From ${name}[^]*?^\`\`\`pgsql\\n([^\`]*)`, "m").exec(page);
  await db.rows(
    `SET search_path = public, "J w"; ${steps.replace("jwt.jwt_", "jwt_").replace(":'keys'", `'${issuerKey.text}'`).replaceAll(" web ", ` web_${name} `)}`,
  );
  const iss = await db.value("SELECT issuer FROM jwt_issuers");
  return (claims, sql) =>
    db.another((web) => {
      const token = claims ? issuerKey.token({ iss, aud: "authenticated", ...claims }) : "";
      return web.column(`SELECT "J w".jwt_begin('${token}'); ${sql}`);
    }, `web_${name.toLowerCase()}`);
}

const todos = (type, condition) => `CREATE TABLE todos AS
    SELECT (CASE n WHEN 1 THEN '${ada}' WHEN 2 THEN '${bob}' ELSE md5(n::text) END)::${type} AS owner, n FROM generate_series(1, 5000) n;
  CREATE INDEX ON todos (owner); ANALYZE todos; ALTER TABLE todos ENABLE ROW LEVEL SECURITY; GRANT SELECT ON todos TO PUBLIC;
  CREATE POLICY own ON todos TO authenticated USING (${condition})`;

test("Supabase's policies work, with their roles and their indexes", async () => {
  const db = await withScript(
    "supabase",
    "ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC",
  );
  const ask = await followManual(db, "Supabase");
  await db.rows(`${todos("uuid", "owner = auth.uid() AND auth.role() = 'authenticated'")};
    CREATE POLICY sample ON todos TO anon USING (n = 3 AND auth.role() = 'anon');
    COMMENT ON POLICY sample ON todos IS 'jwt_doctor: public'`);
  const user = { sub: ada, role: "authenticated", email: "ada@example.com", aal: "aal1" };
  const who =
    "SELECT concat_ws(' ', current_user, auth.role(), auth.uid(), auth.email(), auth.jwt()->>'aal')";
  assert.equal(await ask(user, who), [`authenticated authenticated ${ada} ada@example.com aal1`]);
  assert.equal(await ask(null, who), ["web_supabase anon"]);
  assert.equal(
    [await ask(user, "SELECT n FROM todos"), await ask(null, "SELECT n FROM todos")],
    [[1], [3]],
  );
  assert.match(
    (await ask(user, "EXPLAIN TABLE todos")).join(),
    /Index Cond: \(owner = "J w".jwt_subject_uuid\(\)/,
  );
  assert.not.match((await ask(user, `EXPLAIN VERBOSE ${who}`)).join(), "auth.");
  assert.is(await ask({ ...user, role: "service_role" }, who).catch(({ code }) => code), "28000");
  await assertHealthy(db);

  await db.rows(`CREATE POLICY old ON todos USING (current_setting('request.jwt.claims', true) <> '');
    CREATE FUNCTION old() RETURNS text LANGUAGE sql AS $$ SELECT current_setting('request.jwt.claim.sub') $$`);
  const found = await db.column(/^SELECT .* FROM pg_policies[^;]*/m.exec(page)[0]);
  assert.equal(found, ["policy old on todos", "old()"]);
  await db.close();
});

test("so do Neon's", async () => {
  const db = await withScript("neon");
  const ask = await followManual(db, "Neon");
  await db.rows(todos("text", "owner = auth.user_id()"));
  const who =
    "SELECT concat_ws(' ', current_user, auth.user_id(), jsonb_typeof(auth.session()), auth.jwt()->>'org')";
  assert.equal(await ask({ sub: bob, org: "acme" }, who), [`authenticated ${bob} object acme`]);
  assert.equal(await ask(null, who), ["web_neon null"]);
  assert.equal(
    [await ask({ sub: bob }, "SELECT n FROM todos"), await ask(null, "SELECT n FROM todos")],
    [[2], []],
  );
  assert.match(
    (await ask({ sub: bob }, "EXPLAIN TABLE todos")).join(),
    /Index Cond: \(owner = "J w".jwt_subject\(\)/,
  );
  assert.not.match((await ask({ sub: bob }, `EXPLAIN VERBOSE ${who}`)).join(), "auth.");
  await assertHealthy(db);
  await db.close();
});

test("pgjwt's sign and verify keep their names, defaults and verdicts", async () => {
  const db = await withScript("pgjwt");
  const signed = (payload, bits = 256, secret = "secret") => {
    const input = `${base64url({ alg: `HS${bits}`, typ: "JWT" })}.${base64url(payload)}`;
    return `${input}.${createHmac(`sha${bits}`, secret).update(input).digest("base64url")}`;
  };
  assert.is(await db.value(`SELECT sign('{"sub": "ada"}', 'secret')`), signed({ sub: "ada" }));
  assert.is(
    await db.value(`SELECT sign(payload => '{}', secret => 'é', algorithm => 'HS512')`),
    signed({}, 512, "é"),
  );
  const verify = (token, algorithm = "HS256") =>
    db.row(
      "SELECT * FROM verify(token => $1, secret => 'secret', algorithm => $2)",
      token,
      algorithm,
    );
  assert.equal(await verify(signed({ sub: "ada" })), {
    header: { alg: "HS256", typ: "JWT" },
    payload: { sub: "ada" },
    valid: true,
  });
  assert.is((await verify(signed({}, 384), "HS384")).valid, true);
  for (const token of [
    signed({ exp: 1 }),
    signed({ nbf: 4e9 }),
    signed({}, 256, "other"),
    signed({}, 384),
    "junk",
    null,
  ])
    assert.is((await verify(token)).valid, false);
  const plan = await db.column(
    "EXPLAIN VERBOSE SELECT sign(j, t), v.* FROM json_each('{}') e (t, j), verify(t, t) v",
  );
  assert.not.match(plan.join(), /\b(sign|verify)\(|on public.verify/);
  await db.close();
});

test.run();
