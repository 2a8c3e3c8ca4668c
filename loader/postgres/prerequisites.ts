// What a build needs beside Node, and how it is obtained.

import { existsSync } from "node:fs";
import { join } from "node:path";
import { cacheFolder, type Library } from "../project.ts";
import { hasApt, unpackPackages } from "../system/apt.ts";
import { findOnPath, run } from "../system/programs.ts";
import { UserError } from "../system/report.ts";
import { installCommand } from "./install-hints.ts";
import type { Installation } from "./installation.ts";

export function missingBuildTools(compiler: string): string[] {
  return [compiler.split(" ")[0], "make"].filter((program) => !findOnPath(program));
}

export function requireBuildTools(compiler: string): void {
  const missing = missingBuildTools(compiler);
  if (missing.length === 0) return;
  throw new UserError(`The build needs ${missing.join(" and ")}:\n  ${installCommand("compiler")}`);
}

/** The first of the libraries that `compiler` cannot link a program with. */
export async function missingLibrary(
  libraries: Library[],
  compiler: string,
): Promise<Library | undefined> {
  const [program, ...flags] = compiler.split(" ");
  for (const library of libraries) {
    const { name, header, symbol } = library;
    const input = `#include <${header}>\nvoid *volatile used = ${symbol};\nint main(void) { return 0; }\n`;
    const args = [...flags, "-xc", "-", `-l${name}`, "-o", "/dev/null"];
    if (
      await run(program, args, { input }).then(
        () => false,
        () => true,
      )
    )
      return library;
  }
  return undefined;
}

export function hasHeaders(installation: Installation): boolean {
  return existsSync(join(installation.includedirServer, "postgres.h"));
}

/** The folder with postgres.h. Headers that are not installed are fetched by apt into the cache. */
export async function serverHeaders(
  installation: Installation,
  architecture?: string,
): Promise<string> {
  const { major, version } = installation;
  const missing = (what: string): Error =>
    new UserError(`PostgreSQL ${major} lacks ${what}:\n  ${installCommand("headers", major)}`);
  if (!existsSync(installation.pgxs)) throw missing("PGXS, its makefiles for extensions");
  if (!architecture && hasHeaders(installation)) return installation.includedirServer;
  if (!hasApt()) throw missing(architecture ? `headers for ${architecture}` : "its server headers");

  // The installed minor version may have left the archive. The newest is then the best choice.
  const name = `postgresql-server-dev-${major}`;
  const exact = /\(\w+ (\S+)\)/.exec(version)?.[1];
  const target = join(cacheFolder(), [name, architecture].filter(Boolean).join("-"));
  await unpackPackages(target, {
    packages: [exact ? `${name}=${exact}|${name}` : name],
    architecture,
  });
  return join(target, `usr/include/postgresql/${major}/server`);
}
