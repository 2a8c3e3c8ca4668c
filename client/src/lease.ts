// One connection, from the pool and back. Each transaction on it gets its own login, and a query
// outside any gets a transaction.

import type { EventEmitter } from "node:events";
import type pg from "pg";
import { type Credentials, logIn } from "./login.ts";
import { type Profile, profileOf } from "./profile.ts";
import { splitAtTransactions, type Statement } from "./statements.ts";
import { TokenError } from "./token-error.ts";

/** A stream that is still open this long after the release was abandoned. */
const STREAM_GRACE_MS = 1000;
const NO_SUCH_STATEMENT = "26000";

export type Stream = pg.Submittable &
  Partial<EventEmitter> & { handleError(error: unknown, connection: unknown): void };

export class Lease {
  readonly #credentials: Credentials;
  private profile!: Profile;
  /** An implicit transaction is ours, and lasts for one query. */
  private transaction: "none" | "implicit" | "explicit" = "none";
  private isLoggedIn = false;
  private isDirty = false;
  private isBroken = false;
  private isReleased = false;
  private isGone = false;
  private openStreams = 0;
  private queue: Promise<unknown> = Promise.resolve();

  private constructor(
    readonly client: pg.PoolClient,
    credentials: Credentials,
    private readonly isForOneQuery: boolean,
  ) {
    this.#credentials = credentials;
    client.on("error", this.markBroken);
  }

  static async take(
    pool: pg.Pool,
    credentials: Credentials,
    isForOneQuery: boolean,
  ): Promise<Lease> {
    const lease = new Lease(await pool.connect(), credentials, isForOneQuery);
    try {
      lease.profile = await profileOf(lease.client);
      return lease;
    } catch (error) {
      lease.release(true);
      throw error;
    }
  }

  query(config: pg.QueryConfig): Promise<unknown> {
    const statements = splitAtTransactions(config.text ?? "");
    // The server refuses several statements with parameters, and says so best.
    const isWhole = statements.length === 1 || config.name || config.values?.length;
    return this.enqueue(async () => {
      if (isWhole) return this.run(config, statements.length === 1 ? statements[0] : undefined);
      const results: unknown[] = [];
      for (const each of statements)
        results.push(await this.run({ ...config, text: each.text }, each));
      return results;
    });
  }

  /** For cursors and COPY streams, which talk to the connection themselves. */
  submit(stream: Stream): void {
    let hasStarted = false;
    this.openStreams++;
    this.enqueue(async () => {
      await this.requireLogin();
      hasStarted = true;
      await this.untilReady(() => this.client.query(stream));
    })
      .catch((error: unknown) => {
        if (!hasStarted) stream.handleError(error, this.client.connection);
        else if (stream.listenerCount?.("error")) stream.emit?.("error", error);
      })
      .finally(() => this.openStreams--);
  }

  /** The pool gets the connection back once it is clean, and otherwise closes it. */
  release(destroy?: Error | boolean): Promise<void> | void {
    if (this.isReleased) throw new Error("The client was already released to the pool.");
    this.isReleased = true;
    if (destroy) return this.giveBack(destroy);
    const timer = this.openStreams > 0 && setTimeout(() => this.giveBack(true), STREAM_GRACE_MS);
    return this.queue
      .then(() => this.clean())
      .catch(this.markBroken)
      .finally(() => {
        if (timer) clearTimeout(timer);
        this.giveBack(this.isBroken);
      });
  }

  private readonly markBroken = (): void => void (this.isBroken = true);

  private giveBack(destroy: Error | boolean): void {
    if (this.isGone) return;
    this.isGone = true;
    this.client.removeListener("error", this.markBroken);
    this.client.release(destroy);
  }

  /** Queries run in turn, so that none can slip in between another's BEGIN and its login. */
  private enqueue<T>(work: () => Promise<T>): Promise<T> {
    if (this.isReleased) return Promise.reject(new Error("The client was released to the pool."));
    const outcome = this.queue.then(async () => {
      try {
        const result = await work();
        if (this.transaction === "implicit") await this.end("COMMIT");
        return result;
      } catch (error) {
        // pg would go on believing that it has prepared the statement.
        if ((error as { code?: string }).code === NO_SUCH_STATEMENT) this.markBroken();
        if (this.transaction === "implicit") await this.end("ROLLBACK").catch(this.markBroken);
        throw TokenError.from(error) ?? error;
      }
    });
    this.queue = outcome.catch(() => {});
    return outcome;
  }

  private async run(config: pg.QueryConfig, statement?: Statement): Promise<unknown> {
    const kind = statement?.kind ?? "work";
    if (kind === "end" || kind === "chain") return this.end(statement!.text, kind === "chain");
    const needsNoLogin = kind === "setup" ? this.transaction !== "none" : kind !== "work";
    if (!needsNoLogin) await this.requireLogin();
    this.isDirty = true;
    const result = await this.client.query(config);
    if (kind === "begin") this.transaction = "explicit";
    return result;
  }

  private async requireLogin(): Promise<void> {
    if (this.isLoggedIn) return;
    const beginFirst = this.transaction === "none";
    if (beginFirst) this.transaction = "implicit";
    this.isDirty = true;
    await logIn(this.client, this.profile, this.#credentials, beginFirst);
    this.isLoggedIn = true;
  }

  private async end(statement: string, isChained = false): Promise<unknown> {
    const resets = !isChained && (this.isForOneQuery || this.profile.isBehindPooler);
    this.transaction = isChained ? "explicit" : "none";
    this.isLoggedIn = false;
    try {
      return await (resets ? this.endAndReset(statement) : this.client.query(statement));
    } catch (error) {
      // A COMMIT that fails has ended the transaction, but one that is misspelt has not.
      this.transaction = "none";
      await this.endAndReset("ROLLBACK").catch(this.markBroken);
      throw error;
    }
  }

  /** One message, because a pooler hands the server connection on as soon as it is idle. */
  private async endAndReset(statement: string): Promise<unknown> {
    let tag: string | undefined;
    const noteTag = ({ text }: { text: string }): void => void (tag ??= text);
    this.client.connection.on("commandComplete", noteTag);
    try {
      const results: unknown = await this.client.query(`${statement}\n;${this.profile.reset}`);
      this.isDirty = false;
      return (results as unknown[])[0];
    } catch (error) {
      if (tag !== "COMMIT" && tag !== "ROLLBACK" && tag !== "PREPARE TRANSACTION") throw error;
      // Only the reset failed. The caller must not take its transaction for lost.
      this.markBroken();
      return { command: tag.split(" ")[0], rowCount: null, oid: null, rows: [], fields: [] };
    } finally {
      this.client.connection.removeListener("commandComplete", noteTag);
    }
  }

  private async clean(): Promise<void> {
    if (this.isBroken) return;
    if (this.transaction !== "none") await this.endAndReset("ROLLBACK");
    else if (this.isDirty) await this.client.query(this.profile.reset);
  }

  private untilReady(start: () => void): Promise<void> {
    const { connection } = this.client;
    return new Promise((resolve) => {
      const finish = (): void => {
        connection.removeListener("readyForQuery", finish).removeListener("end", finish);
        resolve();
      };
      connection.on("readyForQuery", finish).on("end", finish);
      start();
    });
  }
}
