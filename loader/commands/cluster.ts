import { Argument, type Command, InvalidArgumentError } from "commander";
import { build } from "../compile/build.ts";
import { sourceTree } from "../compile/6-library/source-tree.ts";
import { Cluster } from "../postgres/cluster.ts";
import { loadWithPreload } from "../postgres/development-database.ts";
import { selectOrFetchInstallation } from "../postgres/fetch-server.ts";
import { findInstallations, selectInstallation, type Selection } from "../postgres/installation.ts";
import { findProject, TOOL_ROOT } from "../project.ts";
import { progress } from "../system/report.ts";
import { type BuildFlags, withBuildOptions, withServerOptions } from "./options.ts";

const DATABASE = new Argument(
  "[database]",
  "made if it is missing (default: the extension's name)",
).argParser((name) => {
  if (name !== "" && Buffer.byteLength(name) <= 63) return name;
  throw new InvalidArgumentError("A database's name has 1 to 63 bytes.");
});

export function addClusterCommands(program: Command): void {
  withBuildOptions(program.command("run"))
    .description("build if stale, start the cluster, create the extension and open psql")
    .addArgument(DATABASE)
    .option("-c, --command <sql>", "run this SQL and exit, stopping a cluster that was not running")
    .option("--release", "build your own extension optimised, as install and package do")
    .action(run);
  withServerOptions(program.command("start"))
    .description("start the private cluster of a PostgreSQL version")
    .action(async (flags: Selection) => {
      const cluster = Cluster.lasting(await selectInstallation(flags));
      await cluster.start();
      cluster.keepRunning();
      printStatus(cluster);
    });
  withServerOptions(program.command("stop"))
    .description("stop the private clusters, or the one of a version")
    .action(async (flags: Selection) => {
      for (const cluster of await chosenOrAll(flags)) {
        cluster.stop();
        printStatus(cluster);
      }
    });
  withServerOptions(program.command("status"))
    .description("show which private clusters are running, and their sockets")
    .action(async (flags: Selection) => (await chosenOrAll(flags)).forEach(printStatus));
  withServerOptions(program.command("connect"))
    .description("open psql on the private cluster, starting it if need be")
    .addArgument(DATABASE)
    .action(connect);
}

async function chosenOrAll(flags: Selection): Promise<Cluster[]> {
  const all = flags.pg || flags.pgConfig ? [] : await findInstallations();
  const installations = all.length > 0 ? all : [await selectInstallation(flags)];
  return installations.map((installation) => Cluster.lasting(installation));
}

function printStatus(cluster: Cluster): void {
  const state = cluster.isRunning ? `running, socket in ${cluster.socketFolder}` : "stopped";
  console.log(`PostgreSQL ${cluster.installation.major}: ${state}`);
}

async function run(
  named: string | undefined,
  flags: BuildFlags & { command?: string; release?: boolean },
): Promise<void> {
  const project = findProject();
  const database = named ?? project.name;
  // People run pgjwt_wasm itself to use it and to time it, so it always gets the release build.
  const compile = flags.release || project.root === TOOL_ROOT ? undefined : { development: true };
  // The compiler takes one core, and the server can start on the other.
  const compiling = sourceTree(project, compile);
  const starting = selectOrFetchInstallation(flags).then(async (installation) => {
    const cluster = Cluster.lasting(installation);
    const wasRunning = cluster.isRunning;
    await cluster.start();
    return { cluster, wasRunning };
  });
  const [{ cluster, wasRunning }] = await Promise.all([starting, compiling]);
  const built = await build(project, cluster.installation, { jobs: flags.jobs, compile });
  await loadWithPreload(cluster, built, database);
  if (wasRunning) cluster.keepRunning();
  if (flags.command !== undefined) {
    const args = ["--no-psqlrc", "--pset=pager=off", `--command=${flags.command}`];
    process.exitCode = await cluster.psql(database, args);
    return;
  }
  process.exitCode = await cluster.psql(database);
  cluster.keepRunning();
  progress('The cluster keeps running until "pgjwt-wasm stop".');
}

async function connect(named: string | undefined, flags: Selection): Promise<void> {
  const cluster = Cluster.lasting(await selectInstallation(flags));
  await cluster.start();
  if (named) await cluster.ensureDatabase(named);
  const name = named ?? findProject().name;
  process.exitCode = await cluster.psql((await cluster.hasDatabase(name)) ? name : "postgres");
  cluster.keepRunning();
}
