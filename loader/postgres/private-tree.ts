// A server finds its libraries and extensions relative to its own program. So a copy of that one
// file, with links to the rest, takes extensions without root and without touching the original.

import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
} from "node:fs";
import { join } from "node:path";
import { remove } from "../system/cleanup.ts";
import { writeTree } from "../system/files.ts";
import { type Destination, extensionFolder } from "./install.ts";
import type { Installation } from "./installation.ts";

export interface PrivateTree extends Destination {
  postgres: string;
}

export function privateTreeAt(root: string, installation: Installation): PrivateTree {
  return {
    postgres: join(root, installation.bindir, "postgres"),
    pkglibdir: join(root, installation.pkglibdir),
    sharedir: join(root, installation.sharedir),
  };
}

/** Makes the tree, or brings it up to date. Files that were installed into it stay. */
export function layOutPrivateTree(root: string, installation: Installation): void {
  const tree = privateTreeAt(root, installation);
  const stamp = JSON.stringify(installation);
  const stampPath = join(root, "origin.json");
  if (existsSync(stampPath) && readFileSync(stampPath, "utf8") === stamp) return;

  mkdirSync(join(root, installation.bindir), { recursive: true });
  remove(tree.postgres);
  copyFileSync(join(installation.bindir, "postgres"), tree.postgres);
  linkEntries(extensionFolder(installation), extensionFolder(tree));
  linkEntries(installation.sharedir, tree.sharedir);
  linkEntries(installation.pkglibdir, tree.pkglibdir);
  writeTree(root, { "origin.json": stamp });
}

function linkEntries(from: string, to: string): void {
  mkdirSync(to, { recursive: true });
  const present = new Set(readdirSync(to));
  for (const name of readdirSync(from)) {
    if (!present.has(name)) symlinkSync(join(from, name), join(to, name));
  }
}
