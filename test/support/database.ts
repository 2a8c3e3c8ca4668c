// Real servers for the SQL suites. One cluster is shared, and each suite has its own database.

import * as assert from "uvu/assert";
import { build } from "../../loader/compile/build.ts";
import { installFiles } from "../../loader/postgres/install.ts";
import { startThrowawayCluster } from "../../loader/postgres/throwaway.ts";
import { loadProject, TOOL_ROOT } from "../../loader/project.ts";
import * as sql from "../../loader/test/support/sql.ts";

export const { eventually, IN_WORKERS, installation, once, runClient } = sql;

export const project = loadProject(TOOL_ROOT);
export const extensionBuild = once(async () => build(project, await installation()));

let substitute;
let skippedTitles = [];

/** Runs the suites on something other than a server, but for the tests with these titles. */
export function substituteCluster(cluster, titles) {
  [substitute, skippedTitles] = [cluster, titles];
}

export async function startCluster(env = {}, settings = {}) {
  assert.not(substitute, "This test needs a server.");
  const built = await extensionBuild();
  return startThrowawayCluster([built], { ...sql.usableJit(built.installation), ...settings }, env);
}

export const sharedCluster = once(async () => substitute ?? startCluster());
/** Roles belong to a whole cluster. A suite that uses this one adds none but `app`. */
export const clusterWithFewRoles = once(async () => substitute ?? startCluster());

/**
 * Values of PGJWT_WASM_CPU that between them run every kernel. The empty one leaves the choice to
 * the processor. "sha" would add nothing: it has the hashes of "", and the RSA of "avx2".
 */
export const CPU_LIMITS = process.arch === "x64" ? ["", "avx2", "portable"] : ["", "portable"];
// The first two run all the Wasm between them, and that is where a mutant's fault is.
if (process.env.PGJWT_WASM_MUTANT) CPU_LIMITS.length = 2;

const limitedClusters = {};

export async function clusterLimitedTo(limit) {
  if (substitute || !limit) return sharedCluster();
  return (limitedClusters[limit] ??= startCluster({ PGJWT_WASM_CPU: limit }));
}

/** Other extensions that are made of pgjwt_wasm's own code. */
const VARIANTS = {
  // It has so little memory that a large key document exhausts it.
  faults: { name: "fixture_jwt_faults", entry: "test/support/assembly/faults.ts", memoryMiB: 20 },
  arithmetic: { name: "fixture_arithmetic", entry: "test/support/assembly/arithmetic.ts" },
};

export async function buildVariant(name) {
  const buildDirectory = `${project.buildDirectory}/variants/${name}`;
  // What the faults show does not depend on the optimisers, which would double the suites' time.
  const options = name === "faults" ? { compile: { development: true } } : {};
  const variant = { ...project, ...VARIANTS[name], sql: [], c: [], buildDirectory };
  return build(variant, await installation(), options);
}

/** Makes another extension available on the shared cluster. */
export async function installExtension(built) {
  installFiles(built, (await sharedCluster()).tree);
}

export class Session extends sql.Session {
  verify(token, key, algorithm) {
    return this.row("SELECT * FROM jwt_verify($1, $2::text, $3)", token, key, algorithm);
  }

  /** With no `asOf`, the statement's time. A number is seconds since 1970. */
  validate(token, keys, policy = {}, asOf = null) {
    const time = typeof asOf === "number" ? "to_timestamp($4)" : "coalesce($4, now())";
    const query = `SELECT * FROM jwt_validate($1, $2::text, $3, ${time})`;
    return this.row(query, token, keys, policy, asOf);
  }
}

export async function newDatabase({ cluster, encoding = "UTF8", setUp } = {}) {
  cluster ??= await sharedCluster();
  const session = await Session.open(cluster, await sql.createDatabase(cluster, encoding));
  await session.rows(setUp ?? "CREATE EXTENSION pgjwt_wasm");
  return session;
}

/** A uvu suite whose tests get `{ db }`, a session on a new database. */
export function sqlSuite(name, open = newDatabase) {
  const test = sql.sessionSuite(name, open);
  const add = (title, body) => (skippedTitles.includes(title) ? test.skip : test)(title, body);
  return Object.assign(add, test);
}

/** Asserts that a jwt_result is a refusal, with nothing of the token's claims in it. */
export function assertRefused(result, error, detail = /./) {
  assert.equal([result.valid, result.error], [false, error], `${result.error}: ${result.detail}`);
  assert.match(result.detail, detail);
  assert.equal([result.claims, result.key_id, result.validity], [null, null, null]);
}

export function assertValid(result) {
  assert.equal([result.valid, result.error, result.detail], [true, null, null]);
}
