import { test } from "uvu";
import * as assert from "uvu/assert";
import { splitAtTransactions } from "../../client/src/statements.ts";

const kindsOf = (text) =>
  splitAtTransactions(text)
    .map(({ kind }) => kind)
    .join(" ");

test("each spelling of transaction control", () => {
  const spellings = {
    begin: [
      "BEGIN",
      "begin isolation level serializable;",
      "/* a /* b */ ; */ Start\nTransaction",
      "-- c\nBEGIN WORK",
    ],
    end: [
      "COMMIT",
      "END;;",
      "ABORT",
      "rollback work",
      "COMMIT AND NO CHAIN",
      "PREPARE TRANSACTION 'a'",
      "commit -- c",
    ],
    chain: ["COMMIT AND CHAIN", "ROLLBACK TRANSACTION AND CHAIN"],
    outside: ["COMMIT PREPARED 'a'", "ROLLBACK PREPARED 'a'"],
    setup: ["SET TRANSACTION READ ONLY", "LOCK t;"],
    work: [
      "",
      "ROLLBACK TO s",
      "rollback work to savepoint s",
      "SAVEPOINT s",
      "PREPARE transaction AS SELECT 1",
      "SET a = 1; SELECT 1",
      "beginning",
    ],
  };
  for (const [kind, texts] of Object.entries(spellings))
    for (const text of texts) assert.is(kindsOf(text), kind, text);
});

test("a semicolon in a text, a name, a comment or a function's body ends nothing", () => {
  const statements = [
    "SELECT 'it''s; COMMIT', '\\'",
    "SELECT E'\\'; COMMIT', e'a''\\'; END'",
    'SELECT 1 AS "a""; COMMIT"',
    "SELECT $$; COMMIT$$, $é$ $$; END $É$; $é$, a$b$c, $1",
    "SELECT 1 -- ; COMMIT\n /* /* */ ; COMMIT */",
    "SELECT date'\\'",
    "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN a THEN 1 END; SELECT 2; END",
  ];
  for (const text of statements) {
    assert.is(kindsOf(text), "work", text);
    assert.equal(
      splitAtTransactions(`BEGIN;${text};COMMIT`).map((each) => each.text),
      ["BEGIN", text, "COMMIT"],
    );
  }
  for (const unclosed of ["'", '"', "$$", "/*", "E'\\'"])
    assert.is(kindsOf(`SELECT ${unclosed}; COMMIT`), "work");
});

test.run();
