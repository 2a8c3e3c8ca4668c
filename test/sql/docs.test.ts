// Runs the SQL in the README and the docs. A line "-- → ROW" states a row that must come out.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { listFiles, writeTree } from "../../loader/system/files.ts";
import { run } from "../../loader/system/programs.ts";
import { newDatabase, project } from "../support/database.ts";
import { jwks, keyFor } from "../support/keys.ts";
import { PROVIDERS } from "../support/providers.ts";

const key = keyFor("EdDSA");
const EXAMPLE = {
  keys: jwks({ ...key.jwk, kid: "key-1" }),
  token: key.token({ iss: "https://auth.example/", aud: "notes", sub: "ada", scope: "read" }),
};

const read = (page) => readFileSync(join(project.root, page), "utf8");
const sqlIn = (markdown) =>
  [...markdown.matchAll(/^```sql\n([^]*?)^```/gm)].map(([, sql]) => sql).join("");

async function runExamples(db, sql, variables) {
  const { cluster } = db;
  writeTree(cluster.folder, { "example.sql": sql });
  const args = [
    "-X",
    "-qAt",
    "--echo-all",
    "-F",
    " | ",
    "-v",
    "ON_ERROR_STOP=1",
    "-f",
    join(cluster.folder, "example.sql"),
  ];
  args.push(...Object.entries(variables).map(([name, value]) => `--set=${name}=${value}`));
  const output = await run(join(cluster.installation.bindir, "psql"), args, {
    env: cluster.environment(db.database),
  });
  // psql echoes each comment just after the result of the statement before it.
  const stated = [...output.matchAll(/^(.*)\n-- → (.*)$/gm)];
  assert.is(stated.length, sql.split("-- →").length - 1);
  for (const [, actual, expected] of stated) assert.is(actual, expected);
}

const pages = ["README.md", ...listFiles(join(project.root, "docs")).map((name) => `docs/${name}`)];
for (const page of pages.filter((name) => sqlIn(read(name)) && name !== "docs/providers.md")) {
  test(page, async () => {
    const db = await newDatabase();
    await runExamples(db, sqlIn(read(page)), EXAMPLE);
    await db.close();
  });
}

for (const section of read("docs/providers.md").split(/^## /m).slice(1)) {
  const name = section.split("\n", 1)[0];
  test(`the recipe for ${name} accepts its tokens, and refuses their look-alikes`, async () => {
    const { keys, secret = "", good, bad } = PROVIDERS[name]();
    const db = await newDatabase();
    for (const token of good) await runExamples(db, sqlIn(section), { keys, secret, token });
    for (const [error, token] of bad)
      assert.is(await db.value("SELECT error FROM jwt_authenticate($1)", token), error);
    await db.close();
  });
}

test.run();
