// The routes. None of them checks a token or asks who may see a row: the database does both.

import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { csrf } from "hono/csrf";
import { HTTPException } from "hono/http-exception";
import { secureHeaders } from "hono/secure-headers";
import { withToken } from "pgjwt-wasm-client";
import { pool } from "./database.ts";
import {
  type Draft,
  NOTES_SHOWN,
  notesPage,
  problemPage,
  signInPage,
  type Tenant,
  type User,
} from "./page.ts";
import { showProblem } from "./problems.ts";
import { revoke } from "./revoke.ts";
import { APP_URL, CLIENT_ID, signInRoutes, tokenOf } from "./sign-in.ts";

const app = new Hono<{ Variables: { draft?: Draft } }>();
app.onError(showProblem);
app.notFound((c) => c.html(problemPage("There is no page at this address."), 404));

function refuseAsTooLarge(): never {
  throw new HTTPException(413, { message: "That is far too long, and was not saved." });
}
app.use(secureHeaders({ referrerPolicy: "same-origin" }));
app.use(bodyLimit({ maxSize: 1024 * 1024, onError: refuseAsTooLarge }));
app.use(async (c, next) => {
  // The provider sends users back to APP_URL, and a cookie for localhost would not be sent there.
  const isAlias = APP_URL.hostname === "127.0.0.1" && new URL(c.req.url).hostname === "localhost";
  if (isAlias) return c.redirect(c.req.url.replace("localhost", APP_URL.hostname), 307);
  return next();
});

// The provider posts here when someone signs out there. It is no browser, so this precedes csrf().
app.post("/backchannel-logout", async (c) => {
  const { logout_token: token = "" } = await c.req.parseBody<Record<string, string>>();
  const accept = "SELECT jwt.jwt_accept_logout($1, $2)";
  const outcome = await revoke(token, () => pool.query(accept, [token, CLIENT_ID]));
  return c.body(null, ({ accepted: 200, refused: 400, waiting: 503 } as const)[outcome]);
});

app.use(csrf({ origin: APP_URL.origin }));
app.route("/", signInRoutes);

app.get("/", async (c) => {
  if (!tokenOf(c)) return c.html(signInPage);
  const db = withToken(pool, tokenOf(c));
  const user = await db.query<User>(`
    SELECT jwt.jwt_subject() AS name, current_user AS role,
      has_any_column_privilege('notes', 'INSERT') AS "canWrite"`);
  // One note more than is shown tells the page that some are left out.
  const tenants = await db.query<Tenant>(
    `SELECT id, name, ARRAY(
      SELECT json_build_object('id', id::text, 'author', author, 'body', body)
      FROM notes WHERE tenant = tenants.id ORDER BY id DESC LIMIT $1
    ) AS notes
    FROM tenants ORDER BY name`,
    [NOTES_SHOWN + 1],
  );
  c.header("Cache-Control", "no-store");
  return c.html(notesPage(user.rows[0], tenants.rows));
});

app.post("/notes", async (c) => {
  const draft = await c.req.parseBody<Draft>();
  c.set("draft", draft); // If the note is not saved, showProblem gives it back.
  // A double click sends the same form twice, and the second conflicts with the first.
  await withToken(pool, tokenOf(c)).query(
    "INSERT INTO notes (tenant, form, body) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
    [draft.tenant, draft.form, draft.body],
  );
  return c.redirect("/", 303);
});

app.post("/notes/:id/delete", async (c) => {
  await withToken(pool, tokenOf(c)).query("DELETE FROM notes WHERE id = $1", [c.req.param("id")]);
  return c.redirect("/", 303);
});

serve({ fetch: app.fetch, hostname: "127.0.0.1", port: Number(process.env.PORT ?? 3000) }, () =>
  console.log(`Notes is at ${APP_URL.href}`),
);
