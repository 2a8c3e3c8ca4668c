// A visit: a short-lived process in one database, so these globals start afresh each time. It never
// waits for the network. It stores the replies that the launcher has left in files, and leaves the
// launcher a schedule.

import { log, LogLevel, prepare, toJsonb } from "pgjwt-wasm/sdk";
import { findJwtExtension, JwtExtension } from "./extension";
import { exportTrustFile } from "./trust-file";

/** A visit does only this much, and asks for another, so that no login waits behind a backlog. */
const MAX_REPLIES = 100;
const MAX_PRUNED = 10_000;

const DIGEST = "encode(sha256(convert_to(jwks_uri, 'UTF8')), 'hex')";
const HEX_NAME = "encode(convert_to(issuer, 'UTF8'), 'hex')";
/** A time in the future comes from a clock that was set back. */
const CHECKED_AT = `CASE WHEN coalesce(checked_at, updated_at) <= clock_timestamp()
  THEN coalesce(checked_at, updated_at) ELSE '-infinity' END`;

@external("host", "require_worker")
declare function requireWorker(): void;

@external("host", "write_schedule")
declare function writeSchedule(text: ArrayBuffer, size: i32): void;

@external("host", "list_requested")
declare function listRequested(hashes: StaticArray<i64>, capacity: i32): i32;

class Outcome {
  issuer: string = "";
  isTaken: bool = false;
  error: string | null = null;
}

let extension: JwtExtension | null = null;
let isUnfinished = false;

/**
 * Internal: one turn of the worker. It gives true while there is more to do.
 * @sqlWorker({ name: "_jwt_sync_visit", seconds: 15, everyDatabase: true, volatility: "volatile" })
 */
export function visit(): bool {
  requireWorker();
  // The keys are committed first, so that the trust file gets no others.
  if (!extension) {
    // Neither a table that someone has locked nor a missing standby may keep other databases waiting.
    prepare(`SELECT set_config('lock_timeout', '100ms', false), set_config('jit', 'off', false),
      set_config('synchronous_commit', 'local', false)`).run();
    extension = findJwtExtension();
    storeReplies(extension!.schema);
    return true;
  }
  prune(extension!);
  const lines = listIssuers(extension!.schema);
  exportTrustFile(extension!);
  const schedule = String.UTF8.encode(isUnfinished ? "unfinished\n" + lines : lines);
  writeSchedule(schedule, schedule.byteLength);
  return false;
}

/** The issuers that logins are waiting for come first. */
function storeReplies(schema: string): void {
  const hashes = new StaticArray<i64>(MAX_REPLIES);
  const requested = hashes.slice<i64[]>(0, listRequested(hashes, MAX_REPLIES));
  const outcomes = prepare(`
    WITH replies AS MATERIALIZED (
      SELECT issuer, jwks_uri, reply.*
      FROM ${schema}.jwt_issuers, jsonb_to_record(
        pg_read_file('base/pgsql_tmp/pgsql_tmp_pgjwt_wasm_sync.' || ${DIGEST}, 0, 2097152, true)::jsonb
      ) AS reply (
        ended_at timestamptz, status integer, headers text, body text, failure text
      )
      WHERE enabled AND ended_at > greatest(${CHECKED_AT}, now() - interval '60 s') AND ended_at <= now()
    ),
    taken AS MATERIALIZED (
      SELECT issuer FROM ${schema}.jwt_issuers JOIN replies USING (issuer)
      ORDER BY hashtextextended(${HEX_NAME} COLLATE "C", 0) = ANY ($1) DESC, ended_at
      LIMIT ${MAX_REPLIES}
      FOR NO KEY UPDATE OF jwt_issuers SKIP LOCKED
    )
    SELECT issuer, is_taken, CASE WHEN is_taken THEN (${schema}.jwt_store_reply(
      issuer, jwks_uri, status, decode(headers, 'base64'), decode(body, 'base64'), failure, 60
    )).error END
    FROM (SELECT *, issuer IN (TABLE taken) AS is_taken FROM replies) AS marked`)
    .bind(requested)
    .all<Outcome>();

  isUnfinished = outcomes.filter((outcome) => outcome.isTaken).length == MAX_REPLIES;
  for (let index = 0; index < outcomes.length; index++) {
    const outcome = outcomes[index];
    const cause = outcome.isTaken || isUnfinished ? outcome.error : "its row is locked";
    if (cause === null) continue;
    const issuer = toJsonb(outcome.issuer).toString();
    log(LogLevel.Warning, `kept the old keys of the issuer ${issuer}`, cause);
  }
}

/** Only logs a failure, since an error would end the visit. */
function prune(extension: JwtExtension): void {
  const call = extension.isOld ? "jwt_prune_revocations()" : `_jwt_prune_batch(${MAX_PRUNED})`;
  const pruned = prepare(`SELECT ${extension.schema}.${call}`).tryAll<i64>();
  if (pruned.error)
    log(LogLevel.Warning, "spent revocations were not pruned", pruned.error!.message);
  else if (pruned.value[0] == MAX_PRUNED) isUnfinished = true;
}

/** A line for each issuer, as c/schedule.c reads it. What is due is as jwt_due_issuers has it. */
function listIssuers(schema: string): string {
  return prepare(`
    SELECT coalesce(string_agg(concat_ws(' ',
      encode(timestamptz_send(due_at), 'hex'),
      encode(timestamptz_send(${CHECKED_AT}), 'hex'),
      ${DIGEST},
      ${HEX_NAME},
      encode(convert_to(jwks_uri, 'UTF8'), 'hex')
    ) || chr(10), ''), '')
    FROM ${schema}.jwt_issuers, coalesce(
      CASE WHEN checked_at IS NOT NULL THEN check_after END, least(updated_at, now())
    ) AS due_at
    WHERE enabled AND jwks_uri IS NOT NULL`).one<string>();
}
