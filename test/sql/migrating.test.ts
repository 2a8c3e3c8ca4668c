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

  const ids = `SELECT ARRAY[auth.uid()::text, auth.organization()::text, auth.organization_id()::text]`;
  for (const [claims, expected] of [
    [{ sub: bob, o: { id: ada, role: "owner" } }, [bob, `{"id": "${ada}", "role": "owner"}`, ada]],
    [{ sub: "auth0|1", o: { id: "acme" } }, [null, '{"id": "acme"}', null]],
    [{ o: [{ id: ada }] }, [null, null, null]],
    [{ o: ada }, [null, null, null]],
    [{ o: null }, [null, null, null]],
    [{}, [null, null, null]],
    [null, [null, null, null]],
  ])
    assert.equal(await ask(claims, ids), [expected]);
  await db.rows(`CREATE TABLE teams AS SELECT owner::uuid, n FROM todos; CREATE INDEX ON teams (owner);
    ANALYZE teams; ALTER TABLE teams ENABLE ROW LEVEL SECURITY; GRANT SELECT ON teams TO PUBLIC;
    CREATE POLICY own ON teams USING (owner = auth.organization_id())`);
  assert.equal(await ask({ o: { id: ada } }, "SELECT n FROM teams"), [1]);
  assert.match(
    (await ask({ o: { id: ada } }, "EXPLAIN TABLE teams")).join(),
    /Index Cond.*jwt_claim_uuid/,
  );
  await assertHealthy(db);
  await db.close();
});

test("pgjwt's sign and verify keep their names, defaults and verdicts", async () => {
  const db = await withScript("pgjwt");
  const signed = (payload, bits = 256, secret = "secret") => {
    const input = `${base64url({ alg: `HS${bits}`, typ: "JWT" })}.${base64url(payload)}`;
    return `${input}.${createHmac(`sha${bits}`, secret).update(input).digest("base64url")}`;
  };
  assert.is(await db.value(`SELECT sign('{"sub": "ada"}', 'secret')`), signed('{"sub": "ada"}'));
  const unsorted = { sub: "é", id: 1 };
  assert.is(await db.value("SELECT sign($1, 'secret', 'hs256')", unsorted), signed(unsorted));
  assert.is(await db.value("SELECT sign(NULL, 'secret')"), null);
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
    "EXPLAIN VERBOSE SELECT v.* FROM json_each('{}') e (t, j), verify(t, t) v",
  );
  assert.not.match(plan.join(), /\bverify\(|on public.verify/);
  await db.close();
});

test("so do its url_encode, url_decode and algorithm_sign", async () => {
  const db = await withScript("pgjwt");
  // PostgreSQL's own base64 breaks its lines after 57 bytes.
  for (const length of [0, 1, 2, 3, 56, 57, 58, 300]) {
    const bytes = Buffer.from(Array.from({ length }, (_, index) => 255 - (index % 7)));
    const text = bytes.toString("base64url");
    assert.is(await db.value("SELECT url_encode(data => $1)", bytes), text);
    for (const spelling of [text, bytes.toString("base64")])
      assert.equal(await db.value("SELECT url_decode(data => $1)", spelling), bytes);
  }
  await db.fails("22023", /invalid symbol/, "SELECT url_decode('a!cd')");

  const sign = "SELECT algorithm_sign(signables => $1, secret => $2, algorithm => $3)";
  for (const bits of [256, 384, 512])
    for (const text of ["", "a.b", "é\n".repeat(200_000)])
      assert.is(
        await db.value(sign, text, "sécret", `HS${bits}`),
        createHmac(`sha${bits}`, "sécret").update(text).digest("base64url"),
      );
  assert.is(await db.value(sign, null, "secret", "HS256"), null);
  for (const algorithm of ["RS256", "none", ""])
    await db.fails("22023", /HS256, HS384, HS512/, sign, "a.b", "secret", algorithm);
  await db.fails("22023", /public|key/, sign, "a.b", issuerKey.text, "HS256");
  const withKey = `SELECT "J w"._jwt_hmac('a.b', $1, 'HS256')`;
  await db.fails("22023", /No key is a secret/, withKey, issuerKey.text);
  await db.fails(
    "54000",
    /too large/,
    "SELECT algorithm_sign(repeat('x', 33554433), 's', 'HS256')",
  );
  await db.close();
});

test.run();
