// Finds whether an extension's tables still hold only their seed rows: the rows that the
// extension's own scripts stored.

import pg from "pg";

/** A digest of the rows of each of the extension's tables, by its qualified name. */
export type Digests = Record<string, string>;

/** The digest of a table that has no rows. */
const EMPTY = "";

async function digests(client: pg.Client, name: string, ofRow: string): Promise<Digests> {
  await client.query("SET search_path = pg_catalog, pg_temp");
  // A partitioned table counts too, since dropping it drops the partitions that the user made.
  const tables = await client.query<{ table: string }>(
    `SELECT c.oid::regclass::text AS table FROM pg_extension e
     JOIN pg_depend d ON (d.refclassid, d.refobjid) = (e.tableoid, e.oid) AND d.deptype = 'e'
     JOIN pg_class c ON (c.tableoid, c.oid) = (d.classid, d.objid) AND c.relkind IN ('r', 'p')
     WHERE e.extname = $1 ORDER BY 1`,
    [name],
  );
  const found: Digests = {};
  for (const { table } of tables.rows) {
    const { rows } = await client.query<{ digest: string | null }>(
      `SELECT md5(string_agg(each || '*' || count, ',' ORDER BY each)) AS digest
       FROM (SELECT ${ofRow} AS each, count(*) FROM ${table} t GROUP BY 1) counts`,
    );
    found[table] = rows[0].digest ?? EMPTY;
  }
  return found;
}

/**
 * Digests how many rows each transaction wrote, by xmin. Any write changes the digest, but neither
 * VACUUM nor a change to a type's text form does. Unlike a digest of the contents, it also works
 * for seed rows that differ with each install, such as now().
 */
export const xminDigests = (client: pg.Client, name: string): Promise<Digests> =>
  digests(client, name, "t.xmin::text");

const contentDigests = (client: pg.Client, name: string): Promise<Digests> =>
  digests(client, name, "md5(ROW(t.*)::text)");

/** The tables that were written since `recorded` was taken, or that are missing from `recorded`. */
export async function writtenSince(
  client: pg.Client,
  name: string,
  recorded: Digests,
): Promise<string[]> {
  const now = await xminDigests(client, name);
  return Object.keys(now).filter((table) => now[table] !== recorded[table]);
}

/** The tables that hold other rows than the extension's scripts put there. */
export async function changedTables(
  client: pg.Client,
  name: string,
  recorded: Digests,
): Promise<string[]> {
  const written = await writtenSince(client, name, recorded);
  if (written.length === 0) return [];
  // The user may have undone the change, or have created the extension by hand.
  const now = await contentDigests(client, name);
  const seeded = await freshInstallDigests(client, name);
  const isAsSeeded = (table: string): boolean =>
    seeded?.[table] === undefined
      ? now[table] === EMPTY && !recorded[table]
      : now[table] === seeded[table];
  return written.filter((table) => !isAsSeeded(table));
}

/**
 * Digests the rows of a fresh install, which is then rolled back. Gives undefined if the install
 * script fails.
 */
async function freshInstallDigests(client: pg.Client, name: string): Promise<Digests | undefined> {
  const quoted = pg.escapeIdentifier(name);
  const { rows } = await client.query<{ schema: string }>(
    "SELECT extnamespace::regnamespace::text AS schema FROM pg_extension WHERE extname = $1",
    [name],
  );
  try {
    await client.query(
      `BEGIN; DROP EXTENSION ${quoted} CASCADE; CREATE EXTENSION ${quoted} SCHEMA ${rows[0].schema}`,
    );
    return await contentDigests(client, name);
  } catch (error) {
    if (error instanceof pg.DatabaseError) return undefined;
    throw error;
  } finally {
    await client.query("ROLLBACK");
  }
}
