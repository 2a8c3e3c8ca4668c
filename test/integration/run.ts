// `npm run check -- integration`: the packed client, and the docs' recipes, with the real libraries and
// servers. Those are large, so they have a package of their own, which only this installs.

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { installDependencies } from "../../bin/install-dependencies.js";
import { TOOL_ROOT } from "../../loader/project.ts";
import { run, runInForeground } from "../../loader/system/programs.ts";
import { runMain, step } from "../../loader/system/report.ts";
import { installPacked } from "./install-packed.ts";

const cwd = join(TOOL_ROOT, "test/integration");

const installClient = () =>
  installPacked(join(cwd, "node_modules/pgjwt-wasm-client"), (folder) =>
    run("npm", ["pack", "./client", "--pack-destination", folder], { cwd: TOOL_ROOT }),
  );

await runMain(async () => {
  installDependencies(new URL("./", import.meta.url));
  await step("Packing the client", installClient);
  // Generating needs no schema engine, and this keeps Prisma from fetching one.
  const env = { PRISMA_SCHEMA_ENGINE_BINARY: "/bin/true", CHECKPOINT_DISABLE: "1" };
  await step("Generating Prisma's client", () =>
    run(join(cwd, "node_modules/.bin/prisma"), ["generate", "--schema=schema.prisma"], {
      cwd,
      env,
    }),
  );

  const filters = process.argv.slice(2);
  const files = readdirSync(cwd)
    .filter((name) => name.endsWith(".test.js"))
    .filter((name) => filters.length === 0 || filters.some((filter) => name.includes(filter)));
  const runner = ["--import", "../../bin/typescript.js", "../../loader/test-runner.ts"];
  process.exitCode = await runInForeground(process.execPath, [...runner, ...files], { cwd });
});
