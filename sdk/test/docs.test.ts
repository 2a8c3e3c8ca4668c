// The SDK's pages and its declarations for editors say what its code does.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { TOOL_ROOT } from "../../loader/project.ts";
import { listFiles } from "../../loader/system/files.ts";

const read = (path) => readFileSync(join(TOOL_ROOT, "sdk", path), "utf8");

test("what the pages quote from the examples is in them", () => {
  const quotes = listFiles(join(TOOL_ROOT, "sdk/docs")).flatMap((page) => [
    ...read(`docs/${page}`).matchAll(/\(\.\.\/(examples\/\S+\.ts)\):\n\n```ts\n([^]*?)```/g),
  ]);
  assert.is(new Set(quotes.map(([, path]) => path.split("/")[1])).size, 4);
  for (const [, path, code] of quotes) assert.ok(read(path).includes(code), `${path}:\n${code}`);
});

function parse(path) {
  // TypeScript allows no decorator on a function.
  const text = read(path).replace(/^ *@\w+(\(.*\))?$/gm, "");
  return ts.createSourceFile(path, text, ts.ScriptTarget.Latest, true).statements;
}

const has = (node, modifier) => node.modifiers?.some((each) => each.getText() === modifier);
const isHidden = (node) =>
  has(node, "private") || ts.getJSDocTags(node).some(({ tagName }) => tagName.text === "internal");
const textOf = (nodes) => (nodes ?? []).map((node) => node.getText()).join(" ");

/** All that a caller can see of a declaration, a line for each member. */
function outline(node, owner = "") {
  if (isHidden(node)) return [];
  const name = owner + (node.name?.getText() ?? "constructor");
  const parameters = node.parameters
    ?.filter((each) => !each.name.text.startsWith("__"))
    .map(
      (each) =>
        `${each.name.text}${each.initializer || each.questionToken ? "?" : ""}: ${each.type.getText()}`,
    );
  const isGetter = ts.isGetAccessor(node);
  const line = [
    name,
    ...["static", "abstract"].filter((each) => has(node, each)),
    (isGetter || has(node, "readonly")) && "readonly",
    textOf(node.typeParameters),
    textOf(node.heritageClauses),
    parameters && !isGetter && `(${parameters.join(", ")})`,
    node.type?.getText(),
    ts.isEnumMember(node) &&
      `number ${node.initializer?.getText() ?? node.parent.members.indexOf(node)}`,
  ];
  const fields = node.members
    ?.find(ts.isConstructorDeclaration)
    ?.parameters.filter((each) => each.modifiers);
  const members = [...(node.members ?? []), ...(fields ?? [])];
  return [line.filter(Boolean).join(" "), ...members.flatMap((each) => outline(each, `${name}.`))];
}

test("index.d.ts declares all that the SDK exports, with the same signatures, and no more", () => {
  const real = parse("assembly/index.ts").flatMap(({ exportClause, moduleSpecifier }) => {
    const names = exportClause.elements.map(({ name }) => name.text);
    const statements = parse(`assembly/${moduleSpecifier.text}.ts`);
    return statements.filter(({ name }) => names.includes(name?.text));
  });
  const lines = (nodes) => nodes.flatMap((node) => outline(node)).sort();
  assert.ok(lines(real).includes("Query.cursor T (batchSize?: i32) Cursor<T>"));
  assert.equal(lines(parse("index.d.ts")), lines(real));
});

test.run();
