// The policy's one_of, and the details that lead to it.

import * as assert from "uvu/assert";
import { assertRefused, assertValid, sqlSuite } from "../support/database.ts";
import { keyFor } from "../support/keys.ts";
import { seeded, times } from "../../sdk/test/support/random.ts";

const test = sqlSuite("one_of");
const key = keyFor("HS256");
const validate = (db, claims, policy) => db.validate(key.token(claims), key.text, policy);

test("each claim must be one of its list, or an array that holds one", async ({ db }) => {
  const policy = {
    one_of: { azp: ["web", "mobile"], realm_access: { roles: ["editor", "admin"] } },
  };
  const claims = (azp, roles) => ({ azp, realm_access: { roles } });
  for (const good of [claims("web", "admin"), claims(["x", "mobile"], ["viewer", "editor"])])
    assertValid(await validate(db, good, policy));
  const misses = [
    [claims("Web", "admin"), /"azp" has none/],
    [claims("web", []), /"roles" has none/],
    [claims("web", "editor admin"), /"roles" has none/],
    [claims("web", [["admin"]]), /"roles" has none/],
    [claims("web", { admin: "admin" }), /"roles" has none/],
    [claims(null, "admin"), /"azp" has none/],
    [claims(undefined, "admin"), /"azp" is missing/],
    [{ azp: "web", realm_access: [{ roles: "admin" }] }, /"roles" is missing/],
    [{ azp: "web", roles: "admin" }, /"realm_access" is missing/],
  ];
  for (const [bad, detail] of misses)
    assertRefused(await validate(db, bad, policy), "claim_mismatch", detail);
  assertValid(await validate(db, {}, { one_of: {} }));
});

test("values are equal exactly when jsonb says so", async ({ db }) => {
  const random = seeded("one_of");
  const values = [
    '"1"',
    '""',
    '"true"',
    '"é"',
    '"\\u0001"',
    "true",
    "false",
    "0",
    "-0.0",
    "1",
    "1.0",
    "-1",
    "1e4",
    "1e-4",
    "1e512",
    "10001",
    "9007199254740993",
    "9007199254740992",
    ...times(30, (index) => `"s${index}"`),
  ];
  const seen = new Set();
  for (let round = 0; round < 600; round++) {
    const list = `[${times(1 + random.below(random.pick([3, 40])), () => random.pick(values))}]`;
    const claim = random.pick([
      random.pick(values),
      `[${random.list(4, () => random.pick([...values, "null", "[1]", "{}"]))}]`,
    ]);
    const expected = await db.value(
      "SELECT bool_or($1::jsonb @> choice) FROM jsonb_array_elements($2) choice",
      claim,
      list,
    );
    const { valid } = await validate(
      db,
      `{"exp": 4e9, "c": ${claim}}`,
      `{"one_of": {"c": ${list}}}`,
    );
    assert.is(valid, expected, `${claim} in ${list}`);
    seen.add(valid);
  }
  assert.is(seen.size, 2);
});

test("a one_of that is ill-formed is a bad call, whatever the token", async ({ db }) => {
  const nest = (depth) => (depth === 0 ? ["x"] : { a: nest(depth - 1) });
  const mistakes = [
    null,
    [],
    "a",
    { a: "web" },
    { a: [] },
    { a: {} },
    { a: [null] },
    { a: [["x"]] },
    { a: [{}] },
    { a: ["x"], b: { c: 1 } },
    nest(128),
  ];
  for (const one_of of mistakes)
    await db.fails("22023", /"one_of" must be/, "SELECT jwt_validate('', $1::text, $2)", key.text, {
      one_of,
    });
  assertValid(await validate(db, nest(127), { one_of: nest(127) }));
});

test("the largest list meets the largest claim", async ({ db }) => {
  const one_of = { c: times(60_000, (index) => index) };
  const c = times(25_000, (index) => -1 - index);
  assertRefused(await validate(db, { c }, { one_of }), "claim_mismatch");
  assertValid(await validate(db, { c: [...c, 59_999] }, { one_of }));
});

test("a detail points to one_of where an array may have been meant as a choice", async ({ db }) => {
  const cases = [
    [{ client_id: "web" }, { client_id: ["web", "mobile"] }, true],
    [{ roles: ["admin"] }, { roles: "admin" }, true],
    [{ realm: { roles: "admin" } }, { realm: { roles: ["admin"] } }, true],
    [{ realm: { tenant: "a" } }, { realm: { tenant: "b" } }, false],
  ];
  for (const [claims, wanted, points] of cases) {
    const result = await validate(db, claims, { claims: wanted });
    assertRefused(result, "claim_mismatch");
    assert.is(result.detail.includes("one_of"), points);
  }
});

test("a detail names the comma that does not separate scopes", async ({ db }) => {
  const cases = [
    [{ scope: "read,write" }, "read", true],
    [{ scp: ["read, write"] }, "write", true],
    [{ scope: "read write" }, "read,write", true],
    [{ scope: "write" }, "read", false],
  ];
  for (const [claims, scope, names] of cases) {
    const result = await validate(db, claims, { scopes: [scope] });
    assertRefused(result, "insufficient_scope");
    assert.is(result.detail.includes("comma"), names);
  }
});

test.run();
