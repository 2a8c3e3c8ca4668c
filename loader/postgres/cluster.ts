// A private cluster. It listens only on a Unix socket in a folder that no other user can enter.

import { spawn } from "node:child_process";
import {
  closeSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  renameSync,
} from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { type Cleanup, cleanUpOnExit, remove, sleepSync } from "../system/cleanup.ts";
import { toolHome } from "../system/home.ts";
import { runInForeground } from "../system/programs.ts";
import { UserError } from "../system/report.ts";
import {
  copyEmptyDataDirectory,
  initdb,
  SUPERUSER,
  throwawayFolder,
  withoutPostgresVariables,
} from "./data-directory.ts";
import { installCommand } from "./install-hints.ts";
import { hasServer, type Installation } from "./installation.ts";
import { layOutPrivateTree, type PrivateTree, privateTreeAt } from "./private-tree.ts";
import { giveToServerUser, serverUser } from "./server-user.ts";

const PORT = 5432;
/** A socket's whole path must fit in about 100 bytes. */
const MAX_SOCKET_FOLDER_BYTES = 80;
const SPARE_SOCKET_PREFIX = "/tmp/pgjwt-wasm-socket-";
const TIMEOUT_MS = 60_000;

interface Postmaster {
  pid: number;
  port: number;
  socketFolder: string;
  isReady: boolean;
}

export class Cluster {
  readonly tree: PrivateTree;
  /** The server's user owns this folder, with the data and the socket in it, and nothing else. */
  readonly serverFolder: string;
  readonly dataDirectory: string;
  readonly logFile: string;
  private stopOnExit?: Cleanup;

  private constructor(
    readonly folder: string,
    readonly installation: Installation,
    private readonly removal?: Cleanup,
  ) {
    this.tree = privateTreeAt(join(folder, "tree"), installation);
    this.serverFolder = join(folder, "server");
    this.dataDirectory = join(this.serverFolder, "data");
    this.logFile = join(folder, "server.log");
  }

  /** The cluster that stays from one command to the next. */
  static lasting(installation: Installation): Cluster {
    return new Cluster(join(toolHome(), "clusters", String(installation.major)), installation);
  }

  /** A cluster that is gone when this process ends. */
  static throwaway(installation: Installation): Cluster {
    const { path, cleanup } = throwawayFolder();
    return new Cluster(path, installation, cleanup);
  }

  get isRunning(): boolean {
    return this.postmaster() !== undefined;
  }

  get socketFolder(): string {
    return this.runningPostmaster().socketFolder;
  }

  /** Lays out the folders, so that files can be installed into `tree`. */
  prepare(): void {
    const { installation } = this;
    if (!hasServer(installation)) {
      const command = installCommand("server", installation.major);
      throw new UserError(`${installation.bindir} has no server program:\n  ${command}`);
    }
    layOutPrivateTree(join(this.folder, "tree"), installation);
    mkdirSync(this.serverFolder, { recursive: true, mode: 0o700 });
    giveToServerUser(this.serverFolder);
  }

  /** Starts the server if need be. It stops when this process ends, unless `keepRunning` is called. */
  async start(settings: Record<string, string> = {}, env: NodeJS.ProcessEnv = {}): Promise<void> {
    if (this.isRunning) return;
    this.prepare();
    if (!existsSync(this.dataDirectory)) await this.initialize();

    const isShort = Buffer.byteLength(this.serverFolder) <= MAX_SOCKET_FOLDER_BYTES;
    const socketFolder = isShort ? this.serverFolder : mkdtempSync(SPARE_SOCKET_PREFIX);
    giveToServerUser(socketFolder);
    const args = Object.entries({
      listen_addresses: "",
      port: PORT,
      unix_socket_directories: `"${socketFolder.replaceAll('"', '""')}"`,
      fsync: this.removal ? "off" : "on",
      ...settings,
    }).flatMap(([name, value]) => ["-c", `${name}=${value}`]);

    const log = openSync(this.logFile, "a", 0o600);
    // In a session of its own, the server does not hear a Ctrl-C that is meant for psql.
    const server = spawn(this.tree.postgres, ["-D", this.dataDirectory, ...args], {
      ...serverUser(),
      cwd: "/",
      env: { ...withoutPostgresVariables(), ...env },
      detached: true,
      stdio: ["ignore", log, log],
    });
    closeSync(log);
    server.unref();
    let failure: string | undefined;
    server.on("error", (error) => (failure = error.message));
    this.stopOnExit = cleanUpOnExit(() => {
      if (!this.postmaster()) server.kill("SIGQUIT");
      this.stop();
    });

    for (const deadline = Date.now() + TIMEOUT_MS; !this.postmaster()?.isReady; await sleep(20)) {
      const hasExited = server.exitCode !== null || server.signalCode !== null;
      if (hasExited) failure ??= readFileSync(this.logFile, "utf8").slice(-2000);
      if (failure !== undefined) throw new UserError(`The server did not start:\n${failure}`);
      if (Date.now() > deadline)
        throw new UserError(`The server is not ready. See ${this.logFile}.`);
    }
  }

  keepRunning(): void {
    this.stopOnExit?.cancel();
  }

  /** Synchronous, so that it can run as the process exits. */
  stop(): void {
    this.stopOnExit?.cancel();
    const postmaster = this.postmaster();
    if (!postmaster) return;
    // SIGINT asks for a fast shutdown, and SIGQUIT for one that saves nothing.
    process.kill(postmaster.pid, this.removal ? "SIGQUIT" : "SIGINT");
    for (const deadline = Date.now() + TIMEOUT_MS; this.postmaster(); sleepSync(20)) {
      if (Date.now() > deadline)
        throw new UserError(`The server did not stop. See ${this.logFile}.`);
    }
    if (postmaster.socketFolder.startsWith(SPARE_SOCKET_PREFIX)) remove(postmaster.socketFolder);
  }

  /** Stops the server, and deletes a throwaway cluster's files. */
  dispose(): void {
    this.stop();
    this.removal?.run();
  }

  clientConfig(database = "postgres", user = SUPERUSER): pg.ClientConfig {
    const { socketFolder: host, port } = this.runningPostmaster();
    // `ssl` and `options` keep the caller's PGSSLMODE and PGOPTIONS out.
    return { host, port, user, database, ssl: false, options: " " };
  }

  async connect(database?: string, user?: string): Promise<pg.Client> {
    const client = new pg.Client(this.clientConfig(database, user));
    // A lost connection also fails the query that is waiting on it.
    client.on("error", () => {});
    await client.connect();
    return client;
  }

  /** Runs statements on a connection of their own, and gives the rows. */
  query<Row>(sql: string, values: unknown[] = [], database?: string): Promise<Row[]> {
    return this.queryAfter("", sql, values, database);
  }

  /** Like `query`, with a search_path in which no name can resolve to another role's object. */
  queryCatalog<Row>(sql: string, values: unknown[] = [], database?: string): Promise<Row[]> {
    return this.queryAfter("SET search_path = pg_catalog, pg_temp", sql, values, database);
  }

  async hasDatabase(name: string): Promise<boolean> {
    const sql = "SELECT FROM pg_database WHERE datname = $1";
    return (await this.queryCatalog(sql, [name])).length > 0;
  }

  async ensureDatabase(name: string): Promise<void> {
    if (!(await this.hasDatabase(name)))
      await this.query(`CREATE DATABASE ${pg.escapeIdentifier(name)}`);
  }

  /** An environment in which any client reaches this cluster, and no other. */
  environment(database = "postgres"): NodeJS.ProcessEnv {
    return {
      ...withoutPostgresVariables(),
      PGHOST: this.socketFolder,
      PGPORT: String(this.runningPostmaster().port),
      PGUSER: SUPERUSER,
      PGDATABASE: database,
    };
  }

  /** Gives psql's exit code. At its prompt, Ctrl-C is for psql to handle. */
  async psql(database: string, args: string[] = [], script?: string): Promise<number> {
    const ignore = (): void => {};
    const hasCommand = script !== undefined || args.some((arg) => arg.startsWith("--command"));
    if (!hasCommand && process.stdin.isTTY) process.on("SIGINT", ignore);
    const options = { env: this.environment(database), extendEnv: false, input: script };
    const code = await runInForeground(join(this.installation.bindir, "psql"), args, options);
    process.off("SIGINT", ignore);
    return code;
  }

  private async queryAfter<Row>(
    setUp: string,
    sql: string,
    values: unknown[],
    database?: string,
  ): Promise<Row[]> {
    const client = await this.connect(database);
    try {
      if (setUp) await client.query(setUp);
      return (await client.query(sql, values)).rows as Row[];
    } finally {
      await client.end();
    }
  }

  private async initialize(): Promise<void> {
    const partial = `${this.dataDirectory}.partial`;
    remove(partial);
    const cleanup = cleanUpOnExit(() => remove(partial));
    await (this.removal ? copyEmptyDataDirectory : initdb)(this.installation, partial);
    renameSync(partial, this.dataDirectory);
    cleanup.cancel();
  }

  private runningPostmaster(): Postmaster {
    const postmaster = this.postmaster();
    if (!postmaster) throw new UserError('The cluster is not running. Use "pgjwt-wasm start".');
    return postmaster;
  }

  private postmaster(): Postmaster | undefined {
    try {
      const lines = readFileSync(join(this.dataDirectory, "postmaster.pid"), "utf8").split("\n");
      const pid = Number(lines[0]);
      const isReady = /^(ready|standby)/.test(lines[7] ?? "");
      // After a crash or a reboot the file stays, and its number may be another program's.
      if (!(pid > 0) || (isReady && !isPostgres(pid))) return undefined;
      process.kill(pid, 0);
      return { pid, port: Number(lines[3]), socketFolder: lines[4] ?? "", isReady };
    } catch {
      return undefined;
    }
  }
}

function isPostgres(pid: number): boolean {
  if (!existsSync("/proc/self")) return true;
  return readFileSync(`/proc/${pid}/cmdline`, "utf8").includes("postgres");
}
