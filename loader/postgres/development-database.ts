// The database that `pgjwt-wasm run` keeps for an extension, in the cluster that persists between
// runs.

import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { type Build, preloadSettings } from "../compile/build.ts";
import { libraryFileName } from "../project.ts";
import { installScriptName } from "../compile/5-sql/extension-files.ts";
import { fingerprint, writeTree } from "../system/files.ts";
import { messageOf, progress, UserError } from "../system/report.ts";
import type { Cluster } from "./cluster.ts";
import { installFiles } from "./install.ts";
import { changedTables, type Digests, writtenSince, xminDigests } from "./seeded-rows.ts";

/** Loads the extension, and restarts the cluster if its hooks or workers need that. */
export async function loadWithPreload(
  cluster: Cluster,
  built: Build,
  database = built.project.name,
): Promise<void> {
  const name = libraryFileName(built.project);
  const restart = (settings: Record<string, string>): Promise<void> => {
    cluster.stop();
    return cluster.start(settings);
  };
  const [{ preloaded }] = await cluster.queryCatalog<{ preloaded: string }>(
    "SELECT current_setting('shared_preload_libraries') AS preloaded",
  );
  // A running server keeps the old library that it preloaded, so restart it without the preload.
  if (preloaded === name) await restart({});
  await loadExtension(cluster, built, database);
  const settings = preloadSettings(built, database);
  if (Object.keys(settings).length === 0) return;
  progress(`The cluster restarts, to preload ${name} for its hooks or workers.`);
  await restart(settings);
}

/**
 * Installs the build, and brings the extension up to date in the database. If that
 * cannot be done, the old files stay, since they are the ones that fit the database's SQL.
 */
export async function loadExtension(
  cluster: Cluster,
  built: Build,
  database = built.project.name,
): Promise<void> {
  const { name, version } = built.project;
  const quoted = pg.escapeIdentifier(name);
  await cluster.ensureDatabase(database);
  const connected = async <T>(work: (client: pg.Client) => Promise<T>): Promise<T> => {
    const client = await cluster.connect(database);
    return work(client).finally(() => client.end());
  };

  const stem = database === name ? name : `${name}.${fingerprint(database)}`;
  const seedsName = `${stem}.seeds.json`;
  const seeds = readSeeds(join(cluster.folder, seedsName));
  // The script and the digest share a transaction, so that rows which others write are not mistaken
  // for the script's seed rows.
  const runScript = (sql: string, holdsOnlySeeds = true): Promise<void> =>
    connected(async (client) => {
      // The script runs first, on the user's search_path, which chooses the extension's schema.
      // Taking the digests then resets the path.
      await client.query(`BEGIN; ${sql}`);
      const stored = holdsOnlySeeds ? await xminDigests(client, name) : seeds;
      await client.query("COMMIT");
      writeTree(cluster.folder, { [seedsName]: JSON.stringify(stored) });
    });

  const stampName = `${stem}.schema`;
  const stampPath = join(cluster.folder, stampName);
  // Each function names its library, so a versioned library changes the schema with every version.
  const script = built.sources[installScriptName(built.project)];
  const schema = fingerprint(script, ...(built.project.versionedLibrary ? [version] : []));
  const [existing] = await cluster.queryCatalog<{ extversion: string }>(
    "SELECT extversion FROM pg_extension WHERE extname = $1",
    [name],
    database,
  );
  const canUpdate = existing && hasUpdatePath(built, existing.extversion, version);
  const isChanged = !existsSync(stampPath) || readFileSync(stampPath, "utf8") !== schema;
  const mustRecreate = existing && !canUpdate && isChanged;
  if (mustRecreate) await connected((client) => checkNothingIsLost(client, name, seeds));

  installFiles(built, cluster.tree);
  if (!existing) await runScript(`CREATE EXTENSION ${quoted} CASCADE`);
  else if (canUpdate) {
    // An upgrade script may move the user's rows to any table.
    const written = await connected((client) => writtenSince(client, name, seeds));
    await runScript(`ALTER EXTENSION ${quoted} UPDATE`, written.length === 0);
  } else if (mustRecreate) {
    progress(`The SQL of ${name} has changed, so it is created again.`);
    await runScript(`DROP EXTENSION ${quoted}; CREATE EXTENSION ${quoted} CASCADE`);
  }
  writeTree(cluster.folder, { [stampName]: schema });
}

function readSeeds(path: string): Digests {
  try {
    return JSON.parse(readFileSync(path, "utf8")) as Digests;
  } catch {
    return {};
  }
}

function hasUpdatePath({ sources }: Build, from: string, to: string): boolean {
  const steps = Object.keys(sources).map((file) => /^\w+--(.+)--(.+)\.sql$/.exec(file) ?? []);
  const reached = new Set([from]);
  for (const version of reached) {
    for (const [, start, end] of steps) if (start === version) reached.add(end);
  }
  return from !== to && reached.has(to);
}

/** Throws if dropping the extension would lose rows or objects that the user has made. */
async function checkNothingIsLost(client: pg.Client, name: string, seeds: Digests): Promise<void> {
  const quoted = pg.escapeIdentifier(name);
  const refusal = (reason: string): Error =>
    new UserError(
      `The SQL of ${name} has changed, and it cannot be created again: ${reason}\nTo go on and lose those, use "pgjwt-wasm connect${client.database === name ? "" : " DATABASE"}" and run DROP EXTENSION ${name} CASCADE.`,
    );
  const [table] = await changedTables(client, name, seeds);
  if (table) throw refusal(`rows of its table ${table} have been added, changed or removed.`);
  await client.query(`BEGIN; DROP EXTENSION ${quoted}; ROLLBACK`).catch((error: unknown) => {
    const hasDependents = error instanceof pg.DatabaseError && error.code === "2BP01";
    throw hasDependents ? refusal(messageOf(error)) : error;
  });
}
