// Other PostgreSQL versions, from the Debian releases that carry them. Each is unpacked with the
// libraries that it needs, so it runs here with no root and no chroot.

import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { hasApt, unpackPackages } from "../system/apt.ts";
import { toolHome } from "../system/home.ts";
import { findOnPath, run } from "../system/programs.ts";
import { progress, UserError } from "../system/report.ts";
import {
  describeInstallation,
  fetchedServersFolder,
  findInstallations,
  type Installation,
  selectInstallation,
  type Selection,
} from "./installation.ts";

/** Debian's releases that carry each version. The newest moves from experimental to sid. */
export const SUITES: Record<string, string[]> = {
  13: ["bullseye"],
  15: ["bookworm"],
  17: ["trixie"],
  18: ["forky"],
  19: ["sid", "experimental"],
};

const OS_RELEASE = "/etc/os-release";

export async function fetchServer(major: string): Promise<Installation> {
  if (!Object.hasOwn(SUITES, major)) {
    throw new UserError(`Debian has PostgreSQL ${Object.keys(SUITES).join(", ")}, not "${major}".`);
  }
  const target = join(fetchedServersFolder(), major);
  const bindir = `usr/lib/postgresql/${major}/bin`;
  await unpackPackages(target, {
    suites: SUITES[major],
    preferredSource: `postgresql-${major}`,
    // psql loads libpq-oauth for the device flow.
    withDependencies: [`postgresql-${major}`, ...(Number(major) >= 18 ? ["libpq-oauth"] : [])],
    packages: [`postgresql-server-dev-${major}`, "libpq-dev"],
    finish: async (root) => {
      await pointAtLibraries(root, bindir, target);
      await dropUnknownFlags(join(root, bindir, "../lib/pgxs/src/Makefile.global"));
      if (SUITES[major].includes("bullseye")) relocatePgConfig(join(root, bindir, "pg_config"));
    },
  });
  return describeInstallation(join(target, bindir, "pg_config"));
}

/**
 * Selects a server for private clusters. A Debian machine that has none gets a private copy of the
 * version in its own Debian release.
 */
export async function selectOrFetchInstallation(selection: Selection = {}): Promise<Installation> {
  const isChosen = selection.pg ?? selection.pgConfig ?? process.env.PG_CONFIG;
  if (isChosen) return selectInstallation(selection);
  const [installed] = await findInstallations();
  if (installed) return installed;
  const major = majorOfThisDebian();
  // This fails, and says how to get a server.
  if (!major) return selectInstallation();
  progress(`No PostgreSQL server is installed, so a private copy of ${major} is used.`);
  return fetchServer(major);
}

function majorOfThisDebian(): string | undefined {
  const release = existsSync(OS_RELEASE) ? readFileSync(OS_RELEASE, "utf8") : "";
  if (!/^ID="?debian"?$/m.test(release) || !hasApt()) return undefined;
  const codename = /^VERSION_CODENAME="?(\w+)/m.exec(release)?.[1] ?? "sid";
  return Object.keys(SUITES).find((major) => SUITES[major].includes(codename));
}

/**
 * Sets the library path of the fetched programs. An extension is compiled against this machine's
 * libraries, and the server against those of its own Debian release. Only the newer set suits both,
 * so the set with the newer glibc is searched first.
 */
async function pointAtLibraries(root: string, bindir: string, target: string): Promise<void> {
  const triplet = await run("gcc", ["-print-multiarch"]);
  const folders = [`usr/lib/${triplet}`, `lib/${triplet}`];
  const find = (tree: string, name: RegExp): string =>
    folders
      .filter((folder) => existsSync(join(tree, folder)))
      .flatMap((folder) => readdirSync(join(tree, folder)).map((file) => join(folder, file)))
      .find((path) => name.test(path))!;
  const glibcMinor = (tree: string): number => {
    const library = readFileSync(join(tree, find(tree, /\/libc\.so\.6$/)), "latin1");
    return Number(/release version 2\.(\d+)/.exec(library)![1]);
  };
  const isOlder = glibcMinor(root) < glibcMinor("/");
  const trees = isOlder ? ["/", target] : [target];
  const libraryPath = trees.flatMap((tree) => folders.map((path) => join(tree, path))).join(":");
  const loader = join(target, find(root, /\/ld-linux[^/]*$/));

  const patchelf = await findPatchelf();
  for (const entry of readdirSync(join(root, bindir), { withFileTypes: true })) {
    const program = join(root, bindir, entry.name);
    if (!entry.isFile() || readFileSync(program).toString("latin1", 1, 4) !== "ELF") continue;
    if (!isOlder) await run(patchelf, ["--set-interpreter", loader, program]);
    // Unlike RUNPATH, RPATH also applies to the libraries that a program's libraries load.
    await run(patchelf, ["--force-rpath", "--set-rpath", libraryPath, program]);
  }
}

/**
 * Removes the CFLAGS that this machine's gcc does not know, since a newer gcc may have built the
 * server.
 */
async function dropUnknownFlags(makefile: string): Promise<void> {
  const text = readFileSync(makefile, "utf8");
  const line = /^CFLAGS = (.*)$/m;
  const known: string[] = [];
  for (const flag of line.exec(text)![1].split(" ").filter(Boolean)) {
    await run("gcc", [flag, "-fsyntax-only", "-xc", "/dev/null"]).then(
      () => known.push(flag),
      () => {},
    );
  }
  writeFileSync(
    makefile,
    text.replace(line, () => `CFLAGS = ${known.join(" ")}`),
  );
}

/** Bullseye's pg_config prints paths under /usr wherever it is, so a wrapper corrects them. */
function relocatePgConfig(path: string): void {
  const wrapper = `#!/bin/sh
export root="$(cd "$(dirname "$0")/../../../../.." && pwd)"
"$0.original" "$@" | awk 'match($0, /^([A-Z-]+ = )?.usr./) {
  $0 = substr($0, 1, RLENGTH - 5) ENVIRON["root"] substr($0, RLENGTH - 4)
} { print }'
`;
  renameSync(path, `${path}.original`);
  writeFileSync(path, wrapper, { mode: 0o755 });
}

async function findPatchelf(): Promise<string> {
  const installed = findOnPath("patchelf");
  if (installed) return installed;
  const target = join(toolHome(), "tools/patchelf");
  await unpackPackages(target, { packages: ["patchelf"] });
  return join(target, "usr/bin/patchelf");
}

/** The path that one of an installation's folders has on a machine where it is really installed. */
export function systemPath({ major }: Installation, path: string): string {
  const within = relative(join(fetchedServersFolder(), String(major)), path);
  return within.startsWith("..") ? path : `/${within}`;
}
