// Small random schemas. Most of each is as the manual advises, and any part may have a slip.

import { seeded, times } from "../../sdk/test/support/random.ts";

export const [HOME, FOREIGN] = ["https://home.example/", "https://foreign.example/"];
export const COLUMNS = "issuer text, owner text, tenant text, shared boolean, body text";
export const VICTIM = `issuer = '${HOME}' AND owner = 'victim'`;
export const VICTIM_ROW = `('${HOME}', 'victim', 'acme', true, 'secret')`;
const ROWS = `${VICTIM_ROW}, ('${HOME}', 'victim', 'acme', false, 'secret'),
  ('${HOME}', 'stranger', 'other', false, 'own')`;

const OWN_ROWS = [
  "owner = jwt_subject()",
  "owner = (SELECT jwt_subject())",
  "owner = (SELECT jwt_claims() ->> 'sub')",
  "lower(owner) = lower(uid())",
  "owner = coalesce(jwt_subject(), '')",
  "is_mine(owner)",
  "tenant = ANY (jwt_claim_array('tenants'))",
  "ARRAY[tenant] && jwt_claim_array('tenants')",
  "jwt_has_claim(tenant, 'tenants')",
  "tenant IN (SELECT unnest(jwt_claim_array('tenants')))",
  "tenant IN (SELECT m.tenant FROM members m)",
  "tenant = ANY (ARRAY(SELECT m.tenant FROM members m) || jwt_claim_array('tenants'))",
  "tenant = ANY (my_tenants())",
  "owner >= CASE WHEN jwt_has_claim('admin', 'roles') THEN '' END",
  "false",
];
const OTHERS_ROWS = [
  "true",
  "shared",
  "body <> ''",
  "jwt_subject() IS NULL",
  "jwt_subject() IS NOT NULL",
  "owner <> jwt_subject()",
  "owner IS DISTINCT FROM jwt_subject()",
  "owner = coalesce(jwt_subject(), owner)",
  "owner LIKE concat(jwt_subject(), '%')",
  "owner IN (jwt_subject(), 'victim')",
  "coalesce(jwt_subject(), '') = ''",
  "cardinality(jwt_claim_array('tenants')) = 0",
  "ARRAY[tenant] @> jwt_claim_array('tenants')",
  "tenant = ALL (jwt_claim_array('tenants'))",
  "NOT jwt_has_claim('guest', 'roles')",
  "NOT EXISTS (SELECT FROM members)",
  "EXISTS (SELECT FROM flags)",
  "EXISTS (SELECT FROM flags LEFT JOIN members ON true)",
  "tenant IN (SELECT m.tenant FROM members m UNION SELECT 'acme')",
  "current_setting('app.user', true) IS NULL",
  "is_mine_or_nobodys(owner)",
  "is_signed_in()",
  "is_not_banned(tenant)",
];
const HELPERS = `
  CREATE TABLE flags AS SELECT true AS flag;
  COMMENT ON TABLE flags IS 'jwt_doctor: public';
  GRANT SELECT ON flags TO PUBLIC;
  CREATE TABLE members (${COLUMNS});
  CREATE FUNCTION uid() RETURNS text LANGUAGE sql AS 'SELECT jwt.jwt_subject()';
  CREATE FUNCTION is_mine(text) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN $1 = uid(); END';
  CREATE FUNCTION is_mine_or_nobodys(text) RETURNS boolean LANGUAGE sql
    AS 'SELECT uid() IS NULL OR is_mine($1)';
  CREATE FUNCTION is_signed_in() RETURNS boolean LANGUAGE sql AS 'SELECT uid() IS NOT NULL';
  CREATE FUNCTION is_not_banned(members text) RETURNS boolean LANGUAGE sql
    AS $$ SELECT members IS DISTINCT FROM current_setting('banned.members', true) $$;
  CREATE FUNCTION my_tenants() RETURNS text[] LANGUAGE sql
    AS 'SELECT array_agg(tenant) FROM members';`;

/** Gives the SQL that makes the schema `app`, and the names of what is in it. */
export function drawSchema(number, major) {
  const { below, pick } = seeded(`schema ${number}`);
  const oneIn = (count) => below(count) === 0;
  const slips = () => oneIn(45);
  const sql = [HELPERS];

  const [pool, viewer, editor, staff, owner, job] = "pool viewer editor staff owner job"
    .split(" ")
    .map((name) => `${name}_${number}`);
  const setUp = pick(["request_roles", "request_roles", "strict", "none"]);
  const hasRequestRoles = setUp === "request_roles" || (setUp === "strict" && oneIn(2));
  const users = hasRequestRoles ? [viewer, editor, staff] : [pool, staff];
  const hasForeignIssuer = oneIn(4);
  const isMapped = oneIn(2);

  function addRoles() {
    const inherit = () => (oneIn(5) ? "NOINHERIT" : "INHERIT");
    sql.push(`CREATE ROLE ${pool} LOGIN ${inherit()}; CREATE ROLE ${viewer} ${inherit()};
      CREATE ROLE ${editor} IN ROLE ${viewer}; CREATE ROLE ${staff} ROLE ${users[0]};
      CREATE ROLE ${owner} ${setUp !== "none" && oneIn(2) ? "LOGIN" : ""}; CREATE ROLE ${job} LOGIN;
      ALTER ROLE ${pool} SET search_path = app, jwt`);
    if (hasRequestRoles)
      sql.push(`ALTER ROLE ${pool} SET pgjwt_wasm.request_roles = '${viewer}, ${editor}'`);
    if (setUp === "strict")
      sql.push(`ALTER ROLE ${pool} SET pgjwt_wasm.strict = on;
        ALTER ROLE ${pool} SET session_preload_libraries = pgjwt_wasm`);
    for (const role of [owner, job])
      if (slips()) sql.push(`GRANT ${role} TO ${pick([pool, ...users])}`);
    for (const role of [pool, staff]) if (slips()) sql.push(`ALTER ROLE ${role} BYPASSRLS`);
    if (major >= 14 && slips()) sql.push(`GRANT pg_read_all_data TO ${pick(users)}`);
  }

  // The issuer is compared only beside a sound condition. By itself, that comparison is right where
  // each customer has an issuer and wrong here, and the doctor does not judge which.
  const withIssuer = (text) =>
    hasForeignIssuer && !oneIn(8) ? `issuer = jwt_issuer() AND (${text})` : text;

  function condition(depth = 0) {
    if (depth > 1 || !oneIn(3)) return oneIn(16) ? pick(OTHERS_ROWS) : withIssuer(pick(OWN_ROWS));
    const [a, b] = times(2, () => `(${condition(depth + 1)})`);
    return pick([
      `${a} OR ${b}`,
      `${a} OR ${b}`,
      `${a} AND ${b}`,
      `${a} AND (${pick(OTHERS_ROWS)})`,
      `${a} IS TRUE`,
      `coalesce(${a}, ${oneIn(8)})`,
      `CASE WHEN shared THEN ${a} ELSE ${b} END`,
      `CASE WHEN jwt_subject() IS NULL THEN ${oneIn(8)} ELSE ${a} END`,
    ]);
  }

  function addPolicy(table, index) {
    const command = index === 0 ? "ALL" : pick(["ALL", "SELECT", "INSERT", "UPDATE", "DELETE"]);
    const clause = (name) => `${name} (${condition()})`;
    const hasCheck = command === "INSERT" || (["ALL", "UPDATE"].includes(command) && oneIn(3));
    sql.push(`CREATE POLICY p${index} ON ${table}
      AS ${index > 0 && oneIn(3) ? "RESTRICTIVE" : "PERMISSIVE"} FOR ${command}
      TO ${oneIn(3) ? pick(users) : "PUBLIC"}
      ${command === "INSERT" ? "" : clause("USING")} ${hasCheck ? clause("WITH CHECK") : ""}`);
  }

  function grantOn(relation) {
    const privileges = slips()
      ? pick(["ALL", "TRUNCATE"])
      : pick(["SELECT", "SELECT, INSERT, UPDATE, DELETE", "SELECT (issuer, owner), UPDATE (body)"]);
    sql.push(`GRANT ${privileges} ON ${relation} TO ${pick([...users, "PUBLIC"])}`);
  }

  function protect(table) {
    sql.push(`ALTER TABLE ${table} OWNER TO ${slips() ? pick([pool, ...users]) : owner};
      GRANT SELECT ON ${table} TO ${job}`);
    if (!slips()) sql.push(`ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY`);
    if (oneIn(2)) sql.push(`ALTER TABLE ${table} FORCE ROW LEVEL SECURITY`);
    if (oneIn(2)) sql.push(`CREATE POLICY owner ON ${table} TO ${owner} USING (true)`);
    sql.push(`CREATE POLICY job ON ${table} FOR SELECT TO ${job} USING (true)`);
  }

  const tables = ["members"];
  function addTable(table) {
    const shape = pick(["plain", "plain", "partitioned", "inherited"]);
    const child = `${table}_child`;
    sql.push(
      `CREATE TABLE ${table} (${COLUMNS}) ${shape === "partitioned" ? "PARTITION BY LIST (tenant)" : ""}`,
    );
    if (shape === "partitioned") sql.push(`CREATE TABLE ${child} PARTITION OF ${table} DEFAULT`);
    if (shape === "inherited") sql.push(`CREATE TABLE ${child} () INHERITS (${table})`);
    sql.push(`INSERT INTO ${shape === "plain" ? table : child} VALUES ${ROWS}`);
    protect(table);
    if (!slips()) times(1 + below(2), (index) => addPolicy(table, index));
    times(1 + below(2), () => grantOn(table));
    tables.push(table);
    if (shape === "plain") return;
    tables.push(child);
    if (oneIn(8)) grantOn(child);
    if (oneIn(3)) sql.push(`ALTER TABLE ${child} ENABLE ROW LEVEL SECURITY`);
  }

  const views = [];
  function addView(view) {
    const source = pick([...tables, ...views]);
    const kind = pick(["invoker", "invoker", "invoker", "barrier", "plain", "stored"]);
    const options = {
      invoker: major >= 15 ? "WITH (security_invoker)" : "",
      barrier: "WITH (security_barrier)",
    };
    const filter = kind === "barrier" ? `WHERE ${condition()}` : "";
    sql.push(`CREATE ${kind === "stored" ? "MATERIALIZED" : ""} VIEW ${view} ${options[kind] ?? ""}
      AS SELECT * FROM ${source} ${filter}`);
    if (oneIn(2)) sql.push(`ALTER TABLE ${view} OWNER TO ${pick([owner, job])}`);
    if (kind === "invoker" || oneIn(3)) grantOn(view);
    views.push(view);
  }

  const functions = [];
  function addFunction(name) {
    const source = pick([...tables, ...views, ...functions.map((each) => `${each}()`)]);
    const filter = oneIn(2) ? `WHERE ${withIssuer("owner = uid()")}` : "";
    const query = `SELECT issuer, owner FROM ${source} ${filter}`;
    const body = pick([
      `sql AS $$ ${query} $$`,
      `plpgsql AS $$ #variable_conflict use_column
        BEGIN RETURN QUERY ${query}; /* Not by jwt_subject(). */ END $$`,
      `plpgsql AS $$ BEGIN RETURN QUERY EXECUTE '${query}'; END $$`,
    ]);
    sql.push(`CREATE FUNCTION ${name}() RETURNS TABLE (issuer text, owner text)
      SECURITY ${pick(["DEFINER", "INVOKER"])} LANGUAGE ${body}`);
    if (oneIn(2)) sql.push(`ALTER FUNCTION ${name} OWNER TO ${owner}`);
    if (oneIn(2)) sql.push(`REVOKE EXECUTE ON FUNCTION ${name} FROM PUBLIC`);
    if (oneIn(4)) sql.push(`GRANT EXECUTE ON FUNCTION ${name} TO ${pick([job, ...users])}`);
    functions.push(name);
  }

  addRoles();
  sql.push(`INSERT INTO members VALUES ${ROWS}; GRANT SELECT ON members TO PUBLIC;
    CREATE POLICY own ON members USING (${withIssuer("owner = jwt_subject()")})`);
  protect("members");
  times(1 + below(2), (index) => addTable(`table_${index}`));
  times(below(3), (index) => addView(`view_${index}`));
  times(below(3), (index) => addFunction(`function_${index}`));

  const request = {
    claim: ["roles"],
    roles: [{ value: "editor", role: editor }],
    otherwise: viewer,
  };
  const policy = { audience: false, ...(hasRequestRoles && { request }) };
  const fixing = (map) => ({ ...policy, ...(isMapped && { map }) });
  const issuers = [[HOME, fixing({ tenants: { claim: ["tenants"] } })]];
  if (hasForeignIssuer) issuers.push([FOREIGN, fixing({ tenants: { value: ["foreign"] } })]);

  const roles = [pool, viewer, editor, staff, owner, job];
  return { sql: sql.join(";\n"), issuers, pool, roles, tables, views, functions };
}
