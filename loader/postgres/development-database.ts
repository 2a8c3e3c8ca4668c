// The database that `pgjwt-wasm run` keeps for an extension in the lasting cluster.

import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import type { Build } from "../compile/build.ts";
import { installScriptName } from "../compile/source-tree.ts";
import type { Query } from "../database/database.ts";
import { fingerprint, writeTree } from "../system/files.ts";
import { messageOf, progress, UserError } from "../system/report.ts";
import type { Cluster } from "./cluster.ts";
import { installFiles } from "./install.ts";

/** Installs the build, and brings the extension up to date in the database of the same name. */
export async function loadExtension(cluster: Cluster, built: Build): Promise<void> {
  const { name, version } = built.project;
  const quoted = pg.escapeIdentifier(name);
  installFiles(built, cluster.tree);
  if (!(await cluster.hasDatabase(name))) await cluster.query(`CREATE DATABASE ${quoted}`);
  // Only creating the extension may heed the path, to choose its schema.
  const execute = (sql: string): Promise<unknown> => cluster.query(sql, [], name);
  const query: Query = (sql, values) => cluster.queryCatalog(sql, values, name);

  const stampName = `${name}.schema`;
  const stampPath = join(cluster.folder, stampName);
  const schema = fingerprint(built.sources[installScriptName(built.project)]);
  const [existing] = await query<{ extversion: string; can_update: boolean }>(
    `SELECT extversion, EXISTS (
       SELECT FROM pg_extension_update_paths($1)
       WHERE source = extversion AND target = $2 AND path IS NOT NULL) AS can_update
     FROM pg_extension WHERE extname = $1`,
    [name, version],
  );
  if (!existing) {
    await execute(`CREATE EXTENSION ${quoted}`);
  } else if (existing.can_update) {
    await execute(`ALTER EXTENSION ${quoted} UPDATE`);
  } else if (!existsSync(stampPath) || readFileSync(stampPath, "utf8") !== schema) {
    await recreate(query, execute, name);
  }
  writeTree(cluster.folder, { [stampName]: schema });
}

/** It never drops what the user made or stored: that is theirs to decide. */
async function recreate(
  query: Query,
  execute: (sql: string) => Promise<unknown>,
  name: string,
): Promise<void> {
  const quoted = pg.escapeIdentifier(name);
  const refusal = (reason: string): Error =>
    new UserError(
      `The SQL of ${name} has changed, and it cannot be created again: ${reason}\nTo go on and lose those, use "pgjwt-wasm connect" and run DROP EXTENSION ${name} CASCADE.`,
    );
  const tables = await query<{ table: string }>(
    `SELECT c.oid::regclass::text AS table FROM pg_extension e
     JOIN pg_depend d ON d.refobjid = e.oid AND d.deptype = 'e'
     JOIN pg_class c ON (c.tableoid, c.oid) = (d.classid, d.objid) AND c.relkind = 'r'
     WHERE e.extname = $1`,
    [name],
  );
  for (const { table } of tables) {
    const rows = await query(`SELECT FROM ${table} LIMIT 1`);
    if (rows.length > 0) throw refusal(`its table ${table} has rows.`);
  }
  progress(`The SQL of ${name} has changed, so it is created again.`);
  await execute(`DROP EXTENSION ${quoted}; CREATE EXTENSION ${quoted}`).catch((error: unknown) => {
    const hasDependents = error instanceof pg.DatabaseError && error.code === "2BP01";
    throw hasDependents ? refusal(messageOf(error)) : error;
  });
}
