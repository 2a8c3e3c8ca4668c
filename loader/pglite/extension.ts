// The code of the package that is written for PGlite. It runs in browsers too.

import type { PgliteLine } from "./releases.ts";

export interface BundledLine extends PgliteLine {
  bundle: URL;
  /** The symbols that the bundle's library needs the server to export. */
  imports: string[];
}

/** The parts of PGlite that are used. Importing its types would tie this file to one release. */
interface Database {
  query<Row>(sql: string): Promise<{ rows: Row[] }>;
}

interface EmscriptenModule {
  FS: { readFile(path: string): Uint8Array };
  WASM_PREFIX: string;
  /** PGlite unpacks these before it starts the server. */
  pg_extensions: Record<string, Promise<Blob | null>>;
}

interface EmscriptenOptions {
  postRun?: ((module: EmscriptenModule) => void)[];
}

interface SetupResult {
  emscriptenOpts?: EmscriptenOptions;
  init?: () => Promise<void>;
}

interface Extension {
  name: string;
  setup(db: Database, options: EmscriptenOptions, isClient?: boolean): Promise<SetupResult>;
}

export function createExtension(name: string, lines: BundledLine[]): Extension {
  return {
    name,
    // A worker's client has no server of its own.
    setup: (db, options, isClient) =>
      Promise.resolve(isClient ? {} : setUp(name, lines, db, options)),
  };
}

function setUp(
  name: string,
  lines: BundledLine[],
  db: Database,
  options: EmscriptenOptions,
): SetupResult {
  let loading: Promise<Blob> | undefined;
  let lacking: string[] = [];
  // PGlite's `bundlePath` option will not do: it must be given before the PostgreSQL version is
  // known.
  const chooseBundle = (module: EmscriptenModule): void => {
    const major = majorOf(module);
    const line = lines.find((each) => each.major === major);
    if (!line) return;
    // PGlite would load the library anyway, and a call to a missing symbol would just give no rows.
    lacking = line.imports.filter((symbol) => !(`_${symbol}` in module));
    if (lacking.length > 0) return;
    loading = readBundle(line.bundle);
    module.pg_extensions[name] = loading.catch(() => null);
  };
  return {
    emscriptenOpts: { ...options, postRun: [...(options.postRun ?? []), chooseBundle] },
    init: async () => {
      const { rows } = await db.query<{ version: string }>("SELECT pg_catalog.version()");
      const release = requireSupported(name, lines, rows[0].version);
      if (!loading) {
        const what = lacking.join(", ") || "postgres.bki";
        throw new Error(`${name} does not run on ${release}, which lacks ${what}.`);
      }
      // PGlite itself would only log a failure, and go on.
      await loading;
    },
  };
}

/** The catalog's bootstrap file starts with "# PostgreSQL 18". */
function majorOf({ FS, WASM_PREFIX }: EmscriptenModule): number | undefined {
  try {
    const start = FS.readFile(`${WASM_PREFIX}/share/postgresql/postgres.bki`).subarray(0, 20);
    return Number(/\d+/.exec(new TextDecoder().decode(start)));
  } catch {
    return undefined;
  }
}

/** Throws unless this release of PGlite is supported. Gives the release's name. */
function requireSupported(name: string, lines: PgliteLine[], banner: string): string {
  const postgres = /^PostgreSQL (\d+)/.exec(banner)?.[1];
  const [, minor, patch] = /\(PGlite (\d+\.\d+)\.(\d+)/.exec(banner) ?? [];
  const isInLine = ({ oldest, major }: PgliteLine): boolean =>
    String(major) === postgres &&
    oldest.startsWith(`${minor}.`) &&
    Number(patch) >= Number(oldest.split(".")[2]);
  const found = minor ? `PGlite ${minor}.${patch}` : "this PGlite";
  if (lines.some(isInLine)) return found;
  const ranges = lines.map(({ oldest }) => `^${oldest}`).join(" or ");
  throw new Error(
    `${name} does not run on ${found} (PostgreSQL ${postgres}). Use @electric-sql/pglite ${ranges}.`,
  );
}

async function readBundle(url: URL): Promise<Blob> {
  const bytes = url.protocol === "file:" ? await readLocal(url) : await download(url);
  // If the web server sent Content-Encoding: gzip, the browser has already decompressed the file.
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return new Blob([bytes]);
  return new Response(
    new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")),
  ).blob();
}

async function readLocal(url: URL): Promise<Uint8Array<ArrayBuffer>> {
  // The name is in a variable, so that a bundler for browsers does not try to resolve it.
  const files = "node:fs/promises";
  const { readFile } = (await import(
    /* @vite-ignore */ /* webpackIgnore: true */ files
  )) as typeof import("node:fs/promises");
  return readFile(url);
}

async function download(url: URL): Promise<Uint8Array<ArrayBuffer>> {
  const response = await fetch(url);
  // A development server answers an unknown path with its index page.
  if (!response.ok || response.headers.get("content-type")?.startsWith("text/html")) {
    throw new Error(`${url.href} is not being served (status ${response.status}).`);
  }
  return new Uint8Array(await response.arrayBuffer());
}
