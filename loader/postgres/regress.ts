// Runs test/regress/ with pg_regress, as `make installcheck` does in the source archive.

import { existsSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { type Build, preloadSettings } from "../compile/build.ts";
import type { Project } from "../project.ts";
import { temporaryDirectory } from "../system/cleanup.ts";
import { listFiles, readTree, writeTree } from "../system/files.ts";
import { runInForeground } from "../system/programs.ts";
import { progress, UserError } from "../system/report.ts";
import { startThrowawayCluster } from "./throwaway.ts";

const FOLDER = "test/regress";

export const regressFilesOf = ({ root }: Project): string[] =>
  listFiles(join(root, FOLDER, "sql"))
    .filter((name) => /^[^/]+\.sql$/.test(name))
    .map((name) => join(FOLDER, "sql", name));

/** Runs the files in the order given, in one database, and says whether all passed. */
export async function runRegress(built: Build, files: string[]): Promise<boolean> {
  const { project, installation } = built;
  // pg_regress puts names and paths into shell commands, so it gets only harmless ones.
  const odd = files.find((file) => !/^\w[\w.-]*$/.test(basename(file)));
  if (odd) throw new UserError(`${odd}: use only letters, digits, _, . and - in its name.`);
  const names = files.map((file) => basename(file, ".sql"));
  const { path: cwd, cleanup } = temporaryDirectory("/tmp/pgjwt-wasm-regress-");
  writeTree(cwd, {
    // pg_regress stops if an expected file is missing. With an empty one, it shows all output as
    // new.
    ...Object.fromEntries(names.map((name) => [`regress/expected/${name}.out`, ""])),
    ...readTree(join(project.root, FOLDER), "regress"),
  });

  const cluster = await startThrowawayCluster([built], preloadSettings(built));
  const code = await runInForeground(
    join(installation.pgxs, "../../test/regress/pg_regress"),
    ["--bindir=", "--inputdir=regress", "--dbname=contrib_regression", ...names],
    {
      cwd,
      env: { ...cluster.environment(), PATH: `${installation.bindir}:${process.env.PATH}` },
      extendEnv: false,
    },
  );
  cluster.dispose();
  const differences = join(cwd, "regression.diffs");
  if (code !== 0 && existsSync(differences)) {
    const kept = join(project.buildDirectory, "regress");
    writeTree(kept, readTree(join(cwd, "results")));
    console.log(readFileSync(differences, "utf8"));
    progress(`The output is in ${kept}. If it is right, copy it to ${FOLDER}/expected.`);
  }
  cleanup.run();
  return code === 0;
}
