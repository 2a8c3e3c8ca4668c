\echo Use "CREATE EXTENSION pgjwt_wasm" to load this file. \quit

CREATE FUNCTION "jwt_decode_header"("token" text)
RETURNS jsonb
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'wasm_jwtDecodeHeader';
COMMENT ON FUNCTION @extschema@."jwt_decode_header"(text) IS 'Gives a token''s header WITHOUT checking its signature.';

CREATE FUNCTION "jwt_decode_payload"("token" text)
RETURNS jsonb
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'wasm_jwtDecodePayload';
COMMENT ON FUNCTION @extschema@."jwt_decode_payload"(text) IS 'Gives a token''s payload WITHOUT checking its signature.';

CREATE FUNCTION "jwt_verify"("token" text, "public_key" text, "algorithm" text)
RETURNS TABLE ("header" jsonb, "payload" jsonb, "valid" boolean)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 1 AS 'MODULE_PATHNAME', 'wasm_jwtVerify';
COMMENT ON FUNCTION @extschema@."jwt_verify"(text, text, text) IS 'Checks a token''s signature with the given algorithm. It checks no claims.';

CREATE FUNCTION "jwt_verify_bytes"("message" bytea, "signature" bytea, "public_key" text, "algorithm" text)
RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'wasm_jwtVerifyBytes';
COMMENT ON FUNCTION @extschema@."jwt_verify_bytes"(bytea, bytea, text, text) IS 'Checks a signature over any bytes, such as the body of a webhook.';

CREATE FUNCTION "jwt_verify_bytes"("message" bytea, "signature" bytea, "public_key" jsonb, "algorithm" text)
RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'wasm_jwtVerifyBytesJsonb';
COMMENT ON FUNCTION @extschema@."jwt_verify_bytes"(bytea, bytea, jsonb, text) IS 'Checks a signature over any bytes, such as the body of a webhook.';

CREATE FUNCTION "jwt_verify_ed25519"("token" text, "public_key" text)
RETURNS TABLE ("header" jsonb, "payload" jsonb, "valid" boolean)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 1 AS 'MODULE_PATHNAME', 'wasm_jwtVerifyEd25519';
COMMENT ON FUNCTION @extschema@."jwt_verify_ed25519"(text, text) IS 'Checks a token''s Ed25519 signature. It checks no claims.';

CREATE FUNCTION "jwt_verify_ed25519"("token" text, "public_key" jsonb)
RETURNS TABLE ("header" jsonb, "payload" jsonb, "valid" boolean)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 1 AS 'MODULE_PATHNAME', 'wasm_jwtVerifyEd25519Jsonb';
COMMENT ON FUNCTION @extschema@."jwt_verify_ed25519"(text, jsonb) IS 'Checks a token''s Ed25519 signature. It checks no claims.';

CREATE FUNCTION "jwt_verify"("token" text, "public_key" jsonb, "algorithm" text)
RETURNS TABLE ("header" jsonb, "payload" jsonb, "valid" boolean)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 1 AS 'MODULE_PATHNAME', 'wasm_jwtVerifyJsonb';
COMMENT ON FUNCTION @extschema@."jwt_verify"(text, jsonb, text) IS 'Checks a token''s signature with the given algorithm. It checks no claims.';

CREATE FUNCTION "jwt_verify_rs256"("token" text, "public_key" text)
RETURNS TABLE ("header" jsonb, "payload" jsonb, "valid" boolean)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 1 AS 'MODULE_PATHNAME', 'wasm_jwtVerifyRs256';
COMMENT ON FUNCTION @extschema@."jwt_verify_rs256"(text, text) IS 'Checks a token''s RS256 signature. It checks no claims.';

CREATE FUNCTION "jwt_verify_rs256"("token" text, "public_key" jsonb)
RETURNS TABLE ("header" jsonb, "payload" jsonb, "valid" boolean)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 1 AS 'MODULE_PATHNAME', 'wasm_jwtVerifyRs256Jsonb';
COMMENT ON FUNCTION @extschema@."jwt_verify_rs256"(text, jsonb) IS 'Checks a token''s RS256 signature. It checks no claims.';

CREATE FUNCTION "jwt_require"("token" text, "keys" text, "policy" jsonb DEFAULT '{}', "as_of" timestamptz DEFAULT pg_catalog.statement_timestamp())
RETURNS jsonb
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'wasm_jwtRequire';
COMMENT ON FUNCTION @extschema@."jwt_require"(text, text, jsonb, timestamptz) IS 'Gives the claims of a token that jwt_validate accepts, and raises 28000 for any other.';

CREATE FUNCTION "jwt_require"("token" text, "keys" jsonb, "policy" jsonb DEFAULT '{}', "as_of" timestamptz DEFAULT pg_catalog.statement_timestamp())
RETURNS jsonb
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'wasm_jwtRequireJsonb';
COMMENT ON FUNCTION @extschema@."jwt_require"(text, jsonb, jsonb, timestamptz) IS 'Gives the claims of a token that jwt_validate accepts, and raises 28000 for any other.';

CREATE TYPE "jwt_result" AS ("valid" boolean, "error" text, "detail" text, "header" jsonb, "claims" jsonb, "key_id" text, "validity" tstzrange);
COMMENT ON TYPE @extschema@."jwt_result" IS 'The verdict on a token. Its claims, key_id and validity are NULL unless it is valid.';

CREATE FUNCTION "jwt_validate"("token" text, "keys" text, "policy" jsonb DEFAULT '{}', "as_of" timestamptz DEFAULT pg_catalog.statement_timestamp())
RETURNS @extschema@."jwt_result"
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'wasm_jwtValidate';
COMMENT ON FUNCTION @extschema@."jwt_validate"(text, text, jsonb, timestamptz) IS 'Checks a token''s signature, and its claims against a policy.';

CREATE FUNCTION "jwt_validate"("token" text, "keys" jsonb, "policy" jsonb DEFAULT '{}', "as_of" timestamptz DEFAULT pg_catalog.statement_timestamp())
RETURNS @extschema@."jwt_result"
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'wasm_jwtValidateJsonb';
COMMENT ON FUNCTION @extschema@."jwt_validate"(text, jsonb, jsonb, timestamptz) IS 'Checks a token''s signature, and its claims against a policy.';

CREATE FUNCTION "jwt_inspect_keys"("keys" text)
RETURNS TABLE ("key_id" text, "key_type" text, "algorithms" text[], "thumbprint" text, "usable" boolean, "detail" text)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 2 AS 'MODULE_PATHNAME', 'wasm_jwtInspectKeys';
COMMENT ON FUNCTION @extschema@."jwt_inspect_keys"(text) IS 'Lists the keys in a document: what each can verify, or why it cannot be used.';

CREATE FUNCTION "jwt_inspect_keys"("keys" jsonb)
RETURNS TABLE ("key_id" text, "key_type" text, "algorithms" text[], "thumbprint" text, "usable" boolean, "detail" text)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 2 AS 'MODULE_PATHNAME', 'wasm_jwtInspectKeysJsonb';
COMMENT ON FUNCTION @extschema@."jwt_inspect_keys"(jsonb) IS 'Lists the keys in a document: what each can verify, or why it cannot be used.';

CREATE FUNCTION "jwt_secret"("secret" text, "allow_short" boolean DEFAULT false)
RETURNS text
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'wasm_jwtSecret';
COMMENT ON FUNCTION @extschema@."jwt_secret"(text, boolean) IS 'Turns an HMAC secret into a key (an oct JWK). Text counts as its UTF-8 bytes, as typed.';

CREATE FUNCTION "jwt_secret"("secret" bytea, "allow_short" boolean DEFAULT false)
RETURNS text
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'wasm_jwtSecretBytea';
COMMENT ON FUNCTION @extschema@."jwt_secret"(bytea, boolean) IS 'Turns an HMAC secret into a key (an oct JWK). Text counts as its UTF-8 bytes, as typed.';

CREATE FUNCTION "jwt_sign"("payload" jsonb, "key" text, "algorithm" text DEFAULT 'HS256', "header" jsonb DEFAULT '{}')
RETURNS text
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 AS 'MODULE_PATHNAME', 'wasm_jwtSign';
COMMENT ON FUNCTION @extschema@."jwt_sign"(jsonb, text, text, jsonb) IS 'Signs a payload with an HMAC secret from jwt_secret.';

CREATE FUNCTION "jwt_sign"("payload" jsonb, "key" jsonb, "algorithm" text DEFAULT 'HS256', "header" jsonb DEFAULT '{}')
RETURNS text
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 AS 'MODULE_PATHNAME', 'wasm_jwtSignJsonb';
COMMENT ON FUNCTION @extschema@."jwt_sign"(jsonb, jsonb, text, jsonb) IS 'Signs a payload with an HMAC secret from jwt_secret.';

CREATE FUNCTION "_jwt_check_trust"("keys" text, "policy" jsonb)
RETURNS void
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'wasm_jwtCheckTrust';
COMMENT ON FUNCTION @extschema@."_jwt_check_trust"(text, jsonb) IS 'Internal: raises an error unless the keys and the policy are fit to be stored.';

CREATE FUNCTION "_jwt_claimed_issuer"("credentials" text)
RETURNS text
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'wasm_jwtClaimedIssuer';
COMMENT ON FUNCTION @extschema@."_jwt_claimed_issuer"(text) IS 'Internal: the issuer that a token claims, not yet verified.';

CREATE TYPE "jwt_internal_identity" AS ("valid" boolean, "error" text, "detail" text, "header" jsonb, "claims" jsonb, "key_id" text, "validity" tstzrange, "token" text, "issuer" text, "subject" text, "subject_uuid" uuid, "scopes" text[], "token_id" text, "issued_at" timestamptz);
COMMENT ON TYPE @extschema@."jwt_internal_identity" IS 'Internal: a jwt_result, and what logging in needs beside it.';

CREATE FUNCTION "_jwt_identify"("credentials" text, "keys" text, "policy" jsonb, "as_of" timestamptz)
RETURNS @extschema@."jwt_internal_identity"
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'wasm_jwtIdentify';
COMMENT ON FUNCTION @extschema@."_jwt_identify"(text, text, jsonb, timestamptz) IS 'Internal: checks a token against its issuer''s row. The keys are NULL if there is none.';

-- Trusted issuers and revocations, and the functions with which administrators change them.
-- ext/session/trust_store.c relies on the order of the columns and on the names of the indexes.

CREATE TABLE jwt_issuers (
  issuer text COLLATE "C" PRIMARY KEY,
  keys text NOT NULL,
  policy jsonb NOT NULL,
  jwks_uri text,
  enabled boolean NOT NULL DEFAULT true,
  updated_at timestamptz NOT NULL DEFAULT pg_catalog.now()
) WITH (toast_tuple_target = 8160); -- A key set is read for each statement, so it is best unpacked.
COMMENT ON TABLE jwt_issuers IS 'The issuers whose tokens jwt_login accepts, with their keys and policies.';

CREATE TABLE jwt_revocations (
  issuer text COLLATE "C" NOT NULL,
  jti text COLLATE "C",
  subject text COLLATE "C",
  revoked_at timestamptz NOT NULL DEFAULT pg_catalog.clock_timestamp(),
  until timestamptz NOT NULL DEFAULT 'infinity',
  CONSTRAINT jwt_revocations_jti_or_subject CHECK (pg_catalog.num_nonnulls(jti, subject) OPERATOR(pg_catalog.=) 1)
);
COMMENT ON TABLE jwt_revocations IS 'Revoked tokens and subjects. A row has no effect after its until.';

CREATE INDEX jwt_revocations_jti ON jwt_revocations (issuer, jti) WHERE jti IS NOT NULL;
CREATE INDEX jwt_revocations_subject ON jwt_revocations (issuer, subject) WHERE subject IS NOT NULL;
-- With no primary key, a publication of all tables would otherwise forbid deleting rows.
ALTER TABLE jwt_revocations REPLICA IDENTITY FULL;

SELECT pg_catalog.pg_extension_config_dump('jwt_issuers', '');
SELECT pg_catalog.pg_extension_config_dump('jwt_revocations', '');

-- A constraint would do the checking too, but its error quotes the row, keys and all.
CREATE FUNCTION _jwt_check_issuer() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NEW.issuer IS NULL OR NEW.enabled IS NULL THEN
    RAISE invalid_parameter_value USING MESSAGE = 'issuer and enabled must not be NULL',
      DETAIL = 'The issuer '''' is for tokens that have no iss.';
  END IF;
  PERFORM @extschema@._jwt_check_trust(NEW.keys, NEW.policy);
  IF TG_OP = 'UPDATE' OR NEW.updated_at IS NULL THEN
    NEW.updated_at := now();
  END IF;
  RETURN NEW;
END $$;
COMMENT ON FUNCTION _jwt_check_issuer() IS 'Internal: checks a row of jwt_issuers before it is stored.';

CREATE TRIGGER jwt_check_issuer BEFORE INSERT OR UPDATE ON jwt_issuers
FOR EACH ROW EXECUTE FUNCTION _jwt_check_issuer();

CREATE FUNCTION jwt_trust(issuer text, keys text, policy jsonb, jwks_uri text DEFAULT NULL)
RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
  INSERT INTO @extschema@.jwt_issuers (issuer, keys, policy, jwks_uri) VALUES ($1, $2, $3, $4)
  ON CONFLICT ON CONSTRAINT jwt_issuers_pkey
  DO UPDATE SET keys = $2, policy = $3, jwks_uri = $4
$$;
COMMENT ON FUNCTION jwt_trust(text, text, jsonb, text) IS 'Trusts an issuer, or replaces its keys, policy and jwks_uri.';

CREATE FUNCTION jwt_trust(issuer text, keys jsonb, policy jsonb, jwks_uri text DEFAULT NULL)
RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
  SELECT @extschema@.jwt_trust($1, $2::text, $3, $4)
$$;
COMMENT ON FUNCTION jwt_trust(text, jsonb, jsonb, text) IS 'Trusts an issuer, or replaces its keys, policy and jwks_uri.';

CREATE FUNCTION jwt_distrust(issuer text)
RETURNS boolean LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
  WITH removed AS (DELETE FROM @extschema@.jwt_issuers i WHERE i.issuer = $1 RETURNING 1)
  SELECT EXISTS (SELECT FROM removed)
$$;
COMMENT ON FUNCTION jwt_distrust(text) IS 'Stops trusting an issuer, and says whether it was trusted. Its revocations stay.';

CREATE FUNCTION jwt_revoke(
  issuer text, jti text DEFAULT NULL, subject text DEFAULT NULL, until timestamptz DEFAULT 'infinity'
) RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF issuer IS NULL OR until IS NULL OR (jti IS NULL AND subject IS NULL) THEN
    RAISE invalid_parameter_value USING MESSAGE = 'nothing to revoke',
      DETAIL = 'Give an issuer, and a jti or a subject. Until must not be NULL.';
  END IF;
  IF NOT EXISTS (SELECT FROM @extschema@.jwt_issuers i WHERE i.issuer = $1) THEN
    RAISE WARNING 'the revocation is for an issuer that is not in jwt_issuers'
      USING HINT = 'Check its spelling, final slash included.';
  END IF;
  INSERT INTO @extschema@.jwt_revocations (issuer, jti, subject, until)
  SELECT $1, ids.*, $4 FROM (VALUES ($2, NULL), (NULL, $3)) AS ids WHERE NOT ids IS NULL;
END $$;
COMMENT ON FUNCTION jwt_revoke(text, text, text, timestamptz) IS 'Revokes a token by its jti, or all that a subject has been issued so far.';

-- ALTER DEFAULT PRIVILEGES may have granted these to roles other than PUBLIC as well. This is a
-- function for the sake of its search_path: the extension's schema may hold other roles' operators.
CREATE FUNCTION _jwt_close_trust_store(tables oid[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  closed record;
BEGIN
  FOR closed IN
    WITH objects (kind, name, owner, privileges) AS (
      SELECT 'TABLE', oid::regclass::text, relowner, relacl FROM pg_class WHERE oid = ANY (tables)
      UNION ALL
      SELECT 'FUNCTION', p.oid::regprocedure::text, proowner, coalesce(proacl, acldefault('f', proowner))
      FROM pg_proc p
      JOIN pg_depend d ON classid = p.tableoid AND objid = p.oid AND deptype = 'e'
      JOIN pg_extension e ON e.oid = refobjid AND extname = 'pgjwt_wasm'
      WHERE proname ~ '^(_jwt_.*|jwt_trust|jwt_distrust|jwt_revoke)$'
    )
    SELECT DISTINCT kind, name, grantee FROM objects, aclexplode(privileges) WHERE grantee <> owner
  LOOP
    EXECUTE format('REVOKE ALL ON %s %s FROM %s', closed.kind, closed.name,
      CASE closed.grantee WHEN 0 THEN 'PUBLIC' ELSE closed.grantee::regrole::text END);
  END LOOP;
END $$;
SELECT _jwt_close_trust_store(ARRAY['jwt_issuers'::regclass, 'jwt_revocations'::regclass]::oid[]);
DROP FUNCTION _jwt_close_trust_store(oid[]);

-- Logging in, and the readers for row-level security. ext/session/ implements them.

CREATE FUNCTION jwt_authenticate(token text) RETURNS jwt_result
LANGUAGE c STABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_authenticate(text) IS 'Checks a token against its issuer''s keys, policy and revocations.';

CREATE FUNCTION jwt_login(token text, local boolean DEFAULT true) RETURNS jsonb
LANGUAGE c VOLATILE COST 1000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_login(text, boolean) IS 'Takes on a token''s identity until the transaction ends, or for the session if not local.';

CREATE FUNCTION jwt_logout() RETURNS void
LANGUAGE c VOLATILE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_logout() IS 'Forgets the token.';

CREATE FUNCTION jwt_claims() RETURNS jsonb
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_claims() IS 'The verified claims, or NULL if nobody is logged in.';

CREATE FUNCTION jwt_claim(VARIADIC path text[]) RETURNS text
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_claim(text[]) IS 'One verified claim as text, by its path.';

CREATE FUNCTION jwt_has_scope(scope text) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_has_scope(text) IS 'Whether the verified token grants a scope, in scope or scp.';

CREATE FUNCTION jwt_issuer() RETURNS text
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_issuer() IS 'The trusted issuer of the verified token.';

CREATE FUNCTION jwt_subject() RETURNS text
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_subject() IS 'The verified sub, which is unique only within its issuer.';

CREATE FUNCTION jwt_subject_uuid() RETURNS uuid
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_subject_uuid() IS 'The verified sub as a uuid, or NULL if it is not one.';
