// Builds C that links OpenSSL and libsodium. What the machine lacks is fetched into the cache.

import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Build } from "../../loader/compile/build.ts";
import { makeWithPgxs } from "../../loader/compile/6-library/make.ts";
import { serverHeaders } from "../../loader/postgres/prerequisites.ts";
import { cacheFolder } from "../../loader/project.ts";
import { unpackPackages } from "../../loader/system/apt.ts";
import { type FileTree, readTree } from "../../loader/system/files.ts";
import { run } from "../../loader/system/programs.ts";

export type Library = Pick<Build, "library" | "scripts">;

export const baselineFiles = (root: string): FileTree =>
  readTree(join(root, "benchmarks/baseline"));

/** Gives the library, and any that must be installed beside it. */
export async function buildNative(
  { project, installation }: Build,
  name: string,
  files: FileTree,
  variables: Record<string, string> = {},
): Promise<Library[]> {
  const folder = join(project.buildDirectory, `${name}-pg${installation.major}`);
  const libraries = [join(folder, `${name}.so`)];
  const links: Record<string, string> = {};
  let flags = { CRYPTO_CPPFLAGS: "", CRYPTO_LIBS: "-lcrypto -lsodium" };

  if (!["sodium.h", "openssl/ec.h"].every((header) => existsSync(`/usr/include/${header}`))) {
    const cache = join(cacheFolder(), "crypto-libraries");
    await unpackPackages(cache, { packages: ["libssl-dev", "libsodium-dev", "libsodium23"] });
    const triplet = await run("gcc", ["-print-multiarch"]);
    links[".crypto"] = join(cache, "usr");
    libraries.push(join(cache, "usr/lib", triplet, "libsodium.so.23"));
    flags = {
      CRYPTO_CPPFLAGS: `-isystem .crypto/include -isystem .crypto/include/${triplet}`,
      CRYPTO_LIBS: `-l:libcrypto.so.3 .crypto/lib/${triplet}/libsodium.so.23 -Wl,-rpath,'$$ORIGIN'`,
    };
  }
  await makeWithPgxs({
    title: `Compiling ${name}`,
    folder,
    files,
    installation,
    headers: await serverHeaders(installation),
    links,
    variables: { ...flags, EXTRA_CFLAGS: "-Werror", ...variables },
  });
  return libraries.map((library) => ({ library, scripts: [] }));
}
