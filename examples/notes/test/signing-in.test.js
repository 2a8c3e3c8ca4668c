// Signing in and out, in the ways that people do it, and when the database cannot follow at once.

import { decodeJwt, decodeProtectedHeader } from "jose";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { eventually } from "../../../loader/test/support/sql.ts";
import { base64url, withPart } from "../../../test/support/keys.ts";
import {
  alertOn,
  follow,
  notesOn,
  openExample,
  submit,
  tokenOf,
  userOn,
  write,
} from "./browser.js";
import { startBehindHttpsProxy } from "./https-proxy.js";

const { app, provider, host, printed, open, signIn, notesOf, send, asSuperuser, close } =
  await openExample();

async function revokeSignInOf(token) {
  const { iss, sid } = decodeJwt(token);
  await asSuperuser(`SELECT jwt.jwt_revoke('${iss}', sid => '${sid}')`);
}

async function signOutAtProvider(page) {
  await page.goto(provider);
  await submit(page, "Sign out");
  await submit(page, "Yes, sign out");
}

/** The application's own connections are closed too. */
async function whileDatabaseIsDown(work) {
  await asSuperuser("ALTER DATABASE notes ALLOW_CONNECTIONS false", "postgres");
  const end = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'notes_app'";
  await eventually("they have closed", async () => !(await asSuperuser(end, "postgres")).length);
  await work().finally(() =>
    asSuperuser("ALTER DATABASE notes ALLOW_CONNECTIONS true", "postgres"),
  );
}

/** Gives a function that returns what the example has printed since. */
function watchLog() {
  const start = printed().length;
  return () => printed().slice(start);
}

test("a sign-in or a sign-out that the provider did not make is refused", async () => {
  const token = await tokenOf(await signIn("ada"));
  assert.is(await send("/callback?code=made-up"), 401);
  const log = watchLog();
  for (const form of [{}, { logout_token: "junk" }, { logout_token: token }])
    assert.is(await send("/backchannel-logout", { form }), 400);
  await eventually("each is logged", () => log().match(/sign-out was not accepted/g)?.length === 3);
  assert.is(await send("/", { token }), 200);
});

test("a browser cannot be made to finish someone else's sign-in", async () => {
  const [victim, other] = [await open(`${app}sign-in`), await open(`${app}sign-in`)];
  await other.context().clearCookies({ name: /^pending/ });
  await submit(other, "Sign in as cy");
  assert.match(other.url(), "/callback?code=");
  assert.is((await victim.goto(other.url())).status(), 401);
  assert.equal(await notesOf(victim), []);
});

test("a new key works at once, and the old one's tokens go on working", async () => {
  const before = await signIn("bob");
  const notes = await notesOf(before);
  await before.goto(provider);
  await submit(before, "Rotate the key");
  assert.match(await before.innerText("body"), "now signs with key-2");
  const after = await signIn("bob");
  const [oldKey, newKey] = [await tokenOf(before), await tokenOf(after)].map(decodeProtectedHeader);
  assert.is.not(newKey.kid, oldKey.kid);
  assert.equal(await notesOn(after), notes);
  assert.equal(await notesOf(before), notes);
});

test("signing out at the provider ends that sign-in, and not the user's other", async () => {
  const [laptop, phone] = [await signIn("ada"), await signIn("ada")];
  await signOutAtProvider(laptop);
  assert.equal(await notesOf(laptop), []);
  assert.match(await laptop.getByRole("alert").innerText(), "revoked");
  assert.is((await notesOf(phone)).length, 2);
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

test("it does so at once, and the next person is asked who they are", async () => {
  for (const next of ["bob", "ada"]) {
    const page = await signIn("ada");
    const token = await tokenOf(page);
    await submit(page, "Sign out");
    assert.is(await send("/", { token }), 401);
    await page.goBack();
    await follow(page, "Sign in");
    await page.getByRole("button", { name: `Sign in as ${next}` }).click();
    assert.is(await userOn(page), next);
  }
});

test("while the database is down they are asked too, and the token is revoked later", async () => {
  const [page, log] = [await signIn("ada"), watchLog()];
  const token = await tokenOf(page);
  await whileDatabaseIsDown(() => submit(page, "Sign out"));
  await page.goto(`${app}sign-in`);
  assert.is(await page.getByRole("button", { name: "Sign in as bob" }).count(), 1);
  await eventually("it is accepted", () => log().includes("A waiting sign-out was accepted"));
  assert.is(await send("/", { token }), 401);
});

test("a sign-in that an administrator has revoked gives way to a new one", async () => {
  const page = await signIn("ada");
  const token = await tokenOf(page);
  await revokeSignInOf(token);
  await page.reload();
  assert.is(await alertOn(page), "Your sign-in has been revoked.");
  await follow(page, "Sign in");
  await submit(page, "Sign in as ada");
  assert.equal([await userOn(page), await send("/", { token })], ["ada", 401]);
});

test("two tabs can each sign in, and so can a browser that came to localhost", async () => {
  const first = await open(`${app}sign-in`);
  const second = await first.context().newPage();
  await second.goto(`${app}sign-in`);
  for (const tab of [first, second]) {
    await submit(tab, "Sign in as bob");
    assert.is(await userOn(tab), "bob");
  }
  const page = await signIn("cy", app.replace("127.0.0.1", "localhost"));
  assert.is(await userOn(page), "cy");
  await page.goto(provider.replace("127.0.0.1", "localhost"));
  await submit(page, "Sign out");
  await submit(page, "Yes, sign out");
  assert.equal(await notesOf(page), []);
});

test("a sign-in that is cancelled at the provider says so, and can be tried again", async () => {
  const page = await open(`${app}sign-in`);
  await submit(page, "Cancel");
  assert.is(await alertOn(page), "The sign-in was cancelled.");
  assert.equal(await notesOf(await page.context().newPage()), []);
  await follow(page, "Sign in");
  await submit(page, "Sign in as bob");
  assert.is(await userOn(page), "bob");
});

test("each dead end has a sentence, and a link that leads back to the notes", async () => {
  const page = await open(`${app}sign-in`);
  const choice = page.url();
  await page.goto(`${choice}?user=zed`);
  assert.match(await alertOn(page), "There is no such user.");
  const callback = page.waitForRequest(/callback\?/);
  await submit(page, "Sign in as bob");
  for (const [url, sentence] of [
    [(await callback).url(), "has already ended"],
    [choice, "has already ended"],
    [`${choice}?user=bob`, "has already ended"],
    [`${app}nowhere`, "no page at this address"],
    [`${app}notes`, "no page at this address"],
    [`${provider}/nowhere`, "no page at this address"],
    [`${provider}/auth`, "did not begin at Notes"],
    [`${provider}/practice-token?user=zed`, "no such user"],
  ]) {
    await page.goto(url);
    assert.match(await alertOn(page), sentence);
    await follow(page, /notes$/i);
    assert.is(await userOn(page), "bob");
  }
});

test("while the database is down a note is given back, and can be added afterwards", async () => {
  const page = await signIn("cy");
  await whileDatabaseIsDown(() => write(page, "Globex", "Kept"));
  assert.match(await alertOn(page), /database is down.*not saved/);
  await submit(page, "Add");
  assert.is((await notesOn(page))[0], "Kept by cy");
});

async function assertAcceptedLater(page, log, cause) {
  await eventually("it is logged", () => cause.test(log()));
  const busy = "SELECT FROM pg_stat_activity WHERE usename = 'notes_app' AND state <> 'idle'";
  await eventually("no connection is held", async () => !(await asSuperuser(busy)).length);
  assert.not.match(log(), "A waiting sign-out");
  await eventually("it is accepted", () => log().includes("A waiting sign-out was accepted"));
  await page.goto(app);
  assert.is(await alertOn(page), "Your sign-in has been revoked.");
}

test("a logout token that comes while the database is down is logged, and tried again", async () => {
  const [page, log] = [await signIn("ada"), watchLog()];
  await whileDatabaseIsDown(() => signOutAtProvider(page));
  await assertAcceptedLater(page, log, /sign-out was not accepted.*not currently accepting/);
});

test("so is one whose key has not been fetched yet", async () => {
  const [page, log] = [await signIn("ada"), watchLog()];
  // After a fetch for a made-up kid, the worker fetches nothing more for 10 seconds.
  const forged = withPart(await tokenOf(page), 0, base64url({ alg: "RS256", kid: "made-up" }));
  assert.is(await send("/", { token: forged }), 401);
  await fetch(`${provider}/rotate`, { method: "POST" });
  await signOutAtProvider(page);
  await assertAcceptedLater(page, log, /sign-out was not accepted.*no_matching_key/);
});

test("behind an HTTPS proxy it works too, with cookies that no other subdomain can plant", async () => {
  const { url, issuer, server } = await startBehindHttpsProxy(host);
  await asSuperuser(`SELECT jwt.jwt_trust_provider('${issuer}', policy) FROM jwt.jwt_issuers`);
  const page = await signIn("cy", url);
  await write(page, "Globex", "Over HTTPS");
  assert.is((await notesOn(page))[0], "Over HTTPS by cy");
  const cookies = await page.context().cookies(url);
  assert.equal(
    Object.fromEntries(cookies.map(({ name, secure, httpOnly }) => [name, secure && httpOnly])),
    { "__Host-token": true, "__Host-id_token": true },
  );

  const victim = await open(url);
  const { value } = cookies.find(({ name }) => name === "__Host-token");
  await victim.context().addCookies([{ name: "token", value, url }]);
  await victim.goto(url);
  assert.is(await victim.getByRole("link", { name: "Sign in" }).count(), 1);

  await submit(page, "Sign out");
  assert.match(page.url(), "id_token_hint=");
  const left = (await page.context().cookies(url)).map(({ name }) => name);
  assert.equal(left, ["__Host-ask_who"]);
  server.kill();
  // The example's RLS policies are for one issuer.
  await asSuperuser(`SELECT jwt.jwt_distrust('${issuer}')`);
});

test("at a provider that keeps a revoked sid, signing out there leads to a new sign-in", async () => {
  const { url, issuer, server } = await startBehindHttpsProxy(host, { ignoresPrompt: true });
  await asSuperuser(`SELECT jwt.jwt_trust_provider('${issuer}', policy) FROM jwt.jwt_issuers`);
  const page = await signIn("cy", url);
  const cookies = await page.context().cookies(url);
  await revokeSignInOf(cookies.find(({ name }) => name === "__Host-token").value);
  await page.reload();
  await follow(page, "Sign in");
  await submit(page, "Yes, sign out");
  await follow(page, "Sign in");
  await submit(page, "Sign in as cy");
  assert.is(await userOn(page), "cy");
  server.kill();
});

test("nothing has printed a token", async () => {
  await close();
  assert.not.match(printed(), "eyJ");
});

test.run();
