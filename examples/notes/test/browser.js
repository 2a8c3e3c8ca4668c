// A running example, and the steps that its users take in Chromium.

import pg from "pg";
import { chromium } from "playwright-core";
import * as assert from "uvu/assert";
import { findOnPath } from "../../../loader/system/programs.ts";
import { startExample } from "./running.js";

export async function submit(page, button, within = page) {
  const loaded = page.waitForEvent("load");
  await within.getByRole("button", { name: button }).click();
  await loaded;
}

export async function follow(page, link) {
  const loaded = page.waitForEvent("load");
  await page.getByRole("link", { name: link }).click();
  await loaded;
}

export async function write(page, tenant, text) {
  const section = page.getByRole("region", { name: tenant });
  // As a paste does, this heeds a maxlength.
  await section.getByLabel("New note").focus();
  await page.keyboard.insertText(text);
  await submit(page, "Add", section);
}

export const notesOn = (page) => page.locator("li > form > span").allInnerTexts();
export const alertOn = (page) => page.getByRole("alert").innerText();
export const userOn = (page) => page.locator("b").first().innerText();

export const tokenOf = async (page) =>
  (await page.context().cookies()).find(({ name }) => name === "token").value;

export async function openExample() {
  const executablePath = findOnPath(process.env.CHROMIUM ?? "chromium");
  assert.ok(executablePath, "This needs chromium on the PATH, or its path in CHROMIUM.");
  const { stop, ...example } = await startExample();
  const { app, host } = example;
  const browser = await chromium.launch({
    executablePath,
    args: ["--disable-background-networking", "--disable-component-update", "--disable-quic"],
  });

  /** Each call is another browser, with cookies of its own. */
  async function open(url = app) {
    const viewport = { width: 720, height: 480 };
    const context = await browser.newContext({ viewport, ignoreHTTPSErrors: true });
    const page = await context.newPage();
    await page.goto(url);
    return page;
  }

  async function signIn(name, url = app) {
    const page = await open(url);
    await follow(page, "Sign in");
    await submit(page, `Sign in as ${name}`);
    return page;
  }

  async function notesOf(page) {
    await page.goto(app);
    return notesOn(page);
  }

  async function send(path, { token = "", form, origin = new URL(app).origin } = {}) {
    const reply = await fetch(new URL(path, app), {
      method: form ? "POST" : "GET",
      headers: { cookie: `token=${token}`, origin },
      body: form && new URLSearchParams(form),
      redirect: "manual",
    });
    return reply.status;
  }

  async function asSuperuser(sql, database = "notes") {
    const client = new pg.Client({ host, port: 5432, user: "postgres", database });
    await client.connect();
    return (await client.query(sql).finally(() => client.end())).rows;
  }

  async function close() {
    await browser.close();
    await stop();
  }

  return { ...example, open, signIn, notesOf, send, asSuperuser, close };
}
