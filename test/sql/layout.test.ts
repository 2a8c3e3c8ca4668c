import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { TOOL_ROOT } from "../../loader/project.ts";
import { listFiles } from "../../loader/system/files.ts";

test("the hand-written SQL has no line over 100 columns", () => {
  const folder = join(TOOL_ROOT, "sql");
  for (const file of listFiles(folder).filter((name) => !name.startsWith("upgrades/")))
    assert.is(readFileSync(join(folder, file), "utf8").match(/^.{101,}/m)?.[0], undefined, file);
});

test.run();
