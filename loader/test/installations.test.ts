// Which of several installations a command is meant for.

import { chmodSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import {
  describeInstallation,
  registerInstallations,
  selectInstallation,
} from "../postgres/installation.ts";
import { writeTree } from "../system/files.ts";
import { scratchFolder } from "./support/cli.ts";

/** Gives a folder with a pg_config that tells of it. */
function mockInstallation(version) {
  const bindir = scratchFolder();
  const script = `#!/bin/sh\necho "BINDIR = \${0%/*}"\necho "VERSION = PostgreSQL ${version}"\n`;
  writeTree(bindir, { pg_config: script, postgres: "" });
  chmodSync(join(bindir, "pg_config"), 0o755);
  return bindir;
}

const environment = process.env;
test.after(() => void (process.env = environment));

test("the options come first, then PG_CONFIG, then the PATH's version as init registered it", async () => {
  const [onPath, twin, newer] = ["14.1", "14.2", "17.1"].map(mockInstallation);
  const pgConfigIn = (bindir) => join(bindir, "pg_config");
  const chosen = async (selection) => (await selectInstallation(selection)).bindir;
  const register = async (bindir) =>
    registerInstallations([await describeInstallation(pgConfigIn(bindir))]);
  process.env = { PATH: onPath, PGJWT_WASM_HOME: scratchFolder() };

  await register(newer);
  assert.is(await chosen(), onPath);
  await register(twin);
  assert.is(await chosen(), twin);
  await register(onPath);
  assert.is(await chosen(), onPath);

  process.env.PG_CONFIG = pgConfigIn(twin);
  assert.is(await chosen(), twin);
  assert.is(await chosen({ pg: "17" }), newer);
  assert.is(await chosen({ pgConfig: pgConfigIn(onPath) }), onPath);
});

test.run();
