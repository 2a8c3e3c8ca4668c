// What each identity function gives, and that a call site's kept answer is never a stale one.

import * as assert from "uvu/assert";
import { IN_WORKERS, sqlSuite } from "../support/database.ts";
import { seeded, times } from "../../sdk/test/support/random.ts";
import { issuerKey, tenantDatabase, tokenFor } from "../support/tenants.ts";

const test = sqlSuite("identity functions", tenantDatabase);
const payloadOf = (token) => JSON.parse(Buffer.from(token.split(".")[1], "base64url"));
const login = (db, claims) => db.rows("SELECT jwt_login($1, false)", tokenFor("x", claims));

test("jwt_has_claim is true for the value or an array that holds it, and never NULL", async ({
  db,
}) => {
  const has = (value, path) =>
    db.value("SELECT jwt_has_claim($1, VARIADIC $2::text[])", value, path);
  assert.is(await has("x", ["sub"]), false);
  await login(db, {
    role: "admin",
    realm: { roles: ["a", "é", 7, true, null, ["deep"], { k: "v" }] },
    level: 1.5,
    verified: false,
    words: "read write",
    empty: "",
    nothing: null,
  });
  const roles = ["realm", "roles"];
  const held = [
    ["admin", ["role"]],
    ["é", roles],
    ["7", roles],
    ["true", roles],
    ["1.5", ["level"]],
    ["false", ["verified"]],
    ["", ["empty"]],
    ["a", [...roles, "0"]],
  ];
  for (const [value, path] of held) assert.is(await has(value, path), true, value);
  const others = [
    ["Admin", ["role"]],
    ["adm", ["role"]],
    ["admins", ["role"]],
    ["read", ["words"]],
    ["deep", roles],
    ["null", roles],
    ["k", roles],
    ["v", [...roles, "6"]],
    ["roles", ["realm"]],
    ["role", []],
    ["null", ["nothing"]],
    ["", ["absent"]],
    [null, ["nothing"]],
    [null, ["role"]],
    ["admin", null],
    ["admin", ["role", null]],
  ];
  for (const [value, path] of others) assert.is(await has(value, path), false, `${value} ${path}`);
});

test("it finds each element of a long array, and takes no object for one", async ({ db }) => {
  const list = times(100, (n) => [`r${"x".repeat(n % 7)}${n}`, n + 0.5, [n]][n % 3]);
  // Read as an array, its first element would be the value's length, which is the code of "x".
  await login(db, { list, object: { x: "-".repeat(120) } });
  const sql = "SELECT v FROM unnest($1::text[]) v WHERE jwt_has_claim(v, $2)";
  const scalars = list.filter((each) => !Array.isArray(each)).map(String);
  assert.equal(await db.column(sql, [...list.map(String), "r", "x"], "list"), scalars);
  assert.equal(await db.column(sql, ["x", "-"], "object"), []);
});

test("it finds a number by the spelling that jwt_claim gives, and by no other", async ({ db }) => {
  const numbers = "0 0.0 7 -7 10 999 1000 9999 10000 1e8 1.5 1.50 -0.001 1e-9 12345.00678".split(
    " ",
  );
  const others = ["", "-", "07", "+7", "77", "7.", "7.0", "1,5", "1.", ".5", "1e8", "-0"];
  const printed = await db.column("SELECT n::numeric::text FROM unnest($1::text[]) n", numbers);
  const found = "SELECT v FROM unnest($1::text[]) v WHERE jwt_has_claim(v, 'n')";
  for (const [index, number] of numbers.entries()) {
    const claims = JSON.stringify(payloadOf(tokenFor("x", { n: "@" }))).replace(
      '"@"',
      `["x", ${number}]`,
    );
    await db.rows("SELECT jwt_login($1, false)", issuerKey.token(claims));
    assert.is(await db.value("SELECT jwt_claim('n', '1')"), printed[index]);
    assert.equal(await db.column(found, [...printed, ...others]), [printed[index]], number);
  }
});

test("with a value for each row, it follows each login and each path", async ({ db }) => {
  const tokens = [["a"], ["b"], undefined, ["a"]].map((list) => tokenFor("x", { list }));
  const byLogin = `SELECT CASE WHEN jwt_login(t) IS NOT NULL THEN jwt_has_claim(v, 'list') END
    FROM unnest($1::text[], '{a,a,a,a}'::text[]) AS each (t, v)`;
  assert.equal(await db.column(byLogin, tokens), [true, false, false, true]);
  await login(db, { one: "a", other: "b" });
  const byPath = "SELECT jwt_has_claim('a', p) FROM unnest('{one,other,one}'::text[]) p";
  assert.equal(await db.column(byPath), [true, false, true]);
});

test("jwt_claim_uuid and jwt_subject_uuid take exactly what ::uuid does", async ({ db }) => {
  await db.rows(`CREATE FUNCTION cast_uuid(text) RETURNS uuid LANGUAGE plpgsql AS $$
    BEGIN RETURN $1::uuid; EXCEPTION WHEN invalid_text_representation THEN RETURN NULL; END $$`);
  const random = seeded("uuid spellings");
  const spell = () => {
    const groups = times(8, () => random.bytes(2).toString("hex"));
    const body = groups.reduce((text, group) => text + random.pick(["", "-"]) + group);
    const sound = random.pick([body, body.toUpperCase(), `{${body}}`, groups.join("")]);
    const at = random.pick([0, sound.length, random.below(sound.length)]);
    const damage = random.pick(["", "-", "{", "}", " ", "g", "0", "é", "\n"]);
    return random.below(2)
      ? sound
      : sound.slice(0, at) + damage + sound.slice(at + random.below(2));
  };
  let accepted = 0;
  for (const sub of ["", "{}", ...times(600, spell)]) {
    await login(db, { sub, app: { id: sub } });
    const sql =
      "SELECT cast_uuid($1) expected, jwt_subject_uuid() a, jwt_claim_uuid('app', 'id') b";
    const { expected, a, b } = await db.row(sql, sub);
    assert.equal([a, b], [expected, expected], sub);
    if (expected) accepted++;
  }
  assert.ok(accepted > 200 && accepted < 500);
  const others =
    "jwt_claim_uuid('app'), jwt_claim_uuid('absent'), jwt_claim_uuid(VARIADIC NULL::text[])";
  assert.is(await db.value(`SELECT num_nonnulls(${others})`), 0);
});

const uuid = (digit) =>
  `${digit}`.repeat(8) + `-${digit}${digit}${digit}${digit}`.repeat(4) + `${digit}`.repeat(8);
const userOf = (n) => tokenFor(uuid(n), n ? { t: `t${n}`, id: uuid(n), scope: `s${n}` } : {});
const ANSWERS = `concat_ws(' ', jwt_subject(), jwt_subject_uuid(), jwt_claims()->>'t', jwt_claim('t'),
  jwt_claim_uuid('id'), jwt_has_claim('t1', 't'), jwt_has_scope('s1'))`;
const answersOf = (n) =>
  [
    uuid(n),
    uuid(n),
    ...(n ? [`t${n}`, `t${n}`, uuid(n)] : []),
    ...Array(2).fill(n === 1 ? "t" : "f"),
  ].join(" ");

test("a call site follows each login within one statement", async ({ db }) => {
  for (const users of [
    [1, 1, 2, 0, 2, 1],
    [0, 2, 1, 0],
  ]) {
    const sql = `SELECT CASE WHEN jwt_login(t) IS NOT NULL THEN ${ANSWERS} END FROM unnest($1::text[]) t`;
    assert.equal(await db.column(sql, users.map(userOf)), users.map(answersOf));
  }
});

test("and through a transaction, in PL/pgSQL, where its arguments may change too", async ({
  db,
}) => {
  await db.rows(`CREATE FUNCTION answers() RETURNS text LANGUAGE plpgsql STABLE AS $$ BEGIN RETURN ${ANSWERS}; END $$;
    CREATE FUNCTION lookup(name text) RETURNS text LANGUAGE plpgsql STABLE
      AS $$ BEGIN RETURN concat(jwt_claim(name), jwt_has_scope(name), jwt_has_claim(name, 't')); END $$;
    CREATE OPERATOR ?? (FUNCTION = jwt_has_scope, RIGHTARG = text); BEGIN`);
  for (const user of [1, 2, 0, 1]) {
    await db.rows("SELECT jwt_login($1)", userOf(user));
    assert.is(await db.value("SELECT answers()"), answersOf(user));
  }
  const names = "FROM unnest('{t,s1,t1,t}'::text[]) name";
  assert.equal(await db.column(`SELECT lookup(name) ${names}`), ["t1ff", "tf", "ft", "t1ff"]);
  assert.equal(await db.column(`SELECT jwt_claim(name) ${names}`), ["t1", null, null, "t1"]);
  assert.equal(await db.column(`SELECT ?? name ${names}`), [false, true, false, false]);
  await db.rows("SELECT jwt_logout()");
  assert.is(await db.value("SELECT answers()"), "f f");
  await db.rows("ROLLBACK");
});

test("in parallel workers", ({ db }) =>
  db.another(async (session) => {
    await session.rows(IN_WORKERS);
    await session.rows("SELECT jwt_login($1, false)", userOf(1));
    const sql = `SELECT count(*)::int FROM notes WHERE ${ANSWERS} || id = '${answersOf(1)}' || id`;
    assert.is(await session.value(sql), 30000);
    assert.match(
      (await session.column(`EXPLAIN ANALYZE ${sql}`)).join(),
      /Workers Launched: [1-9]/,
    );
  }));

test.run();
