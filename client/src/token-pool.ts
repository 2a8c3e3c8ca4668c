// Implements pg's Pool and PoolClient interfaces on top of leases.

import pg from "pg";
import { type Credentials, Lease } from "./lease.ts";
import type { Submittable } from "./wire.ts";

type Callback = (error: unknown, ...results: unknown[]) => void;

/**
 * Must extend pg.Pool, because Prisma recognises a pool by instanceof. Must have "Pool" in its
 * name, because Drizzle looks for that word.
 */
export class TokenPool extends pg.Pool {
  readonly #shared: pg.Pool;
  readonly #credentials: Credentials;

  constructor(pool: pg.Pool, credentials: Credentials) {
    super();
    // Wrapping a TokenPool again replaces its token.
    this.#shared = #shared in pool ? pool.#shared : pool;
    this.#credentials = credentials;
    for (const name of [
      "options",
      "totalCount",
      "idleCount",
      "waitingCount",
      "expiredCount",
    ] as const) {
      Object.defineProperty(this, name, { get: () => this.#shared[name] });
    }
  }

  override connect(callback?: unknown): never {
    const connecting = this.#lease(false).then(leasedClient);
    if (typeof callback !== "function") return connecting as never;
    connecting.then(
      (client) => process.nextTick(callback, undefined, client, client.release),
      (error: unknown) => process.nextTick(callback, error, undefined, () => {}),
    );
    return undefined as never;
  }

  override query(...args: unknown[]): never {
    if (isStream(args[0]))
      throw new TypeError("A cursor or a stream needs a client, from connect().");
    return callQuery(args, async (config) => {
      const lease = await this.#lease(true);
      return lease.query(config).finally(() => lease.release());
    }) as never;
  }

  /** Ends this view alone. Other tokens go on using the shared pool. */
  override end(callback?: Callback): never {
    Object.assign(this, { ending: true, ended: true });
    return settle(Promise.resolve(), callback) as never;
  }

  async #lease(isForOneQuery: boolean): Promise<Lease> {
    if (this.ending) throw new Error("Cannot use a pool after calling end on the pool");
    return Lease.take(this.#shared, this.#credentials, isForOneQuery);
  }
}

/** pg reuses one client object for every borrower, so the lease's methods go on a proxy. */
function leasedClient(lease: Lease): pg.PoolClient {
  const own: Record<string | symbol, unknown> = Object.assign(Object.create(null) as object, {
    release: (destroy?: Error | boolean) => void lease.release(destroy),
    query(...args: unknown[]): unknown {
      const [stream, ...rest] = args;
      if (!isStream(stream)) return callQuery(args, (config) => lease.query(config));
      const callback = rest.find((each) => typeof each === "function");
      lease.submit(callback ? Object.assign(stream, { callback }) : stream);
      return stream;
    },
  });
  return new Proxy(lease.client, {
    get(client, name, proxy): unknown {
      const value: unknown = own[name] ?? Reflect.get(client, name);
      if (name in own || name === "constructor" || typeof value !== "function") return value;
      return (...args: unknown[]): unknown => {
        const result: unknown = Reflect.apply(value, client, args);
        return result === client ? proxy : result;
      };
    },
  });
}

function isStream(query: unknown): query is Submittable {
  return typeof (query as Partial<Submittable> | undefined)?.submit === "function";
}

/** Takes each of pg's ways to pass the text, the values and a callback. */
function callQuery(args: unknown[], run: (config: pg.QueryConfig) => Promise<unknown>): unknown {
  const [query, values] = args;
  if (query === undefined || query === null) throw new TypeError("The query is missing.");
  const given = (typeof query === "string" ? { text: query } : query) as pg.QueryConfig;
  // In a tagged template's query, `text` and `name` may be getters, which spreading would miss.
  const { callback, ...config } = {
    callback: undefined,
    ...given,
    text: given.text,
    name: given.name,
  };
  config.values = values && typeof values !== "function" ? (values as unknown[]) : given.values;
  const chosen = args.slice(1).find((each) => typeof each === "function") ?? callback;
  return settle(run(config), chosen as Callback | undefined);
}

/** As in pg, an error thrown by the callback is an uncaught exception, not a rejected promise. */
function settle(outcome: Promise<unknown>, callback?: Callback): unknown {
  if (!callback) return outcome;
  outcome.then(
    (result) => process.nextTick(callback, undefined, result),
    (error: unknown) => process.nextTick(callback, error),
  );
  return undefined;
}
