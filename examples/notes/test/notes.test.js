// The example, as its users meet it in Chromium.

import { join } from "node:path";
import { decodeProtectedHeader } from "jose";
import pg from "pg";
import { chromium } from "playwright-core";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { TOOL_ROOT } from "../../../loader/project.ts";
import { findOnPath } from "../../../loader/system/programs.ts";
import { USERS } from "../dev/users.ts";
import { startBehindHttpsProxy } from "./https-proxy.js";
import { startExample } from "./running.js";

const executablePath = findOnPath(process.env.CHROMIUM ?? "chromium");
assert.ok(executablePath, "This needs chromium on the PATH, or its path in CHROMIUM.");
const { app, provider, host, printed, stop } = await startExample();
const browser = await chromium.launch({
  executablePath,
  args: ["--disable-background-networking", "--disable-component-update", "--disable-quic"],
});
const [ACME, GLOBEX] = USERS.get("ada").tenants;

/** Each call is another browser, with cookies of its own. */
async function signIn(name, url = app) {
  const viewport = { width: 720, height: 480 };
  const page = await browser.newPage({ viewport, ignoreHTTPSErrors: true });
  await page.goto(url);
  await page.getByRole("link", { name: "Sign in" }).click();
  await page.getByRole("button", { name: `Sign in as ${name}` }).click();
  await page.waitForURL(url);
  return page;
}

async function submit(page, button, within = page) {
  const loaded = page.waitForEvent("load");
  await within.getByRole("button", { name: button }).click();
  await loaded;
}

async function write(page, tenant, text) {
  const section = page.getByRole("region", { name: tenant });
  await section.getByLabel("New note").fill(text);
  await submit(page, "Add", section);
}

async function notesOf(page) {
  await page.goto(app);
  return page.getByRole("listitem").allInnerTexts();
}

const tokenOf = async (page) =>
  (await page.context().cookies()).find(({ name }) => name === "token").value;

async function send(path, { token = "", form, origin = new URL(app).origin } = {}) {
  const reply = await fetch(new URL(path, app), {
    method: form ? "POST" : "GET",
    headers: { cookie: `token=${token}`, origin },
    body: form && new URLSearchParams(form),
    redirect: "manual",
  });
  return reply.status;
}

async function asSuperuser(sql) {
  const client = new pg.Client({ host, port: 5432, user: "postgres", database: "notes" });
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rows;
}

test("each user sees their tenants' notes, and has their token's role", async () => {
  const [anvils, lease] = ["Order more anvils by ada", "Renew the lease by cy"];
  for (const [name, role, notes, forms] of [
    ["ada", "notes_editor", [anvils, lease], 2],
    ["bob", "notes_viewer", [anvils], 0],
    ["cy", "notes_editor", [lease], 1],
  ]) {
    const page = await signIn(name);
    assert.equal(await notesOf(page), notes);
    assert.equal(await page.locator("b").allInnerTexts(), [name, role]);
    assert.is(await page.getByLabel("New note").count(), forms);
    assert.not.match(await page.evaluate("document.cookie"), "token=");
    if (name === "ada") await page.screenshot({ path: join(TOOL_ROOT, "build/example.png") });
  }
});

test("a note stays text, and reaches only its tenant", async () => {
  const text = `<img src=x onerror="document.title='taken'"> '); DELETE FROM notes; -- &amp; é😀`;
  await write(await signIn("ada"), "Acme", text);
  const bob = await signIn("bob");
  assert.equal(await notesOf(bob), [`${text} by ada`, "Order more anvils by ada"]);
  assert.equal([await bob.title(), await bob.locator("img").count()], ["Notes", 0]);
  assert.equal(await notesOf(await signIn("cy")), ["Renew the lease by cy"]);
});

test("a write that the page does not offer is refused, and stores nothing", async () => {
  const before = await asSuperuser("TABLE notes");
  const [bob, cy] = [await tokenOf(await signIn("bob")), await tokenOf(await signIn("cy"))];
  const note = { tenant: GLOBEX, body: "Hello" };
  for (const [status, request] of [
    [403, { token: bob, form: { ...note, tenant: ACME } }],
    [403, { token: cy, form: { ...note, tenant: ACME } }],
    [403, { token: cy, form: note, origin: "https://elsewhere.example" }],
    [403, { form: note }],
    [401, { token: cy.slice(0, -4) + "AAAA", form: note }],
    [400, { token: cy, form: { ...note, tenant: "x" } }],
    [400, { token: cy, form: { ...note, body: "x".repeat(501) } }],
    [400, { token: cy, form: { ...note, body: "\0" } }],
    [400, { token: cy, form: { tenant: GLOBEX } }],
    [413, { token: cy, form: { ...note, body: "x".repeat(70_000) } }],
  ]) {
    assert.is(await send("/notes", request), status, JSON.stringify(request.form).slice(0, 80));
  }
  assert.equal(await asSuperuser("TABLE notes"), before);
  assert.is(await send("/notes", { token: cy, form: { ...note, author: "ada" } }), 303);
  assert.is((await notesOf(await signIn("cy")))[0], "Hello by cy");
});

test("a sign-in or a sign-out that the provider did not make is refused", async () => {
  const token = await tokenOf(await signIn("ada"));
  assert.is(await send("/callback?code=made-up"), 400);
  for (const form of [{}, { logout_token: "junk" }, { logout_token: token }])
    assert.is(await send("/backchannel-logout", { form }), 400);
  assert.is(await send("/", { token }), 200);
});

test("a browser cannot be made to finish someone else's sign-in", async () => {
  const [victim, other] = [await browser.newPage(), await browser.newPage()];
  for (const page of [victim, other]) await page.goto(`${app}sign-in`);
  await other.context().clearCookies({ name: "pending" });
  await submit(other, "Sign in as cy");
  assert.match(other.url(), "/callback?code=");
  assert.is((await victim.goto(other.url())).status(), 400);
  assert.equal(await notesOf(victim), []);
});

test("a new key works at once, and the old one's tokens go on working", async () => {
  const before = await signIn("bob");
  const notes = await notesOf(before);
  await before.goto(provider);
  await submit(before, "Rotate the key");
  const after = await signIn("bob");
  const [oldKey, newKey] = [await tokenOf(before), await tokenOf(after)].map(decodeProtectedHeader);
  assert.is.not(newKey.kid, oldKey.kid);
  assert.equal(await after.getByRole("listitem").allInnerTexts(), notes);
  assert.equal(await notesOf(before), notes);
});

test("signing out at the provider ends that sign-in, and not the user's other", async () => {
  const [laptop, phone] = [await signIn("ada"), await signIn("ada")];
  await laptop.goto(provider);
  await submit(laptop, "Sign out");
  await submit(laptop, "Yes, sign out");
  assert.equal(await notesOf(laptop), []);
  assert.match(await laptop.getByRole("alert").innerText(), "revoked");
  assert.is((await notesOf(phone)).length, 4);
});

test("signing out in the application makes a copy of the token useless", async () => {
  const page = await signIn("cy");
  const token = await tokenOf(page);
  await submit(page, "Sign out");
  await submit(page, "Yes, sign out");
  assert.is(page.url(), app);
  assert.is(await page.getByRole("link", { name: "Sign in" }).count(), 1);
  assert.is(await send("/", { token }), 401);
});

test("behind an HTTPS proxy it works too, with cookies that no other subdomain can plant", async () => {
  const { url, issuer, server } = await startBehindHttpsProxy(host);
  await asSuperuser(`SELECT jwt.jwt_trust_provider('${issuer}', policy) FROM jwt.jwt_issuers`);
  const page = await signIn("cy", url);
  await write(page, "Globex", "Over HTTPS");
  assert.is(await page.getByRole("listitem").first().innerText(), "Over HTTPS by cy");
  const cookies = await page.context().cookies(url);
  assert.equal(
    Object.fromEntries(cookies.map(({ name, secure, httpOnly }) => [name, secure && httpOnly])),
    { "__Host-token": true, "__Host-id_token": true },
  );

  const victim = await browser.newPage({ ignoreHTTPSErrors: true });
  const { value } = cookies.find(({ name }) => name === "__Host-token");
  await victim.context().addCookies([{ name: "token", value, url }]);
  await victim.goto(url);
  assert.is(await victim.getByRole("link", { name: "Sign in" }).count(), 1);

  await submit(page, "Sign out");
  assert.match(page.url(), "id_token_hint=");
  assert.equal(await page.context().cookies(url), []);
  server.kill();
  // The example's RLS policies are for one issuer.
  await asSuperuser(`SELECT jwt.jwt_distrust('${issuer}')`);
});

test("the doctor finds nothing, and nothing has failed or printed a token", async () => {
  assert.equal(await asSuperuser("SELECT * FROM jwt.jwt_doctor()"), []);
  assert.not.match(printed(), /eyJ|^\s+at /m);
});

test("Ctrl-C stops the application and deletes the database", async () => {
  await browser.close();
  await stop();
  assert.is(await send("/").catch(({ cause }) => cause.code), "ECONNREFUSED");
});

test.run();
