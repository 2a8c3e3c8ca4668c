// What every kind of package shares.

import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { create as createTar } from "tar";
import type { Project } from "../project.ts";
import { remove, temporaryDirectory } from "../system/cleanup.ts";
import type { FileTree } from "../system/files.ts";
import { step } from "../system/report.ts";

/** `write` fills a scratch folder, whose entries move to `out` at the end. Gives their paths. */
export async function writePackages(
  out: string,
  write: (scratch: string) => Promise<void>,
): Promise<string[]> {
  // The server must be able to read the installed files, whatever the packager's umask is.
  const umask = process.umask(0o022);
  mkdirSync(out, { recursive: true });
  const scratch = temporaryDirectory(join(out, ".partial-"));
  await step("Packaging", () => write(scratch.path));
  const names = readdirSync(scratch.path).sort();
  for (const name of names) {
    remove(join(out, name));
    renameSync(join(scratch.path, name), join(out, name));
  }
  scratch.cleanup.run();
  process.umask(umask);
  return names.map((name) => join(out, name));
}

export function archive(file: string, cwd: string, paths: string[]): Promise<void> {
  return createTar({ file, cwd, gzip: !file.endsWith(".tar"), portable: true }, paths);
}

/** Reads the named files from the project's root, and skips any that are missing. */
export function notices({ root }: Project, names: string[]): FileTree {
  const present = names.filter((name) => existsSync(join(root, name)));
  return Object.fromEntries(present.map((name) => [name, readFileSync(join(root, name))]));
}
