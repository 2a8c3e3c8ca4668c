// Programs from conda-forge, which are fetched into the build cache on first use.

import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cacheFolder } from "../../loader/project.ts";
import { remove } from "../../loader/system/cleanup.ts";
import { fingerprint } from "../../loader/system/files.ts";
import { withLock } from "../../loader/system/lock.ts";
import { findOnPath, run } from "../../loader/system/programs.ts";
import { step } from "../../loader/system/report.ts";

export const micromamba = findOnPath("micromamba");

/** Gives the program's path. An environment holds its own, so it is made in place, and marked once it is whole. */
export async function fromCondaForge(
  program: string,
  packages: string[],
  parent: string = cacheFolder(),
): Promise<string> {
  const prefix = join(parent, `${program}-${fingerprint(...packages).slice(0, 8)}`);
  const marker = join(prefix, "complete");
  await withLock(prefix, async () => {
    if (existsSync(marker)) return;
    remove(prefix);
    const options = ["--yes", "--prefix", prefix, "--override-channels", "--channel=conda-forge"];
    await step(`Fetching ${packages.join(", ")} into ${prefix}`, () =>
      run(micromamba ?? "micromamba", ["create", ...options, ...packages]),
    );
    writeFileSync(marker, "");
  });
  return join(prefix, "bin", program);
}
