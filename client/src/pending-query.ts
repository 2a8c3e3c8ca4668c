// One query or stream, from when the application hands it over until the server is ready again.

import type { EventEmitter } from "node:events";
import pg from "pg";
import type { Submittable } from "./wire.ts";

type Query = Submittable &
  Partial<EventEmitter> & {
    query_timeout?: number;
    callback?: unknown;
    readableEnded?: boolean;
    /** Only cursors have this method. */
    close?(...args: unknown[]): unknown;
  };

export class PendingQuery {
  /** pg has made this its active query. The query itself may still be waiting for its login. */
  isActive = false;
  /** The query has failed or closed already, so `fail` must not report another error to it. */
  hasFailed = false;
  /** The query failed in the client, so the server's reply may come late or never. */
  hasFailedLocally = false;
  private isStarted = false;
  private isSubmitted = false;
  private isFinished = false;
  private readonly timer: NodeJS.Timeout | undefined;

  /**
   * `onFailure` is called on a timeout or an early close, and is told whether later queries can
   * still run safely.
   */
  constructor(
    private readonly client: pg.PoolClient,
    readonly query: Query,
    readonly needsRequest: boolean,
    private readonly onFailure: (error: Error, canContinue: boolean) => void,
  ) {
    // pg's own timer would not count the time spent waiting for earlier queries.
    const { connectionParameters } = client as { connectionParameters?: pg.ClientConfig };
    const timeout = query.query_timeout || connectionParameters?.query_timeout;
    if (timeout) this.timer = setTimeout(() => this.timeOut(), timeout);

    // A stream that closes early, or a cursor that is closed before it is sent, would leave the
    // server waiting for a client that no longer listens.
    query.once?.("close", () => this.onEarlyClose());
    const { close } = query;
    if (!close) return;
    query.close = (...args): unknown => {
      if (!this.isSubmitted) this.onEarlyClose();
      return close.apply(query, args);
    };
  }

  /** `send` runs when pg is ready, and must call its argument to write the query itself. */
  start(send: (sendQuery: () => unknown) => void): void {
    if (this.isStarted) return;
    this.isStarted = true;
    const { query } = this;
    const { submit } = query;
    query.submit = (connection): void => {
      query.submit = submit;
      this.isActive = true;
      send(() => {
        this.isSubmitted = true;
        return query.submit(connection);
      });
    };
    this.client.query(query);
  }

  finish(): void {
    this.isFinished = true;
    clearTimeout(this.timer);
  }

  fail(error: Error): void {
    const { query, hasFailed } = this;
    const { handleError } = query;
    this.hasFailed = true;
    this.finish();
    // Keep pg from reporting a second error to the query.
    query.handleError = (): void => {};
    if (hasFailed) return;
    process.nextTick(() => {
      handleError.call(query, error, this.client.connection);
      if (query.callback) query.callback = (): void => {};
    });
  }

  /**
   * A plain query that has been sent runs to its end on the server, so later queries can follow. An
   * unsent query might be a ROLLBACK, so later queries must not run without it.
   */
  private timeOut(): void {
    const error = new Error("Query read timeout");
    this.hasFailedLocally = true;
    this.fail(error);
    this.onFailure(error, this.isSubmitted && this.query instanceof pg.Query);
  }

  private onEarlyClose(): void {
    // A COPY ends with its data, and the server's last reply may come later.
    if (this.isFinished || this.hasFailed || this.query.readableEnded) return;
    this.hasFailed = true;
    this.onFailure(new Error("A stream was closed before the server had finished with it."), false);
  }
}
