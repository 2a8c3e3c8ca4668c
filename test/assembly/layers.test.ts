// The linter's walls: around the constant-time layer, and between the two products.

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import esbuild from "esbuild";
import { ESLint } from "eslint";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { TOOL_ROOT } from "../../loader/project.ts";

const linter = new ESLint({ cwd: TOOL_ROOT });

async function isRefusedAt(filePath, code) {
  const [{ messages }] = await linter.lintText(code, { filePath });
  assert.not.ok(
    messages.some(({ ruleId }) => !ruleId),
    `${filePath} was not linted`,
  );
  return messages.some(({ ruleId }) => /^(no-restricted|layout)/.test(ruleId));
}

const isRefused = (folder, code) => isRefusedAt(`assembly/${folder}/trial.ts`, code);

test("variable-time code cannot get in, and a secret cannot get out", async () => {
  for (const code of [
    'import { divideVartime } from "../math/inverse";',
    'import { Jacobian } from "../math/jacobian";',
    'import { decodeLooseBase64 } from "../encoding/base64";',
    'import { JsonParser } from "pgjwt-wasm/sdk/unstable";',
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

test("the toolchain, the SDK and the host take nothing from the JWT extension", async () => {
  for (const [path, refused, allowed] of [
    ["loader/a.ts", 'import "../command/keys.ts";', 'import "./project.ts";'],
    ["loader/test/a.ts", 'await import("../../test/support/keys.ts");', 'import "../project.ts";'],
    ["sdk/test/a.ts", 'export * from "../../test/support/keys.ts";', 'import "../../loader/a.ts";'],
    ["sdk/assembly/a.ts", 'import "../../assembly/encoding/der";', 'import "./encoding/bytes";'],
    ["sdk/assembly/a.ts", 'import "pgjwt-wasm/assembly/jwt/token";', 'import "./wire";'],
    ["test/sql/a.ts", 'import "../../benchmarks/measure.ts";', 'import "../shared/tokens.ts";'],
    ["ext/host/a.c", '#include "session/session.h"', '#include "utils/guc.h"'],
    ["sdk/c/a.h", '#include "../request/request.h"', '#include "host/host.h"'],
    ["ext/host/a.c", "extern void jwt_log_in(void);", "extern void host_poll(void);"],
    ["assembly/jwt/a.ts", 'import "../../sdk/assembly/wire";', 'import "pgjwt-wasm/sdk";'],
    ["assembly/jwt/a.ts", 'import "pgjwt-wasm/sdk/wire";', 'import "pgjwt-wasm/sdk/unstable";'],
    ["assembly/math/a.ts", 'import "../jwt/token";', 'import "../encoding/hex";'],
  ]) {
    assert.ok(await isRefusedAt(path, refused), `${path}: ${refused}`);
    assert.not.ok(await isRefusedAt(path, allowed), `${path}: ${allowed}`);
  }
});

test("no files of the toolchain or the command import each other in a circle", async () => {
  const { metafile } = await esbuild.build({
    absWorkingDir: TOOL_ROOT,
    entryPoints: ["command/main.ts", "loader/compile/compiler-process.ts"],
    bundle: true,
    packages: "external",
    format: "esm",
    metafile: true,
    outdir: "build",
    write: false,
  });
  assert.ok("loader/compile/3-wasm/asconfig.ts" in metafile.inputs);
  const finished = new Set();
  function visit(file, importers) {
    assert.not.ok(importers.includes(file), [...importers, file].join(" imports "));
    if (finished.has(file)) return;
    for (const { path, external } of metafile.inputs[file].imports)
      if (!external) visit(path, [...importers, file]);
    finished.add(file);
  }
  for (const file in metafile.inputs) visit(file, []);
});

test("the architecture page has a row for each folder, and for no other", () => {
  const page = readFileSync(join(TOOL_ROOT, "docs/internals/architecture.md"), "utf8");
  const firstCells = page.match(/^\|[^|]*/gm).join("");
  const listed = firstCells.match(/(?<=`)[\w/]+(?=\/`)/g);
  const foldersIn = (path) =>
    readdirSync(join(TOOL_ROOT, path), { withFileTypes: true })
      .filter((each) => each.isDirectory() && !/^(\.|(build|ext|node_modules)$)/.test(each.name))
      .map(({ name }) => join(path, name));
  assert.equal(listed.sort(), [...foldersIn("."), ...foldersIn("ext")].sort());
});

test.run();
