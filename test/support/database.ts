// Real servers for the SQL suites. One cluster is shared, and each suite has its own database.

import { suite } from "uvu";
import * as assert from "uvu/assert";
import { build } from "../../loader/compile/build.ts";
import { installFiles } from "../../loader/postgres/install.ts";
import { selectInstallation } from "../../loader/postgres/installation.ts";
import { startThrowawayCluster } from "../../loader/postgres/throwaway.ts";
import { loadProject, TOOL_ROOT } from "../../loader/project.ts";

export function once(make) {
  let made;
  return () => (made ??= make());
}

export const project = loadProject(TOOL_ROOT);
export const installation = once(() => selectInstallation());
export const extensionBuild = once(async () => build(project, await installation()));

let substitute;
let skippedTitles = [];

/** Runs the suites on something other than a server, but for the tests with these titles. */
export function substituteCluster(cluster, titles) {
  [substitute, skippedTitles] = [cluster, titles];
}

export async function startCluster(env = {}, settings = {}) {
  assert.not(substitute, "This test needs a server.");
  return startThrowawayCluster([await extensionBuild()], { jit: "off", ...settings }, env);
}

export const sharedCluster = once(async () => substitute ?? startCluster());

/** A cluster that runs the module's portable build whatever the processor. */
export const portableCluster = once(
  async () => substitute ?? startCluster({ PGJWT_WASM_CPU: "portable" }),
);

/** Fixtures that are made of pgjwt_wasm's own code. */
const VARIANTS = {
  // It has so little memory that a large key document exhausts it.
  "jwt-faults": {
    name: "fixture_jwt_faults",
    entry: "test/host/fixtures/jwt-faults/assembly/index.ts",
    memoryMiB: 20,
  },
  arithmetic: { name: "fixture_arithmetic", entry: "test/support/assembly/arithmetic.ts" },
};

export function fixtureProject(name) {
  if (name === "arena") {
    const entry = "assembly/nesting.ts";
    return { ...fixtureProject("queries"), name: "fixture_arena", entry, memory: "arena" };
  }
  if (name in VARIANTS) return { ...project, ...VARIANTS[name], sql: [], c: [] };
  return loadProject(`${project.root}/test/host/fixtures/${name}`);
}

/** What these show does not depend on the optimisers, which would double the time of their suites. */
const UNOPTIMISED = ["arena", "hostile", "jwt-faults", "server"];

export async function buildFixture(name, options) {
  options ??= UNOPTIMISED.includes(name) ? { compile: { development: true } } : {};
  const buildDirectory = `${project.buildDirectory}/fixtures/${name}`;
  return build({ ...fixtureProject(name), buildDirectory }, await installation(), options);
}

/** Builds another extension, and makes it available on the shared cluster. */
export async function installFixture(name) {
  installFiles(await buildFixture(name), (await sharedCluster()).tree);
}

export class Session {
  notices = [];

  constructor(cluster, database, client) {
    Object.assign(this, { cluster, database, client });
    client.on("notice", (notice) => this.notices.push(notice));
  }

  static async open(cluster, database, user) {
    return new Session(cluster, database, await cluster.connect(database, user));
  }

  /** Runs `work` on another connection to the same database. */
  async another(work, user) {
    const session = await Session.open(this.cluster, this.database, user);
    try {
      return await work(session);
    } finally {
      await session.close();
    }
  }

  async rows(sql, ...values) {
    return [await this.client.query(sql, values)].flat().at(-1).rows;
  }

  async row(sql, ...values) {
    const rows = await this.rows(sql, ...values);
    assert.is(rows.length, 1, `${sql} gave ${rows.length} rows`);
    return rows[0];
  }

  async value(sql, ...values) {
    return Object.values(await this.row(sql, ...values))[0];
  }

  async column(sql, ...values) {
    return (await this.rows(sql, ...values)).map((row) => Object.values(row)[0]);
  }

  /** Asserts the SQLSTATE, and that the message or its detail matches. Gives the error. */
  async fails(code, pattern, sql, ...values) {
    const error = await this.rows(sql, ...values).then(
      () => assert.unreachable(`${sql} did not fail with ${code} ${pattern}`),
      (failure) => failure,
    );
    assert.is(error.code, code, `${sql} failed with ${error.code}: ${error.message}`);
    assert.match(`${error.message} ${error.detail ?? ""}`, pattern);
    return error;
  }

  verify(token, key, algorithm) {
    return this.row("SELECT * FROM jwt_verify($1, $2::text, $3)", token, key, algorithm);
  }

  /** With no `asOf`, the statement's time. A number is seconds since 1970. */
  validate(token, keys, policy = {}, asOf = null) {
    const time = typeof asOf === "number" ? "to_timestamp($4)" : "coalesce($4, now())";
    const sql = `SELECT * FROM jwt_validate($1, $2::text, $3, ${time})`;
    return this.row(sql, token, keys, policy, asOf);
  }

  close() {
    return this.client.end();
  }
}

let databaseCount = 0;

export async function newDatabase({ cluster, encoding = "UTF8", setUp } = {}) {
  cluster ??= await sharedCluster();
  const name = `test_${++databaseCount}`;
  if (cluster === substitute) await cluster.createDatabase(name, encoding);
  else await cluster.query(`CREATE DATABASE ${name} TEMPLATE template0 ENCODING '${encoding}'`);
  const session = await Session.open(cluster, name);
  await session.rows(setUp ?? "CREATE EXTENSION pgjwt_wasm");
  return session;
}

/** A uvu suite whose tests get `{ db }`, a session on a new database. */
export function sqlSuite(name, open = newDatabase) {
  const test = suite(name);
  test.before(async (context) => {
    // uvu would drop the error.
    context.db = await open().catch((error) => {
      console.error(error);
      process.exit(1);
    });
  });
  test.after(({ db }) => db.close());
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

/** Waits for something that another process does. */
export async function eventually(what, condition) {
  for (const deadline = Date.now() + 60_000; !(await condition());) {
    assert.ok(Date.now() < deadline, `gave up waiting until ${what}`);
    await new Promise((resolve) => setTimeout(resolve, 25));
  }
}

/** A suite whose database has a fixture's extension. */
export function fixtureSuite(title, name) {
  return sqlSuite(title, async () => {
    await installFixture(name);
    return newDatabase({ setUp: `CREATE EXTENSION fixture_${name}` });
  });
}
