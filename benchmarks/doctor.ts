// How long jwt_doctor() takes on 5,000 tables, and how that grows.

import { alternate, type Bench, type Measurement, type Row, timeQuery } from "./measure.ts";
import { createSigner, times } from "../test/shared/tokens.ts";

const TABLES_PER_SCHEMA = 50;

const CONDITIONS = [
  "issuer = jwt_issuer() AND owner = jwt_subject()",
  "tenant = ANY (jwt_claim_uuids('tenants'))",
  "tenant IN (SELECT tenant FROM table_0)",
  "is_member_0(tenant) OR (issuer = jwt_issuer() AND owner = jwt_subject())",
];

/** The columns that policies read are at many positions, and every schema has its own functions. */
function schemaSql(number: number, isProtected: boolean): string {
  const functions = times(
    5,
    (index) => `CREATE FUNCTION is_member_${index}(wanted uuid) RETURNS boolean
      LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path FROM CURRENT AS $$
      BEGIN
        RETURN EXISTS (SELECT FROM table_${index}
          WHERE tenant = wanted AND issuer = jwt_issuer() AND owner = jwt_subject());
      END $$`,
  );
  const tables = times(TABLES_PER_SCHEMA, (index) => {
    const others = times((number + index) % 11, (column) => `column_${column} integer`);
    return `CREATE TABLE table_${index} (${[...others, "issuer text, owner text, tenant uuid"].join()});
      ALTER TABLE table_${index} ${isProtected ? "ENABLE" : "DISABLE"} ROW LEVEL SECURITY`;
  });
  const policies = times(
    isProtected ? TABLES_PER_SCHEMA : 0,
    (index) => `CREATE POLICY own ON table_${index} USING (${CONDITIONS[index % 4]});
      CREATE POLICY reports ON table_${index} FOR SELECT TO reporter USING (true)`,
  );
  const views = times(
    5,
    (index) => `CREATE VIEW view_${index} WITH (security_barrier) AS
      SELECT * FROM table_${index} WHERE ${CONDITIONS[0]}; GRANT SELECT ON view_${index} TO reader`,
  );
  const schema = `schema_${number}`;
  return [
    `CREATE SCHEMA ${schema}; SET search_path = ${schema}, public`,
    ...functions,
    ...tables,
    `GRANT USAGE ON SCHEMA ${schema} TO reader, reporter;
     GRANT SELECT ON ALL TABLES IN SCHEMA ${schema} TO reader, reporter;
     GRANT INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${schema} TO writer`,
    ...policies,
    ...views,
  ].join(";");
}

/** Each measurement is on a new connection, as after a migration, and the catalogs are not analysed. */
async function patient(
  { cluster }: Bench,
  tables: number,
  isProtected: boolean,
): Promise<Measurement> {
  const name = `doctor_${tables}_${isProtected}`;
  await cluster.query(`CREATE DATABASE ${name}`);
  const client = await cluster.connect(name);
  await client.query("REVOKE CREATE ON SCHEMA public FROM PUBLIC; CREATE EXTENSION pgjwt_wasm");
  for (const issuer of ["first", "second"]) {
    const policy = { audience: false, map: { tenants: { value: [] } } };
    const { key } = createSigner("ES256");
    await client.query("SELECT jwt_trust($1, $2::text, $3)", [issuer, key, policy]);
  }
  for (let number = 0; number < tables / TABLES_PER_SCHEMA; number++)
    await client.query(schemaSql(number, isProtected));
  await client.end();

  const count = "SELECT count(*) FROM jwt_doctor() WHERE problem <> 'old_server'";
  return async () => {
    const examiner = await cluster.connect(name);
    const elapsed = await timeQuery(examiner, count, [], isProtected ? 0 : tables);
    await examiner.end();
    return elapsed / 1000;
  };
}

export async function doctorAtScale(bench: Bench): Promise<Row[]> {
  await bench.cluster.query(`CREATE ROLE reader; CREATE ROLE writer IN ROLE reader;
    CREATE ROLE reporter LOGIN; CREATE ROLE pool LOGIN;
    ALTER ROLE pool SET pgjwt_wasm.request_roles = 'reader, writer'`);
  const rows: Row[] = [];
  for (const isProtected of [true, false]) {
    const large = await patient(bench, 5000, isProtected);
    const small = await patient(bench, 500, isProtected);
    const work = isProtected ? "5,000 sound tables" : "5,000 tables, each with a finding";
    rows.push({ work, unit: "ms", ...(await alternate(bench.rounds, large, small)) });
  }
  return rows;
}
