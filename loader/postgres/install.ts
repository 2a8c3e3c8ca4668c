// Puts a build's files where a server looks for them, and takes them away again.

import {
  chmodSync,
  constants,
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Build } from "../compile/build.ts";
import { libraryNameOf, type Project } from "../project.ts";
import { cleanUpOnExit } from "../system/cleanup.ts";
import { canAccess } from "../system/files.ts";
import { UserError } from "../system/report.ts";
import type { Installation } from "./installation.ts";

export type Destination = Pick<Installation, "pkglibdir" | "sharedir">;

/**
 * Copies every file to a temporary name beside its target, and then renames them all. So a failure
 * leaves the old files whole, and a running server never sees half a library. Gives the paths,
 * libraries first.
 */
export function installFiles(
  built: Pick<Build, "library" | "scripts" | "companions">,
  to: Destination,
): string[] {
  const all = [built, ...(built.companions ?? [])];
  const files = [
    ...all.map(({ library }) => ({ source: library, folder: to.pkglibdir, mode: 0o755 })),
    ...all
      .flatMap(({ scripts }) => scripts)
      .map((source) => ({ source, folder: extensionFolder(to), mode: 0o644 })),
  ].map((file) => ({ ...file, target: join(file.folder, basename(file.source)) }));
  const staged = (target: string): string => `${target}.partial-${process.pid}`;

  for (const { folder } of files) requireWritable(folder);
  const cleanup = cleanUpOnExit(() => {
    for (const { target } of files) rmSync(staged(target), { force: true });
  });
  try {
    for (const { source, folder, target, mode } of files) {
      mkdirSync(folder, { recursive: true });
      copyFileSync(source, staged(target));
      chmodSync(staged(target), mode);
    }
    for (const { target } of files) renameSync(staged(target), target);
  } finally {
    cleanup.run();
  }
  return files.map(({ target }) => target);
}

/** Removes the files of every version. Gives the paths. */
export function uninstallFiles(project: Project, from: Destination): string[] {
  const matching = (folder: string, pattern: string): string[] =>
    (existsSync(folder) ? readdirSync(folder) : [])
      .filter((file) => new RegExp(`^${pattern}$`).test(file))
      .map((file) => join(folder, file));
  const paths = [
    ...matching(extensionFolder(from), `${project.name}((--.+)?\\.control|-.+\\.sql)`),
    ...matching(from.pkglibdir, `${libraryNameOf(project)}(-\\d+\\.\\d+\\.\\d+.*)?\\.(so|dylib)`),
  ];
  for (const path of paths) requireWritable(dirname(path));
  for (const path of paths) rmSync(path);
  return paths;
}

export const extensionFolder = ({ sharedir }: Destination): string => join(sharedir, "extension");

function requireWritable(folder: string): void {
  if (!existsSync(folder)) return requireWritable(dirname(folder));
  if (canAccess(folder, constants.W_OK)) return;
  throw new UserError(`You may not write to ${folder}. Run the command again with sudo.`);
}
