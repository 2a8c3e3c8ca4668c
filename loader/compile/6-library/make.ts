// Runs a Makefile in a folder of its own.

import { existsSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { availableParallelism } from "node:os";
import { basename, dirname, join } from "node:path";
import type { Installation } from "../../postgres/installation.ts";
import { remove } from "../../system/cleanup.ts";
import { type FileTree, fingerprint, writeTree } from "../../system/files.ts";
import { withLock } from "../../system/lock.ts";
import { run } from "../../system/programs.ts";
import { step } from "../../system/report.ts";

export interface MakeRequest {
  title: string;
  folder: string;
  files: FileTree;
  /** Links to make in the folder, by name. */
  links?: Record<string, string>;
  variables?: Record<string, string>;
  /** Whatever else should start the build afresh when it changes. */
  toolchain?: unknown;
  jobs?: number;
}

export interface PgxsRequest extends MakeRequest {
  installation: Installation;
  /** The folder that holds postgres.h. */
  headers: string;
}

export function makeWithPgxs({ installation, headers, ...request }: PgxsRequest): Promise<void> {
  const detour = /\s/.test(installation.pgxs) ? aroundSpaces(installation) : {};
  return make({
    ...request,
    links: { ...request.links, ".headers": headers, ...detour.links },
    variables: {
      PG_CONFIG: installation.pgConfig,
      CC: installation.compiler,
      includedir_server: ".headers",
      ...detour.variables,
      ...request.variables,
    },
    toolchain: installation,
  });
}

/** PGXS cannot take an installation with a space in its path, as a fetched one may have. */
function aroundSpaces({ pgConfig, pgxs }: Installation): Pick<MakeRequest, "links" | "variables"> {
  return {
    links: { ".bin": dirname(pgConfig), ".pgxs": join(pgxs, "../../..") },
    variables: {
      PG_CONFIG: `.bin/${basename(pgConfig)}`,
      PGXS: ".pgxs/src/makefiles/pgxs.mk",
      // The compiler is told to search these, and needs nothing from them.
      includedir_internal: ".pgxs",
      libdir: ".pgxs",
      pkglibdir: ".pgxs",
    },
  };
}

export const make = (request: MakeRequest): Promise<void> =>
  withLock(request.folder, () => makeAlone(request));

async function makeAlone(request: MakeRequest): Promise<void> {
  const { folder, files, toolchain, links = {}, variables = {} } = request;
  // make notices a changed file, but not one that is gone or a changed setting.
  const settings = fingerprint(JSON.stringify([Object.keys(files), toolchain, links, variables]));
  const settingsPath = join(folder, ".settings");
  if (!existsSync(settingsPath) || readFileSync(settingsPath, "utf8") !== settings) {
    remove(folder);
    mkdirSync(folder, { recursive: true });
    // make cannot take a path with a space in it, so it gets a link.
    for (const [name, target] of Object.entries(links)) symlinkSync(target, join(folder, name));
  }
  const hasChanged = writeTree(folder, { ...files, ".settings": settings });

  const assignments = Object.entries(variables).map(([name, value]) => `${name}=${value}`);
  const options = { cwd: folder, env: { MAKEFLAGS: "" } };
  const isUpToDate =
    !hasChanged &&
    (await run("make", ["--question", ...assignments], options).then(
      () => true,
      () => false,
    ));
  if (isUpToDate) return;
  const jobs = `--jobs=${request.jobs ?? availableParallelism()}`;
  await step(request.title, () => run("make", ["--silent", jobs, ...assignments], options));
}
