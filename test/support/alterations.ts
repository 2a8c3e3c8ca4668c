// What administrators do to the trust store's tables.

import { SERVER_HAS } from "./features.ts";

/** Each leaves the rows as they were, in a table or an index that older snapshots cannot read. */
export const REWRITES = [
  `CREATE TEMP TABLE keep AS TABLE jwt_revocations; TRUNCATE jwt_revocations;
   INSERT INTO jwt_revocations TABLE keep; DROP TABLE keep`,
  `CREATE TEMP TABLE keep AS TABLE jwt_issuers; TRUNCATE jwt_issuers;
   INSERT INTO jwt_issuers TABLE keep; DROP TABLE keep`,
  "ALTER TABLE jwt_revocations ADD COLUMN n bigserial; ALTER TABLE jwt_revocations DROP COLUMN n",
  "ALTER TABLE jwt_revocations ALTER until TYPE timestamptz USING until + interval '0'",
  "CLUSTER jwt_revocations USING jwt_revocations_pkey",
  "REINDEX TABLE jwt_revocations",
  `CREATE TABLE fresh (LIKE jwt_revocations INCLUDING DEFAULTS); INSERT INTO fresh TABLE jwt_revocations;
   ALTER EXTENSION pgjwt_wasm DROP TABLE jwt_revocations; DROP TABLE jwt_revocations;
   ALTER TABLE fresh RENAME TO jwt_revocations; ALTER EXTENSION pgjwt_wasm ADD TABLE jwt_revocations;
   ALTER TABLE jwt_revocations ADD PRIMARY KEY (id);
   CREATE INDEX jwt_revocations_jti ON jwt_revocations (issuer, jti);
   CREATE INDEX jwt_revocations_subject ON jwt_revocations (issuer, subject)`,
];

export const remakeJtiIndex = (definition) =>
  `DROP INDEX jwt_revocations_jti; CREATE INDEX jwt_revocations_jti ON ${definition}`;
const remakeIssuerKey = (statement) =>
  `ALTER TABLE jwt_issuers DROP CONSTRAINT jwt_issuers_pkey; ${statement}`;
const OTHER_COLLATION = SERVER_HAS.ICU ? '"en-x-icu"' : '"POSIX"';

const rename = (from, to) => `ALTER TABLE jwt_revocations RENAME ${from} TO ${to};`;

/** Each could hide a row from a look-up. With it is the cause that a login then gives. */
export const HIDING_CHANGES = [
  [
    "DROP INDEX jwt_revocations_subject, jwt_revocations_subject_time",
    /jwt_revocations_subject_time .* missing/,
  ],
  ["ALTER TABLE jwt_revocations RENAME TO old", /jwt_revocations .* missing/],
  [
    remakeJtiIndex(
      `jwt_revocations (issuer, jti COLLATE ${OTHER_COLLATION}) WHERE jti IS NOT NULL`,
    ),
    /collation/,
  ],
  [remakeJtiIndex(`jwt_revocations (issuer COLLATE ${OTHER_COLLATION}, jti)`), /collation/],
  [`ALTER TABLE jwt_revocations ALTER subject TYPE text COLLATE ${OTHER_COLLATION}`, /collation/],
  [`ALTER TABLE jwt_issuers ALTER issuer TYPE text COLLATE ${OTHER_COLLATION}`, /collation/],
  [remakeJtiIndex("jwt_revocations (issuer, jti text_pattern_ops)"), /operator class/],
  [
    `DROP INDEX jwt_revocations_subject_time;
     CREATE INDEX jwt_revocations_subject_time ON jwt_revocations (issuer, subject, until)`,
    /other columns/,
  ],
  [remakeJtiIndex("jwt_revocations (jti, issuer)"), /other columns/],
  [remakeJtiIndex("jwt_revocations (issuer, lower(jti))"), /other columns/],
  [remakeJtiIndex("jwt_revocations (issuer) INCLUDE (jti)"), /other columns/],
  [remakeJtiIndex("jwt_revocations (issuer, jti) WHERE until < 'infinity'"), /WHERE clause/],
  [remakeJtiIndex("jwt_revocations (issuer, jti) WHERE jti IS NULL"), /WHERE clause/],
  [remakeJtiIndex("jwt_revocations (issuer, jti) WHERE subject IS NOT NULL"), /WHERE clause/],
  [
    remakeJtiIndex("jwt_revocations (issuer, jti) WHERE jti IS NOT NULL AND issuer <> ''"),
    /WHERE clause/,
  ],
  [remakeJtiIndex("jwt_revocations USING brin (issuer, jti)"), /not a B-tree/],
  [
    `CREATE TABLE other (LIKE jwt_revocations); ${remakeJtiIndex("other (issuer, jti)")}`,
    /not a B-tree on jwt_revocations/,
  ],
  [remakeIssuerKey("CREATE INDEX jwt_issuers_pkey ON jwt_issuers (issuer)"), /not unique/],
  ["CREATE TABLE archive () INHERITS (jwt_revocations)", /inherits/],
  ["ALTER TABLE jwt_revocations SET UNLOGGED", /unlogged/],
  [
    "ALTER TABLE jwt_revocations RENAME TO old; CREATE VIEW jwt_revocations AS TABLE old",
    /not a plain table/,
  ],
  ["ALTER TABLE jwt_issuers DROP COLUMN jwks_uri", /column jwks_uri/],
  [
    "DROP INDEX jwt_revocations_until; ALTER TABLE jwt_revocations ALTER until TYPE timestamp",
    /column until/,
  ],
  [rename("jti", "x") + rename("subject", "jti") + rename("x", "subject"), /column jti/],
];
