// Tracks a connection's state from the server's protocol messages, and sends statements ahead of a
// query without pg seeing their replies.

import type pg from "pg";

/** Idle, in a transaction, or in a failed one. */
export type Status = "I" | "T" | "E";

/** What pg takes for a query: its own Query, a cursor or a COPY stream. */
export interface Submittable extends pg.Submittable {
  handleError(error: unknown, connection: pg.Connection): void;
}

export interface Statement {
  text: string;
  values?: string[];
}

export interface WireListener {
  onReady(): void;
  /**
   * Gives the error to report to the query. `isAhead` says that the error came from a statement
   * sent ahead of the query.
   */
  onError(error: Error, isAhead: boolean): Error;
}

const wires = new WeakMap<pg.Connection, Wire>();

export class Wire {
  status: Status = "I";
  /** The server ends a request whenever it reports that it is idle. */
  isInRequest = false;
  listener: WireListener | undefined;
  /**
   * How many replies to the statements sent ahead are still due, and any query that waits for them.
   */
  private ahead: { replies: number; sendQuery?: () => unknown } | undefined;

  static of({ connection }: pg.PoolClient): Wire {
    return wires.get(connection) ?? new Wire(connection);
  }

  private constructor(private readonly connection: pg.Connection) {
    wires.set(connection, this);
    const emit = connection.emit.bind(connection);
    connection.emit = (event: string, ...args: unknown[]): boolean => {
      if (event === "errorMessage") return emit(event, this.noteError(args[0] as Error));
      if (event === "readyForQuery") this.noteReady(args[0] as { status: Status });
      return (this.ahead !== undefined && this.takeReply(event, args[0])) || emit(event, ...args);
    };
    // Closing a cursor waits for readyForQuery, so fake that event once the connection has ended.
    const wake = (): void => void setImmediate(emit, "readyForQuery");
    connection.once("end", () => {
      wake();
      connection.on("newListener", (event) => event === "readyForQuery" && wake());
    });
  }

  /**
   * pg rejects some queries without sending them. A Sync makes the server send ReadyForQuery all
   * the same, so that they end like any other query.
   */
  send(sendQuery: () => unknown): void {
    const refusal = sendQuery();
    if (!(refusal instanceof Error)) return;
    this.connection.sync();
    process.nextTick(() => this.connection.emit("errorMessage", refusal));
  }

  /**
   * Sends the statements and then the query, with no Sync in between. So a pooler keeps them on one
   * server connection, and the query never runs if a statement fails. A query that ends in a Sync
   * shares the statements' round trip. Any other query waits for their replies.
   */
  sendAhead(statements: Statement[], sendQuery: () => unknown, endsInSync: boolean): void {
    const { connection } = this;
    connection.stream.cork?.();
    for (const { text, values } of statements) {
      connection.parse({ name: "", text, types: [] }, true);
      connection.bind({ values }, true);
      connection.execute({}, true);
    }
    // Two replies are counted for each statement: ParseComplete and CommandComplete.
    const replies = 2 * statements.length;
    if (endsInSync) {
      this.ahead = { replies };
      this.send(sendQuery);
    } else {
      this.ahead = { replies: replies + 1, sendQuery };
      // PGlite would end the request at a Flush outside a transaction. An empty Parse opens one.
      connection.parse({ name: "", text: "", types: [] }, true);
      connection.flush();
    }
    connection.stream.uncork?.();
  }

  /** Gives true for a reply that pg must not see. */
  private takeReply(event: string, reply: unknown): boolean {
    if (event === "notice") hideContext(reply);
    if (event === "bindComplete" || event === "dataRow") return true;
    if (event !== "parseComplete" && event !== "commandComplete") return false;
    const { sendQuery } = this.ahead!;
    if (--this.ahead!.replies > 0) return true;
    this.ahead = undefined;
    this.isInRequest = true;
    if (sendQuery) this.send(sendQuery);
    return true;
  }

  private noteError(error: Error): Error {
    const isAhead = this.ahead !== undefined && "severity" in error;
    if (isAhead) {
      hideContext(error);
      if (this.ahead!.sendQuery) this.connection.sync();
      this.ahead = undefined;
    }
    return this.listener?.onError(error, isAhead) ?? error;
  }

  private noteReady({ status }: { status: Status }): void {
    this.status = status;
    if (status === "I") this.isInRequest = false;
    this.listener?.onReady();
  }
}

/** Under log_parameter_max_length_on_error, a message's context quotes the parameters. */
function hideContext(message: unknown): void {
  (message as { where?: string }).where = undefined;
}
