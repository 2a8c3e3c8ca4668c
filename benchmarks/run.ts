// `npm run bench`. docs/reference/performance.md describes the method.

import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { join } from "node:path";
import { program } from "commander";
import { positiveInteger } from "../loader/commands/options.ts";
import { TOOL_ROOT } from "../loader/project.ts";
import { runMain, step } from "../loader/system/report.ts";
import { loneQueries } from "./client.ts";
import { connections } from "./connections.ts";
import { doctorAtScale } from "./doctor.ts";
import { auditTrigger, filteredScans, listPolicy } from "./identity-functions.ts";
import { loginAtScale } from "./logins.ts";
import type { Bench, Row } from "./measure.ts";
import { connectionMemory, memoryOverTime } from "./memory.ts";
import { mlDsa } from "./ml-dsa.ts";
import { nodeLibraries } from "./node-libraries.ts";
import { idleDatabases, outage } from "./outage.ts";
import { drawChart, printRows, printTable } from "./report.ts";
import { requests } from "./requests.ts";
import { cancelDelays, scaling } from "./scaling.ts";
import { callOverhead } from "./sdk/call-overhead.ts";
import { againstPlpgsql, developmentBuilds } from "./sdk/routines.ts";
import { hasIfma, onOwnServer, startBench } from "./servers.ts";
import { signing } from "./signing.ts";
import { firstCall, fullPolicy, manyKeys, oneKey } from "./verification.ts";

/** What a table's rows come from, by the names that a filter can choose. */
type Parts<T> = Record<string, () => Promise<T[] | Row>>;

/** Measures the parts that the command line has chosen, by their own names or by their table's. */
async function measure<T>(title: string, parts: Parts<T>): Promise<T[]> {
  const filters = program.args.map((filter) => filter.toLowerCase());
  const rows: T[] = [];
  for (const [part, work] of Object.entries(parts)) {
    const name = `${title}: ${part}`;
    if (filters.length === 0 || filters.some((filter) => name.toLowerCase().includes(filter)))
      rows.push(...([await step(name, work)].flat() as T[]));
  }
  return rows;
}

async function compare(title: string, reference: string, parts: Parts<Row>): Promise<Row[]> {
  const rows = await measure(title, parts);
  printRows(title, reference, rows);
  return rows;
}

async function tabulate(title: string, head: string[], parts: Parts<string[]>): Promise<void> {
  printTable(title, head, await measure(title, parts));
}

async function rsaAlone(bench: Bench): Promise<Row[]> {
  return [
    await oneKey(bench, { alg: "RS256", count: 3000, target: 0.36 }),
    await oneKey(bench, { alg: "RS256", bits: 4096, count: 800 }),
    await signing(bench, "RS256", 60),
  ];
}

async function printAll(bench: Bench, chart: string): Promise<void> {
  const { rounds } = bench;
  const preloaded = {
    rounds,
    settings: { shared_preload_libraries: "pgjwt_wasm,native_baseline" },
  };
  let measuredRequests: ReturnType<typeof requests> | undefined;
  const allRequests = (): ReturnType<typeof requests> => (measuredRequests ??= requests(bench));

  const headline = await compare("Headline", "Reference", {
    RS256: () => oneKey(bench, { alg: "RS256", count: 3000, target: 0.68 }),
    ES256: () => oneKey(bench, { alg: "ES256", count: 2000, target: 0.35 }),
    EdDSA: () => oneKey(bench, { alg: "EdDSA", count: 2000, target: 0.27 }),
    "ES256, keys in turn": () =>
      manyKeys(bench, { alg: "ES256", keys: 1000, uses: 20, target: 0.7 }),
    "EdDSA, keys in turn": () =>
      manyKeys(bench, { alg: "EdDSA", keys: 1000, uses: 20, target: 0.55 }),
    "ES256, new keys": () => manyKeys(bench, { alg: "ES256", keys: 1500, uses: 1, target: 1.2 }),
    "first call": () => firstCall(bench, "RS256, a connection's first call"),
    "first call, preloaded": () =>
      onOwnServer(preloaded, (own) => firstCall(own, "The same, with both sides preloaded", 0.6)),
    requests: async () => (await allRequests()).headline,
  });
  if (headline.length > 0) writeFileSync(chart, drawChart(headline));

  await compare("Other algorithms", "Baseline", {
    HS256: () => oneKey(bench, { alg: "HS256", count: 20000, target: 0.6 }),
    PS256: () => oneKey(bench, { alg: "PS256", count: 3000, target: 0.72 }),
    "RS256, 4096 bits": () => oneKey(bench, { alg: "RS256", bits: 4096, count: 800, target: 0.95 }),
    ES384: () => oneKey(bench, { alg: "ES384", count: 300, target: 1.2 }),
    ES512: () => oneKey(bench, { alg: "ES512", count: 300, target: 1.2 }),
    "ML-DSA": () => mlDsa(rounds),
  });
  await compare("A curve key's first uses", "Baseline", {
    ES256: async () => [
      await manyKeys(bench, { alg: "ES256", keys: 500, uses: 2 }),
      await manyKeys(bench, { alg: "ES256", keys: 50, uses: 20, target: 0.7 }),
      await manyKeys(bench, { alg: "ES256", keys: 20, uses: 100 }),
    ],
    EdDSA: async () => [
      await manyKeys(bench, { alg: "EdDSA", keys: 1500, uses: 1, target: 1 }),
      await manyKeys(bench, { alg: "EdDSA", keys: 500, uses: 2 }),
      await manyKeys(bench, { alg: "EdDSA", keys: 50, uses: 20, target: 0.55 }),
      await manyKeys(bench, { alg: "EdDSA", keys: 20, uses: 100 }),
    ],
  });
  await compare("Signing", "Baseline", {
    RS256: () => signing(bench, "RS256", 60),
    ES256: () => signing(bench, "ES256", 1000),
    EdDSA: () => signing(bench, "EdDSA", 1000),
  });
  if (hasIfma()) {
    await compare("With AVX-512 IFMA", "Baseline", {
      RSA: () => onOwnServer({ rounds, env: {} }, rsaAlone),
    });
  }
  await compare("Identity", "Reference", {
    requests: async () => (await allRequests()).others,
    "the client": () => loneQueries(bench),
    jwt_validate: () => fullPolicy(bench),
    "a large store": () => loginAtScale(bench),
    scans: () => filteredScans(bench),
    lists: () => listPolicy(bench),
    "an audit trigger": () => auditTrigger(bench),
    "new connections": () => connections(bench),
  });
  await tabulate("Memory", ["Work", "MB", "Target"], {
    caches: () => connectionMemory(bench),
    "five million tokens": () => memoryOverTime(bench),
  });
  await compare("Growth with the input", "A tenth", { "each shape": () => scaling(bench) });
  await tabulate("Longest wait for a cancel", ["Call", "ms"], {
    "each call": () => cancelDelays(bench),
  });
  await compare("The doctor", "A tenth", { "5,000 tables": () => doctorAtScale(bench) });
  await tabulate("In Node, µs/token", ["Algorithm", "jose", "fast-jwt"], {
    "each algorithm": () => nodeLibraries(rounds),
  });
  await compare("The SDK", "Reference", {
    "call overhead": () => callOverhead(bench),
    "against PL/pgSQL": () => againstPlpgsql(bench),
    builds: () => developmentBuilds(bench),
  });
  await tabulate("Fetching keys", ["What", "Figure", "Target"], {
    "an outage": outage,
    "idle databases": idleDatabases,
  });
}

await runMain(async () => {
  program
    .name("npm run bench --")
    .argument("[filters...]", "run only the tables and parts whose names contain one of these")
    .option("--rounds <count>", "rounds for each comparison", positiveInteger, 15)
    .option("--chart <path>", "where to draw the chart", join(TOOL_ROOT, "build/performance.svg"))
    .parse();
  const { rounds, chart } = program.opts<{ rounds: number; chart: string }>();
  const bench = await startBench({ rounds });
  const { version } = bench.cluster.installation;
  console.log(
    `${cpus().length} × ${cpus()[0].model}; PostgreSQL ${version}; Node ${process.version}`,
  );
  await printAll(bench, chart);
  process.exit();
});
