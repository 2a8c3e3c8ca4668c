// Writes the file by which the server judges a token before its connection has a database.

import { randomBytes } from "node:crypto";
import {
  closeSync,
  fchmodSync,
  fchownSync,
  fsyncSync,
  lstatSync,
  openSync,
  readFileSync,
  renameSync,
  type Stats,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import pLimit from "p-limit";
import { TOOL_ROOT } from "../../loader/project.ts";
import { cleanUpOnExit, remove } from "../../loader/system/cleanup.ts";
import { isRoot } from "../../loader/system/home.ts";
import { messageOf, UserError } from "../../loader/system/report.ts";
import type { Database } from "../database/database.ts";

const MODE = 0o600;
const RULES = readFileSync(join(TOOL_ROOT, "sql/trust-file.sql"), "utf8");

interface Exported {
  text: string;
  issuers: string[];
  is_replaceable: boolean;
}

export class TrustFile {
  /** One at a time, so that an older reading of the store never replaces a newer one. */
  private readonly limit = pLimit(1);

  constructor(
    private readonly database: Database,
    private readonly path: string,
  ) {}

  /** Brings the file up to date. After an error it is as it was. */
  export(): Promise<{ changed: boolean; summary: string }> {
    return this.limit(async () => {
      const old = lstatSync(this.path, { throwIfNoEntry: false });
      if (old && !old.isFile()) throw new UserError("it is a link, a folder or a device");
      const oldBytes = old ? readFileSync(this.path) : Buffer.alloc(0);
      const { text, issuers, is_replaceable } = await this.applyRules(oldBytes.subarray(0, 100));
      if (!is_replaceable)
        throw new UserError("it is not a trust file. If it is a damaged one, remove it first");
      const changed = !old || String(oldBytes) !== text || (old.mode & 0o777) !== MODE;
      if (changed) replaceFile(this.path, old, text);
      const names = issuers.map((issuer) => JSON.stringify(issuer)).join(", ");
      const contents = names || "no issuer, since no enabled one has login in its policy";
      return { changed, summary: `${this.path} ${changed ? "now" : "already"} has ${contents}.` };
    }).catch((error: unknown) => {
      throw new UserError(`${this.path} was not written: ${messageOf(error)}`);
    });
  }

  private async applyRules(oldStart: Buffer): Promise<Exported> {
    const { schema, version } = this.database;
    if (version === "0.1.0") throw new UserError("that needs ALTER EXTENSION pgjwt_wasm UPDATE");
    // Each rule's body stands for its call, so that this also works before the extension is updated.
    const rule = (name: string, argument = ""): string =>
      RULES.split(`CREATE FUNCTION _jwt_sync_${name}(`)[1]
        .split("$$")[1]
        .replaceAll("$1", () => argument)
        .replaceAll("@extschema@", () => schema);
    const [exported] = await this.database.query<Exported>(
      `WITH own (entries) AS (${rule("export_issuers")}),
         merged (by_name) AS MATERIALIZED (${rule("merge_issuers", "(TABLE own)")})
       SELECT (${rule("format_trust_file", "by_name")}) AS text,
         ARRAY(SELECT jsonb_object_keys(by_name) COLLATE "C" ORDER BY 1) AS issuers,
         (${rule("is_trust_file", "$1::bytea")}) AS is_replaceable
       FROM merged`,
      [oldStart],
    );
    return exported;
  }
}

/**
 * Root often writes into a folder of the server's user. So no link there is followed, and the new
 * file is changed only through its descriptor.
 */
function replaceFile(path: string, old: Stats | undefined, text: string): void {
  const folder = dirname(path);
  const owner = old ?? statSync(folder);
  const temporary = join(folder, `.pgjwt-wasm-${randomBytes(8).toString("hex")}`);
  const file = openSync(temporary, "wx", MODE);
  const cleanup = cleanUpOnExit(() => remove(temporary));
  try {
    fchmodSync(file, MODE);
    if (isRoot) fchownSync(file, owner.uid, owner.gid);
    else if (old && old.uid !== process.getuid!()) {
      throw new UserError("it is another user's, who could no longer read it");
    }
    writeFileSync(file, text);
    fsyncSync(file);
    renameSync(temporary, path);
  } finally {
    closeSync(file);
    cleanup.run();
  }
}
