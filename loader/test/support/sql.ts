// Sessions on real servers, for the suites of any extension.

import { join } from "node:path";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { selectInstallation } from "../../postgres/installation.ts";
import { run } from "../../system/programs.ts";

export function once(make) {
  let made;
  return () => (made ??= make());
}

/** Waits for something that another process does. */
export async function eventually(what, condition) {
  for (const deadline = Date.now() + 60_000; !(await condition());) {
    assert.ok(Date.now() < deadline, `gave up waiting until ${what}`);
    await new Promise((resolve) => setTimeout(resolve, 25));
  }
}

export const installation = once(() => selectInstallation());

/** Tests leave jit at its default, but the copy of PostgreSQL 13 cannot load its LLVM. */
export const usableJit = ({ major }) => (major === 13 ? { jit: "off" } : {});

export const IN_WORKERS = `SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
  SET min_parallel_table_scan_size = 0; SET parallel_leader_participation = off`;

export class Session {
  notices = [];

  constructor(cluster, database, client) {
    Object.assign(this, { cluster, database, client });
    client.on("notice", (notice) => this.notices.push(notice));
  }

  static async open(cluster, database, user) {
    return new this(cluster, database, await cluster.connect(database, user));
  }

  /** Runs `work` on another connection to the same database. */
  async another(work, user) {
    const session = await this.constructor.open(this.cluster, this.database, user);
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

  close() {
    return this.client.end();
  }
}

let databaseCount = 0;

/** Gives its name. */
export async function createDatabase(cluster, encoding) {
  const name = `test_${++databaseCount}`;
  if (cluster.createDatabase) await cluster.createDatabase(name, encoding);
  else await cluster.query(`CREATE DATABASE ${name} TEMPLATE template0 ENCODING '${encoding}'`);
  return name;
}

/** A uvu suite whose tests get `{ db }`, the session that `open` gives. */
export function sessionSuite(name, open) {
  const test = suite(name);
  test.before(async (context) => {
    // uvu would drop the error.
    context.db = await open().catch((error) => {
      console.error(error);
      process.exit(1);
    });
  });
  test.after(({ db }) => db.close());
  return test;
}

export function runClient(db, program, args, options = {}) {
  const env = db.cluster.environment(db.database);
  return run(join(db.cluster.installation.bindir, program), args, {
    env,
    extendEnv: false,
    cwd: "/",
    ...options,
  });
}
