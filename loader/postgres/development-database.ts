// The database that `pgjwt-wasm run` keeps for an extension in the lasting cluster.

import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { type Build, preloadSettings } from "../compile/build.ts";
import { installScriptName } from "../compile/source-tree.ts";
import type { Query } from "../database/database.ts";
import { fingerprint, writeTree } from "../system/files.ts";
import { messageOf, progress, UserError } from "../system/report.ts";
import type { Cluster } from "./cluster.ts";
import { installFiles } from "./install.ts";

/** Loads the extension, and restarts the cluster if its hooks or workers need that. */
export async function loadWithPreload(cluster: Cluster, built: Build): Promise<void> {
  const { name } = built.project;
  const restart = (settings: Record<string, string>): Promise<void> => {
    cluster.stop();
    return cluster.start(settings);
  };
  const [{ preloaded }] = await cluster.queryCatalog<{ preloaded: string }>(
    "SELECT current_setting('shared_preload_libraries') AS preloaded",
  );
  // A server keeps the library that it has preloaded.
  if (preloaded === name) await restart({});
  await loadExtension(cluster, built);
  const settings = preloadSettings(built, name);
  if (Object.keys(settings).length === 0) return;
  progress(`The cluster restarts, to preload ${name} for its hooks or workers.`);
  await restart(settings);
}

/**
 * Installs the build, and brings the extension up to date in the database of the same name. If that
 * cannot be done, the old files stay, since they are the ones that fit the database's SQL.
 */
export async function loadExtension(cluster: Cluster, built: Build): Promise<void> {
  const { name, version } = built.project;
  const quoted = pg.escapeIdentifier(name);
  if (!(await cluster.hasDatabase(name))) await cluster.query(`CREATE DATABASE ${quoted}`);
  // Only creating the extension may heed the path, to choose its schema.
  const execute = (sql: string): Promise<unknown> => cluster.query(sql, [], name);
  const query: Query = (sql, values) => cluster.queryCatalog(sql, values, name);

  const stampName = `${name}.schema`;
  const stampPath = join(cluster.folder, stampName);
  const schema = fingerprint(built.sources[installScriptName(built.project)]);
  const [existing] = await query<{ extversion: string }>(
    "SELECT extversion FROM pg_extension WHERE extname = $1",
    [name],
  );
  const canUpdate = existing && hasUpdatePath(built, existing.extversion, version);
  const isChanged = !existsSync(stampPath) || readFileSync(stampPath, "utf8") !== schema;
  const mustRecreate = existing && !canUpdate && isChanged;
  if (mustRecreate) await checkNothingIsLost(query, name);

  installFiles(built, cluster.tree);
  if (!existing) await execute(`CREATE EXTENSION ${quoted}`);
  else if (canUpdate) await execute(`ALTER EXTENSION ${quoted} UPDATE`);
  else if (mustRecreate) {
    progress(`The SQL of ${name} has changed, so it is created again.`);
    await execute(`DROP EXTENSION ${quoted}; CREATE EXTENSION ${quoted}`);
  }
  writeTree(cluster.folder, { [stampName]: schema });
}

function hasUpdatePath({ sources }: Build, from: string, to: string): boolean {
  const steps = Object.keys(sources).map((file) => /^\w+--(.+)--(.+)\.sql$/.exec(file) ?? []);
  const reached = new Set([from]);
  for (const version of reached) {
    for (const [, start, end] of steps) if (start === version) reached.add(end);
  }
  return from !== to && reached.has(to);
}

/** It never drops what the user made or stored: that is theirs to decide. */
async function checkNothingIsLost(query: Query, name: string): Promise<void> {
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
  await query(`BEGIN; DROP EXTENSION ${quoted}; ROLLBACK`).catch((error: unknown) => {
    const hasDependents = error instanceof pg.DatabaseError && error.code === "2BP01";
    throw hasDependents ? refusal(messageOf(error)) : error;
  });
}
