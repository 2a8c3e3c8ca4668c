// Reading and writing notes, as the example's users do in Chromium.

import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { TOOL_ROOT } from "../../../loader/project.ts";
import { USERS } from "../dev/users.ts";
import { alertOn, notesOn, openExample, submit, tokenOf, write } from "./browser.js";

const { app, provider, printed, open, signIn, notesOf, send, asSuperuser, close } =
  await openExample();
const [ACME, GLOBEX] = USERS.get("ada").tenants;

const draftOn = (page) => page.getByLabel("New note").inputValue();
const countOf = async (body) =>
  (await asSuperuser(`SELECT FROM notes WHERE body = '${body}'`)).length;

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
    if (name === "ada")
      await page.screenshot({ fullPage: true, path: join(TOOL_ROOT, "build/example.png") });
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
    [401, { form: note }],
    [401, { token: cy.slice(0, -4) + "AAAA", form: note }],
    [400, { token: cy, form: { ...note, tenant: "x" } }],
    [400, { token: cy, form: { ...note, body: "x".repeat(501) } }],
    [400, { token: cy, form: { ...note, body: "\0" } }],
    [400, { token: cy, form: { tenant: GLOBEX } }],
    [413, { token: cy, form: { ...note, body: "x".repeat(1_100_000) } }],
  ]) {
    assert.is(await send("/notes", request), status, JSON.stringify(request.form).slice(0, 80));
  }
  assert.equal(await asSuperuser("TABLE notes"), before);
  assert.is(await send("/notes", { token: cy, form: { ...note, author: "ada" } }), 303);
  assert.is((await notesOf(await signIn("cy")))[0], "Hello by cy");
});

test("a note that is too long or blank is given back to be mended, and spaces are kept", async () => {
  const page = await signIn("cy");
  for (const text of ["   ", "\u3000\u00a0", "語".repeat(8000), `"><b>${"é".repeat(852)}`]) {
    const before = await notesOf(page);
    await write(page, "Globex", text);
    assert.match(await alertOn(page), /1 to 500 characters.*not saved/);
    assert.is(await draftOn(page), text);
    assert.equal(await notesOf(await page.context().newPage()), before);
  }
  await page.getByLabel("New note").fill("😀".repeat(500));
  await submit(page, "Add");
  await write(page, "Globex", "a    b");
  assert.equal((await notesOn(page)).slice(0, 2), ["a    b by cy", `${"😀".repeat(500)} by cy`]);
});

test("a note that comes after the token has expired or gone is shown back, as not saved", async () => {
  const [{ expired }] = await asSuperuser(`SELECT jwt.jwt_trust('past', key, '{"audience": false}'),
    jwt.jwt_sign('{"iss": "past", "sub": "cy", "exp": 1}', key) AS expired
    FROM jwt.jwt_secret(gen_random_uuid()::text) AS key`);
  for (const [value, sentence] of [
    [expired, "Your sign-in has expired."],
    ["", "You are signed out."],
  ]) {
    const page = await signIn("cy");
    await page.context().addCookies([{ name: "token", value, url: app }]);
    await write(page, "Globex", "Too late");
    assert.is(await alertOn(page), `${sentence} Your note was not saved.`);
    assert.equal([await draftOn(page), await countOf("Too late")], ["Too late", 0]);
    const opened = page.context().waitForEvent("page");
    await page.getByRole("link", { name: "Sign in" }).click();
    await (await opened).getByRole("button", { name: "Sign out" }).waitFor();
    await submit(page, "Add");
    assert.is((await notesOn(page))[0], "Too late by cy");
    await asSuperuser("DELETE FROM notes WHERE body = 'Too late'");
  }
  await asSuperuser("SELECT jwt.jwt_distrust('past')");
});

test("a form that is sent twice adds one note, unless its text has changed", async () => {
  const page = await signIn("cy");
  const token = await tokenOf(page);
  const form = { tenant: GLOBEX, form: await page.locator("[name=form]").inputValue() };
  const add = (body) => send("/notes", { token, form: { ...form, body } });
  assert.equal(await Promise.all(["Once", "Once", "Other"].map(add)), [303, 303, 303]);
  await write(page, "Globex", "Once");
  assert.equal([await countOf("Once"), await countOf("Other")], [1, 1]);
  await write(page, "Globex", "Once");
  assert.is(await countOf("Once"), 2);

  // While the first click's note waits for this lock, the page stays for the second click.
  await page.getByLabel("New note").fill("Clicked twice");
  const { x, y } = await page.getByRole("button", { name: "Add" }).boundingBox();
  const held = asSuperuser("BEGIN; LOCK notes; SELECT pg_sleep(1.5); COMMIT");
  const loaded = page.waitForEvent("load");
  await page.mouse.dblclick(x + 5, y + 5, { delay: 150 });
  await Promise.all([held, loaded]);
  assert.is(await countOf("Clicked twice"), 1);
});

test("an author can delete their own note, and nobody else can", async () => {
  const [ada, cy] = [await signIn("ada"), await signIn("cy")];
  await write(cy, "Globex", "Mine");
  const [{ id }] = await asSuperuser("SELECT id FROM notes WHERE body = 'Mine'");
  const itemOn = (page) => page.getByRole("listitem").filter({ hasText: "Mine" });
  await ada.reload();
  assert.equal([await itemOn(ada).count(), await itemOn(ada).locator("details").count()], [1, 0]);
  for (const token of [await tokenOf(ada), await tokenOf(await signIn("bob")), ""])
    await send(`/notes/${id}/delete`, { token, form: {} });
  assert.is(await countOf("Mine"), 1);
  const before = await notesOn(cy);
  await itemOn(cy).locator("summary").click();
  await submit(cy, "Yes, delete");
  assert.equal(await notesOn(cy), before.slice(1));
});

test("each tenant shows its own newest 100 notes, and says when there are more", async () => {
  const page = await signIn("ada");
  const [acme, globex] = ["Acme", "Globex"].map((name) => page.getByRole("region", { name }));
  const before = await notesOn(globex);
  await asSuperuser(`INSERT INTO notes (tenant, author, body) SELECT '${ACME}', 'bob', 'Filler'
    FROM generate_series(1, 100 - (SELECT count(*) FROM notes WHERE tenant = '${ACME}'))`);
  await page.reload();
  assert.is(await page.getByText("Only the newest").count(), 0);
  await write(page, "Acme", "The 101st");
  const shown = await notesOn(acme);
  assert.equal([shown.length, shown[0]], [100, "The 101st by ada"]);
  assert.is(await acme.getByText("Only the newest 100 notes are shown.").count(), 1);
  assert.equal(await notesOn(globex), before);
});

test("each page fits a phone with large text, and each field has a label that shows", async () => {
  const page = await signIn("ada");
  await write(page, "Globex", "w".repeat(300));
  await write(page, "Globex", "w".repeat(501));
  for (const each of [
    page,
    await signIn("ada"),
    await open(provider),
    await open(`${app}sign-in`),
  ]) {
    await each.setViewportSize({ width: 320, height: 640 });
    await each.addStyleTag({ content: "html { font-size: 200% }" });
    const measured = await each.evaluate(`[
      getComputedStyle(document.body).fontSize,
      document.documentElement.scrollWidth,
      [...document.querySelectorAll("input:not([type=hidden])")].every(
        (field) => field.labels[0]?.innerText.trim() && field.offsetWidth > 200)]`);
    assert.equal(measured, ["32px", 320, true], each.url());
  }
});

test("the doctor finds nothing, and nothing has failed or printed a token", async () => {
  assert.equal(await asSuperuser("SELECT * FROM jwt.jwt_doctor()"), []);
  assert.not.match(printed(), /eyJ|^\s+at /m);
});

test("Ctrl-C stops the application and deletes the database", async () => {
  await close();
  assert.is(await send("/").catch(({ cause }) => cause.code), "ECONNREFUSED");
});

test.run();
