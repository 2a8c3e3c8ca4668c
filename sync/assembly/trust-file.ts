// Keeps the server's trust file current. No process can read two databases, so each visit writes
// its database's issuers to a "part" file in a shared folder, and then joins all the parts. The
// rules are in pgjwt_wasm's sql/trust-file.sql.

import { log, LogLevel, prepare, QueryError } from "pgjwt-wasm/sdk";
import { JwtExtension } from "./extension";

const FOLDER = "pgjwt_wasm_sync";
/** Far more than the server reads of a trust file, so that a large part is not taken for damaged. */
const MAX_SIZE = 16 << 20;

@external("host", "lock_folder")
declare function hostLockFolder(path: ArrayBuffer, size: i32): void;

@external("host", "replace_file")
declare function hostReplace(
  path: ArrayBuffer,
  pathSize: i32,
  contents: ArrayBuffer,
  size: i32,
): bool;

class Change {
  path: string = "";
  /** Null for a file that is to be removed. */
  contents: string | null = null;
}

class Joined {
  contents: string = "";
  isReplaceable: bool = false;
}

const read = (path: string): string => `pg_read_binary_file(${path}, 0, ${MAX_SIZE}, true)`;

/** A call of a rule. Until the extension is updated, it is the rule's body from the install script. */
function rule(extension: JwtExtension, name: string, argument: string = ""): string {
  if (!extension.isOld) return `${extension.schema}.${name}(${argument})`;
  const body = prepare(`
    SELECT split_part(split_part(script, 'CREATE FUNCTION ' || $1 || '(', 2), '$$', 2)
    FROM pg_config, pg_available_extensions AS available,
      pg_read_file(format('%s/extension/pgjwt_wasm--%s.sql', setting, default_version)) AS script
    WHERE pg_config.name = 'SHAREDIR' AND available.name = 'pgjwt_wasm'`)
    .bind(name)
    .tryAll<string>();
  // The call then fails, and that is reported.
  if (body.error) return `${extension.schema}.${name}(${argument})`;
  return `(${body.value[0].replaceAll("$1", argument).replaceAll("@extschema@", extension.schema)})`;
}

/** Lists this database's part if it has changed, and the parts of databases that were dropped. */
const changedParts = (extension: JwtExtension): string => `
  SELECT path, contents FROM (
    SELECT '${FOLDER}/' || oid, ${rule(extension, "_jwt_sync_export_issuers")}::text
    FROM pg_database WHERE datname = current_database()
    UNION ALL
    SELECT '${FOLDER}/' || name, NULL FROM pg_ls_dir('${FOLDER}') AS name
    WHERE name NOT IN (SELECT oid::text FROM pg_database)
  ) AS part (path, contents)
  WHERE convert_to(contents, 'UTF8') IS DISTINCT FROM ${read("path")}`;

/** If no part has an issuer and none has just changed, an administrator's export is left alone. */
const changedFile = (extension: JwtExtension): string => `
  WITH parts AS MATERIALIZED (
    SELECT jsonb_agg(entry) AS all_entries
    FROM pg_ls_dir('${FOLDER}') AS name,
      jsonb_array_elements(convert_from(${read(`'${FOLDER}/' || name`)}, 'UTF8')::jsonb) AS entry
  ),
  files AS MATERIALIZED (
    SELECT ${rule(extension, "_jwt_sync_format_trust_file", "merged")} AS new_text, ${read("$1")} AS old_bytes
    FROM (
      SELECT ${rule(extension, "_jwt_sync_merge_issuers", "all_entries")} AS merged
      FROM parts WHERE all_entries IS NOT NULL OR $2 OFFSET 0
    ) AS issuers
  )
  SELECT new_text, ${rule(extension, "_jwt_sync_is_trust_file", "old_bytes")}
  FROM files WHERE convert_to(new_text, 'UTF8') IS DISTINCT FROM old_bytes`;

function replace(path: string, contents: string | null): bool {
  const name = String.UTF8.encode(path);
  const bytes = String.UTF8.encode(contents !== null ? contents : "");
  return hostReplace(name, name.byteLength, bytes, bytes.byteLength);
}

/** A failure is only a warning, since keys must still be fetched. */
export function exportTrustFile(extension: JwtExtension): void {
  // The setting is the server's alone only once the library has defined it. The folder's lock is
  // held by other visits and nobody else, so it is worth waiting for.
  const path = prepare(`
    SELECT CASE WHEN ${extension.schema}.jwt_version() <> '' THEN current_setting('pgjwt_wasm.trust_file') END
    FROM set_config('lock_timeout', '1s', true)`).one<string>();
  if (path == "") return;
  const folder = String.UTF8.encode(FOLDER);
  hostLockFolder(folder, folder.byteLength);
  const changes = prepare(changedParts(extension)).tryAll<Change>();
  if (changes.error) return warn(path, changes.error!);
  if (!changes.value.every((change) => replace(change.path, change.contents))) return;

  const joined = prepare(changedFile(extension))
    .bind(path)
    .bind(changes.value.length > 0)
    .tryAll<Joined>();
  if (joined.error) return warn(path, joined.error!);
  if (joined.value.length == 0) return;
  if (joined.value[0].isReplaceable) replace(path, joined.value[0].contents);
  else {
    const cause = "it is not a trust file. If it is a damaged one, remove it";
    log(LogLevel.Warning, `"${path}" was not written: ${cause}`);
  }
}

function warn(path: string, error: QueryError): void {
  log(LogLevel.Warning, `"${path}" was not written: ${error.message}`, error.detail);
}
