// The PostgreSQL installations on this machine, and which one a command is meant for.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { writeTree } from "../system/files.ts";
import { toolHome } from "../system/home.ts";
import { findOnPath, run } from "../system/programs.ts";
import { UserError } from "../system/report.ts";
import { installCommand } from "./install-hints.ts";

export const OLDEST_MAJOR = 13;
export const NEWEST_MAJOR = 19;

export interface Installation {
  pgConfig: string;
  major: number;
  /** Such as "15.18 (Debian 15.18-0+deb12u1)". */
  version: string;
  bindir: string;
  pkglibdir: string;
  sharedir: string;
  includedirServer: string;
  pgxs: string;
  /** The C compiler that built the server if this machine has it, or else cc. */
  compiler: string;
}

export interface Selection {
  pg?: string;
  pgConfig?: string;
}

export const fetchedServersFolder = (): string => join(toolHome(), "servers");
const registryPath = (): string => join(toolHome(), "installations.json");

export async function describeInstallation(pgConfig: string): Promise<Installation> {
  const program = findOnPath(pgConfig);
  if (!program) throw new UserError(`${pgConfig} is not a program. Give the path of pg_config.`);
  const lines = (await run(resolve(program), [])).split("\n");
  const setting = (name: string): string =>
    lines.find((line) => line.startsWith(`${name} = `))?.slice(name.length + 3) ?? "";
  const version = setting("VERSION").replace(/^PostgreSQL /, "");
  const major = parseInt(version);
  if (!(major >= OLDEST_MAJOR && major <= NEWEST_MAJOR)) {
    const what = version ? `is for PostgreSQL ${version}` : "is not a pg_config";
    throw new UserError(`${pgConfig} ${what}. Versions ${OLDEST_MAJOR} to ${NEWEST_MAJOR} work.`);
  }
  // Debian's pg_config on the PATH is a wrapper, whose choice changes as versions are installed.
  const own = join(setting("BINDIR"), "pg_config");
  return {
    pgConfig: existsSync(own) ? own : resolve(program),
    major,
    version,
    bindir: setting("BINDIR"),
    pkglibdir: setting("PKGLIBDIR"),
    sharedir: setting("SHAREDIR"),
    includedirServer: setting("INCLUDEDIR-SERVER"),
    pgxs: setting("PGXS"),
    compiler: findOnPath(setting("CC").split(" ")[0]) ? setting("CC") : "cc",
  };
}

export const hasServer = ({ bindir }: Installation): boolean =>
  existsSync(join(bindir, "postgres"));

/**
 * One installation for each major version. The first is the default: the one on the PATH, or else
 * the newest.
 */
export async function findInstallations(): Promise<Installation[]> {
  const registered = await describeAll(readRegistry());
  const system = await describeAll(["pg_config", ...packagedPgConfigs()]);
  const fetched = await describeAll(
    subfolders(fetchedServersFolder(), /^\d+$/).flatMap((root) => debianPgConfigs(root)),
  );
  // A registered installation wins over another of the same version, but does not change which
  // version is the default.
  const majors = new Set([...system, ...registered, ...fetched].map(({ major }) => major));
  const preferred = [...registered, ...system, ...fetched];
  return [...majors].map((major) => preferred.find((each) => each.major === major)!);
}

export async function selectInstallation({ pg, pgConfig }: Selection = {}): Promise<Installation> {
  const given = pgConfig ?? (pg ? undefined : process.env.PG_CONFIG);
  if (given) return describeInstallation(given);
  const installations = await findInstallations();
  const found = installations.find(({ major }) => !pg || String(major) === pg);
  if (found) return found;
  const known = installations.map(({ major }) => major).join(", ") || "none";
  throw new UserError(
    pg
      ? `PostgreSQL ${pg} was not found (found: ${known}). Register it with "pgjwt-wasm init --pg-config PATH", or on Debian try "pgjwt-wasm init --fetch ${pg}".`
      : `No PostgreSQL server was found. Pass --pg-config PATH, or install one:\n  ${installCommand("server")}`,
  );
}

export function registerInstallations(installations: Installation[]): void {
  const paths = new Set([...installations.map(({ pgConfig }) => pgConfig), ...readRegistry()]);
  writeTree(toolHome(), { "installations.json": JSON.stringify([...paths], null, 2) });
}

function readRegistry(): string[] {
  const path = registryPath();
  return existsSync(path) ? (JSON.parse(readFileSync(path, "utf8")) as string[]) : [];
}

async function describeAll(pgConfigs: string[]): Promise<Installation[]> {
  const results = await Promise.allSettled(pgConfigs.map(describeInstallation));
  return results
    .flatMap((each) => (each.status === "fulfilled" ? each.value : []))
    .filter(hasServer);
}

function debianPgConfigs(root: string): string[] {
  return subfolders(join(root, "usr/lib/postgresql"), /^\d+$/).map(pgConfigIn);
}

/** Where Debian, PostgreSQL's RPMs and Homebrew put each version. */
function packagedPgConfigs(): string[] {
  const others = [
    ...subfolders("/usr", /^pgsql-\d+$/),
    ...subfolders("/opt/homebrew/opt", /^postgresql@/),
    ...subfolders("/usr/local/opt", /^postgresql@/),
  ];
  return [...debianPgConfigs("/"), ...others.map(pgConfigIn)];
}

const pgConfigIn = (prefix: string): string => join(prefix, "bin/pg_config");

/** The matching subfolders in descending order of name, which puts the newest version first. */
function subfolders(folder: string, pattern: RegExp): string[] {
  const names = existsSync(folder) ? readdirSync(folder).filter((name) => pattern.test(name)) : [];
  return names
    .sort()
    .reverse()
    .map((name) => join(folder, name));
}
