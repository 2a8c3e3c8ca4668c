// Builds the extensions in fixtures/. They share a cluster, and each suite has its own database.

import { join } from "node:path";
import { build } from "../../../loader/compile/build.ts";
import { installFiles } from "../../../loader/postgres/install.ts";
import { startThrowawayCluster } from "../../../loader/postgres/throwaway.ts";
import { loadProject, TOOL_ROOT } from "../../../loader/project.ts";
import {
  createDatabase,
  installation,
  Session,
  sessionSuite,
  usableJit,
} from "../../../loader/test/support/sql.ts";
import { SANITIZED, sanitizerEnvironment } from "./sanitizer.ts";

/** To run the suites under the sanitizers, set this variable. */
const isSanitized = process.env.PGJWT_WASM_SANITIZE === "1";

export function fixtureProject(name) {
  if (name !== "arena") return loadProject(join(TOOL_ROOT, "sdk/test/fixtures", name));
  const entry = "assembly/nesting.ts";
  return {
    ...fixtureProject("queries"),
    name: "fixture_arena",
    entry,
    memory: "arena",
  };
}

/** What these show does not depend on the optimisers, which would double the time of their suites. */
const UNOPTIMISED = ["arena", "hostile", "server"];

export async function buildFixture(name, options) {
  options ??= {
    compile: UNOPTIMISED.includes(name) ? { development: true } : undefined,
    variables: isSanitized ? SANITIZED : undefined,
  };
  const buildDirectory = join(TOOL_ROOT, "build/fixtures", name);
  return build({ ...fixtureProject(name), buildDirectory }, await installation(), options);
}

export async function startCluster(builds, settings = {}) {
  const env = isSanitized ? await sanitizerEnvironment() : {};
  return startThrowawayCluster(builds, { ...usableJit(builds[0].installation), ...settings }, env);
}

let shared;

/** Builds an extension, and makes it available on the shared cluster. */
export async function installFixture(name) {
  const built = await buildFixture(name);
  shared ??= await startCluster([built]);
  installFiles(built, shared.tree);
}

export async function newDatabase({ cluster = shared, encoding = "UTF8", setUp }) {
  const session = await Session.open(cluster, await createDatabase(cluster, encoding));
  await session.rows(setUp);
  return session;
}

/** A suite whose database has a fixture's extension. */
export function fixtureSuite(title, name) {
  return sessionSuite(title, async () => {
    await installFixture(name);
    return newDatabase({ setUp: `CREATE EXTENSION fixture_${name}` });
  });
}
