// People's SQL depends on all of this. It may be added to, and never changed.

import * as assert from "uvu/assert";
import { sqlSuite } from "../support/database.ts";

const test = sqlSuite("SQL contract");
const VERIFIED = "TABLE(header jsonb, payload jsonb, valid boolean)";
const CHECKED =
  "token text, keys KEY, policy jsonb DEFAULT '{}'::jsonb, as_of timestamp with time zone DEFAULT statement_timestamp()";
const STRICT = "immutable strict parallel";

/** KEY stands for both text and jsonb. */
const FUNCTIONS = `
jwt_verify(token text, public_key KEY, algorithm text) ${VERIFIED} ${STRICT} rows 1
jwt_verify_rs256(token text, public_key KEY) ${VERIFIED} ${STRICT} rows 1
jwt_verify_ed25519(token text, public_key KEY) ${VERIFIED} ${STRICT} rows 1
jwt_decode_payload(token text) jsonb ${STRICT}
jwt_decode_header(token text) jsonb ${STRICT}
jwt_verify_bytes(message bytea, signature bytea, public_key KEY, algorithm text) boolean ${STRICT}
jwt_validate(${CHECKED}) jwt_result immutable parallel
jwt_require(${CHECKED}) jsonb immutable parallel
jwt_inspect_keys(keys KEY) TABLE(key_id text, key_type text, algorithms text[], thumbprint text, usable boolean, detail text) ${STRICT} rows 2
jwt_inspect_trust_file(contents bytea) TABLE(issuer text, keys text, policy jsonb) ${STRICT} rows 5
jwt_secret(secret text, allow_short boolean DEFAULT false) text ${STRICT}
jwt_secret(secret bytea, allow_short boolean DEFAULT false) text ${STRICT}
jwt_sign(payload jsonb, key KEY, algorithm text DEFAULT 'HS256'::text, header jsonb DEFAULT '{}'::jsonb) text ${STRICT}
jwt_public_keys(keys KEY) jsonb ${STRICT}
jwt_trust(issuer text, keys KEY, policy jsonb, jwks_uri text DEFAULT NULL::text) void closed
jwt_distrust(issuer text) boolean closed
jwt_revoke(issuer text, jti text DEFAULT NULL::text, subject text DEFAULT NULL::text, until timestamp with time zone DEFAULT 'infinity'::timestamp with time zone) void closed
jwt_revoke(issuer text, sid jwt_sid, subject text DEFAULT NULL::text, until timestamp with time zone DEFAULT 'infinity'::timestamp with time zone) void
jwt_accept_logout(logout_token text, client_id text) void closed
jwt_prune_revocations() bigint closed
jwt_doctor() TABLE(problem text, object text, detail text) stable rows 1000 closed
jwt_stats() TABLE(issuer text, outcome text, logins bigint) rows 20 closed
jwt_due_issuers(as_of timestamp with time zone DEFAULT now()) TABLE(issuer text, jwks_uri text) stable rows 5
jwt_store_reply(issuer text, jwks_uri text, status integer, headers bytea, body bytea, failure text DEFAULT NULL::text, min_interval integer DEFAULT 60, OUT outcome text, OUT error text, OUT next_in integer) record
jwt_version() text stable
jwt_authenticate(token text) jwt_result stable parallel
jwt_login(token text, local boolean DEFAULT true) jsonb
jwt_logout() void
jwt_begin(token text) jsonb
jwt_begin_as(claims jsonb) jsonb closed
jwt_lease(token text) jsonb
jwt_release() void
jwt_claims() jsonb stable parallel
jwt_claim(VARIADIC path text[]) text stable parallel
jwt_claim_uuid(VARIADIC path text[]) uuid stable parallel
jwt_claim_array(VARIADIC path text[]) text[] stable parallel
jwt_claim_uuids(VARIADIC path text[]) uuid[] stable parallel
jwt_has_claim(value text, VARIADIC path text[]) boolean stable parallel
jwt_has_scope(scope text) boolean stable parallel
jwt_issuer() text stable parallel
jwt_subject() text stable parallel
jwt_subject_uuid() uuid stable parallel`;

test("the functions, their arguments and their properties", async ({ db }) => {
  const actual = await db.column(`
    SELECT concat_ws(' ', proname || '(' || pg_get_function_arguments(oid) || ')', pg_get_function_result(oid),
      CASE provolatile WHEN 'i' THEN 'immutable' WHEN 's' THEN 'stable' END,
      CASE WHEN proisstrict THEN 'strict' END, CASE WHEN proparallel = 's' THEN 'parallel' END,
      'rows ' || nullif(prorows, 0), CASE WHEN NOT has_function_privilege('public', oid, 'EXECUTE') THEN 'closed' END)
    FROM pg_proc WHERE proname LIKE 'jwt%'`);
  const expected = FUNCTIONS.trim()
    .split("\n")
    .flatMap((line) => ["text", "jsonb"].map((type) => line.replace("KEY", type)));
  assert.equal(actual.sort(), [...new Set(expected)].sort());
});

test("the columns", async ({ db }) => {
  const columns = (name) =>
    db.value(
      `SELECT string_agg(attname || ' ' || atttypid::regtype, ', ' ORDER BY attnum) FROM pg_attribute
       WHERE attrelid = $1::regclass AND attnum > 0`,
      name,
    );
  const time = "timestamp with time zone";
  assert.is(
    await columns("jwt_result"),
    "valid boolean, error text, detail text, header jsonb, claims jsonb, key_id text, validity tstzrange",
  );
  assert.is(
    await columns("jwt_issuers"),
    `issuer text, keys text, policy jsonb, jwks_uri text, enabled boolean, updated_at ${time}, checked_at ${time}, last_error text, check_after ${time}, keys_as_of ${time}`,
  );
  assert.is(
    await columns("jwt_revocations"),
    `issuer text, jti text, subject text, revoked_at ${time}, until ${time}, id uuid`,
  );
});

test("every function has a comment", async ({ db }) => {
  assert.equal(
    await db.column(
      "SELECT proname FROM pg_proc WHERE proname ~ '^_?jwt' AND obj_description(oid) IS NULL",
    ),
    [],
  );
});

test.run();
