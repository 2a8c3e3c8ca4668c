// Nobody sends a sign-out twice, so one that the database cannot take yet is kept and tried again.

import { setTimeout as sleep } from "node:timers/promises";
import { TokenError } from "pgjwt-wasm-client";

type Outcome = "accepted" | "refused" | "waiting";
type Query = () => Promise<unknown>;

const [RETRIES, PAUSE_MS] = [60, 5000];
/** Anyone can send a token that names an unknown key. */
const MAX_WAITING = 1000;
const waiting = new Set<string>();

/** Runs `query`, which revokes a sign-in on the word of `token`. */
export async function revoke(token: string, query: Query): Promise<Outcome> {
  if (!/^[\w.-]{1,8000}$/.test(token)) {
    console.error("A sign-out was not accepted: it has no token, or one that is malformed.");
    return "refused";
  }
  const outcome = await tryOnce(query);
  if (outcome === "waiting" && !waiting.has(token)) void keepTrying(token, query);
  return outcome;
}

async function tryOnce(query: Query): Promise<Outcome> {
  try {
    await query();
    return "accepted";
  } catch (error) {
    console.error(`A sign-out was not accepted: ${String(error)}`);
    const refusal = TokenError.from(error);
    // The database may come back, and the worker may yet fetch the token's key.
    return !refusal || refusal.reason === "no_matching_key" ? "waiting" : "refused";
  }
}

async function keepTrying(token: string, query: Query): Promise<void> {
  if (waiting.size >= MAX_WAITING) return console.error("A sign-out was lost: too many wait.");
  waiting.add(token);
  let outcome: Outcome = "waiting";
  for (let retry = 0; retry < RETRIES && outcome === "waiting"; retry++) {
    await sleep(PAUSE_MS);
    outcome = await tryOnce(query);
  }
  waiting.delete(token);
  console.error(`A waiting sign-out was ${outcome === "accepted" ? "accepted" : "given up"}.`);
}
