// `npm run check -- aarch64`: cross-compiles the extension, and verifies and signs through SQL
// on Debian's arm64 PostgreSQL under qemu-user.

import { chmodSync, cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as assert from "uvu/assert";
import { buildForTarget } from "../../loader/packaging/targets.ts";
import { Cluster } from "../../loader/postgres/cluster.ts";
import { installFiles } from "../../loader/postgres/install.ts";
import { unpackPackages } from "../../loader/system/apt.ts";
import { toolHome } from "../../loader/system/home.ts";
import { findOnPath } from "../../loader/system/programs.ts";
import { runMain, step, UserError } from "../../loader/system/report.ts";
import { installation, newDatabase, project } from "../support/database.ts";
import { assertOnPaths, startedPath } from "../support/every-path.ts";
import { REFERENCE_SIGNATURES } from "../support/reference-signatures.ts";
import { mlDsaVectorsForSql, signatureVectors } from "../support/vectors.ts";

await runMain(async () => {
  const qemu = findOnPath("qemu-aarch64");
  if (!qemu) throw new UserError("This needs qemu-aarch64:\n  sudo apt-get install qemu-user");
  const vectors = signatureVectors()?.concat(mlDsaVectorsForSql());
  if (!vectors) throw new UserError("This needs the public vectors.");
  const native = await installation();
  const built = await buildForTarget(project, native, "aarch64-linux-gnu");
  const sysroot = join(toolHome(), `tools/arm64-postgresql-${native.major}`);
  await unpackPackages(sysroot, {
    architecture: "arm64",
    withDependencies: [`postgresql-${native.major}`],
  });

  // The data folder has the same layout on both processors, so this machine's initdb makes it.
  const cluster = Cluster.throwaway(native);
  cluster.prepare();
  const { tree } = cluster;
  const emulated = `${tree.postgres}.arm64`;
  cpSync(join(sysroot, native.bindir, "postgres"), emulated);
  const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  writeFileSync(
    tree.postgres,
    `#!/bin/sh\nexec ${[qemu, "-L", sysroot, emulated].map(quote).join(" ")} "$@"\n`,
  );
  chmodSync(tree.postgres, 0o755);
  installFiles(built, tree);
  installFiles({ library: join(sysroot, native.pkglibdir, "plpgsql.so"), scripts: [] }, tree);

  for (const limit of ["", "portable"]) {
    await cluster.start({ jit: "off" }, { PGJWT_WASM_CPU: limit });
    const db = await newDatabase({ cluster });
    const version = await db.value("SELECT version()");
    if (!version.includes("aarch64")) throw new UserError(`The server is not emulated: ${version}`);
    assert.equal(await db.another(startedPath), limit ? [] : ["SHA"]);
    await step("Checking the vectors", () => assertOnPaths(db, vectors));
    for (const [name, check] of Object.entries(REFERENCE_SIGNATURES))
      await step(`Signing with ${name}`, () => check(db));
    const path = `${limit ? "without" : "with"} the SHA instructions`;
    console.log(`${vectors.length} vectors and the signatures passed ${path}, on ${version}`);
    await db.close();
    await cluster.stop();
  }
  process.exit();
});
