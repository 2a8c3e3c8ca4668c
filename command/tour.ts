// `npm start`: a short tour of the extension on a throwaway cluster.

import { generateKeyPairSync, type KeyObject, sign } from "node:crypto";
import { build } from "../loader/compile/build.ts";
import { selectOrFetchInstallation } from "../loader/postgres/fetch-server.ts";
import { startThrowawayCluster } from "../loader/postgres/throwaway.ts";
import { loadProject, TOOL_ROOT } from "../loader/project.ts";
import { runMain, UserError } from "../loader/system/report.ts";

const TOUR = `
CREATE SCHEMA jwt;
CREATE EXTENSION pgjwt_wasm SCHEMA jwt;
GRANT USAGE ON SCHEMA jwt TO PUBLIC;

-- A good token, and one whose payload was changed, for each kind of key.
SELECT valid, payload->>'sub' AS sub FROM jwt.jwt_verify(:'rs256_token', :'rs256_key', 'RS256');
SELECT valid, payload->>'sub' AS sub FROM jwt.jwt_verify(:'rs256_tampered', :'rs256_key', 'RS256');
SELECT valid, payload->>'sub' AS sub FROM jwt.jwt_verify(:'eddsa_token', :'eddsa_key', 'EdDSA');
SELECT valid, payload->>'sub' AS sub FROM jwt.jwt_verify(:'eddsa_tampered', :'eddsa_key', 'EdDSA');

-- jwt_validate checks claims too, and says what is wrong.
SELECT valid, error, detail FROM jwt.jwt_validate(:'eddsa_token', :'eddsa_key', '{"audience": "billing"}');

-- Row-level security: each tenant sees only its own rows.
SELECT jwt.jwt_trust('https://auth.example', :'eddsa_key', '{"audience": "notes"}');
CREATE TABLE tasks (tenant text, body text);
INSERT INTO tasks VALUES ('acme', 'Order more anvils'), ('globex', 'Renew the lease');
ALTER TABLE tasks ENABLE ROW LEVEL SECURITY;
CREATE POLICY own_rows ON tasks USING (tenant = jwt.jwt_claim('tenant'));
CREATE ROLE app LOGIN;
GRANT SELECT ON tasks TO app;
ALTER ROLE app SET pgjwt_wasm.strict = on;
ALTER ROLE app SET session_preload_libraries = pgjwt_wasm;
\\connect - app

-- Two users' requests on one connection. The first tries to leave a view in the table's place,
-- which a strict connection refuses.
BEGIN;
SELECT jwt.jwt_begin(:'acme_token')->>'tenant' AS logged_in;
TABLE tasks;
\\set ON_ERROR_STOP off
CREATE TEMP VIEW tasks AS SELECT 'acme' AS tenant, 'Planted' AS body;
\\set ON_ERROR_STOP on
COMMIT;

BEGIN;
SELECT jwt.jwt_begin(:'globex_token')->>'tenant' AS logged_in;
TABLE tasks;
COMMIT;

-- Between requests, nobody is logged in.
TABLE tasks;
`;

const encode = (json: object): string => Buffer.from(JSON.stringify(json)).toString("base64url");

function issue(alg: "RS256" | "EdDSA", key: KeyObject, claims: object): string {
  const exp = Math.floor(Date.now() / 1000) + 24 * 60 * 60;
  const payload = { iss: "https://auth.example", aud: "notes", exp, ...claims };
  const input = `${encode({ alg, typ: "JWT" })}.${encode(payload)}`;
  const signature = sign(alg === "RS256" ? "sha256" : null, Buffer.from(input), key);
  return `${input}.${signature.toString("base64url")}`;
}

/** psql variables, with keys that exist only for this run. */
function sampleTokens(): Record<string, string> {
  const pairs = {
    RS256: generateKeyPairSync("rsa", { modulusLength: 2048 }),
    EdDSA: generateKeyPairSync("ed25519"),
  };
  const variables: Record<string, string> = {};
  for (const alg of ["RS256", "EdDSA"] as const) {
    const { publicKey, privateKey } = pairs[alg];
    const token = issue(alg, privateKey, { sub: "user-1" });
    const name = alg.toLowerCase();
    variables[`${name}_key`] = publicKey.export({ type: "spki", format: "pem" }).toString();
    variables[`${name}_token`] = token;
    variables[`${name}_tampered`] = token.replace(/\..*\./, `.${encode({ sub: "admin" })}.`);
  }
  for (const tenant of ["acme", "globex"]) {
    variables[`${tenant}_token`] = issue("EdDSA", pairs.EdDSA.privateKey, { tenant });
  }
  return variables;
}

await runMain(async () => {
  const built = await build(loadProject(TOOL_ROOT), await selectOrFetchInstallation());
  const cluster = await startThrowawayCluster([built]);
  const variables = Object.entries(sampleTokens()).map(([name, value]) => `--set=${name}=${value}`);

  const tour = [
    "--no-psqlrc",
    "--echo-all",
    "--quiet",
    "--set=ON_ERROR_STOP=1",
    "--pset=pager=off",
  ];
  const code = await cluster.psql("postgres", [...variables, ...tour], TOUR);
  if (code !== 0) throw new UserError("The tour failed.");
  if (process.stdin.isTTY && process.stdout.isTTY) {
    console.log("This psql has the same variables. The cluster is deleted when you quit (\\q).\n");
    await cluster.psql("postgres", variables);
  }
  cluster.dispose();
});
