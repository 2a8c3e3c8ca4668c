// What `test` uses to compare an updated database with a fresh one.

import * as assert from "uvu/assert";
import { describeSchema, schemaDifferences } from "../../../loader/postgres/compare-schemas.ts";
import { newDatabase, sqlSuite } from "../../support/database.ts";

const OBJECTS = `
  CREATE TYPE mood AS ENUM ('sad', 'happy');
  CREATE DOMAIN positive AS int CHECK (VALUE > 0);
  CREATE TYPE pair AS (a int, b varchar(3));
  CREATE TYPE word;
  CREATE FUNCTION word_in(cstring) RETURNS word LANGUAGE internal IMMUTABLE STRICT AS 'textin';
  CREATE FUNCTION word_out(word) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'textout';
  CREATE TYPE word (INPUT = word_in, OUTPUT = word_out, INTERNALLENGTH = VARIABLE);
  CREATE CAST (word AS text) WITHOUT FUNCTION;
  CREATE OPERATOR === (FUNCTION = int4eq, LEFTARG = int, RIGHTARG = int);
  CREATE OPERATOR CLASS mine FOR TYPE int USING hash AS OPERATOR 1 ===;
  CREATE AGGREGATE total(int) (SFUNC = int4pl, STYPE = int);
  CREATE TABLE t (id serial PRIMARY KEY, a text DEFAULT 'a', b text, parent int REFERENCES t);
  CREATE INDEX t_a ON t (a);
  CREATE VIEW v AS SELECT id FROM t;
  CREATE TRIGGER quiet BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();
  CREATE POLICY own ON t USING (id > 0);
  GRANT SELECT ON t TO pg_monitor, pg_signal_backend;`;

const test = sqlSuite("comparing schemas", () =>
  newDatabase({ setUp: `CREATE EXTENSION pgjwt_wasm; ${OBJECTS}` }),
);

const schemaOf = (db) => describeSchema((sql) => db.rows(sql));

async function differencesAfter(db, change, fresh) {
  await db.rows(`BEGIN; ${change}`);
  const changed = await schemaOf(db);
  await db.rows("ROLLBACK");
  return schemaDifferences(changed, fresh).join("\n");
}

test("each kind of change is noticed, and named", async ({ db }) => {
  const fresh = await schemaOf(db);
  for (const [change, report] of [
    [
      "ALTER TYPE mood ADD VALUE 'calm' BEFORE 'happy'",
      /updated: {sad,calm,happy}\n {2}fresh: +{sad,happy}/,
    ],
    ["ALTER DOMAIN positive DROP CONSTRAINT positive_check", "positive_check is missing"],
    ["ALTER DOMAIN positive SET NOT NULL", 'positive differs in "not null"'],
    ["ALTER TYPE pair ALTER ATTRIBUTE b TYPE varchar(4)", "character varying(4)"],
    ["ALTER TYPE jwt_result ADD ATTRIBUTE extra int", "but not in a fresh install"],
    ["ALTER TYPE word SET (STORAGE = extended)", 'word differs in "storage"'],
    ["DROP CAST (word AS text)", "cast from word to text is missing"],
    ["ALTER OPERATOR === (int, int) SET (RESTRICT = eqsel)", '"estimators"'],
    ["ALTER OPERATOR FAMILY mine USING hash ADD FUNCTION 1 hashint4(int)", "function 1"],
    ["ALTER OPERATOR FAMILY mine USING hash ADD OPERATOR 1 = (int, int8)", "operator 1"],
    [
      "DROP OPERATOR CLASS mine USING hash",
      "operator class mine for access method hash is missing",
    ],
    ["CREATE OR REPLACE AGGREGATE total(int) (SFUNC = int4mi, STYPE = int)", "int4mi"],
    ["ALTER FUNCTION jwt_subject() VOLATILE", 'jwt_subject() differs in "definition"'],
    ["GRANT EXECUTE ON FUNCTION jwt_distrust TO PUBLIC", '"grants"'],
    ["COMMENT ON FUNCTION jwt_logout IS NULL", '"comment"'],
    ["COMMENT ON COLUMN t.a IS 'a'", 'column a of table t differs in "comment"'],
    ["ALTER TABLE t ALTER a SET DEFAULT 'b'", '"default"'],
    ["ALTER TABLE t DROP b, ADD b text", "{id,a,parent,b}"],
    ["ALTER TABLE t ENABLE ROW LEVEL SECURITY", "row security"],
    ["ALTER TABLE jwt_issuers RESET (toast.vacuum_truncate)", "TOAST options"],
    ["ALTER SEQUENCE t_id_seq INCREMENT 2", '"sequence"'],
    ["DROP INDEX t_a; CREATE INDEX t_a ON t (b)", "btree (b)"],
    ["CREATE OR REPLACE VIEW v AS SELECT id FROM t WHERE id > 1", 'view v differs in "definition"'],
    ["ALTER TABLE t DISABLE TRIGGER quiet", '"enabled"'],
    ["DROP TRIGGER quiet ON t", "trigger quiet on table t is missing"],
    ["ALTER POLICY own ON t USING (true)", '"using"'],
    ["GRANT SELECT ON v TO PUBLIC", 'view v differs in "grants"'],
    ["GRANT UPDATE (a) ON t TO PUBLIC", 'column a of table t differs in "grants"'],
    ["GRANT USAGE ON SCHEMA public TO pg_monitor", 'schema public differs in "grants"'],
    ["ALTER EVENT TRIGGER jwt_after_grant ENABLE", '"enabled"'],
    ["ALTER EXTENSION pgjwt_wasm DROP FUNCTION jwt_issuer", '"member of"'],
  ]) {
    const differences = await differencesAfter(db, change, fresh);
    assert.match(differences, report, `${change} gave: ${differences}`);
  }
});

test("another way to the same schema is no difference", async ({ db }) => {
  const detour = `ALTER TABLE t ADD gone int; ALTER TABLE t DROP gone;
    REVOKE SELECT ON t FROM pg_monitor; GRANT SELECT ON t TO pg_monitor;
    GRANT SELECT ON v TO PUBLIC; REVOKE SELECT ON v FROM PUBLIC;
    ALTER TABLE t DROP parent, ADD parent int REFERENCES t;
    CREATE TEMPORARY TABLE scratch (a text); DROP TABLE scratch`;
  assert.is(await differencesAfter(db, detour, await schemaOf(db)), "");
});

test.run();
