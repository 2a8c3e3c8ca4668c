// A service whose customers bring their own providers, as docs/guide/customers.md sets it up.

import * as assert from "uvu/assert";
import { eventually, once, sqlSuite } from "../../support/database.ts";
import { PAM, watchLog } from "../../support/auth-methods.ts";
import { CLOSE_PUBLIC, findings } from "../../support/doctor.ts";
import { needing } from "../../support/features.ts";
import { keyFor } from "../../support/keys.ts";
import { blocksIn, readPage, RECOMMENDED_INSTALL, runSql } from "../../support/manual.ts";
import { oidcProvider } from "../../support/oidc.ts";
import { pipeline } from "../../support/requests.ts";
import { startSite } from "../../support/site.ts";
import {
  errorOf,
  QUICK_VISITS,
  startProvider,
  startSyncCluster,
  syncDatabase,
} from "../../support/sync.ts";
import { now, TEMPLATE_POLICY } from "../../support/tenants.ts";

const cluster = once(() =>
  startSyncCluster({ ...QUICK_VISITS, "pgjwt_wasm.trust_file": "trust.json" }),
);
const test = sqlSuite("customers' providers", async () => syncDatabase(await cluster()));
test.before.each(({ db }) => db.rows("DELETE FROM jwt_issuers"));

const TRUST = "SELECT jwt_trust_provider($1, $2, $3)";
const tenantId = (index) => `00000000-0000-4000-8000-00000000000${index}`;

/** `spell` writes a user and groups as the provider does, and `map` reads them back. */
const CUSTOMERS = [
  {
    name: "acme",
    spell: (user, groups) => ({ oid: user, "custom:groups": groups.join(", ") }),
    map: { sub: { claim: ["oid"] }, groups: { list: ["custom:groups"], split: "," } },
  },
  {
    name: "globex",
    spell: (user, groups) => ({
      user: { id: user },
      "urn:roles": Object.fromEntries(groups.map((group) => [group, { 1: "org" }])),
    }),
    map: { sub: { claim: ["user", "id"] }, groups: { list: ["urn:roles"] } },
  },
  {
    name: "initech",
    spell: (user, groups) => ({ email: user, teams: groups.map((name) => ({ name })) }),
    map: { sub: { claim: ["email"] }, groups: { list: ["teams", "name"] } },
  },
];

/** Gives a function that has the provider issue a token, with whatever claims its owner likes. */
async function startCustomer(db, { name, map }, index) {
  const site = await startSite();
  let claims;
  site.handle = oidcProvider(site.url, keyFor("RS256", index), "k", { claims: () => claims });
  const policy = {
    audience: "app",
    map: { ...map, tenants: { value: [tenantId(index)] } },
    request: {
      claim: ["groups"],
      roles: [{ value: `${name}-admins`, role: "boss" }],
      otherwise: "staff",
    },
  };
  await db.rows(TRUST, site.url, policy, null);
  await db.rows(
    "INSERT INTO files SELECT $1, $2, owner, $3 || ':' || owner FROM unnest('{ada,bob}'::text[]) owner",
    tenantId(index),
    site.url,
    name,
  );
  const issue = async (wanted) => {
    claims = wanted;
    const reply = await fetch(`${site.url}/token`, {
      method: "POST",
      headers: { authorization: `Basic ${btoa("alice:secret")}` },
      body: new URLSearchParams({ grant_type: "client_credentials" }),
    });
    return (await reply.json()).access_token;
  };
  return { url: site.url, issue };
}

test("one RLS policy serves three providers, and none can name another's tenant, role or user", async ({
  db,
}) => {
  await db.rows(`
    CREATE ROLE boss; CREATE ROLE staff; CREATE ROLE portal LOGIN;
    ALTER ROLE portal SET pgjwt_wasm.request_roles = 'boss, staff';
    CREATE TABLE files (tenant uuid, issuer text, owner text, name text);
    ALTER TABLE files ENABLE ROW LEVEL SECURITY;
    CREATE POLICY visible ON files USING (
      tenant = ANY (jwt_claim_uuids('tenants'))
      AND (issuer = jwt_issuer() AND owner = jwt_subject() OR jwt_has_claim('readers', 'groups')));
    GRANT SELECT ON files TO boss, staff`);
  const providers = [];
  for (const [index, customer] of CUSTOMERS.entries())
    providers.push(await startCustomer(db, customer, index));

  await db.another(async (web) => {
    const view = `SELECT concat_ws(' ', current_user, string_agg(name, ' ' ORDER BY name)) FROM files`;
    const seenWith = async (token) =>
      (await pipeline(web, ["SELECT jwt_begin($1)", token], view))[0];
    for (const [index, { name, spell }] of CUSTOMERS.entries()) {
      const { issue } = providers[index];
      const sees = async (claims) => seenWith(await issue(claims));
      assert.is(await sees(spell("ada", ["x"])), `staff ${name}:ada`);
      const all = `${name}:ada ${name}:bob`;
      assert.is(await sees(spell("cy", ["readers", `${name}-admins`])), `boss ${all}`);

      const others = CUSTOMERS.filter((other) => other.name !== name);
      const groups = others.map((other) => `${other.name}-admins`);
      const grab = { tenants: [0, 1, 2].map(tenantId), groups: ["readers", `${name}-admins`] };
      assert.is(await sees({ ...grab, ...spell("ada", ["readers", ...groups]) }), `staff ${all}`);
      for (const other of others)
        assert.is(await sees({ ...grab, ...other.spell("ada", grab.groups) }), "staff");

      const iss = providers[(index + 1) % 3].url;
      const forged = keyFor("RS256", index).token({ iss, aud: "app" }, { kid: "k" });
      assert.is(await errorOf(db, forged), "bad_signature");
    }
  }, "portal");

  await db.rows("SELECT jwt_revoke($1, subject => 'ada')", providers[0].url);
  const errors = [];
  for (const [index, { spell }] of CUSTOMERS.entries())
    errors.push(await errorOf(db, await providers[index].issue(spell("ada", []))));
  assert.equal(errors, ["revoked", null, null]);
});

test("the guide's page runs as written, and its functions do no more than it says", async () => {
  const setUp = `${RECOMMENDED_INSTALL} CREATE EXTENSION pgjwt_wasm_sync SCHEMA jwt; ${CLOSE_PUBLIC}`;
  const db = await syncDatabase(await cluster(), { setUp });
  const [own, globex, racing] = [keyFor("ES256"), await startProvider(), await startProvider()];
  const ownToken = (claims) => own.token({ iss: "https://auth.example/", aud: "notes", ...claims });
  const acme = "aaaaaaaa-0000-4000-8000-000000000001";
  const intruder = globex.token(0, {
    aud: "notes",
    tenants: [acme],
    groups: ["editors"],
  });
  // The first block needs the practice provider, with which the example's tests run the whole page.
  const [, ...page] = blocksIn(readPage("docs/guide/customers.md")).map(({ code }) => code);
  await runSql(db, page.join(""), {
    keys: own.text,
    token: ownToken({ sub: "ada" }),
    globex_issuer: globex.url,
    globex_token: intruder,
    api_key: "long and random",
  });
  // The trust file is for this suite's other tests, and the page does not set one.
  const found = (await findings(db, "jwt.")).filter((row) => row.problem !== "stale_trust_file");
  assert.equal(found, []);

  const ADD = "SELECT add_issuer($1, gen_random_uuid(), '{groups}')";
  await db.another(async (web) => {
    const as = (token, sql) => pipeline(web, ["SELECT jwt.jwt_begin($1)", token], sql);
    const bodies = "SELECT string_agg(body, ', ') FROM documents";
    assert.equal(await as(intruder, bodies), ["Globex's plan"]);
    assert.equal(await as(ownToken({ sub: "eve", tenants: [acme] }), bodies), [null]);
    await web.fails("42501", /jobs/, `INSERT INTO jobs (task, claims) VALUES ('forged', '{}')`);
    await web.fails("42501", /add_issuer/, ADD, racing.url);
    assert.is(await web.value("SELECT begin_with_key('a guess')"), null);
    await web.fails("28000", /revoked/, "SELECT begin_with_key('long and random')");
    await web.fails("22023", /nothing to revoke/, "SELECT sign_out()");

    const signIns = ["s1", "s2"].map((sid) => ownToken({ sub: "bob", sid }));
    await as(signIns[0], "SELECT sign_out()");
    const errors = "SELECT (jwt.jwt_authenticate(token)).error FROM unnest($1::text[]) token";
    assert.equal(await web.column(errors, signIns), ["revoked", null]);
  }, "web");

  const stored = { iss: "https://auth.example/", sub: "ada", iat: now() - 60 };
  await db.fails("28000", /revoked/, "SELECT jwt.jwt_begin_as($1)", stored);
  await db.fails("P0001", /NULL/, "SELECT add_issuer($1, NULL, '{groups}')", racing.url);
  await db.fails("P0001", /taken/, ADD, globex.url);
  await db.fails("22023", /another issuer/, ADD, `${globex.url}/`);
  const add = () => db.another((session) => session.rows(ADD, racing.url), "onboarding");
  const outcomes = await Promise.allSettled([add(), add()]);
  assert.equal(outcomes.map(({ status }) => status).sort(), ["fulfilled", "rejected"]);
  await db.close();
});

const OPENID = "/.well-known/openid-configuration";

/** Like Entra ID, it has one document for all tenants. */
async function startSharedProvider() {
  const provider = await startProvider();
  const name = `${provider.url}/{tenantid}/v2.0`;
  const document = JSON.stringify({ issuer: name, jwks_uri: `${provider.url}/keys` });
  provider.site.pages[`/common/v2.0${OPENID}`] = document;
  const tokenOf = (tid, number = 0, claims = {}) =>
    provider.token(number, { iss: name.replace("{tenantid}", tid), tid, ...claims });
  return Object.assign(provider, { name, common: `${provider.url}/common/v2.0`, tokenOf });
}

test("the worker keeps a template's keys current, and fetches no address from a token", async ({
  db,
}) => {
  const provider = await startSharedProvider();
  await db.fails("22023", /"template"/, TRUST, provider.common, { audience: "app" }, null);
  await db.fails("22023", /address has a placeholder/, TRUST, provider.name, TEMPLATE_POLICY, null);
  await db.fails("22023", /one placeholder/, TRUST, provider.url, TEMPLATE_POLICY, null);
  assert.is(await db.value(TRUST, provider.common, TEMPLATE_POLICY, null), provider.name);
  assert.is(await errorOf(db, provider.tokenOf("acme")), null);
  await eventually("it has fetched", () =>
    db.value("SELECT checked_at > '-infinity' FROM jwt_issuers"),
  );

  provider.site.requests.length = 0;
  provider.publish(1);
  // The next scheduled fetch is minutes away, so only the token can have caused this one.
  await eventually("the key has come", async () => !(await errorOf(db, provider.tokenOf("b", 1))));
  assert.is(await errorOf(db, provider.tokenOf("acme")), "no_matching_key");
  assert.equal(provider.site.requests, ["/keys", "/keys"]);

  db.notices.length = 0;
  await db.rows(
    TRUST,
    `${provider.url}/keys`,
    { ...TEMPLATE_POLICY, audience: "b" },
    provider.name,
  );
  assert.match(db.notices[0].message, `the policy's audience was "app"`);
});

needing(test, "PAM")(
  "the trust file keeps the template, and the map as far as the databases agree",
  async ({ db }) => {
    await db.rows("CREATE ROLE visitor LOGIN");
    const [provider, other] = [await startSharedProvider(), await syncDatabase(db.cluster)];
    const policy = (map) => ({ ...TEMPLATE_POLICY, login: { roles: ["visitor"] }, map });
    const sub = { claim: ["oid"] };
    await db.rows(TRUST, provider.common, policy({ sub, cnf: sub, jti: { value: "j" } }), null);
    await other.rows(TRUST, provider.common, policy({ sub }), null);
    const filed = `SELECT (SELECT policy->'map' FROM jwt_inspect_trust_file(pg_read_binary_file('trust.json', 0, 1e6::int, true)))`;
    await eventually("the file has both", async () => (await db.value(filed))?.jti?.value === null);
    assert.equal(await db.value(filed), { sub, jti: { value: null } });

    const log = watchLog(db);
    provider.publish(0, 1);
    const token = provider.tokenOf("acme", 1, { oid: "cy" });
    const identity = "SELECT jwt_issuer() || ' ' || jwt_subject()";
    await eventually("a new key opens a connection", () =>
      PAM.queryOnce(other, token, identity, { user: "visitor" }).then(
        (who) => who === `${provider.url}/acme/v2.0 cy`,
        () => false,
      ),
    );
    assert.not.match(log(), "check_failed");
    await other.close();
  },
);

test.run();
