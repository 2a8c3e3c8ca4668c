// OpenID's authorization code flow. The tokens are kept in cookies that scripts cannot read.

import { type Context, Hono } from "hono";
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import { HTTPException } from "hono/http-exception";
import * as openid from "openid-client";
import { withToken } from "pgjwt-wasm-client";
import { pool } from "./database.ts";
import { revoke } from "./revoke.ts";

function setting(name: string): string {
  const value = process.env[name];
  if (!value) throw new Error(`Set ${name} in the environment.`);
  return value;
}

export const APP_URL = new URL(setting("APP_URL"));
export const CLIENT_ID = setting("CLIENT_ID");
const ISSUER = new URL(setting("ISSUER"));
const CALLBACK = new URL("/callback", APP_URL).href;
/** What makes your provider issue a JWT for the audience in schema.sql. */
const ACCESS = { scope: "openid notes", audience: "notes" };

/** Over HTTPS, the prefix __Host- keeps other subdomains from planting a cookie. */
const prefix = APP_URL.protocol === "https:" ? "host" : undefined;
const COOKIE = { httpOnly: true, sameSite: "Lax", prefix } as const;
const MAX_COOKIE_LENGTH = 4000;

const provider = await openid.discovery(ISSUER, CLIENT_ID, setting("CLIENT_SECRET"), undefined, {
  execute: ISSUER.hostname === "127.0.0.1" ? [openid.allowInsecureRequests] : [],
});

export const tokenOf = (c: Context): string | undefined => getCookie(c, "token", prefix);

export const signInRoutes = new Hono();

signInRoutes.get("/sign-in", async (c) => {
  // Only the browser that began a sign-in has its verifier. Each tab's cookie has a name of its own.
  const [state, verifier] = [openid.randomState(), openid.randomPKCECodeVerifier()];
  setCookie(c, `pending-${state}`, verifier, { ...COOKIE, maxAge: 600 });
  const url = openid.buildAuthorizationUrl(provider, {
    ...ACCESS,
    ...(getCookie(c, "ask_who", prefix) && { prompt: "login" }),
    redirect_uri: CALLBACK,
    state,
    code_challenge: await openid.calculatePKCECodeChallenge(verifier),
    code_challenge_method: "S256",
  });
  return c.redirect(url);
});

signInRoutes.get("/callback", async (c) => {
  const { state: expectedState, error } = c.req.query();
  const pkceCodeVerifier = getCookie(c, `pending-${expectedState}`, prefix);
  if (!pkceCodeVerifier) fail("This sign-in has already ended, or began in another browser.");
  deleteCookie(c, `pending-${expectedState}`, COOKIE);
  if (error === "access_denied") fail("The sign-in was cancelled.");

  const url = new URL(CALLBACK + new URL(c.req.url).search);
  const checks = { expectedState, pkceCodeVerifier, idTokenExpected: true };
  const tokens = await openid.authorizationCodeGrant(provider, url, checks).catch((cause) => {
    console.error(`A sign-in failed: ${String(cause)}`);
    fail("The provider did not complete the sign-in.");
  });
  if (tokens.access_token.length > MAX_COOKIE_LENGTH) fail("Your token is too long for a cookie.");
  setCookie(c, "token", tokens.access_token, COOKIE);
  setCookie(c, "id_token", tokens.id_token!, COOKIE);

  // The provider may still remember a sign-in that the database has revoked. Have it ask who this
  // is. If it then gives the same sid again, only signing out there will end that sign-in.
  const wasAsked = getCookie(c, "ask_who", prefix);
  deleteCookie(c, "ask_who", COOKIE);
  const check = await pool.query("SELECT error FROM jwt.jwt_authenticate($1)", [
    tokens.access_token,
  ]);
  if (check.rows[0].error !== "revoked") return c.redirect("/");
  askWhoNextTime(c);
  return c.redirect(wasAsked ? signOutAddress(tokens.id_token) : "/sign-in");
});

signInRoutes.post("/sign-out", async (c) => {
  const [token = "", idToken] = [tokenOf(c), getCookie(c, "id_token", prefix)];
  // Revoke first, because the user may never answer the provider's question.
  await revoke(token, () => withToken(pool, token).query("SELECT sign_out()"));
  for (const name of ["token", "id_token"]) deleteCookie(c, name, COOKIE);
  askWhoNextTime(c);
  return c.redirect(signOutAddress(idToken), 303);
});

function fail(message: string): never {
  throw new HTTPException(401, { message });
}

/** Otherwise the provider would sign its last user in again, with no question. */
function askWhoNextTime(c: Context): void {
  setCookie(c, "ask_who", "yes", { ...COOKIE, maxAge: 365 * 24 * 3600 });
}

function signOutAddress(idToken?: string): URL {
  if (!provider.serverMetadata().end_session_endpoint) return APP_URL;
  return openid.buildEndSessionUrl(provider, {
    ...(idToken && { id_token_hint: idToken }),
    post_logout_redirect_uri: APP_URL.href,
  });
}
