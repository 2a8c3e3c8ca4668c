// Makes the data directory of a private cluster.

import { chmodSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { temporaryDirectory } from "../system/cleanup.ts";
import { isRoot } from "../system/home.ts";
import { run } from "../system/programs.ts";
import { step } from "../system/report.ts";
import type { Installation } from "./installation.ts";
import { giveToServerUser, serverUser } from "./server-user.ts";

export const SUPERUSER = "postgres";

export function withoutPostgresVariables(): NodeJS.ProcessEnv {
  const isKept = (name: string): boolean => !name.startsWith("PG") || name.startsWith("PGJWT_");
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => isKept(name)));
}

/** A folder that the server's user can pass through, and that is gone when this process ends. */
export function throwawayFolder(): ReturnType<typeof temporaryDirectory> {
  // Root's TMPDIR may be closed to the server's user.
  const folder = temporaryDirectory(join(isRoot ? "/tmp" : tmpdir(), "pgjwt-wasm-"));
  if (isRoot) chmodSync(folder.path, 0o711);
  return folder;
}

const runAsServerUser = (program: string, args: string[]): Promise<string> =>
  run(program, args, {
    ...serverUser(),
    cwd: "/",
    env: withoutPostgresVariables(),
    extendEnv: false,
  });

export async function initdb(
  { bindir, major }: Installation,
  target: string,
  ...flags: string[]
): Promise<void> {
  const args = ["--pgdata", target, "--username", SUPERUSER, "--auth=trust", "--encoding=UTF8"];
  await step(`Creating a private PostgreSQL ${major} cluster`, () =>
    runAsServerUser(join(bindir, "initdb"), [...args, "--locale=C", ...flags]),
  );
}

/** The data directory that initdb has made for each installation, by its bindir. */
const templates = new Map<string, Promise<string>>();

async function makeTemplate(installation: Installation): Promise<string> {
  const { path } = throwawayFolder();
  giveToServerUser(path);
  await initdb(installation, join(path, "data"), "--no-sync");
  return join(path, "data");
}

/** For throwaway clusters. Tests start many, and a copy takes a tenth of initdb's time. */
export async function copyEmptyDataDirectory(
  installation: Installation,
  target: string,
): Promise<void> {
  const template = templates.get(installation.bindir) ?? makeTemplate(installation);
  templates.set(installation.bindir, template);
  // Node's own copy would belong to root, and not to the server's user.
  await runAsServerUser("cp", ["-Rp", await template, target]);
}
