// A user's database that has pgjwt_wasm, as an administrator's command may safely talk to it.

import pLimit from "p-limit";
import pg from "pg";
import { messageOf, progress, UserError } from "../../loader/system/report.ts";
import { connect, connectionAttempts } from "./connect.ts";
import { readParameters } from "./parameters.ts";

export const DEFAULT_TIMEOUT = 10;
const WARNING = "01000";
const MAX_CONNECTIONS = 4;
const STATEMENT_SECONDS = 30;
/** For a server that has gone silent. One that can answer has enforced its own limits by then. */
const GRACE_SECONDS = 10;
/** Neither PostgreSQL nor Node can set a timer past about 24 days. */
const MAX_SECONDS = 2_000_000;

export type Query = <Row>(sql: string, values?: unknown[]) => Promise<Row[]>;

/** The COMMIT got no answer. After any other error, nothing was changed. */
export class UnknownOutcome extends UserError {}

export class Database {
  /** The extension's schema, quoted. */
  schema = "";
  /** The version of the extension's SQL. */
  version = "";
  /** Each is printed once, however long the command runs. */
  private readonly warnings = new Set<string>();
  private readonly limit = pLimit(MAX_CONNECTIONS);

  private constructor(
    private readonly attempts: pg.ClientConfig[],
    private readonly lockSeconds: number,
  ) {}

  /** With no URL, the usual PG* variables apply. */
  static async open(url: string | undefined, lockSeconds = DEFAULT_TIMEOUT): Promise<Database> {
    const attempts = connectionAttempts(readParameters(url));
    const database = new Database(attempts, Math.min(lockSeconds, MAX_SECONDS));
    const [extension] = await database
      .query<{ schema: string; version: string }>(
        `SELECT extnamespace::regnamespace::text AS schema, extversion AS version
         FROM pg_extension WHERE extname = 'pgjwt_wasm'`,
      )
      .catch((error: unknown) => {
        throw new UserError(
          `${messageOf(error)}. Set --database-url, or PGHOST, PGUSER and PGDATABASE.`,
        );
      });
    if (!extension) {
      throw new UserError("This database lacks the extension. Run: CREATE EXTENSION pgjwt_wasm;");
    }
    return Object.assign(database, extension);
  }

  query<Row>(sql: string, values?: unknown[]): Promise<Row[]> {
    return this.transaction((query) => query<Row>(sql, values));
  }

  /**
   * Names resolve in pg_catalog alone. Give each argument of our own functions its exact type, so
   * that no look-alike in their schema fits better. The settings are local, to suit any pooler, and
   * the COMMIT is explicit, so work that we have given up on can never take effect later.
   */
  transaction<T>(work: (query: Query) => Promise<T>): Promise<T> {
    return this.limit(() => this.onNewConnection(work));
  }

  private async onNewConnection<T>(work: (query: Query) => Promise<T>): Promise<T> {
    const seconds = Math.max(STATEMENT_SECONDS, this.lockSeconds);
    const patience = (seconds + GRACE_SECONDS) * 1000;
    const client = await connect(
      this.attempts.map((attempt) => ({ ...attempt, query_timeout: patience })),
    );
    client.on("notice", ({ code, message, detail }) => {
      const warning = [message, detail].filter(Boolean).join(". ");
      if (code !== WARNING || this.warnings.has(warning)) return;
      this.warnings.add(warning);
      progress(`Warning: ${warning}`);
    });
    try {
      await client.query(`BEGIN ISOLATION LEVEL READ COMMITTED;
        SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL DateStyle = ISO; SET LOCAL jit = off;
        SET LOCAL lock_timeout = '${this.lockSeconds}s'; SET LOCAL statement_timeout = '${seconds}s';
        SET LOCAL idle_in_transaction_session_timeout = '${seconds}s'`);
      const result = await work(async (sql, values) => (await client.query(sql, values)).rows);
      await client.query("COMMIT").catch((error: unknown) => {
        if (error instanceof pg.DatabaseError && error.severity === "ERROR") throw error;
        throw new UnknownOutcome(`the commit may or may not have happened: ${messageOf(error)}`);
      });
      return result;
    } finally {
      // A silent server would never acknowledge the end.
      const giveUp = setTimeout(() => client.connection.stream.destroy(), GRACE_SECONDS * 1000);
      await client.end();
      clearTimeout(giveUp);
    }
  }
}
