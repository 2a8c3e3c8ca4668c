// Writes every kind of package for one build. They are made in a scratch folder and moved at the end.

import { chmodSync, mkdirSync, readdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { create as createTar } from "tar";
import { systemPath } from "../postgres/fetch-server.ts";
import { installFiles } from "../postgres/install.ts";
import { remove, temporaryDirectory } from "../system/cleanup.ts";
import { listFiles, writeTree } from "../system/files.ts";
import { findOnPath, run } from "../system/programs.ts";
import { progress, step } from "../system/report.ts";
import { createDeb } from "./deb.ts";
import { sourceDistribution } from "./source-distribution.ts";
import type { TargetBuild } from "./targets.ts";

/** Gives the paths that it wrote. */
export async function createPackages(built: TargetBuild, out: string): Promise<string[]> {
  const { project, installation, system, architecture } = built;
  // What is installed must be readable by the server, whatever the packager's own habits.
  const umask = process.umask(0o022);
  mkdirSync(out, { recursive: true });
  const scratch = temporaryDirectory(join(out, ".partial-"));
  const release = `${project.name}-${project.version}`;
  const tree = join(scratch.path, `${release}-pg${installation.major}-${system}-${architecture}`);

  await step("Packaging", async () => {
    const [library] = installFiles(built, {
      pkglibdir: join(tree, systemPath(installation, installation.pkglibdir)),
      sharedir: join(tree, systemPath(installation, installation.sharedir)),
    });
    await run(built.strip, ["-x", library]);
    chmodSync(library, 0o755);
    // Listing only files keeps `tar -C /` from changing the modes of the system's folders.
    await archive(`${tree}.tar.gz`, tree, listFiles(tree));

    const source = join(scratch.path, release);
    writeTree(source, sourceDistribution(built));
    await archive(`${source}.tar.gz`, scratch.path, [release]);
    remove(source);

    if (system === "linux" && findOnPath("dpkg-deb")) await createDeb(built, tree, scratch.path);
    else progress("No .deb is written, as this machine has no dpkg-deb.");
  });

  const names = readdirSync(scratch.path).sort();
  for (const name of names) {
    remove(join(out, name));
    renameSync(join(scratch.path, name), join(out, name));
  }
  scratch.cleanup.run();
  process.umask(umask);
  return names.map((name) => join(out, name));
}

function archive(file: string, cwd: string, paths: string[]): Promise<void> {
  return createTar({ file, cwd, gzip: true, portable: true }, paths);
}
