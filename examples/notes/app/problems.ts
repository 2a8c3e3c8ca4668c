// Whatever goes wrong, the user gets the usual page, a plain sentence and a way on.

import type { Context } from "hono";
import { HTTPException } from "hono/http-exception";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import pg from "pg";
import { TokenError } from "pgjwt-wasm-client";
import { problemPage } from "./page.ts";
import { tokenOf } from "./sign-in.ts";

function explain(error: Error, c: Context): [ContentfulStatusCode, string] {
  if (error instanceof HTTPException) return [error.status, error.message || "That was refused."];
  const refusal = TokenError.from(error);
  if (refusal?.reason === "expired") return [401, "Your sign-in has expired."];
  if (refusal?.reason === "revoked") return [401, "Your sign-in has been revoked."];
  if (refusal) return [refusal.status, `The database refused your token as ${refusal.reason}.`];

  const sqlState = error instanceof pg.DatabaseError ? (error.code ?? "") : "";
  if (sqlState === "42501" && !tokenOf(c)) return [401, "You are signed out."];
  if (sqlState === "42501") return [403, "You may not do that."];
  if (sqlState === "23514") return [400, "A note must have 1 to 500 characters, and not be blank."];
  // Classes 22 and 23 are for values that a column does not take.
  if (/^2[23]/.test(sqlState)) return [400, "The form has a value that cannot be stored."];
  console.error(error.stack);
  return [503, "That failed, perhaps because the database is down. Try again in a moment."];
}

export function showProblem(error: Error, c: Context): Response | Promise<Response> {
  const [status, sentence] = explain(error, c);
  c.header("Cache-Control", "no-store");
  return c.html(problemPage(sentence, status === 401, c.get("draft")), status);
}
