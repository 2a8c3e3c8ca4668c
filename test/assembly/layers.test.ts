// The linter's wall around the constant-time layer.

import { ESLint } from "eslint";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { TOOL_ROOT } from "../../loader/project.ts";

const linter = new ESLint({ cwd: TOOL_ROOT });

async function isRefused(folder, code) {
  const [{ messages }] = await linter.lintText(code, { filePath: `assembly/${folder}/trial.ts` });
  return messages.some(({ ruleId }) => ruleId?.startsWith("no-restricted"));
}

test("variable-time code cannot get in, and a secret cannot get out", async () => {
  for (const code of [
    'import { divideVartime } from "../math/inverse";',
    'import { Jacobian } from "../math/jacobian";',
    'import { decodeLooseBase64 } from "../encoding/base64";',
    'import { JsonParser } from "../encoding/json/parser";',
    'import * as lists from "../math/point-list";',
    'import { keySetFor } from "./../keys/cache";',
    "modulus.normalizeVartime(x);",
    "secret.hidden.withoutLeadingZeros();",
  ]) {
    assert.ok(await isRefused("constant-time", code), code);
  }
  assert.ok(await isRefused("keys", "draft.privateNumber.hidden;"));
  assert.ok(await isRefused("keys", 'import { disclose } from "../constant-time/disclosure";'));
  assert.not.ok(await isRefused("constant-time", 'import { Affine } from "../math/jacobian";'));
});

test.run();
