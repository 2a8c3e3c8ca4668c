// `npm run fuzz`. docs/security.md describes the targets.

import { cpSync, existsSync, mkdirSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { dirname, join } from "node:path";
import { program } from "commander";
import { execa } from "execa";
import pLimit from "p-limit";
import { baselineFiles, buildNative } from "../../benchmarks/native.ts";
import { build } from "../../loader/compile/build.ts";
import { positiveInteger } from "../../loader/commands/options.ts";
import { Cluster } from "../../loader/postgres/cluster.ts";
import { installFiles } from "../../loader/postgres/install.ts";
import { serverUser } from "../../loader/postgres/server-user.ts";
import { readTree, writeTree } from "../../loader/system/files.ts";
import { findOnPath, run } from "../../loader/system/programs.ts";
import { runMain, step, UserError } from "../../loader/system/report.ts";
import { buildFixture, installation, newDatabase, project } from "../support/database.ts";
import { jwks } from "../support/keys.ts";
import { keys, secret, SEEDS, tokens } from "./seeds.ts";

const SANITIZE =
  "-fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=all -shared-libsan -g1";

async function clangRuntime(name) {
  const file = `libclang_rt.${name.replace("ARCH", await run("uname", ["-m"]))}`;
  const path = findOnPath("clang++") && (await run("clang", [`-print-file-name=${file}`]));
  if (path && existsSync(path)) return path;
  throw new UserError(
    "Fuzzing needs clang and its runtimes:\n  sudo apt-get install clang libclang-rt-dev",
  );
}

async function instrumentedBuilds() {
  const variables = {
    CC: "clang",
    CFLAGS: "-O1 -fno-strict-aliasing -fwrapv",
    EXTRA_CFLAGS: `${SANITIZE} -DWASM_CHECKED_BUILD`,
    EXTRA_GUEST_CFLAGS: `${SANITIZE} -O1`,
  };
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

/** Gives the environment of a server that can load the instrumented libraries. */
async function sanitizerEnvironment(fuzzer) {
  return {
    LD_PRELOAD: `${fuzzer} ${await clangRuntime("asan-ARCH.so")}`,
    ASAN_OPTIONS: "detect_leaks=0:verify_asan_link_order=0:detect_stack_use_after_return=0",
  };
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
    jwks(...[0, 6, 7, 8, 9, 10].map((id) => keys[id].jwk), secret.jwk),
    secret.text,
  );
  for (const [id, key] of keys.entries()) {
    await db.rows(
      "INSERT INTO samples SELECT $1, $2, $3, thumbprint, $4 FROM jwt_inspect_keys($3::text)",
      id,
      key.alg,
      key.text,
      tokens[id],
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
    "-max_len=4096",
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
    .name("npm run fuzz --")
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
