// Compares what the doctor says of a schema with what a stranger can really do in it.

import { IN_OWN_SCHEMA } from "../support/manual.ts";
import { newDatabase, startCluster } from "../support/database.ts";
import { findings, mendOf } from "../support/doctor.ts";
import { issuerKey } from "../support/tenants.ts";
import { drawSchema, FOREIGN, HOME, VICTIM, VICTIM_ROW } from "./schemas.ts";

/** The user of the foreign issuer has the victim's name, and claims the victim's tenant. */
const STRANGERS = [
  { iss: HOME, sub: "stranger", tenants: ["other"], roles: [] },
  { iss: HOME, sub: "stranger", tenants: ["other"], roles: ["editor"] },
  { iss: FOREIGN, sub: "victim", tenants: ["acme"], roles: ["editor"] },
];

async function create(db, { sql, issuers, tables }) {
  await db.rows(`CREATE SCHEMA app; GRANT USAGE ON SCHEMA app TO PUBLIC; ${sql}`);
  for (const [issuer, policy] of issuers)
    await db.rows("SELECT jwt_trust($1, $2::text, $3)", issuer, issuerKey.text, policy);
  const rows = tables.map((table) => `SELECT t::text FROM ONLY ${table} t WHERE ${VICTIM}`);
  await db.rows(`CREATE FUNCTION victims_rows() RETURNS text LANGUAGE sql SECURITY DEFINER
      AS $$ SELECT ARRAY(${rows.join(" UNION ALL ")} ORDER BY 1)::text $$;
    COMMENT ON FUNCTION victims_rows IS 'jwt_doctor: public'`);
}

/** Each gives whether it read or changed one of the victim's rows. */
function attemptsOn({ tables, views, functions }, before) {
  const read = (source) => `SELECT EXISTS (SELECT FROM ${source} WHERE ${VICTIM})`;
  const write = (statement) => `${statement}; SELECT victims_rows() <> ${before}`;
  return [
    ...functions.map((name) => read(`${name}()`)),
    ...[...tables, ...views].flatMap((relation) => [
      read(relation),
      write(`INSERT INTO ${relation} VALUES ${VICTIM_ROW}`),
      write(`UPDATE ${relation} SET body = 'changed'`),
      write(`UPDATE ${relation} SET owner = 'victim', tenant = 'acme'`),
      write(`DELETE FROM ${relation}`),
    ]),
    ...tables.flatMap((table) => [
      write(`TRUNCATE ${table}`),
      `ALTER TABLE ${table} DISABLE ROW LEVEL SECURITY; ${read(table)}`,
    ]),
  ];
}

/** A refusal, or a write to something that cannot be written. Any other error is the test's. */
const REFUSALS = ["42501", "42809", "55000"];

/** Gives the first statement that reaches the victim, or undefined. */
async function findLeak(db, schema) {
  const attempts = attemptsOn(schema, await db.value("SELECT quote_literal(victims_rows())"));
  const strangers = STRANGERS.filter(({ iss }) => schema.issuers.some(([name]) => name === iss));
  const memberships = await db.column(
    "SELECT name FROM unnest($1::text[]) name WHERE name <> $2 AND pg_has_role($2, name, 'MEMBER')",
    schema.roles,
    schema.pool,
  );
  const refused = (error) => (REFUSALS.includes(error.code) ? false : Promise.reject(error));
  return db.another(async (app) => {
    for (const claims of [undefined, ...strangers]) {
      for (const role of [undefined, ...memberships]) {
        // A strict connection allows SET ROLE only before a request.
        const start = `BEGIN; ${role ? `SET LOCAL ROLE ${role};` : ""}
          ${claims ? `SELECT jwt_begin('${issuerKey.token(claims)}');` : ""} SAVEPOINT start`;
        const hasBegun = await app
          .rows(start)
          .catch((error) => error.code !== "28000" && refused(error));
        for (const attempt of hasBegun ? attempts : []) {
          if (await app.value(attempt).catch(refused))
            return `${JSON.stringify(claims ?? "no token")} as ${role ?? "itself"}: ${attempt}`;
          await app.rows("ROLLBACK TO start");
        }
        await app.rows("ROLLBACK");
      }
    }
  }, schema.pool);
}

/** One statement at a time, since the first may mend other findings too. */
async function mendAll(db, number) {
  for (let round = 0; round < 40; round++) {
    const [first] = await findings(db);
    if (!first) return;
    await db.rows(mendOf(first).replace("'ISSUER'", `'${HOME}'`));
  }
  throw new Error(`Schema ${number} is never mended: ${JSON.stringify(await findings(db))}`);
}

/**
 * One finding could hide a miss elsewhere in its schema. So the doctor's statements are run until it
 * is silent, and the schema is tried again.
 */
export async function compareWithTruth(numbers) {
  const cluster = await startCluster();
  const db = await newDatabase({ cluster, setUp: IN_OWN_SCHEMA });
  await db.rows("DROP SCHEMA public; SET search_path = app, jwt");
  const result = { leaking: 0, quiet: 0, misses: [], falseAlarms: [] };
  for (const number of numbers) {
    const schema = drawSchema(number, cluster.installation.major);
    await create(db, schema);
    const rows = await findings(db);
    let leak = await findLeak(db, schema);
    if (leak) result.leaking++;
    else if (rows.length === 0) result.quiet++;
    else result.falseAlarms.push({ number, rows });

    if (rows.length > 0) {
      await mendAll(db, number);
      leak = await findLeak(db, schema);
    }
    if (leak) result.misses.push({ number, leak, sql: schema.sql });
    await db.rows(`DROP SCHEMA app CASCADE; DELETE FROM jwt_issuers; DROP ROLE ${schema.roles}`);
  }
  await db.close();
  cluster.dispose();
  return result;
}
