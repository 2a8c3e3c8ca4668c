// The provider posts a logout token when someone signs out there. Few providers post one twice, so
// a token that cannot be accepted yet is kept and tried again.

import { setTimeout as sleep } from "node:timers/promises";
import { TokenError } from "pgjwt-wasm-client";
import { pool } from "./database.ts";
import { CLIENT_ID } from "./sign-in.ts";

const [RETRIES, PAUSE_MS] = [60, 5000];
/** Anyone can post a token that names an unknown key. */
const MAX_WAITING = 1000;
const waiting = new Set<string>();

/** Gives the HTTP status to answer with. */
export async function acceptLogout(token: string): Promise<200 | 400 | 503> {
  if (!/^[\w.-]+$/.test(token)) return 400;
  const status = await tryOnce(token);
  if (status === 503 && !waiting.has(token)) void keepTrying(token);
  return status;
}

async function tryOnce(token: string): Promise<200 | 400 | 503> {
  try {
    await pool.query("SELECT jwt.jwt_accept_logout($1, $2)", [token, CLIENT_ID]);
    return 200;
  } catch (error) {
    console.error(`A logout token was not accepted: ${String(error)}`);
    const refusal = TokenError.from(error);
    // The database may come back, and the worker may yet fetch the token's key.
    return !refusal || refusal.reason === "no_matching_key" ? 503 : 400;
  }
}

async function keepTrying(token: string): Promise<void> {
  if (waiting.size >= MAX_WAITING) return console.error("Too many logout tokens are waiting.");
  waiting.add(token);
  let status = 503;
  for (let retry = 0; retry < RETRIES && status === 503; retry++) {
    await sleep(PAUSE_MS);
    status = await tryOnce(token);
  }
  waiting.delete(token);
  console.error(`A waiting logout token was ${status === 200 ? "accepted" : "given up"}.`);
}
