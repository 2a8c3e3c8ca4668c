// Checks that each recorded release of a project updates to what a fresh install gives.

import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import pLimit from "p-limit";
import pg from "pg";
import type { Build } from "../compile/build.ts";
import type { Project } from "../project.ts";
import { listFiles, writeTree } from "../system/files.ts";
import { messageOf, progress } from "../system/report.ts";
import type { Cluster } from "./cluster.ts";
import { describeSchema, type Schema, schemaDifferences } from "./compare-schemas.ts";
import { extensionFolder } from "./install.ts";
import { startThrowawayCluster } from "./throwaway.ts";

const recordOf = ({ name }: Project, version: string): string =>
  `test/upgrade/${name}--${version}.sql`;

/** For each script in a folder, the one or two versions in its name. */
function versionsIn({ root, name }: Project, folder: string): string[][] {
  return listFiles(join(root, folder))
    .filter((file) => file.startsWith(`${name}--`) && file.endsWith(".sql") && !file.includes("/"))
    .map((file) => file.slice(0, -".sql".length).split("--").slice(1));
}

export const recordedVersions = (project: Project): string[] =>
  versionsIn(project, "test/upgrade")
    .filter((versions) => versions.length === 1)
    .flat();

/** Says what to do about each version that an upgrade script starts from, and that has no record. */
export function adviceOnMissingRecords(project: Project): string[] {
  const known = [project.version, ...recordedVersions(project)];
  const starts = versionsIn(project, "sql/upgrades")
    .filter((versions) => versions.length === 2)
    .map(([start]) => start);
  return [...new Set(starts)]
    .filter((start) => !known.includes(start))
    .map(
      (start) =>
        `The update from ${start} was not checked, because its install script is not on record. ` +
        `Run "pgjwt-wasm schema" in a checkout of ${start}, and save the output here as ${recordOf(project, start)}.`,
    );
}

/** Makes a recorded install script available on a cluster. Gives the SQL that installs it. */
export function stageRecordedScript(cluster: Cluster, project: Project, version: string): string {
  const { name } = project;
  // A record of the current version is renamed, so that it cannot overwrite the script just built.
  const stagedVersion = version === project.version ? `recorded-${version}` : version;
  writeTree(extensionFolder(cluster.tree), {
    [`${name}--${stagedVersion}.sql`]: readFileSync(join(project.root, recordOf(project, version))),
    ...(stagedVersion !== version && { [`${name}--${stagedVersion}--${version}.sql`]: "" }),
  });
  return `CREATE EXTENSION ${pg.escapeIdentifier(name)} VERSION ${pg.escapeLiteral(stagedVersion)} CASCADE`;
}

/**
 * Runs the statements, and describes the resulting schema. It starts a new cluster, since a script
 * may create a role, which outlasts a database. Each statement has its own connection, as an
 * install and a later update would.
 */
async function schemaAfter(built: Build, steps: (cluster: Cluster) => string[]): Promise<Schema> {
  const cluster = await startThrowawayCluster([built], { jit: "off" });
  try {
    for (const statement of steps(cluster)) await cluster.query(statement);
    return await describeSchema((sql) => cluster.queryCatalog(sql));
  } finally {
    cluster.dispose();
  }
}

/** Prints a report on each recorded version, and says whether all of them passed. */
export async function checkUpgrades(built: Build): Promise<boolean> {
  const { project } = built;
  const versions = recordedVersions(project);
  if (versions.length === 0) return true;
  const quoted = pg.escapeIdentifier(project.name);
  const fresh = schemaAfter(built, () => [`CREATE EXTENSION ${quoted} CASCADE`]);
  const problemsOf = (version: string): Promise<string[]> =>
    schemaAfter(built, (cluster) => [
      stageRecordedScript(cluster, project, version),
      `ALTER EXTENSION ${quoted} UPDATE`,
    ]).then(async (updated) => schemaDifferences(updated, await fresh), explainFailure);
  const limit = pLimit(availableParallelism());
  const [problems] = await Promise.all([limit.map(versions, problemsOf), fresh]);
  versions.forEach((version, index) => progress(reportOn(project, version, problems[index])));
  return problems.flat().length === 0;
}

function explainFailure(error: unknown): string[] {
  if (!(error instanceof pg.DatabaseError)) throw error;
  const isSymbolGone = error.code === "42883" && error.routine === "load_external_function";
  const hint = "Keep that export: a database that is not yet updated still names it.";
  return [
    `It cannot be installed and updated: ${messageOf(error)}`,
    ...(isSymbolGone ? [hint] : []),
  ];
}

function reportOn(project: Project, version: string, problems: string[]): string {
  const record = recordOf(project, version);
  if (problems.length === 0) return `${record} updates to the fresh schema.`;
  return [
    `${record} does not update to the fresh schema of ${project.version}:`,
    ...problems.map((problem) => problem.replace(/^/gm, "  ")),
    version === project.version
      ? `If ${version} is released, raise the version and write an upgrade script. If it is not, record it again.`
      : `The scripts in sql/upgrades/ must lead from ${version} to all that "pgjwt-wasm schema" prints.`,
  ].join("\n");
}
