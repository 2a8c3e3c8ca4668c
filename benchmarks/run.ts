// `npm run bench`. docs/reference/performance.md describes the method.

import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { join } from "node:path";
import { program } from "commander";
import { build } from "../loader/compile/build.ts";
import { positiveInteger } from "../loader/commands/options.ts";
import { selectInstallation } from "../loader/postgres/installation.ts";
import { startThrowawayCluster } from "../loader/postgres/throwaway.ts";
import { loadProject, TOOL_ROOT } from "../loader/project.ts";
import { runMain, step } from "../loader/system/report.ts";
import { callOverhead } from "./sdk/call-overhead.ts";
import { loneQueries } from "./client.ts";
import { connections } from "./connections.ts";
import { doctorAtScale } from "./doctor.ts";
import { loginAtScale } from "./logins.ts";
import type { Bench, Row } from "./measure.ts";
import { connectionMemory, memoryOverTime } from "./memory.ts";
import { mlDsa, withNewOpenSsl } from "./ml-dsa.ts";
import { baselineFiles, buildNative } from "../test/shared/native.ts";
import { nodeLibraries } from "./node-libraries.ts";
import { auditTrigger, filteredScans, listPolicy } from "./identity-functions.ts";
import { drawChart, figure, printRows, printTable, verdict } from "./report.ts";
import { idleDatabases, outage } from "./outage.ts";
import { requests } from "./requests.ts";
import { cancelDelays, scaling } from "./scaling.ts";
import { againstPlpgsql, developmentBuilds } from "./sdk/routines.ts";
import { signing, SIGNING_CASES } from "./signing.ts";
import * as verification from "./verification.ts";

const SET_UP = `
  -- A query of thousands of calls costs enough to be compiled, and that would hide their time.
  ALTER DATABASE postgres SET jit = off;
  CREATE EXTENSION pgjwt_wasm;
  CREATE EXTENSION trivial;
  CREATE FUNCTION native_verify(token text, public_key text, algorithm text)
    RETURNS TABLE (header jsonb, payload jsonb, valid boolean)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 1 AS 'native_baseline';
  CREATE FUNCTION native_sign(payload jsonb, private_key text, algorithm text) RETURNS text
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'native_baseline';
  CREATE FUNCTION native_add_one(integer) RETURNS integer
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'native_baseline'`;

/** Many servers have no AVX-512 IFMA. OpenSSL's mask is that feature's bit, and no other. */
const WITHOUT_IFMA = {
  PGJWT_WASM_CPU: process.env.PGJWT_WASM_CPU ?? "sha",
  OPENSSL_ia32cap: ":~0x200000",
};

const hasIfma = (): boolean =>
  existsSync("/proc/cpuinfo") && readFileSync("/proc/cpuinfo", "utf8").includes("avx512ifma");

async function startBench(rounds: number, env: NodeJS.ProcessEnv): Promise<Bench> {
  const installation = await selectInstallation();
  const project = loadProject(TOOL_ROOT);
  const built = await build(project, installation);
  const trivial = loadProject(join(TOOL_ROOT, "benchmarks/sdk/trivial"));
  trivial.buildDirectory = join(project.buildDirectory, trivial.name);
  const native = await buildNative(built, "native_baseline", baselineFiles(TOOL_ROOT));
  const cluster = await startThrowawayCluster(
    [built, await build(trivial, installation), ...native],
    {
      shared_buffers: "512MB",
      autovacuum: "off",
      max_parallel_workers_per_gather: "0",
      max_wal_size: "4GB",
    },
    env,
  );
  await cluster.query(SET_UP);
  return { built, cluster, client: await cluster.connect(), rounds };
}

async function onOwnServer(
  rounds: number,
  env: NodeJS.ProcessEnv,
  work: (bench: Bench) => Promise<Row[]>,
): Promise<Row[]> {
  const bench = await startBench(rounds, env);
  const rows = await work(bench);
  await bench.client.end();
  bench.cluster.dispose();
  return rows;
}

async function rsaAlone(bench: Bench): Promise<Row[]> {
  const rows: Row[] = [];
  for (const hot of verification.HOT_CASES.filter(({ alg }) => /^[RP]S/.test(alg))) {
    rows.push({ ...(await verification.hotKey(bench, hot)), target: undefined });
  }
  const [row] = await signing(bench, [{ alg: "RS256", count: 60, target: 1.3 }]);
  return [...rows, { ...row, work: `Signing ${row.work}` }];
}

await runMain(async () => {
  program
    .name("npm run bench --")
    .argument("[filters...]", "run only the parts whose names contain one of these")
    .option("--rounds <count>", "rounds for each comparison", positiveInteger, 15)
    .option("--chart <path>", "where to draw the chart", join(TOOL_ROOT, "build/performance.svg"))
    .parse();
  const { rounds, chart } = program.opts<{ rounds: number; chart: string }>();
  const bench = await startBench(rounds, WITHOUT_IFMA);
  const part = async <T>(name: string, work: () => Promise<T | T[]>): Promise<T[]> => {
    const isChosen = program.args.length === 0 || program.args.some((each) => name.includes(each));
    return isChosen ? ([await step(`Measuring ${name}`, work)].flat() as T[]) : [];
  };

  const againstNative: Row[] = [];
  for (const hot of verification.HOT_CASES) {
    againstNative.push(...(await part(hot.work, () => verification.hotKey(bench, hot))));
    const { alg, coldTarget } = hot;
    if (coldTarget === undefined) continue;
    againstNative.push(
      ...(await part(`${alg}, new keys`, () => verification.coldKeys(bench, alg, coldTarget))),
    );
  }
  againstNative.push(...(await part("the first call", () => verification.firstCall(bench))));
  const parallel = await part("a parallel scan", () => verification.parallelScan(bench));
  const signed = await part("signing", () => signing(bench, SIGNING_CASES));
  const withIfma = await part<Row>("RSA with IFMA", async () =>
    hasIfma() ? onOwnServer(rounds, {}, rsaAlone) : [],
  );
  const postQuantum = await part<Row>("ML-DSA", async () => {
    const env = await withNewOpenSsl();
    if (!env)
      console.log(
        "Skipped the ML-DSA rows: their baseline, OpenSSL 3.5, needs Linux and micromamba.",
      );
    return env ? onOwnServer(rounds, { ...WITHOUT_IFMA, ...env }, mlDsa) : [];
  });

  const others = await part("jwt_validate", () => verification.fullPolicy(bench));
  for (const alg of ["EdDSA", "ES256"]) {
    for (const uses of [100, 300]) {
      others.push(...(await part("keys in turn", () => verification.keysInTurn(bench, alg, uses))));
    }
  }
  const identity = [
    ...(await part("identity: requests", () => requests(bench))),
    ...(await part("identity: the client", () => loneQueries(bench))),
    ...(await part("identity: scans", () => filteredScans(bench))),
    ...(await part("identity: lists", () => listPolicy(bench))),
    ...(await part("identity: an audit trigger", () => auditTrigger(bench))),
    ...(await part("identity: a large store", () => loginAtScale(bench))),
    ...(await part("identity: new connections", () => connections(bench))),
  ];
  const sdk = [
    ...(await part("SDK: call overhead", () => callOverhead(bench))),
    ...(await part("SDK: against PL/pgSQL", () => againstPlpgsql(bench))),
    ...(await part("SDK: builds", () => developmentBuilds(bench))),
  ];
  const growth = await part("scaling", () => scaling(bench));
  const examined = await part("the doctor", () => doctorAtScale(bench));
  const fetching = [
    ...(await part<string[]>("fetching keys: an outage", outage)),
    ...(await part<string[]>("fetching keys: idle databases", idleDatabases)),
  ];
  const delays = await part("cancels", () => cancelDelays(bench));
  const memory = await part("memory", () => connectionMemory(bench));
  memory.push(...(await part("five million tokens", () => memoryOverTime(bench))));
  const inNode: string[][] = [];
  for (const alg of ["RS256", "EdDSA", "ES256", "HS256"]) {
    const figures = await part("Node's libraries", () => nodeLibraries(alg, rounds));
    if (figures.length > 0) inNode.push([alg, ...figures.map(figure)]);
  }

  const { version } = bench.cluster.installation;
  console.log(
    `\n${cpus().length} × ${cpus()[0].model}; PostgreSQL ${version}; Node ${process.version}`,
  );
  printRows("Against the native baseline", "Baseline", [...againstNative, ...parallel]);
  printRows("ML-DSA", "Baseline", postQuantum);
  printRows("Signing", "Baseline", signed);
  printRows("With AVX-512 IFMA", "Baseline", withIfma);
  printRows("Identity", "Reference", identity);
  printRows("Other costs", "Reference", others);
  printRows("Your own extension", "Reference", sdk);
  printRows("Growth with the input", "A tenth", growth);
  printRows("The doctor", "A tenth", examined);
  printTable("Fetching keys", ["What", "Figure", "Target"], fetching);
  printTable(
    "Longest wait for a cancel",
    ["Call", "ms"],
    delays.map(({ work, delay }) => [work, figure(delay)]),
  );
  printTable(
    "Private memory of a connection, above an idle one",
    ["Work", "MB", "Target"],
    memory.map(({ work, megabytes, target }) => [
      work,
      figure(megabytes),
      verdict(megabytes, target),
    ]),
  );
  printTable("In Node, µs/token", ["Algorithm", "jose", "fast-jwt"], inNode);
  if (againstNative.length > 0) writeFileSync(chart, drawChart(againstNative));
  process.exit();
});
