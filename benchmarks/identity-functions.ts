// What reading the identity costs for each row.

import { alternate, type Bench, type Measurement, type Row, timeQuery } from "./measure.ts";
import { CLAIMS_SETTING, notesDatabase, SUBJECT_FROM_SETTING, USERS } from "./notes.ts";

const SCANNED_ROWS = 200_000;
const AUDITED_ROWS = 10_000;
const LISTED_ROWS = 1_000_000;
const TENANTS = 10_000;
const LIST_QUERIES = 100;

/** A condition that names no column is tested once, so the boolean function stands beside one. */
const FILTERS: [condition: string, call: string][] = [
  ["owner =", "jwt_subject()"],
  ["team =", "jwt_claim_uuid('team')"],
  ["owner = 'user-7' OR", "jwt_has_claim('admin', 'roles')"],
];

export async function filteredScans(bench: Bench): Promise<Row[]> {
  const { client, issueFor } = await notesDatabase(bench, "scans", SCANNED_ROWS);
  await client.end();
  const { token } = issueFor(7);
  // Where a connection's memory happens to lie moves all its scans alike, so each has a new one.
  const perRow = (filter: string) => async () => {
    const own = await bench.cluster.connect("scans");
    await own.query("SELECT jwt_login($1, local => false)", [token]);
    const scan = (): Promise<number> =>
      timeQuery(own, `SELECT count(*) FROM notes WHERE ${filter}`, [], SCANNED_ROWS / USERS);
    await scan();
    const elapsed = await scan();
    await own.end();
    return (1000 * elapsed) / SCANNED_ROWS;
  };
  const rows: Row[] = [];
  for (const [condition, call] of FILTERS) {
    const result = await alternate(
      3 * bench.rounds,
      perRow(`${condition} ${call}`),
      perRow(`${condition} (SELECT ${call})`),
    );
    const work = `Scan filtered by ${call} / inside (SELECT …)`;
    rows.push({ work, unit: "ns/row", target: 1.5, ...result });
  }
  return rows;
}

export async function auditTrigger(bench: Bench): Promise<Row[]> {
  const { client, issueFor } = await notesDatabase(bench, "audits", 0);
  const { token, payload } = issueFor(7);
  await client.query(
    `SELECT jwt_login($1, local => false), set_config('${CLAIMS_SETTING}', $2, false),
       set_config('app.subject', 'user-7', false)`,
    [token, payload],
  );
  await client.query("CREATE TABLE audit (who text, id int)");

  const audited = async (table: string, subject: string): Promise<Measurement> => {
    await client.query(`CREATE TABLE ${table} (id int);
      CREATE FUNCTION ${table}() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN INSERT INTO audit VALUES (${subject}, NEW.id); RETURN NULL; END $$;
      CREATE TRIGGER audit AFTER INSERT ON ${table} FOR EACH ROW EXECUTE FUNCTION ${table}()`);
    const insert = `WITH added AS (INSERT INTO ${table} SELECT generate_series(1, ${AUDITED_ROWS}) RETURNING 1)
      SELECT count(*) FROM added`;
    return async () => {
      await client.query(`TRUNCATE audit, ${table}`);
      const elapsed = await timeQuery(client, insert, [], AUDITED_ROWS);
      await timeQuery(client, "SELECT count(*) FROM audit WHERE who = 'user-7'", [], AUDITED_ROWS);
      return elapsed / AUDITED_ROWS;
    };
  };
  const ours = await audited("verified", "jwt_subject()");
  const compare = async (reference: Measurement, what: string): Promise<Row> => ({
    work: `Audit trigger that stores jwt_subject() / ${what}`,
    unit: "µs/row",
    ...(await alternate(3 * bench.rounds, ours, reference)),
  });
  const fromClaims = await audited("from_claims", SUBJECT_FROM_SETTING);
  const fromText = await audited("from_text", "current_setting('app.subject')");
  const rows = [
    { ...(await compare(fromClaims, "sub from claims in a setting")), target: 1 },
    await compare(fromText, "a setting that holds only sub"),
  ];
  await client.end();
  return rows;
}

export async function listPolicy(bench: Bench): Promise<Row> {
  const { client, issueFor } = await notesDatabase(bench, "lists", 0);
  await client.query(`CREATE TABLE items AS
      SELECT md5((n % ${TENANTS})::text)::uuid AS tenant, n FROM generate_series(1, ${LISTED_ROWS}) n;
    CREATE INDEX ON items (tenant)`);
  await client.query("VACUUM ANALYZE items");
  const chosen = await client.query<{ id: string }>(
    "SELECT md5(generate_series(1, 5)::text)::uuid AS id",
  );
  const tenants = chosen.rows.map(({ id }) => id);
  await client.query("SELECT jwt_login($1, local => false)", [issueFor(7, { tenants }).token]);

  const select = (list: string): string =>
    `SELECT count(n) FROM items WHERE tenant = ANY (${list})`;
  const [ours, literal] = [select("jwt_claim_uuids('tenants')"), select(`'{${tenants.join()}}'`)];
  const timed = (sql: string) => async () => {
    let total = 0;
    for (let count = 0; count < LIST_QUERIES; count++) {
      total += await timeQuery(client, sql, [], (tenants.length * LISTED_ROWS) / TENANTS);
    }
    return total / LIST_QUERIES;
  };
  const result = await alternate(3 * bench.rounds, timed(ours), timed(literal));
  await client.end();
  const work = "Query for 500 of a million rows, by jwt_claim_uuids / by a literal array";
  return { work, unit: "µs/query", target: 1.2, ...result };
}
