// The servers that the benchmark runs on. Each has pgjwt_wasm and the native baseline.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "../loader/compile/build.ts";
import { selectInstallation } from "../loader/postgres/installation.ts";
import { startThrowawayCluster } from "../loader/postgres/throwaway.ts";
import { loadProject, TOOL_ROOT } from "../loader/project.ts";
import { baselineFiles, buildNative } from "../test/shared/native.ts";
import type { Bench } from "./measure.ts";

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
export const WITHOUT_IFMA = {
  PGJWT_WASM_CPU: process.env.PGJWT_WASM_CPU ?? "sha",
  OPENSSL_ia32cap: ":~0x200000",
};

export const hasIfma = (): boolean => readFileSync("/proc/cpuinfo", "utf8").includes("avx512ifma");

interface Server {
  rounds: number;
  env?: NodeJS.ProcessEnv;
  settings?: Record<string, string>;
}

export async function startBench({ rounds, env = WITHOUT_IFMA, settings }: Server): Promise<Bench> {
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
      ...settings,
    },
    env,
  );
  await cluster.query(SET_UP);
  return { built, cluster, client: await cluster.connect(), rounds };
}

export async function onOwnServer<T>(
  server: Server,
  work: (bench: Bench) => Promise<T>,
): Promise<T> {
  const bench = await startBench(server);
  const result = await work(bench);
  await bench.client.end();
  bench.cluster.dispose();
  return result;
}
