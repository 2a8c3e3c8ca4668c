// Follows the guide from its first page to its last, with the practice provider that it uses.

import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { startThrowawayCluster } from "../../../loader/postgres/throwaway.ts";
import { TOOL_ROOT } from "../../../loader/project.ts";
import { listFiles, writeTree } from "../../../loader/system/files.ts";
import { run } from "../../../loader/system/programs.ts";
import { scratchFolder } from "../../../loader/test/support/cli.ts";
import { extensionBuild, Session } from "../../../test/support/database.ts";
import { assertStatedResults, blocksIn, readPage, runSql } from "../../../test/support/manual.ts";
import { NO_PROXIES } from "../../../test/support/site.ts";
import { syncBuild } from "../../../test/support/sync.ts";
import { startExample } from "./running.js";

const { provider, stop } = await startExample();
// It stands for the reader's own server.
const cluster = await startThrowawayCluster([await extensionBuild(), await syncBuild()]);
await cluster.ensureDatabase("notes");
const db = { cluster, database: "notes" };
Object.assign(process.env, NO_PROXIES);

const home = scratchFolder();
const [clone, project] = [join(home, "clone"), join(home, "notes-app")];
let shellSetUp = "";

async function runShell(code) {
  if (code.includes("service postgresql restart")) {
    cluster.stop();
    return cluster.start();
  }
  // The server and the provider are there already.
  if (/^sudo |^npm run example/m.test(code)) return;
  if (code.includes("npm pack")) {
    writeTree(clone, { "package.json": "{}" });
    symlinkSync(join(TOOL_ROOT, "client"), join(clone, "client"));
    return run("sh", ["-ec", code], { cwd: clone });
  }
  const script = shellSetUp + code.replace("PGHOST=localhost", `PGHOST=${cluster.socketFolder}`);
  shellSetUp ||= script.split("\n\n")[0] + "\n";
  const echoing = script.replace(/^# → .*/gm, (line) => `cat <<'END'\n${line}\nEND`);
  assertStatedResults(code, await run("sh", ["-ec", echoing], { cwd: project }));
}

/** A page's SQL runs on one connection, until the reader has to leave psql. */
async function follow(page) {
  const text = readPage(`docs/guide/${page}`).replaceAll("http://127.0.0.1:4000", provider);
  let sql = "";
  for (const { language, code } of blocksIn(text)) {
    if (language === "sql") {
      sql += code;
      continue;
    }
    await runSql(db, sql);
    sql = "";
    if (language === "js") writeTree(project, { "notes.mjs": code });
    else await runShell(code);
  }
  await runSql(db, sql);
}

const steps = listFiles(join(TOOL_ROOT, "docs/guide")).filter((name) => /^\d/.test(name));
// The last step stops trusting the provider.
for (const page of [...steps.slice(0, -1), "recipes.md", "troubleshooting.md"]) {
  test(page, () => follow(page));
}

test("the doctor finds nothing in what the guide and the recipes have built", async () => {
  assert.equal(await cluster.query("SELECT * FROM jwt.jwt_doctor()", [], "notes"), []);
});

test("each of these mistakes gives the error that the troubleshooting page lists", async () => {
  const token = await (await fetch(`${provider}/practice-token?user=cy`)).text();
  const begin = `SELECT jwt.jwt_begin('${token}')`;
  const page = readPage("docs/guide/troubleshooting.md");
  const rows = [...page.matchAll(/^\| (\w{5}) +\| (.*?) +\|/gm)].map(([, code, message]) => ({
    code,
    message: new RegExp(message.replaceAll("`", "").replaceAll("…", ".*")),
  }));
  for (const sql of [
    "SELECT jwt_begin('')",
    `REVOKE USAGE ON SCHEMA jwt FROM PUBLIC; SET ROLE notes_app; ${begin}`,
    "SET ROLE notes_app; TABLE notes",
    `SET ROLE notes_editor; INSERT INTO notes (tenant) VALUES (gen_random_uuid())`,
    "SELECT jwt.jwt_begin(''); SELECT jwt.jwt_begin('')",
    `CREATE ROLE reports BYPASSRLS; SET ROLE reports; ${begin}`,
    `DROP INDEX jwt.jwt_revocations_jti; ${begin}`,
    "SELECT jwt.jwt_begin(''); SET TRANSACTION ISOLATION LEVEL SERIALIZABLE",
  ]) {
    const session = await Session.open(cluster, "notes");
    const error = await session.rows(`BEGIN; ${sql}`).catch((failure) => failure);
    await session.close();
    assert.ok(
      rows.some(({ code, message }) => code === error.code && message.test(error.message)),
      `${error.code} ${error.message}`,
    );
  }
});

test("customers.md, after which the doctor finds nothing there either", async () => {
  await follow("customers.md");
  assert.equal(await cluster.query("SELECT * FROM jwt.jwt_doctor()", [], "customers"), []);
});

test(steps.at(-1), () => follow(steps.at(-1)));

test("Ctrl-C stops the practice provider and deletes its database", () => stop());

test.run();
