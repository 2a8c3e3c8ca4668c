import * as jose from "jose";
import * as assert from "uvu/assert";
import { assertValid, sqlSuite } from "../support/database.ts";
import { ALGORITHMS, keyFor } from "../support/keys.ts";
import { seeded } from "../../sdk/test/support/random.ts";

const test = sqlSuite("agreement with jose");

test("jose's tokens verify, for every algorithm", async ({ db }) => {
  for (const alg of ALGORITHMS) {
    const { privateKey, jwk } = keyFor(alg);
    const token = await new jose.SignJWT({ name: "Zoë" })
      .setProtectedHeader({ alg })
      .setExpirationTime("1h")
      .sign(privateKey);
    const result = await db.validate(token, { ...jwk, alg }, { algorithms: [alg] });
    assertValid(result);
    assert.equal(result.claims, jose.decodeJwt(token));
  }
});

test("jose verifies ours", async ({ db }) => {
  const claims = {
    sub: 'a"\\\n\u0001é😀',
    n: [-1.5, 0.001, 1e21, 0],
    nested: { t: true, f: false, z: null },
  };
  for (const alg of ["HS256", "HS384", "HS512"]) {
    const key = keyFor(alg);
    const token = await db.value("SELECT jwt_sign($1, $2::text, $3)", claims, key.text, alg);
    const { payload, protectedHeader } = await jose.jwtVerify(token, key.privateKey);
    assert.equal([payload, protectedHeader], [claims, { alg, typ: "JWT" }]);
  }
});

test("on random claims, policies and clocks, our verdict is jose's", async ({ db }) => {
  const random = seeded("jose");
  const key = keyFor("HS256");
  const maybe = (...choices) => random.pick([undefined, random.pick(choices)]);
  const mostly = (usual, ...others) =>
    random.below(5) ? usual : random.pick([undefined, ...others]);
  let passed = 0;
  for (let round = 0; round < 3000; round++) {
    const now = 1_700_000_000 + random.below(5);
    const near = (offset) => 1_700_000_000 + offset + random.below(12) / 2;
    const claims = {
      exp: mostly(near(2), "4000000000", null, 0),
      nbf: mostly(near(-4), "0", null),
      iat: mostly(near(-4)),
      iss: mostly("a", "b", "c", 1, ["a"]),
      aud: mostly(random.pick(["x", ["z", "x"]]), "y", [], 1),
      sub: mostly("me", "you"),
    };
    const header = { typ: mostly("JWT", "at+jwt", "application/jwt", 1) };
    const options = {
      algorithms: maybe(["HS256"], ["HS256", "RS256"], ["HS256"], ["HS512"]),
      issuer: maybe("a", ["a", "b"]),
      audience: maybe("x", ["x", "y"]),
      subject: maybe("me"),
      requiredClaims: random.pick([[], ["exp"], ["sub", "iat"]]),
      clockTolerance: maybe(0, 1, 2.5),
      maxTokenAge: maybe(1, 4, 10),
      typ: maybe("JWT", "application/JWT", "at+jwt"),
    };
    const policy = {
      algorithms: options.algorithms,
      issuer: options.issuer,
      audience: options.audience,
      claims: options.subject && { sub: options.subject },
      require: options.requiredClaims,
      leeway: options.clockTolerance,
      max_age: options.maxTokenAge,
      type: options.typ,
    };
    const token = key.token(claims, header);
    const expected = await jose
      .jwtVerify(token, key.privateKey, { ...options, currentDate: new Date(now * 1000) })
      .then(
        () => true,
        () => false,
      );
    const { valid, error } = await db.validate(token, key.text, policy, now);
    assert.is(valid, expected, JSON.stringify({ claims, header, policy, now, error }));
    passed += valid;
  }
  assert.ok(passed > 300 && passed < 2700, `${passed} tokens passed`);
});

test.run();
