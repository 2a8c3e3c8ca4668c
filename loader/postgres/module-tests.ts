// Runs the functions that are marked @sqlTest, inside a server.

import { once } from "node:events";
import pg from "pg";
import type { Test } from "../compile/1-read/declarations.ts";
import { controlOf } from "../compile/5-sql/extension-files.ts";
import { needsOf } from "../compile/6-library/source-tree.ts";
import { type Build, build, preloadSettings } from "../compile/build.ts";
import { testFilesOf } from "../project.ts";
import { messageOf } from "../system/report.ts";
import type { Cluster } from "./cluster.ts";
import { startThrowawayCluster } from "./throwaway.ts";

const DATABASE = "module_tests";

/** Prints a line for each test, and gives whether each passed. `isChosen` gets "FILE NAME". */
export async function runModuleTests(
  release: Build,
  isChosen: (title: string) => boolean,
  jobs?: number,
): Promise<boolean[]> {
  const { project, installation } = release;
  const testsOf = ({ sources }: Build): Test[] =>
    needsOf(sources).tests.filter(({ file, name }) => isChosen(`${file} ${name}`));
  if (testsOf(release).length === 0 && testFilesOf(project).length === 0) return [];
  const compile = { development: true, tests: true };
  const built = await build(project, installation, { jobs, compile });
  if (testsOf(built).length === 0) return [];

  const cluster = await startThrowawayCluster([built], preloadSettings(built));
  // A worker waits for the extension in another database, so that it disturbs no test.
  await cluster.ensureDatabase(DATABASE);
  await cluster.query(
    `CREATE EXTENSION ${pg.escapeIdentifier(project.name)} CASCADE`,
    [],
    DATABASE,
  );
  const passes: boolean[] = [];
  for (const test of testsOf(built)) {
    const problem = problemWith(test, await errorOf(cluster, built, test));
    console.log(
      `${test.file}:${test.line} ${test.name}: ${problem ? `FAILED\n  ${problem}` : "passed"}`,
    );
    passes.push(!problem);
  }
  cluster.dispose();
  return passes;
}

/** Each test has its own connection, so it meets no other test's globals. Its writes are never committed. */
async function errorOf(
  cluster: Cluster,
  { project }: Build,
  { symbol, seconds }: Test,
): Promise<unknown> {
  const client = await cluster.connect(DATABASE);
  client.on("notice", ({ severity, message }) => console.log(`  ${severity}: ${message}`));
  const library = pg.escapeLiteral(String(controlOf(project).module_pathname));
  await client.query(`BEGIN;
    CREATE FUNCTION pg_temp.test() RETURNS void LANGUAGE c AS ${library}, '${symbol}'`);
  const { rows } = await client.query<{ pid: number }>("SELECT pg_backend_pid() AS pid");
  const limit = AbortSignal.timeout(1000 * seconds);
  const overdue = new Error(
    `It did not end in ${seconds} s. If it is only slow, give @sqlTest more "seconds".`,
  );
  const error = await Promise.race([
    client.query("SELECT pg_temp.test()").then(
      () => undefined,
      (failure: unknown) => failure,
    ),
    once(limit, "abort").then(() => overdue),
  ]);
  // A cancel would not do, since it lets an attempt's clean-up run, and that may loop too.
  if (error === overdue) await cluster.query("SELECT pg_terminate_backend($1)", [rows[0].pid]);
  await client.end();
  return error;
}

function problemWith({ sqlstate, message }: Test, error: unknown): string | undefined {
  const expected = [sqlstate, message && JSON.stringify(message)].filter(Boolean).join(" ");
  if (!error)
    return expected ? `It raised no error, and should have raised ${expected}.` : undefined;
  if (!(error instanceof pg.DatabaseError)) return messageOf(error);
  const isExpected =
    (sqlstate ?? error.code) === error.code && error.message.includes(message ?? "");
  if (expected && isExpected) return undefined;
  return `${expected ? `It should have raised ${expected}, and not ` : ""}${error.code}: ${messageOf(error)}`;
}
