import type { Build } from "../compile/build.ts";
import { Cluster } from "./cluster.ts";
import { installFiles } from "./install.ts";

/** A running cluster that has these builds' files, and is gone when this process ends. */
export async function startThrowawayCluster(
  builds: [Build, ...Pick<Build, "library" | "scripts">[]],
  settings: Record<string, string> = {},
  env: NodeJS.ProcessEnv = {},
): Promise<Cluster> {
  const cluster = Cluster.throwaway(builds[0].installation);
  cluster.prepare();
  for (const built of builds) installFiles(built, cluster.tree);
  await cluster.start(settings, env);
  return cluster;
}
