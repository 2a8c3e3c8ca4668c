// `npm run check -- fuzz`. docs/internals/assurance.md describes the targets.

import { cpSync, mkdirSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { dirname, join } from "node:path";
import { program } from "commander";
import { execa } from "execa";
import pLimit from "p-limit";
import { baselineFiles, buildNative } from "../shared/native.ts";
import { build } from "../../loader/compile/build.ts";
import { positiveInteger } from "../../loader/commands/options.ts";
import { Cluster } from "../../loader/postgres/cluster.ts";
import { installFiles } from "../../loader/postgres/install.ts";
import { serverUser } from "../../loader/postgres/server-user.ts";
import { readTree, writeTree } from "../../loader/system/files.ts";
import { run } from "../../loader/system/programs.ts";
import { runMain, step } from "../../loader/system/report.ts";
import { buildFixture } from "../../sdk/test/support/fixtures.ts";
import {
  clangRuntime,
  sanitizerEnvironment,
  sanitizing,
} from "../../sdk/test/support/sanitizer.ts";
import { installation, newDatabase, project } from "../support/database.ts";
import { jwks } from "../support/keys.ts";
import { keys, secret, SEEDS, signatures, tokens } from "./seeds.ts";

async function instrumentedBuilds() {
  const variables = sanitizing("address,undefined,fuzzer-no-link");
  const FUZZER_ARCHIVE = await clangRuntime("fuzzer_no_main-ARCH.a");
  const built = await build(project, await installation(), {
    variables,
    compile: { checked: true, named: true },
  });
  const host = Object.entries(built.sources).filter(([path]) => /^host\/|^extension.h$/.test(path));
  const files = {
    ...baselineFiles(project.root),
    ...Object.fromEntries(host),
    ...readTree(join(project.root, "test/fuzz/harness")),
  };
  const harness = await buildNative(built, "fuzz_harness", files, { ...variables, FUZZER_ARCHIVE });
  const fuzzer = { library: join(dirname(harness[0].library), "libfuzzer.so"), scripts: [] };
  return [built, await buildFixture("hostile", { variables }), fuzzer, ...harness];
}

async function fuzzTarget(target, builds, seconds) {
  // A cluster of its own, because a single-user backend needs the data folder to itself.
  const cluster = Cluster.throwaway(await installation());
  cluster.prepare();
  for (const built of builds) installFiles(built, cluster.tree);
  const env = await sanitizerEnvironment(join(cluster.tree.pkglibdir, "libfuzzer.so"));
  await cluster.start({}, env);
  const setUp = readFileSync(join(project.root, "test/fuzz/properties.sql"), "utf8");
  const db = await newDatabase({
    cluster,
    setUp,
    encoding: ["json_text", "trust_file"].includes(target) ? "UTF8" : "SQL_ASCII",
  });
  await db.rows(
    "INSERT INTO settings VALUES ($1, $2)",
    jwks(...[0, 6, 7, 8, 9, 10, 11, 12, 13].map((id) => keys[id].jwk), secret.jwk),
    secret.text,
  );
  for (const [id, key] of keys.entries()) {
    await db.rows(
      "INSERT INTO samples SELECT $1, $2, $3, thumbprint, $4, $5 FROM jwt_inspect_keys($3::text)",
      id,
      key.alg,
      key.text,
      tokens[id],
      signatures[id],
    );
  }
  await db.rows("INSERT INTO samples (token) VALUES ($1)", tokens.at(-1));
  const work = join(cluster.serverFolder, "fuzz");
  const corpus = join(work, "corpus");
  writeTree(corpus, { ...(await SEEDS[target](db)) });
  if (serverUser().uid) await run("chown", ["-R", String(serverUser().uid), work]);
  await db.rows("CHECKPOINT");
  await db.close();
  cluster.stop();

  // The backend works in its data folder.
  const flags = [
    "fuzz",
    "../fuzz/corpus",
    "-artifact_prefix=../fuzz/",
    `-max_total_time=${seconds}`,
    "-max_len=8192",
    "-timeout=20",
  ];
  const { all, exitCode } = await execa(
    cluster.tree.postgres,
    ["--single", "-D", cluster.dataDirectory, "-c", "jit=off", db.database],
    {
      ...serverUser(),
      cwd: "/",
      env,
      input: `SELECT fuzz('SELECT ${target}($1)', VARIADIC '{${flags}}')\n`,
      all: true,
      reject: false,
    },
  );
  const kept = join(project.buildDirectory, "fuzz", target);
  mkdirSync(kept, { recursive: true });
  cpSync(work, kept, { recursive: true, filter: (path) => path !== corpus });
  writeTree(kept, { log: all });
  cluster.dispose();

  const summary = /^#(\d+)\s+DONE\s+cov: (\d+)/m.exec(all);
  if (exitCode === 0 && summary)
    return `${target}: no failure in ${summary[1]} runs, reaching ${summary[2]} edges`;
  process.exitCode = 1;
  return `${target}: FAILED. The log and the input are in ${kept}`;
}

await runMain(async () => {
  program
    .name("npm run check -- fuzz")
    .argument("[targets...]", `any of ${Object.keys(SEEDS).join(", ")} (default: all)`)
    .option("--seconds <count>", "for each target", positiveInteger, 600)
    .parse();
  const targets = program.args.length > 0 ? program.args : Object.keys(SEEDS);
  if (!targets.every((target) => target in SEEDS)) program.help({ error: true });

  const builds = await instrumentedBuilds();
  await pLimit(availableParallelism()).map(targets, async (target) => {
    console.log(
      await step(`Fuzzing ${target}`, () => fuzzTarget(target, builds, program.opts().seconds)),
    );
  });
});
