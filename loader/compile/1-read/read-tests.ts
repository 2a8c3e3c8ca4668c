// Tests that run inside the server.

import * as as from "assemblyscript";
import { annotationOf, type Rule, TEXT, wholeNumberUpTo } from "./annotations.ts";
import { type SqlFunction, symbolOf, type Test } from "./declarations.ts";
import { errorAt } from "./syntax.ts";

const DEFAULT_SECONDS = 60;

const SQLSTATE: Rule = [
  "five capitals or digits, in quotes",
  (value) => typeof value === "string" && /^[0-9A-Z]{5}$/.test(value),
];

/** Tests in different files may have the same name, so a test's symbol is made from `number`. */
export function readTest(prototype: as.FunctionPrototype, number: number): [Test, SqlFunction] {
  const { declaration, functionTypeNode, typeParameterNodes, name } = prototype;
  const expected = annotationOf(declaration)!.options<
    Pick<Test, "sqlstate" | "message" | "seconds">
  >({
    seconds: wholeNumberUpTo(86_400),
    sqlstate: SQLSTATE,
    message: TEXT,
  });
  const isPlain = functionTypeNode.parameters.length === 0 && !typeParameterNodes?.length;
  if (!isPlain || functionTypeNode.returnType.range.toString() !== "void")
    throw errorAt(declaration.name, "a test takes no arguments, and returns void.");

  const { source, start } = declaration.name.range;
  const own = { file: source.normalizedPath, name };
  const declared: SqlFunction = {
    exportName: `_test${number}`,
    sqlName: name,
    form: "test",
    call: (_, names) => `${names.refer(own)}()`,
    comment: "",
    arguments: [],
    volatility: "volatile",
    parallel: "unsafe",
    strict: false,
  };
  return [
    {
      ...own,
      seconds: DEFAULT_SECONDS,
      ...expected,
      line: source.lineAt(start),
      symbol: symbolOf(declared),
    },
    declared,
  ];
}
