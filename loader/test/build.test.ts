import { cpSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { sourceTree } from "../compile/6-library/source-tree.ts";
import { compileModule } from "../compile/module.ts";
import { loadProject, TOOL_ROOT } from "../project.ts";
import { writeTree } from "../system/files.ts";
import { run } from "../system/programs.ts";
import { scratchFolder } from "./support/cli.ts";

async function buildError(source, settings = {}) {
  const root = scratchFolder();
  writeTree(root, {
    "package.json": JSON.stringify({
      version: "1.0.0",
      postgresExtension: { name: "x", ...settings },
    }),
    "assembly/index.ts": source,
  });
  try {
    await compileModule(loadProject(root), {});
  } catch (error) {
    return error.message;
  }
  assert.unreachable(`it compiled: ${source}`);
}

test("what SQL cannot express is an error that names the file and the line", async () => {
  const cases = [
    [
      "@sql\nexport function f(\n  a: u32,\n): void {}",
      /^assembly\/index.ts:3: the type u32 has no SQL/,
    ],
    [
      "\n@sql\nexport function f(): Map<i32, i32> { return new Map(); }",
      /:3: the type Map<i32,i32> has no/,
    ],
    ["class R {\n  a: i32;\n  b: u8;\n}\n@sql export function f(r: R): void {}", /:3: the type u8/],
    [
      "class R { next: R | null; }\n@sql export function f(r: R): void {}",
      /:1: the row R contains itself/,
    ],
    ["class R { private a: i32; }\n@sql export function f(r: R): void {}", /:1: every field/],
    ["@sql export function f(a: i32[][]): void {}", /:1: an array may have only one dimension/],
    ["@sql export function f(a: Missing): void {}", /:1: the type "Missing"/],
    ["@sql export function f<T>(): void {}", /:1: .*generic/],
    ["@sql export function f(a: i32 = 1 + 1): void {}", /:1: a default must be a literal/],
    ["@sql function f(): void {}", /:1: the entry file must export f/],
    ['\n@sql({ volatile: "x" }) export function f(): void {}', /:2: @sql has no option "volatile"/],
    ['@sql({ parallel: "yes" }) export function f(): void {}', /"parallel" must be "safe" or/],
    [
      '@sql({ defaults: { b: "1" } }) export function f(a: i32): void {}',
      /"b", which is not an argument/,
    ],
    ["@sqll export function f(): void {}", /:1: there is no @sqll. The annotations are @sql, /],
    ["/** @SQL */ export function f(): void {}", /:1: there is no @SQL/],
    ["/**\n * @sql({ cost: })\n */\nexport function f(): void {}", /:4: @sql takes one object/],
    ["@sql class A {}", /:1: @sql is for a function/],
    [
      '@sql({ name: "s.f" }) export function f(): void {}',
      /:1: .*no dot in it.*"schema" in package.json/,
    ],
    ['@sql({ operator: "+; DROP" }) export function f(a: i32): void {}', /an operator's name/],
    ["@sql({ variadic: true }) export function f(a: i32): void {}", /must be an array/],
    ["@sql export function f(t: Trigger): i32 { return 1; }", /:1: a trigger returns void/],
    ["@sql export function f(r: Range<string>): void {}", /:1: a Range is of/],
    [
      '@sql export function f(): void { query("").bind<u8>(1).run(); }',
      /^assembly\/index.ts:1: the type u8 has no SQL/,
    ],
    ["@sqlType enum E {\n A = 2 }", /:2: a member of an SQL enum/],
    ["@sqlType class T { at: Timestamp | null; }", /the field at has no JSON form/],
    ["@sqlType class T { a: i32; hash(): i32 { return 1; } }", /needs a compare/],
    [
      "@sqlType class T { a: i32; toBytes(): Uint8Array { return unreachable(); } }",
      /must come together/,
    ],
    [
      '@sql export function f(): void {\n query("").first<i32>(); }',
      /^assembly\/index.ts:2: first<i32>\(\) cannot give null. Write first<Nullable<i32>>[^\n]*$/,
    ],
    [
      "@sql export function f(): void {\n toJsonb([new Timestamp(0)]); }",
      /^assembly\/index.ts:2: JSON cannot take the type Array<Timestamp>[^\n]*$/,
    ],
    ...[
      ["compare(other: T): i64 { return 0; }", "compare(T): i32"],
      ["compare(other: string): i32 { return 0; }", "compare(T): i32"],
      ["private compare(other: T): i32 { return 0; }", "compare(T): i32"],
      ["hash(seed: i32): i32 { return 0; } compare(other: T): i32 { return 0; }", "hash(): i32"],
      [
        "static parse(text: string): T | null { return null; } toString(): string { return ''; }",
        "parse(String): T",
      ],
      [
        "toBytes(): string { return ''; } static fromBytes(b: Uint8Array): T { return new T(); }",
        "toBytes(): Uint8Array",
      ],
    ].map(([methods, cure]) => [
      `@sqlType class T { a: i32;\n ${methods} }`,
      `assembly/index.ts:2: ${cure.split("(")[0]} must be a public method, as in ${cure}.`,
    ]),
    ["@sqlType({ leakproof: true }) class T { a: i32; }", /:1: .*need the method compare/],
    ["@sqlType({ extendedHash: true }) class T { a: i32; }", /:1: .*needs the method hash/],
    [
      '@sql export function f(r: Row): void { r.set("a", null); }',
      /:1: null needs a type, as in set</,
    ],
    ["@sqlType type T = Row;", /:1: an alias of Row needs "existing"/],
    ["@sqlTransactionState const s = new Shared<i32>(0);", /:1: write it as in/],
    [
      "@sqlAggregate class A {\n constructor(a: i32) {} add(): void {} result(): i32 { return 1; } }",
      /:2: A is made with no arguments/,
    ],
    ["@sqlAggregate class A { add(): void {} }", /needs the method result/],
    ["@sqlSetting({ min: 2 }) const s = new Setting<i32>(1);", /from min to max/],
    ['@sqlHook({ on: "executionEnd" }) export function f(): void {}', /takes one StatementEvent/],
    ["@sqlWorker export function f(): void {}", /needs the option seconds/],
    [
      '@sqlWorker({ seconds: 1, everyDatabase: true, database: "a" }) export function f(): void {}',
      /names no database/,
    ],
    [
      "@sqlAggregate({ moving: true }) class A { add(): void {} result(): i32 { return 1; } }",
      /:1: .*needs the method remove/,
    ],
    [
      "@sqlAggregate({ moving: true }) class A { add(a: i32): void {} result(): i32 { return 1; }\n remove(a: i64): void {} }",
      /:2: it must be remove\(i32\): void or bool/,
    ],
    [
      "@sqlAggregate({ combine: true }) class A { add(): void {} result(): i32 { return 1; }\n combine(a: i32): void {} }",
      /:2: it must be combine\(A\): void/,
    ],
    ["@sqlShared const s = new Setting<i32>(1);", /:1: write it as in/],
    [
      "@sqlShared const s = new Shared<Timestamp>(new Timestamp(0));",
      /:1: only numbers.* can be shared/,
    ],
    [
      "@sqlShared const s = new SharedMap<i32, i32>(0);",
      /:1: a SharedMap needs the option "entries"/,
    ],
    ["@sqlShared({ bytes: 0 }) const s = new Shared<i32>(0);", /:1: .*from 1 to 65536/],
    [
      "@sqlShared({ entries: 10000, bytes: 65536 }) const s = new SharedMap<i32, i32>(0);",
      /:1: .*over 64 MiB/,
    ],
    ["@sqlTest function t(a: i32): void {}", /:1: a test takes no arguments/],
    ["@sqlTest function t(): bool { return false; }", /:1: .*returns void/],
    ["@sqlTest({ sqlstate: 22012 }) function t(): void {}", /:1: .*in quotes/],
    ['@sql({ schema: "pg_x" }) export function f(): void {}', /:1: .*not start with pg_/],
    [
      '@sqlType enum A { X } @sqlType({ name: "a", schema: "s" }) enum B { X }',
      /Two declarations make the type a/,
    ],
    ["export function f(): void {}", /no function marked @sql/],
    [
      '@sql export function f(): i32 {\n  return "a";\n}',
      /not assignable[^]*assembly\/index.ts\(2,/,
    ],
    ["@sql export function f(): f64 { return Math.random(); }", /env.seed.*randomBytes/],
  ];
  for (const [source, message] of cases) {
    const imports =
      '\nimport { query, Range, Row, Setting, Shared, SharedMap, Timestamp, toJsonb, Trigger } from "pgjwt-wasm/sdk";';
    assert.match(await buildError(source + imports), message);
  }
  const aggregate = "@sqlAggregate class A { add(): void {} result(): i32 { return 1; } }";
  assert.match(await buildError(aggregate, { memory: "arena" }), /need "memory": "collected"/);
  for (const [source, setting] of [
    ['@sql({ schema: "s" })', "relocatable"],
    ['@sql({ searchPath: "@extschema@" })', "relocatable"],
    ["@sqlWorker({ seconds: 1 })", "versionedLibrary"],
  ]) {
    const message = await buildError(`\n${source} export function f(): void {}`, {
      [setting]: true,
    });
    assert.match(message, new RegExp(`^assembly/index.ts:2: .*${setting}`));
  }
});

test("one build names every mistake, once and in order", async () => {
  const message = await buildError(`import { query } from "pgjwt-wasm/sdk";
    @sql({ cost: "high" }) export function a(): void {}
    @sqlType enum Wrong { A = 1 }
    @sql export function b(wrong: Wrong): Wrong { return wrong; }
    @sql export function c(): void { query("").first<bool>();
      query("").bind<u8>(1); }
    // @sql
    export function d(): void {}
    @sqll export function e(): void {}
    @sqlHook export function f(): void {}
    @sqlType class T { n: i32 = 0; compare(other: T): i64 { return 0; }
      hash(): u64 { return 0; } }`);
  assert.equal(
    message.split("\n").map((line) => Number(/^assembly\/index.ts:(\d+): /.exec(line)[1])),
    [2, 3, 5, 6, 7, 9, 10, 11, 12],
  );
});

test("methods that fit loosely build, and so does sharing a type that has forms of its own", async () => {
  const root = scratchFolder();
  writeTree(root, {
    "package.json": '{"version": "1.0.0", "postgresExtension": {"name": "x"}}',
    "assembly/index.ts": `import { Shared } from "pgjwt-wasm/sdk";
      class Base { n: i32 = 0; compare(other: Base, unused: i32 = 0): i16 { return 0; } }
      @sqlType class T extends Base {
        static parse(text: string | null): T { return new T(); } toString(radix: i32 = 10): string { return ""; }
        static fromBytes(bytes: Uint8Array): T { return new T(); } toBytes(): Uint8Array { return new Uint8Array(0); }
        hash(): u32 { return 0; }
      }
      @sqlShared const shared = new Shared<T[]>([]);`,
  });
  const { files } = await compileModule(loadProject(root), { development: true });
  assert.match(files["functions.sql"], '"t_hash"');
});

test("an annotation that would have no effect is an error at its own line", async () => {
  const f = "export function f(): void {}";
  for (const [source, line, name = "sql"] of [
    [`/** Adds one. @sql */\n${f}`, 1],
    [`/**\n * Adds one. @sql({ cost: 1 })\n */\n${f}`, 2],
    [`// @sql\n${f}`, 1],
    [`// Adds one.\n// @sql\n${f}`, 2],
    [`/* @sql */ ${f}`, 1],
    [`/** @sql */\n// A note.\n${f}`, 1],
    [`/** @sql */\n/** Adds one. */\n${f}`, 1],
    [`@inline\n/** @sql */\n${f}`, 2],
    [`${f} // @sql\n@sql export function g(): void {}`, 1],
    [`${f}\n/** @sql */\nexport { f as g };`, 2],
    ["/** A mood. @sqlType */\nenum Mood { Sad }", 1, "sqlType"],
    [`// @sqlHook({\n//   on: "executionEnd" })\n${f}`, 1, "sqlHook"],
    ["@sqlType class T {\n a: i32;\n /** @sql */\n m(): void {} }", 3],
    ["@sqlType class T {\n a: i32;\n @sql m(): void {} }", 3],
  ]) {
    const message = await buildError(source);
    assert.match(
      message,
      new RegExp(`^assembly/index.ts:${line}: .*@${name} `),
      `${source}\n${message}`,
    );
  }
});

test("prose that mentions an annotation exports nothing, and is no error", async () => {
  const root = scratchFolder();
  const prose = [
    "/** Internal. `@sql` */",
    "// Write to admin@sql",
    "// @sql functions call this one.",
    "/** It is deliberately not marked @sql */",
    "// It is deliberately not marked\n// @sql",
    "// Helps each @sql\n// function.",
    "/** Unlike @sqlType, it stores nothing. */",
    "// @sql({ cost: 1 })\n// export function old(): void {}",
    "const template = `${1}\n// @sql\n`;",
  ];
  writeTree(root, {
    "package.json": '{"version": "1.0.0", "postgresExtension": {"name": "x"}}',
    "assembly/index.ts": `${prose.map((each, i) => `${each}\nexport function no${i}(): void {}`).join("\n")}
      export function body(): void { /* @sql */ }
      // @sql
      /** Kept. @sql */
      @sql export function one(): void {}
      const glob = "test/**";
      /** @sql */
      export function two(): void {}`,
  });
  const { files } = await compileModule(loadProject(root), { development: true });
  assert.equal(files["functions.sql"].match(/(?<=CREATE FUNCTION ")\w+| IS .*/g), [
    "one",
    " IS 'Kept. @sql';",
    "two",
  ]);
});

test("a mistake in package.json is named", async () => {
  assert.match(await buildError("", { memoryMB: 1 }), /unknown member "memoryMB"/);
  assert.match(await buildError("", { memoryMiB: 1 }), /from 4 to 512/);
  assert.match(await buildError("", { sql: "a.sql" }), /sql must be like \[\]/);
  assert.match(await buildError("", { schema: "a'b" }), /schema must be/);
  assert.match(
    await buildError("", { schema: "a", relocatable: true }),
    /relocatable extension cannot/,
  );
  assert.match(await buildError("", { libraryName: "../a" }), /libraryName must be up to 57/);
  assert.match(await buildError("", { name: "a;b" }), /cannot name an extension/);
});

test("the Wasm is the same, byte for byte, when built in another folder", async () => {
  const root = scratchFolder();
  for (const name of [
    "asconfig.json",
    "assembly",
    "bin",
    "command",
    "ext",
    "kernels",
    "loader",
    "sdk/assembly",
    "sdk/c",
    "sql",
    "package.json",
  ]) {
    cpSync(join(TOOL_ROOT, name), join(root, name), { recursive: true });
  }
  symlinkSync(join(TOOL_ROOT, "node_modules"), join(root, "node_modules"));
  await run(process.execPath, ["bin/pgjwt-wasm.js", "schema"], { cwd: root });
  const sources = await sourceTree(loadProject(TOOL_ROOT));
  for (const name of ["module.wasm", "guest.inc"]) {
    assert.ok(readFileSync(join(root, "build/module", name)).equals(sources[name]), name);
  }
});

test.run();
