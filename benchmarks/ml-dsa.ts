// ML-DSA beside the native baseline, on a server that has loaded a newer OpenSSL than the system's.

import { chmodSync, copyFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { temporaryDirectory } from "../loader/system/cleanup.ts";
import { fromCondaForge, micromamba } from "../test/shared/conda.ts";
import type { Row } from "./measure.ts";
import { ML_DSA } from "../test/shared/ml-dsa-keys.ts";
import { onOwnServer, WITHOUT_IFMA } from "./servers.ts";
import { manyKeys, oneKey } from "./verification.ts";

const COUNT = 300;

/** The environment for such a server. */
async function withNewOpenSsl(): Promise<NodeJS.ProcessEnv> {
  const program = await fromCondaForge("openssl", ["openssl>=3.5,<4"]);
  // The server may run as a user who cannot read the cache.
  const folder = temporaryDirectory(join(tmpdir(), "pgjwt-wasm-openssl-")).path;
  chmodSync(folder, 0o755);
  const library = join(folder, "libcrypto.so.3");
  copyFileSync(join(program, "../../lib/libcrypto.so.3"), library);
  return { ...WITHOUT_IFMA, LD_PRELOAD: library };
}

export async function mlDsa(rounds: number): Promise<Row[]> {
  if (!micromamba) {
    console.log("Skipped the ML-DSA rows: their baseline, OpenSSL 3.5, needs micromamba.");
    return [];
  }
  return onOwnServer({ rounds, env: await withNewOpenSsl() }, async (bench) => {
    const rows: Row[] = [];
    for (const alg of Object.keys(ML_DSA)) {
      rows.push(await oneKey(bench, { alg, count: COUNT, target: 0.6 }));
      rows.push(await manyKeys(bench, { alg, keys: COUNT, uses: 1, target: 1.3 }));
    }
    return rows;
  });
}
