// The worker. The launcher starts a short-lived process, a "visit", for each database in turn. So
// these globals start afresh for each visit.

import { log, LogLevel, prepare, Timestamp, toJsonb } from "pgjwt-wasm/sdk";
import { answerKeyRequest, hasKeyRequests, isRequested } from "./key-requests";
import { awaitFetches, Fetch } from "./fetch";
import { jwtSchema } from "./schema";
import { exportTrustFile } from "./trust-file";

const MAX_ROUTINE_FETCHES = 64;
/** Scheduled and requested fetches together. c/fetches.c has room for no more. */
const MAX_FETCHES = 256;
/**
 * How long one iteration waits, and so how long a key request or DROP DATABASE can go unnoticed.
 */
const ITERATION_MS = 50;

class RemoteIssuer {
  issuer: string = "";
  url: string = "";
}

class Answer {
  constructor(
    readonly issuer: string,
    readonly startedAt: Timestamp,
  ) {}
}

class Served {
  issuer: string = "";
  /** Another database's reply can be older than this one's keys, and must not undo them. */
  hasNewerKeys: bool = false;
}

class Stored {
  error: string | null = null;
}

/** By URL, since many issuers can share one. */
const fetches = new Map<string, Fetch>();
let dueUrls: string[] | null = null;
/** When `dueUrls` was read. */
let roundStart: Timestamp | null = null;
/** The trust file is written in an iteration of its own, so that it has only committed keys. */
let needsExport = true;
/** Key requests whose fetch has ended. They are answered once the trust file has the keys too. */
let answers: Answer[] = [];

/**
 * Internal: one turn of the worker. It gives true while there is more to do.
 * @sqlWorker({ name: "_jwt_sync_visit", seconds: 15, everyDatabase: true, volatility: "volatile" })
 */
export function visit(): bool {
  const hasRequests = hasKeyRequests();
  // A row or table that someone has locked must not hold up other issuers, or DROP DATABASE.
  prepare("SELECT set_config('lock_timeout', '1s', true)").run();
  const schema = jwtSchema();
  if (needsExport || answers.length > 0) {
    if (needsExport) exportTrustFile(schema);
    needsExport = false;
    answers.forEach((answer) => answerKeyRequest(answer.issuer, answer.startedAt));
    answers = [];
    return true;
  }

  if (hasRequests) beginRequestedFetches(schema);
  beginDueFetches(schema);
  const running = fetches.values();
  if (running.length == 0 || isRoundOver()) {
    prune(schema);
    dueUrls = null;
    needsExport = true;
    return running.length > 0;
  }
  awaitFetches(running.some((fetch) => fetch.hasEnded) ? 0 : ITERATION_MS);
  for (let index = 0; index < running.length; index++) {
    if (running[index].hasEnded) storeReply(schema, running[index]);
  }
  return true;
}

/** Only logs a failure, since an error would end the visit and its running fetches. */
function prune(schema: string): void {
  const error = prepare(`SELECT ${schema}.jwt_prune_revocations()`).tryRun().error;
  if (error) log(LogLevel.Warning, "spent revocations were not pruned", error.message);
}

/**
 * While a provider hangs, logins keep requesting its keys, so this visit might never run out of
 * work. The scheduled work is therefore repeated within the visit, once for each visit_interval.
 */
function isRoundOver(): bool {
  const sql =
    "SELECT now() > $1 + greatest('1 s', current_setting('pgjwt_wasm_sync.visit_interval')::interval)";
  return prepare(sql).bind(roundStart).one<bool>();
}

function beginRequestedFetches(schema: string): void {
  const issuers = prepare(
    `SELECT * FROM ${schema}.jwt_due_issuers('infinity'::timestamptz)`,
  ).all<RemoteIssuer>();
  for (let index = 0; index < issuers.length && fetches.size < MAX_FETCHES; index++) {
    const url = issuers[index].url;
    const earlier = fetches.has(url) ? fetches.get(url) : null;
    if ((earlier && earlier.isShared) || !isRequested(issuers[index].issuer)) continue;
    // A scheduled fetch may have begun before the provider published the new key, so start again.
    if (earlier) earlier.close();
    fetches.set(url, new Fetch(url, true));
  }
}

function beginDueFetches(schema: string): void {
  if (!dueUrls) {
    roundStart = prepare("SELECT now()").one<Timestamp>();
    dueUrls = prepare(
      `SELECT DISTINCT jwks_uri FROM ${schema}.jwt_due_issuers(now())`,
    ).all<string>();
  }
  while (dueUrls!.length > 0 && fetches.size < MAX_ROUTINE_FETCHES) {
    const url = dueUrls!.pop();
    if (!fetches.has(url)) fetches.set(url, new Fetch(url, false));
  }
}

function storeReply(schema: string, fetch: Fetch): void {
  const served =
    prepare(`SELECT issuer, coalesce(checked_at, updated_at) BETWEEN $2 AND clock_timestamp()
    FROM ${schema}.jwt_issuers WHERE enabled AND jwks_uri = $1`)
      .bind(fetch.url)
      .bind(fetch.endedAt)
      .all<Served>();
  for (let index = 0; index < served.length; index++) {
    const issuer = served[index].issuer;
    if (fetch.isShared) answers.push(new Answer(issuer, fetch.startedAt));
    if (served[index].hasNewerKeys || fetch.hasGivenUp) continue;
    const store = prepare(
      `SELECT error FROM ${schema}.jwt_store_reply($1, $2, $3, $4, $5, $6, 60)`,
    );
    const stored = fetch.bindReply(store.bind(issuer).bind(fetch.url)).one<Stored>();
    needsExport = true;
    if (stored.error !== null) {
      log(
        LogLevel.Warning,
        `kept the old keys of the issuer ${toJsonb(issuer).toString()}`,
        stored.error!,
      );
    }
  }
  fetches.delete(fetch.url);
  fetch.close();
}
