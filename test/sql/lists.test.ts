// jwt_claim_array and jwt_claim_uuids.

import { randomUUID } from "node:crypto";
import * as assert from "uvu/assert";
import { IN_WORKERS, sqlSuite } from "../support/database.ts";
import { ISSUER, tenantDatabase, tokenFor } from "../support/tenants.ts";

const test = sqlSuite("claims that are lists", tenantDatabase);
const logIn = (db, claims) => db.rows("SELECT jwt_login($1, false)", tokenFor("ada", claims));
const lists = async (db, path = "'org', 'ids'") =>
  Object.values(await db.row(`SELECT jwt_claim_array(${path}), jwt_claim_uuids(${path})`));
const [a, b] = [randomUUID(), randomUUID()];

test("a lone value is a list of one, and what is null, nested or no UUID is left out", async ({
  db,
}) => {
  const spelled = [a.toUpperCase(), `{${b}}`, b.replaceAll("-", "")];
  const cases = [
    [a, [a], [a]],
    [spelled, spelled, [a, b, b]],
    [
      ["x", null, [a], { a }, 1.5, true, false, "", "NULL", 'é,"', b],
      ["x", "1.5", "true", "false", "", "NULL", 'é,"', b],
      [b],
    ],
    [7, ["7"], []],
    ...[undefined, null, [], {}, { a }].map((ids) => [ids, [], []]),
  ];
  for (const [ids, texts, uuids] of cases) {
    await logIn(db, { org: { ids } });
    assert.equal(await lists(db), [texts, uuids]);
    assert.is(
      await db.value(
        "SELECT count(*) FILTER (WHERE NOT jwt_has_claim(t, 'org', 'ids'))::int FROM unnest($1::text[]) t",
        texts,
      ),
      0,
    );
  }
});

test("no token and no path give empty lists, and a revoked token an error", async ({ db }) => {
  await logIn(db, { org: { ids: [a] }, jti: "listed" });
  for (const path of ["VARIADIC NULL::text[]", "NULL::text", "VARIADIC '{}'"])
    assert.equal(await lists(db, path), [[], []]);
  await db.rows("SELECT jwt_revoke($1, 'listed')", ISSUER);
  await db.fails("28000", /revoked/, "SELECT jwt_claim_uuids('org', 'ids')");
  await db.rows("SELECT jwt_logout()");
  assert.equal(await lists(db), [[], []]);
});

test("the longest lists that fit a token", async ({ db }) => {
  await logIn(db, { ids: Array(90_000).fill(0) });
  assert.is(
    await db.value(
      "SELECT cardinality(jwt_claim_array('ids')) + cardinality(jwt_claim_uuids('ids'))",
    ),
    90_000,
  );
  await logIn(db, { ids: Array.from({ length: 4500 }, () => randomUUID()) });
  assert.is(await db.value("SELECT cardinality(jwt_claim_uuids('ids'))"), 4500);
});

test("a policy on a list is an index condition with a fair estimate, in a kept plan too", async ({
  db,
}) => {
  await db.rows(`CREATE TABLE items AS SELECT md5((n % 500)::text)::uuid AS tenant FROM generate_series(1, 50000) n;
    CREATE INDEX ON items (tenant); ANALYZE items; ALTER TABLE items ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON items USING (tenant = ANY (jwt_claim_uuids('tenants'))); GRANT SELECT ON items TO app`);
  const tenants = await db.column("SELECT DISTINCT upper(tenant::text) FROM items LIMIT 5");
  await db.another(async (app) => {
    await app.rows(
      "SET plan_cache_mode = force_generic_plan; PREPARE mine (int) AS SELECT FROM items WHERE $1 > 0",
    );
    await logIn(app, { tenants: tenants.slice(0, 3) });
    for (const query of ["TABLE items", "EXECUTE mine(1)"]) {
      const plan = (await app.column(`EXPLAIN ${query}`)).join("\n");
      assert.match(plan, /Index Cond: \(tenant = ANY \(jwt_claim_uuids/);
      const estimate = Number(/rows=(\d+)/.exec(plan)[1]);
      assert.ok(estimate > 200 && estimate < 450, plan);
    }
    for (const [held, count] of [
      [tenants, 500],
      [tenants[4], 100],
      [null, 0],
    ]) {
      await logIn(app, { tenants: held });
      assert.is((await app.rows("EXECUTE mine(1)")).length, count);
      assert.is(
        await app.value(
          `${IN_WORKERS}; SET enable_indexscan = off; SELECT count(*)::int FROM items`,
        ),
        count,
      );
    }
  }, "app");
});

test.run();
