// ML-DSA beside the native baseline, on a server that has loaded a newer OpenSSL than the system's.

import { chmodSync, copyFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { temporaryDirectory } from "../loader/system/cleanup.ts";
import { fromCondaForge, micromamba } from "../test/shared/conda.ts";
import type { Bench, Row } from "./measure.ts";
import { ML_DSA } from "../test/shared/ml-dsa-keys.ts";
import { coldKeys, hotKey } from "./verification.ts";

const COUNT = 300;

/** The environment for such a server, or undefined if that OpenSSL cannot be had. */
export async function withNewOpenSsl(): Promise<NodeJS.ProcessEnv | undefined> {
  if (!micromamba || process.platform !== "linux") return undefined;
  const program = await fromCondaForge("openssl", ["openssl>=3.5,<4"]);
  // The server may run as a user who cannot read the cache.
  const folder = temporaryDirectory(join(tmpdir(), "pgjwt-wasm-openssl-")).path;
  chmodSync(folder, 0o755);
  const library = join(folder, "libcrypto.so.3");
  copyFileSync(join(program, "../../lib/libcrypto.so.3"), library);
  return { LD_PRELOAD: library };
}

export async function mlDsa(bench: Bench): Promise<Row[]> {
  const rows: Row[] = [];
  for (const alg of Object.keys(ML_DSA)) {
    rows.push(await hotKey(bench, { work: `${alg}, hot key`, alg, count: COUNT, target: 0.6 }));
    rows.push(await coldKeys(bench, alg, 1.3, COUNT));
  }
  return rows;
}
