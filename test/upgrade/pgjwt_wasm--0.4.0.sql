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
COMMENT ON FUNCTION @extschema@."jwt_sign"(jsonb, text, text, jsonb) IS 'Signs a payload with a private key, or with an HMAC secret from jwt_secret.';

CREATE FUNCTION "jwt_sign"("payload" jsonb, "key" jsonb, "algorithm" text DEFAULT 'HS256', "header" jsonb DEFAULT '{}')
RETURNS text
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 AS 'MODULE_PATHNAME', 'wasm_jwtSignJsonb';
COMMENT ON FUNCTION @extschema@."jwt_sign"(jsonb, jsonb, text, jsonb) IS 'Signs a payload with a private key, or with an HMAC secret from jwt_secret.';

CREATE FUNCTION "_jwt_hmac"("message" bytea, "key" text, "algorithm" text)
RETURNS bytea
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'wasm_jwtHmac';
COMMENT ON FUNCTION @extschema@."_jwt_hmac"(bytea, text, text) IS 'Internal: the HMAC of any bytes, under a key from jwt_secret.';

CREATE FUNCTION "jwt_public_keys"("keys" text)
RETURNS jsonb
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'wasm_jwtPublicKeys';
COMMENT ON FUNCTION @extschema@."jwt_public_keys"(text) IS 'Gives the public halves of private keys as a JWKS, ready to publish or to trust.';

CREATE FUNCTION "jwt_public_keys"("keys" jsonb)
RETURNS jsonb
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'wasm_jwtPublicKeysJsonb';
COMMENT ON FUNCTION @extschema@."jwt_public_keys"(jsonb) IS 'Gives the public halves of private keys as a JWKS, ready to publish or to trust.';

CREATE FUNCTION "_jwt_check_trust"("keys" text, "policy" jsonb)
RETURNS void
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'wasm_jwtCheckTrust';
COMMENT ON FUNCTION @extschema@."_jwt_check_trust"(text, jsonb) IS 'Internal: raises an error unless the keys and the policy are fit to be stored.';

CREATE FUNCTION "_jwt_key_problems"("keys" text, "policy" jsonb)
RETURNS SETOF text
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'wasm_jwtKeyProblems';
COMMENT ON FUNCTION @extschema@."_jwt_key_problems"(text, jsonb) IS 'Internal: why keys that are meant for signatures verify nothing under this policy.';

CREATE FUNCTION "jwt_inspect_trust_file"("contents" bytea)
RETURNS TABLE ("issuer" text, "keys" text, "policy" jsonb)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 5 AS 'MODULE_PATHNAME', 'wasm_jwtInspectTrustFile';
COMMENT ON FUNCTION @extschema@."jwt_inspect_trust_file"(bytea) IS 'The issuers in a trust file. It is an error if the server would refuse the file.';

-- Trusted issuers and revocations, and the functions with which administrators change the issuers.
-- ext/session/store_shape.c and doctor/store.sql check the columns and indexes against this file.
-- VACUUM must not truncate the tables: the lock for truncating would cancel queries and stall
-- logins on a standby.

CREATE TABLE jwt_issuers (
  issuer text COLLATE "C" PRIMARY KEY,
  keys text NOT NULL,
  policy jsonb NOT NULL,
  jwks_uri text,
  enabled boolean NOT NULL DEFAULT true,
  updated_at timestamptz NOT NULL DEFAULT pg_catalog.now(),
  -- When jwks_uri was last fetched, the error if that fetch failed, and when the next fetch is due.
  checked_at timestamptz,
  last_error text,
  check_after timestamptz,
  -- When the origin made the newest reply that had these keys.
  keys_as_of timestamptz
) WITH (
  toast_tuple_target = 8160, -- Each login reads a key set, so keep it in the row, uncompressed.
  vacuum_truncate = off,
  toast.vacuum_truncate = off
);
COMMENT ON TABLE jwt_issuers IS
  'The issuers whose tokens jwt_login accepts, with their keys and policies.';

CREATE TABLE jwt_revocations (
  issuer text COLLATE "C" NOT NULL,
  jti text COLLATE "C",
  subject text COLLATE "C",
  revoked_at timestamptz NOT NULL DEFAULT pg_catalog.clock_timestamp(),
  until timestamptz NOT NULL DEFAULT 'infinity',
  -- Logical replication needs a key to find rows by. Unlike a sequence, a random UUID needs no
  -- grant, and has no state to restore.
  id uuid PRIMARY KEY DEFAULT pg_catalog.gen_random_uuid(),
  CONSTRAINT jwt_revocations_jti_or_subject
    CHECK (pg_catalog.num_nonnulls(jti, subject) OPERATOR(pg_catalog.=) 1)
) WITH (
  vacuum_truncate = off,
  toast.vacuum_truncate = off
);
COMMENT ON TABLE jwt_revocations IS
  'Revoked tokens, sign-ins and subjects. A row has no effect after its until.';

CREATE INDEX jwt_revocations_jti ON jwt_revocations (issuer, jti)
WHERE jti IS NOT NULL;

CREATE INDEX jwt_revocations_subject_time ON jwt_revocations (issuer, subject, revoked_at)
WHERE subject IS NOT NULL;

-- For pruning.
CREATE INDEX jwt_revocations_until ON jwt_revocations (until)
WHERE until OPERATOR(pg_catalog.<) 'infinity';

-- Libraries before 0.3.0 read this index, and a connection may still have one of them loaded.
CREATE INDEX jwt_revocations_subject ON jwt_revocations (issuer, subject)
WHERE subject IS NOT NULL;

SELECT pg_catalog.pg_extension_config_dump('jwt_issuers', '');
SELECT pg_catalog.pg_extension_config_dump('jwt_revocations', '');

-- What `iss` has in the place of the name's placeholder, or NULL if `iss` does not fit the name. A
-- login applies the same rule, in assembly/jwt/template.ts.
CREATE FUNCTION _jwt_template_value(name text, iss text) RETURNS text
LANGUAGE sql IMMUTABLE STRICT
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT value
  FROM regexp_match(name, '^([^{}]*)[{][^{}]+[}]([^{}]*)$') AS around,
    left(substr(iss, length(around[1]) + 1), length(iss) - length(around[1] || around[2])) AS value
  WHERE iss = around[1] || value || around[2] AND value COLLATE "C" ~ '^[-A-Za-z0-9_.]+$'
$$;
COMMENT ON FUNCTION _jwt_template_value(text, text) IS
  'Internal: what an iss has in the place of a template''s placeholder.';

CREATE FUNCTION _jwt_find_template(iss text) RETURNS text
LANGUAGE plpgsql STABLE STRICT
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
  -- A template sorts after every iss that fits it.
  RETURN (
    SELECT min(issuer) FROM @extschema@.jwt_issuers
    WHERE issuer > iss AND enabled AND policy ? 'template'
      AND @extschema@._jwt_template_value(issuer, iss) IS NOT NULL
  );
END $$;
COMMENT ON FUNCTION _jwt_find_template(text) IS
  'Internal: the name of an enabled template that an iss fits.';

-- Only a template that cannot work is an error. Earlier releases stored the other names.
CREATE FUNCTION _jwt_check_name(name text, policy jsonb) RETURNS void
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  is_template CONSTANT boolean := policy ? 'template';
BEGIN
  IF is_template AND name !~ '^[^{}]*[{][^{}]+[}][^{}]*$' THEN
    RAISE invalid_parameter_value USING
      MESSAGE = 'the policy has a template, and the issuer''s name does not have one placeholder',
      DETAIL = 'Write it as in https://login.microsoftonline.com/{tenantid}/v2.0.';
  END IF;
  IF NOT is_template AND name ~ '[{}]' THEN
    RAISE WARNING 'the issuer''s name has braces, and matches only an iss that has them too'
      USING DETAIL = 'To make it a template, add to its policy: "template": {"claim": ["tid"]}';
  END IF;
  IF name ~ '[*]' THEN
    RAISE WARNING 'the * in the issuer''s name is no wildcard, and matches only itself'
      USING DETAIL = 'Trust each issuer by its exact name, or use a template if they share keys.';
  END IF;
  IF EXISTS (
    SELECT FROM jsonb_path_query(policy, '$.issuer[*]') AS listed
    WHERE listed #>> '{}' <> name
      AND NOT (is_template AND @extschema@._jwt_template_value(name, listed #>> '{}') IS NOT NULL)
  ) THEN
    RAISE WARNING 'the policy''s member issuer lists another name, whose tokens it never checks'
      USING DETAIL = 'A token''s iss chooses its row of jwt_issuers. Trust each name by itself.';
  END IF;
END $$;
COMMENT ON FUNCTION _jwt_check_name(text, jsonb) IS
  'Internal: reports an issuer''s name that would not match the tokens that it seems to.';

-- This is a trigger because a CHECK constraint's error would quote the row, with its keys.
CREATE FUNCTION _jwt_check_issuer() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  unfixed text;
  template text;
BEGIN
  -- An update that only records a fetch's outcome must succeed even if the stored keys are bad.
  IF TG_OP = 'UPDATE'
    AND (NEW.checked_at, NEW.last_error, NEW.check_after, NEW.keys_as_of)
      IS DISTINCT FROM (OLD.checked_at, OLD.last_error, OLD.check_after, OLD.keys_as_of)
    AND (NEW.issuer, NEW.keys, NEW.policy, NEW.jwks_uri, NEW.enabled, NEW.updated_at)
      = (OLD.issuer, OLD.keys, OLD.policy, OLD.jwks_uri, OLD.enabled, OLD.updated_at)
  THEN
    RETURN NEW;
  END IF;

  IF NEW.issuer IS NULL OR NEW.enabled IS NULL THEN
    RAISE invalid_parameter_value USING
      MESSAGE = 'issuer and enabled must not be NULL',
      DETAIL = 'The issuer '''' is for tokens that have no iss.';
  END IF;
  PERFORM @extschema@._jwt_check_trust(NEW.keys, NEW.policy);

  -- An upsert runs this trigger twice. If it changes the policy, the UPDATE is the one to report.
  IF TG_OP = 'UPDATE' AND (NEW.issuer, NEW.policy) IS DISTINCT FROM (OLD.issuer, OLD.policy)
    OR TG_OP = 'INSERT' AND NOT EXISTS (
      SELECT FROM @extschema@.jwt_issuers WHERE issuer = NEW.issuer AND policy <> NEW.policy
    )
  THEN
    PERFORM @extschema@._jwt_check_name(NEW.issuer, NEW.policy);
  END IF;

  IF TG_OP = 'UPDATE' AND NEW.policy <> OLD.policy
    AND jsonb_typeof(OLD.policy->'map') = 'object'
  THEN
    SELECT string_agg(to_json(key)::text, ', ') INTO unfixed
    FROM jsonb_each(OLD.policy->'map')
    WHERE value ? 'value' AND NEW.policy->'map'->key->'value' IS NULL;
    IF unfixed IS NOT NULL THEN
      RAISE WARNING 'the issuer''s map no longer fixes %', unfixed
        USING DETAIL = 'The issuer can now state any value there, such as another''s tenant.';
    END IF;
  END IF;

  IF TG_OP = 'INSERT' AND NEW.enabled
    AND NOT EXISTS (SELECT FROM @extschema@.jwt_issuers WHERE issuer = NEW.issuer)
  THEN
    template := @extschema@._jwt_find_template(NEW.issuer);
    IF template IS NOT NULL THEN
      RAISE NOTICE 'the issuer takes its tokens over from the template %', to_json(template);
    END IF;
  END IF;

  -- A new address is due to be fetched at once.
  IF TG_OP = 'UPDATE' AND NEW.jwks_uri IS DISTINCT FROM OLD.jwks_uri THEN
    NEW.check_after := NULL;
    NEW.keys_as_of := NULL;
  END IF;
  IF TG_OP = 'UPDATE' OR NEW.updated_at IS NULL THEN
    NEW.updated_at := now();
  END IF;
  RETURN NEW;
END $$;
COMMENT ON FUNCTION _jwt_check_issuer() IS
  'Internal: checks a row of jwt_issuers before it is stored.';

CREATE TRIGGER jwt_check_issuer BEFORE INSERT OR UPDATE ON jwt_issuers
FOR EACH ROW EXECUTE FUNCTION _jwt_check_issuer();

CREATE FUNCTION jwt_trust(issuer text, keys text, policy jsonb, jwks_uri text DEFAULT NULL)
RETURNS void
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  refusal text;
  earlier record;
  replaced text;
BEGIN
  -- The table's trigger only warns of a private key, so that a dump which holds one still restores.
  SELECT detail INTO refusal
  FROM @extschema@.jwt_inspect_keys(keys)
  WHERE starts_with(detail, 'This is a private key with the member priv');
  IF FOUND THEN
    RAISE invalid_parameter_value USING
      MESSAGE = 'the issuer''s keys include a private key',
      DETAIL = refusal;
  END IF;

  SELECT trusted.policy, trusted.jwks_uri INTO earlier
  FROM @extschema@.jwt_issuers AS trusted
  WHERE trusted.issuer = jwt_trust.issuer
  FOR NO KEY UPDATE;

  INSERT INTO @extschema@.jwt_issuers (issuer, keys, policy, jwks_uri)
  VALUES (jwt_trust.issuer, jwt_trust.keys, jwt_trust.policy, jwt_trust.jwks_uri)
  ON CONFLICT ON CONSTRAINT jwt_issuers_pkey DO UPDATE SET
    keys = jwt_trust.keys,
    policy = jwt_trust.policy,
    jwks_uri = jwt_trust.jwks_uri,
    checked_at = NULL,
    last_error = NULL,
    check_after = NULL,
    -- New keys may be the answer to a leak, so no older reply may undo them.
    keys_as_of = CASE jwt_issuers.keys
      WHEN jwt_trust.keys THEN jwt_issuers.keys_as_of ELSE date_trunc('second', now())
    END;

  IF jwks_uri IS NULL AND earlier.jwks_uri IS NOT NULL THEN
    RAISE WARNING 'the issuer''s keys will no longer be fetched, because no jwks_uri was given'
      USING DETAIL = format(
        'To change only the policy, run: UPDATE %s SET policy = ... WHERE issuer = %L;',
        '@extschema@.jwt_issuers', issuer
      );
  END IF;

  -- jwt_trust_provider finds the issuer's name by itself, so its caller may not know that the name
  -- is in use. An address's password and query are left out, since either may be a secret.
  IF jwks_uri IS NOT NULL AND earlier.policy IS NOT NULL THEN
    SELECT string_agg(what, '; ' ORDER BY what) INTO replaced
    FROM (
      SELECT 'jwks_uri was '
        || coalesce(regexp_replace(earlier.jwks_uri, '(?<=//)[^/]*@|[?#].*', '', 'g'), 'NULL')
      WHERE earlier.jwks_uri IS DISTINCT FROM jwks_uri
      UNION ALL
      SELECT format('the policy''s %s was %s', member, coalesce(left(value, 500), 'absent'))
      FROM jsonb_object_keys(earlier.policy || policy) AS member,
        CAST(earlier.policy->member AS text) AS value
      WHERE earlier.policy->member IS DISTINCT FROM policy->member
    ) AS changes (what);
    IF replaced IS NOT NULL THEN
      RAISE NOTICE 'the issuer has been changed. Before the change: %', replaced
        USING DETAIL = 'An issuer has one address and one policy, whose audience may be an array.';
    END IF;
  END IF;
END $$;
COMMENT ON FUNCTION jwt_trust(text, text, jsonb, text) IS
  'Trusts an issuer, or replaces its keys, policy and jwks_uri.';

CREATE FUNCTION jwt_trust(issuer text, keys jsonb, policy jsonb, jwks_uri text DEFAULT NULL)
RETURNS void
LANGUAGE sql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT @extschema@.jwt_trust(issuer, keys::text, policy, jwks_uri)
$$;
COMMENT ON FUNCTION jwt_trust(text, jsonb, jsonb, text) IS
  'Trusts an issuer, or replaces its keys, policy and jwks_uri.';

CREATE FUNCTION jwt_distrust(issuer text) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  template CONSTANT text := @extschema@._jwt_find_template(issuer);
BEGIN
  IF template IS NOT NULL THEN
    RAISE WARNING 'the issuer''s tokens can still pass, through the template %', to_json(template)
      USING DETAIL = 'To shut one tenant out, give it a row of jwt_issuers that is disabled.';
  END IF;
  DELETE FROM @extschema@.jwt_issuers AS trusted WHERE trusted.issuer = jwt_distrust.issuer;
  RETURN FOUND;
END $$;
COMMENT ON FUNCTION jwt_distrust(text) IS
  'Stops trusting an issuer, and says whether it was trusted. Its revocations stay.';

-- The functions that add revocations, and the one that deletes them.
-- A revoked sign-in is stored in the column jti, as 'sid=' followed by the sign-in's id.

-- A UUID has many spellings. A login looks up its subject as the token spells it and in the
-- standard spelling, so a revocation is stored under both the given spelling and the standard one.
CREATE FUNCTION _jwt_spell_subject(subject text) RETURNS SETOF text
LANGUAGE sql IMMUTABLE STRICT ROWS 2
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT subject
  UNION
  SELECT CASE
    -- The pattern matches what the type uuid accepts, without braces or with them.
    WHEN subject COLLATE "C"
      ~* '^([0-9a-f]{4}(-?[0-9a-f]{4}){7}|[{][0-9a-f]{4}(-?[0-9a-f]{4}){7}[}])$'
    THEN subject::uuid::text
    ELSE subject
  END
$$;
COMMENT ON FUNCTION _jwt_spell_subject(text) IS
  'Internal: a subject, and its standard spelling if it is a UUID.';

CREATE FUNCTION jwt_revoke(
  issuer text,
  jti text DEFAULT NULL,
  subject text DEFAULT NULL,
  until timestamptz DEFAULT 'infinity'
) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
  IF issuer IS NULL OR until IS NULL OR (jti IS NULL AND subject IS NULL) THEN
    RAISE invalid_parameter_value USING
      MESSAGE = 'nothing to revoke',
      DETAIL = 'Give an issuer, and a jti, a sid or a subject. Until must not be NULL.';
  END IF;
  IF NOT EXISTS (
    SELECT FROM @extschema@.jwt_issuers AS trusted
    WHERE trusted.issuer = jwt_revoke.issuer AND NOT policy ? 'template'
  ) AND @extschema@._jwt_find_template(issuer) IS NULL THEN
    RAISE WARNING 'the revocation is for an issuer that is not in jwt_issuers' USING HINT =
      'Check its spelling, final slash included. For a template, give the token''s own iss.';
  END IF;

  INSERT INTO @extschema@.jwt_revocations (issuer, jti, subject, until)
  SELECT jwt_revoke.issuer, jwt_revoke.jti, NULL, jwt_revoke.until
  WHERE jwt_revoke.jti IS NOT NULL
  UNION ALL
  SELECT jwt_revoke.issuer, NULL, spelling, jwt_revoke.until
  FROM @extschema@._jwt_spell_subject(jwt_revoke.subject) AS spelling;
END $$;
COMMENT ON FUNCTION jwt_revoke(text, text, text, timestamptz) IS
  'Revokes a token by its jti, or all that a subject has been issued so far.';

-- Two overloads must differ in their types. With this domain, a call that passes text reaches the
-- overload below only if the call names the argument sid.
CREATE DOMAIN jwt_sid AS text;
COMMENT ON DOMAIN jwt_sid IS 'The id of a sign-in, for jwt_revoke.';

-- This overload is open to all and runs with its caller's rights, so a grant on the overload for
-- jti covers both.
CREATE FUNCTION jwt_revoke(
  issuer text,
  sid @extschema@.jwt_sid,
  subject text DEFAULT NULL,
  until timestamptz DEFAULT 'infinity'
) RETURNS void
LANGUAGE sql
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT @extschema@.jwt_revoke(issuer, jti => 'sid=' || sid, subject => subject, until => until)
$$;
COMMENT ON FUNCTION jwt_revoke(text, @extschema@.jwt_sid, text, timestamptz) IS
  'Revokes the tokens of one sign-in, by their sid or session_id.';

CREATE FUNCTION jwt_accept_logout(logout_token text, client_id text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  key_errors CONSTANT text[] := '{no_matching_key,bad_signature,algorithm_not_allowed}';
  max_clock_skew CONSTANT integer := 300;
  as_login record;
  unverified jsonb;
  iss text;
  trusted record;
  logout_policy jsonb;
  claims jsonb;
  lacking text;
  sid text;
  sub text;
  signed_out_at timestamptz;
BEGIN
  IF coalesce(client_id, '') = '' THEN
    RAISE invalid_parameter_value USING MESSAGE = 'client_id must not be NULL or empty';
  END IF;

  -- Find the issuer's keys. Trying the token as a login waits for a new key to be fetched, and
  -- sees that key whatever this transaction's snapshot.
  as_login := @extschema@.jwt_authenticate(logout_token);
  IF as_login.error IN ('missing_token', 'token_too_large', 'malformed_token', 'unknown_issuer')
  THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: ' || as_login.error,
      DETAIL = as_login.detail;
  END IF;

  -- As in a login, the exact name wins. It sorts before every template that fits it.
  unverified := @extschema@.jwt_decode_payload(logout_token);
  iss := unverified->>'iss';
  SELECT CASE WHEN enabled THEN keys END AS keys, policy, issuer INTO trusted
  FROM @extschema@.jwt_issuers
  WHERE issuer >= iss AND (
    issuer = iss
    OR enabled AND policy ? 'template' AND @extschema@._jwt_template_value(issuer, iss)
      = unverified #>> ARRAY(SELECT jsonb_array_elements_text(policy #> '{template,claim}'))
  )
  ORDER BY issuer
  LIMIT 1;

  -- If the login accepted the signature and the keys just read do not, the snapshot is too old.
  IF as_login.error <> ALL (key_errors)
    AND (@extschema@.jwt_validate(logout_token, trusted.keys, '{}'::jsonb, now())).error
      = ANY (key_errors)
    AND trusted.keys IS NOT NULL
  THEN
    RAISE serialization_failure USING
      MESSAGE = 'the issuer''s keys are newer than this transaction''s snapshot',
      HINT = 'Try again, in a new transaction.';
  END IF;

  -- Validate the token as OpenID Connect Back-Channel Logout requires. Its subject and sign-in are
  -- mapped as an access token's are, or the revocation would match none of those.
  logout_policy := jsonb_build_object(
    'issuer', coalesce(trusted.issuer, ''),
    'audience', client_id,
    'require', '[]'::jsonb,
    'claims', '{"events": {"http://schemas.openid.net/event/backchannel-logout": {}}}'::jsonb
  ) || (
    SELECT coalesce(jsonb_object_agg(key, value), '{}')
    FROM (
      SELECT * FROM jsonb_each(trusted.policy) WHERE key IN ('algorithms', 'leeway', 'template')
      UNION ALL
      SELECT 'map', jsonb_object_agg(name, entry)
      FROM (VALUES
        ('sub', trusted.policy #> '{map,sub}'),
        ('sid', coalesce(trusted.policy #> '{map,sid}', trusted.policy #> '{map,session_id}'))
      ) AS entries (name, entry)
      WHERE entry IS NOT NULL
      HAVING count(*) > 0
    ) AS inherited
  );
  claims :=
    @extschema@.jwt_require(logout_token, trusted.keys, logout_policy, statement_timestamp());

  SELECT min(name) INTO lacking FROM unnest('{exp,iat,jti}'::text[]) AS name
  WHERE claims->>name IS NULL;
  IF lacking IS NOT NULL THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: missing_claim',
      DETAIL = format('The logout token has no %s, which OpenID requires of one.', lacking);
  END IF;
  IF claims ? 'nonce' THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: invalid_claim',
      DETAIL = 'A logout token must not have a nonce.';
  END IF;
  IF jsonb_typeof(claims->'iat') <> 'number'
    OR ARRAY[jsonb_typeof(claims->'sid'), jsonb_typeof(claims->'sub')] && '{object,array,boolean}'
  THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: invalid_claim',
      DETAIL = 'A logout token''s iat must be a number, and its sid and sub strings.';
  END IF;
  sid := nullif(claims->>'sid', '');
  sub := nullif(claims->>'sub', '');
  IF sid IS NULL AND sub IS NULL THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: missing_claim',
      DETAIL = CASE WHEN logout_policy ? 'map'
        THEN 'The logout token has no sid and no sub once the policy''s map is applied to it.'
        ELSE 'A logout token must have a sid or a sub.'
      END;
  END IF;

  -- The revocation is dated by the token's iat, so that a late or repeated logout token does not
  -- end a later sign-in. A date in the future would refuse the user's new sign-ins until then.
  IF (claims->'iat')::numeric - coalesce((trusted.policy->'leeway')::numeric, 0)
    > extract(epoch FROM statement_timestamp()) + max_clock_skew
  THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: not_yet_valid',
      DETAIL = 'The logout token''s iat is over 5 minutes ahead, beyond the policy''s leeway.';
  END IF;
  signed_out_at := to_timestamp(greatest((claims->'iat')::numeric, 0));

  -- Revoke the sign-in, or else the subject. Each row's id is a hash of what the row revokes, so a
  -- repeated logout token adds no row. A subject can sign out again, so its hash includes the iat.
  BEGIN
    WITH revoked (jti, subject, issued_at) AS (
      SELECT 'sid=' || sid, NULL, NULL
      WHERE sid IS NOT NULL
      UNION ALL
      SELECT NULL, spelling, claims->>'iat'
      FROM @extschema@._jwt_spell_subject(sub) AS spelling
      WHERE sid IS NULL
    )
    INSERT INTO @extschema@.jwt_revocations (issuer, jti, subject, revoked_at, id)
    SELECT iss, jti, subject, signed_out_at, encode(substr(hash, 1, 16), 'hex')::uuid
    FROM revoked,
      format('%L %L %L %L', iss, jti, subject, issued_at) AS description,
      sha256(convert_to(description, getdatabaseencoding())) AS hash
    ON CONFLICT DO NOTHING;
  EXCEPTION WHEN program_limit_exceeded THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: invalid_claim',
      DETAIL = format(
        'The logout token''s %s is too long. With the issuer, the limit is about 2,700 bytes.',
        CASE WHEN sid IS NULL THEN 'sub' ELSE 'sid' END
      );
  END;
END $$;
COMMENT ON FUNCTION jwt_accept_logout(text, text) IS
  'Verifies an OpenID back-channel logout token, and revokes its sign-in, or else its subject.';

-- A statement judges expiry by the time at which it began. To a statement that began before a
-- revocation's until, the token has not yet expired, so the row must outlast that statement. It
-- must outlast the longest grace too, since a request may go on for that long after the expiry.
CREATE FUNCTION _jwt_prune_batch(max_rows integer) RETURNS bigint
LANGUAGE sql
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off
SET jit = off
AS $$
  -- The state is 'disabled' where track_activities is off. Such a connection may be running a
  -- statement that is as old as the connection, unless it waits for its client with no snapshot.
  WITH running_statements (began_at) AS (
    SELECT CASE state WHEN 'disabled' THEN backend_start ELSE greatest(query_start, xact_start) END
    FROM pg_stat_activity
    WHERE datname = current_database()
      AND backend_type = 'client backend'
      AND pid <> pg_backend_pid()
      AND (
        state IN ('active', 'fastpath function call')
        OR state = 'disabled'
          AND (wait_event IS DISTINCT FROM 'ClientRead' OR backend_xmin IS NOT NULL)
      )
  ),
  longest (grace) AS (
    SELECT make_interval(secs => coalesce(max((policy #> '{request,grace}')::float8), 0))
    FROM @extschema@.jwt_issuers
  ),
  spent AS (
    SELECT ctid FROM @extschema@.jwt_revocations
    WHERE until <= (SELECT least(now(), min(began_at)) FROM running_statements) - (TABLE longest)
      AND until < 'infinity'
    ORDER BY until
    LIMIT max_rows
    FOR UPDATE SKIP LOCKED
  ),
  deleted AS (
    DELETE FROM @extschema@.jwt_revocations WHERE ctid = ANY (ARRAY(TABLE spent)) RETURNING 1
  )
  SELECT count(*) FROM deleted
$$;
COMMENT ON FUNCTION _jwt_prune_batch(integer) IS
  'Internal: deletes up to this many spent revocations, or all for NULL, and gives their count.';

CREATE FUNCTION jwt_prune_revocations() RETURNS bigint
LANGUAGE sql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$ SELECT @extschema@._jwt_prune_batch(NULL::integer) $$;
COMMENT ON FUNCTION jwt_prune_revocations() IS
  'Deletes the revocations whose until has passed, and gives their count.';

-- The rules for keeping keys current, which every fetcher shares. All run with their caller's
-- rights. `pgjwt-wasm keys` copies this file into pg_temp where the extension is older than 0.3.0,
-- so it must also work on 0.1.0's tables. A column that those lack is taken from an outer query.

CREATE FUNCTION jwt_due_issuers(as_of timestamptz DEFAULT pg_catalog.now())
RETURNS TABLE (issuer text, jwks_uri text)
LANGUAGE sql STABLE ROWS 5
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT due.*
  FROM (SELECT NULL::timestamptz, NULL::timestamptz) AS absent (checked_at, check_after), LATERAL (
    SELECT stored.issuer, stored.jwks_uri FROM @extschema@.jwt_issuers AS stored
    WHERE enabled AND stored.jwks_uri IS NOT NULL
      AND (checked_at IS NULL OR check_after IS NULL OR check_after <= as_of)
  ) AS due
  ORDER BY 1
$$;
COMMENT ON FUNCTION jwt_due_issuers(timestamptz) IS
  'The enabled issuers whose jwks_uri should be fetched now.';

CREATE FUNCTION _jwt_sync_header(headers bytea, name text) RETURNS text
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT string_agg(btrim(found[1], E' \t\r'), ', ')
  -- The headers of an interim reply, such as 103, come before the last status line.
  FROM regexp_replace(encode(headers, 'escape'), E'^.*\nHTTP/', '') AS final,
    regexp_matches(final, '^' || name || ':(.*)$', 'gin') AS found
$$;
COMMENT ON FUNCTION _jwt_sync_header(bytea, text) IS 'Internal: a header of an HTTP reply.';

-- Gives NULL unless it is like Sun, 06 Nov 1994 08:49:37 GMT. No value can raise an error.
CREATE FUNCTION _jwt_sync_date(headers bytea, name text) RETURNS timestamptz
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT (make_date(part[3]::integer, month, 1) + make_interval(
    days => part[1]::integer - 1,
    hours => part[4]::integer, mins => part[5]::integer, secs => part[6]::integer
  )) AT TIME ZONE 'UTC'
  FROM regexp_match(@extschema@._jwt_sync_header(headers, name),
    '^..., ([0-9]{2}) (...) ([1-9][0-9]{3}) ([0-9]{2}):([0-9]{2}):([0-9]{2}) GMT') AS part,
    array_position('{Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec}'::text[], part[2]) AS month
$$;
COMMENT ON FUNCTION _jwt_sync_date(bytea, text) IS 'Internal: the time in a header.';

-- RFC 9111 has the first of several values count, and a larger one count as 2^31.
CREATE FUNCTION _jwt_sync_age(headers bytea) RETURNS numeric
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT least(2147483648, coalesce(substring(age FROM '^([0-9]+)(?:,|$)')::numeric, 0))
  FROM @extschema@._jwt_sync_header(headers, 'age'::text) AS age
$$;
COMMENT ON FUNCTION _jwt_sync_age(bytea) IS 'Internal: the seconds that a reply spent in caches.';

-- While fetches succeed, the upper bound is how long a withdrawn key can stay trusted.
CREATE FUNCTION _jwt_sync_interval(headers bytea) RETURNS integer
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT least(3600, greatest(0, coalesce(lifetime - @extschema@._jwt_sync_age(headers), 300)))
    ::integer
  FROM lower(@extschema@._jwt_sync_header(headers, 'cache-control'::text)) AS directives,
    substring(directives FROM '(?:^|[[:space:],])max-age="?([0-9]{1,20})') AS max_age,
    CAST(CASE
      WHEN directives ~ 'no-cache|no-store' THEN 0
      WHEN max_age IS NOT NULL THEN max_age::numeric
      -- An Expires that is no date means that the reply has expired.
      WHEN @extschema@._jwt_sync_header(headers, 'expires'::text) IS NOT NULL THEN coalesce(extract(
        epoch FROM @extschema@._jwt_sync_date(headers, 'expires'::text)
          - coalesce(@extschema@._jwt_sync_date(headers, 'date'::text), now())
      ), 0)
    END AS numeric) AS lifetime
$$;
COMMENT ON FUNCTION _jwt_sync_interval(bytea) IS
  'Internal: the seconds for which an HTTP reply may be kept.';

CREATE FUNCTION _jwt_sync_read(
  url text, status integer, headers bytea, body bytea, failure text, is_keys boolean,
  OUT document text, OUT error text
)
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
SET standard_conforming_strings = on
AS $$
DECLARE
  location text := @extschema@._jwt_sync_header(headers, 'location'::text);
BEGIN
  IF location ~ '^/(?!/)' THEN
    location := substring(url FROM '^.*?//[^/?#]*?(?=[/?#]|$)') || location;
  END IF;
  error := CASE
    WHEN failure <> '' THEN failure
    WHEN status IS DISTINCT FROM 200 THEN format('the server answered %s%s', status, CASE
      WHEN status IN (401, 403)
        THEN '. No credentials are sent, so fetch the keys yourself and add them as a key file'
      ELSE ', a redirect, which is not followed. If you trust its target, use that: '
        || left(regexp_replace(location, '//[^/]*@', '//'), 300)
    END)
    WHEN length(body) > 1048576 THEN 'the document is over the limit of 1048576 bytes'
  END;
  IF error IS NOT NULL THEN RETURN; END IF;

  BEGIN
    document := convert_from(
      substr(body, CASE substr(body, 1, 3) WHEN '\xefbbbf' THEN 4 ELSE 1 END), 'UTF8');
  EXCEPTION WHEN data_exception THEN
    error := 'the document is not UTF-8 text that this database can hold';
    RETURN;
  END;
  error := CASE
    WHEN coalesce(document, '') !~ '\S' THEN 'the document is empty'
    WHEN NOT is_keys THEN NULL
    -- Text around a PEM block is ignored, and an error page can show text that a stranger chose.
    WHEN document !~ '^\s*[[{]' AND (
      document ~ '^\s*<|</[A-Za-z]'
      OR @extschema@._jwt_sync_header(headers, 'content-type'::text) ~* 'html'
        AND document !~ '^\s*-----BEGIN'
    ) THEN 'the answer is a web page, and not a key document'
    WHEN EXISTS (
      SELECT FROM @extschema@.jwt_inspect_keys(document) WHERE usable AND key_type = 'oct'
    ) THEN 'the URL serves an HMAC secret, with which anyone could sign tokens'
  END;
END $$;
COMMENT ON FUNCTION _jwt_sync_read(text, integer, bytea, bytea, text, boolean) IS
  'Internal: the document in an HTTP reply, or why it is refused.';

CREATE FUNCTION jwt_store_reply(
  issuer text, jwks_uri text, status integer, headers bytea, body bytea, failure text DEFAULT NULL,
  min_interval integer DEFAULT 60, OUT outcome text, OUT error text, OUT next_in integer
)
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  -- When the origin made this reply, by RFC 9111, 4.2.3. Date has only whole seconds.
  made_at CONSTANT timestamptz := date_trunc('second', least(
    @extschema@._jwt_sync_date(headers, 'date'::text),
    now() - make_interval(secs => @extschema@._jwt_sync_age(headers)::float8)
  ));
  held_as_of timestamptz;
  failed_at timestamptz;
  fetched text;
  detail text;
  recordable text[];
BEGIN
  BEGIN
    SELECT held.* INTO held_as_of, failed_at
    FROM (SELECT NULL::timestamptz, NULL::timestamptz, NULL::text)
      AS absent (keys_as_of, checked_at, last_error),
    LATERAL (
      SELECT keys_as_of,
        CASE WHEN last_error IS NOT NULL AND isfinite(checked_at) THEN checked_at END
      FROM @extschema@.jwt_issuers AS stored WHERE stored.issuer = $1 AND stored.jwks_uri = $2
    ) AS held;

    SELECT * INTO fetched, error
    FROM @extschema@._jwt_sync_read(jwks_uri, status, headers, body, failure, true);
    IF error IS NULL THEN
      -- An issuer that was removed or given another address meanwhile is left alone.
      UPDATE @extschema@.jwt_issuers AS stored SET keys = fetched
      WHERE stored.issuer = $1 AND stored.jwks_uri = $2 AND keys <> fetched;
      -- This undoes the update. A time in the future comes from a clock that was set back.
      IF FOUND AND made_at < held_as_of AND held_as_of <= clock_timestamp() THEN
        RAISE 'the reply is older than the stored keys, so it comes from a cache that lags';
      END IF;
      outcome := CASE WHEN FOUND THEN 'updated' ELSE 'unchanged' END;
    END IF;
  EXCEPTION WHEN OTHERS THEN
    -- Only our own details are known not to quote the keys.
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    error := concat_ws('. ', SQLERRM, CASE SQLSTATE WHEN '22023' THEN nullif(detail, '') END);
  END;
  outcome := coalesce(outcome, 'failed');
  error := left(regexp_replace(rtrim(error, '.') COLLATE "C", '[^ -~]', '?', 'g'), 500);
  next_in := greatest(min_interval, 1, CASE
    WHEN error IS NULL THEN @extschema@._jwt_sync_interval(headers)
    -- It is twice the time since the last failure, so fetches that tokens cause do not lengthen it.
    ELSE least(
      2 * coalesce(extract(epoch FROM now() - failed_at), 0), 15 * min_interval::bigint, 900)
  END);

  -- Keys matter more than the record, so a role that cannot keep one still syncs.
  SELECT
    array_agg(attname || ' = ' || value)
      FILTER (WHERE has_column_privilege(attrelid, attnum, 'UPDATE')),
    CASE count(*) WHEN 0 THEN 'ALTER EXTENSION pgjwt_wasm UPDATE' END
  INTO recordable, detail
  FROM (VALUES
    ('checked_at', 'now()'),
    ('last_error', '$3'),
    ('check_after', 'now() + make_interval(secs => $4)'),
    ('keys_as_of', 'least(now(), greatest(keys_as_of, $5))')
  ) AS kept (name, value)
  JOIN pg_attribute ON attrelid = '@extschema@.jwt_issuers'::regclass AND attname = name
  WHERE name <> 'keys_as_of' OR error IS NULL;
  IF recordable @> '{checked_at = now(), last_error = $3}' THEN
    EXECUTE format(
      'UPDATE @extschema@.jwt_issuers SET %s WHERE issuer = ('
      '  SELECT issuer FROM @extschema@.jwt_issuers WHERE issuer = $1 AND jwks_uri = $2'
      '  FOR NO KEY UPDATE SKIP LOCKED)', array_to_string(recordable, ', ')
    ) USING issuer, jwks_uri, error, next_in, made_at;
  ELSE
    RAISE WARNING 'Outcomes are not recorded in the database: that needs %',
      coalesce(detail, 'GRANT UPDATE (checked_at, last_error) ON @extschema@.jwt_issuers');
  END IF;
END $$;
COMMENT ON FUNCTION jwt_store_reply(text, text, integer, bytea, bytea, text, integer) IS
  'Stores the keys in the reply from an issuer''s jwks_uri, if it is acceptable, '
  'and records the outcome.';

-- OpenID Connect Discovery and RFC 8414, for `pgjwt-wasm keys add` and jwt_trust_provider. It
-- fetches nothing itself. What key-sync.sql says of rights and of pg_temp holds here too.

-- Gives NULL if a discovery document at `url` may name this issuer and this jwks_uri. The fetcher
-- applies the rule of HTTPS, since only it knows how it will read an address.
CREATE FUNCTION _jwt_sync_check_metadata(url text, named text, jwks_uri text, stated text)
RETURNS text
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
SET standard_conforming_strings = on
AS $$
  SELECT CASE
    -- Both spellings share one discovery URL, and the document's is the one in the tokens.
    WHEN NOT coalesce(stated = named, regexp_replace(named, '/$', '') = issuer_url)
      THEN 'other_issuer'
    WHEN jwks_uri COLLATE "C" !~* '^https?://[!-~]+$'
      THEN 'the URL must use HTTPS, and be printable ASCII'
    -- This machine has endless spellings, so these are the hosts that no URL parser takes for it:
    -- a name, four plain numbers, and an IPv6 address that does not start with 0.
    WHEN keys_host ~ '(^|[.])(?!localhost[.]?$|0x)[0-9]*[-a-z_][-a-z0-9_]*[.]?$'
      OR keys_host ~ '^(?!127[.])[1-9][0-9]*([.][0-9]+){3}$'
      OR keys_host ~ '^\[0*[1-9a-f]' THEN NULL
    WHEN own_host = keys_host OR own_host ~ '^(localhost|127([.][0-9]+){3}|\[::1\])$' THEN NULL
    ELSE 'it points at this machine or has an unusual host, and the issuer is remote'
  END
  FROM CAST('^https?://([-a-z0-9_.]+|\[[0-9a-f:.]+\])(?::[0-9]*)?(?:[/?#]|$)' AS text) AS host,
    substring(lower(url COLLATE "C") FROM host) AS own_host,
    substring(lower(jwks_uri COLLATE "C") FROM host) AS keys_host,
    regexp_replace(
      regexp_replace(url, '[?#].*', ''),
      '/[.]well-known/(openid-configuration|oauth-authorization-server)(?=/|$)', ''
    ) AS base_url,
    regexp_replace(base_url, '/$', '') AS issuer_url
$$;
COMMENT ON FUNCTION _jwt_sync_check_metadata(text, text, text, text) IS
  'Internal: why a discovery document is refused.';

-- Finds an issuer's keys from its URL, a discovery URL or a JWKS URL. While it gives a next_url,
-- fetch that, and call it again with `replies` extended by {url: {status, headers, body, failure}}.
-- The headers and the body are base64. An error that comes with an issuer is a document that named
-- that one. `replies` starts as {"has_template": BOOLEAN}, which says whether the token policy has
-- a template. As a parameter that would make a new function, and an update would lose its grants.
CREATE FUNCTION _jwt_sync_discover(
  url text,
  stated text,
  replies jsonb,
  issuer_option text,
  OUT next_url text,
  OUT issuer text,
  OUT jwks_uri text,
  OUT keys text,
  OUT error text
)
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  has_template CONSTANT boolean := replies @> '{"has_template": true}';
  openid CONSTANT text := '/.well-known/openid-configuration';
  oauth CONSTANT text := '/.well-known/oauth-authorization-server';
  -- As in Entra ID's documents for many tenants.
  placeholder CONSTANT text := '([{]|%7B)([-A-Za-z0-9_]*tenant[-A-Za-z0-9_]*|tid)([}]|%7D)';
  needs_template CONSTANT text :=
    'The issuer is a template for many tenants, and no token has it as its iss. '
    'Add each tenant that you trust, with its id in place of the {...}. '
    'Or, to trust every tenant, add to the policy: "template": {"claim": ["tid"]}.';
  advice CONSTANT text :=
    format('If this is a JWKS URL, add %s with the tokens'' iss.', issuer_option);
  -- The origin, the path and the query, as they were typed: a name is compared letter for letter.
  parts CONSTANT text[] := regexp_match(url, '^([A-Za-z][-+.A-Za-z0-9]*://[^/?#]*)([^?#]*)([^#]*)');
  path CONSTANT text := regexp_replace(parts[2], '/$', '');
  is_metadata_url CONSTANT boolean :=
    parts[2] ~ '/[.]well-known/(openid-configuration|oauth-authorization-server)(/|$)';
  is_document CONSTANT boolean := is_metadata_url
    OR coalesce(regexp_replace(stated, '/$', '') <> regexp_replace(url, '/$', ''), false);
  place text;
  reply jsonb;
  status integer;
  answer record;
  metadata jsonb;
  around text[];
  named text;
  failed_status integer;
BEGIN
  error := CASE
    WHEN parts IS NULL THEN 'The address is not a URL.'
    WHEN NOT has_template AND (url ~* placeholder OR stated ~* placeholder) THEN needs_template
    WHEN has_template AND (url ~ '[{}]' OR url ~* placeholder) THEN
      'The address has a placeholder, and no token fills one in. Give the address that serves '
      'all tenants, such as https://login.microsoftonline.com/organizations/v2.0.'
  END;
  IF error IS NOT NULL THEN
    RETURN;
  END IF;

  -- An address that serves no document may belong to an issuer of another name, as behind a proxy.
  FOR place IN
    SELECT url WHERE is_document
    UNION ALL
    SELECT parts[1] || spot || parts[3]
    FROM unnest(ARRAY[path || openid, oauth || path, path || oauth, openid || path]) AS spot
    WHERE NOT is_metadata_url
  LOOP
    reply := replies->place;
    IF reply IS NULL THEN
      next_url := place;
      error := NULL;
      RETURN;
    END IF;
    status := reply->>'status';
    answer := @extschema@._jwt_sync_read(place, status, decode(reply->>'headers', 'base64'),
      decode(reply->>'body', 'base64'), reply->>'failure', false);
    BEGIN
      metadata := answer.document;
    EXCEPTION WHEN data_exception OR statement_too_complex THEN
      metadata := NULL;
    END;

    -- Some key sets repeat their issuer's metadata.
    IF jsonb_typeof(metadata->'issuer') = 'string' AND jsonb_typeof(metadata->'jwks_uri') = 'string'
      AND NOT metadata ? 'keys'
    THEN
      issuer := metadata->>'issuer';
      jwks_uri := metadata->>'jwks_uri';
      -- The document under /common/v2.0 may name /{tenantid}/v2.0. A placeholder in the host
      -- would let one site speak for others, so such a name must be stated.
      named := issuer;
      around := regexp_match(issuer, '^([^{}/]*//[^{}/]*/[^{}]*)[{][^{}]+[}]([^{}]*)$');
      IF has_template AND stated IS NULL AND around IS NOT NULL THEN
        named := concat(
          around[1],
          substring(substr(url, length(around[1]) + 1) COLLATE "C" FROM '^[-A-Za-z0-9_.]+'),
          around[2]
        );
      END IF;
      error := @extschema@._jwt_sync_check_metadata(place, named, jwks_uri, stated);
      IF NOT has_template AND issuer ~* placeholder THEN
        error := needs_template;
      ELSIF error <> 'other_issuer' THEN
        error := format('The discovery document''s jwks_uri is refused: %s.', error);
      ELSIF error = 'other_issuer' AND issuer COLLATE "C" ~ '^[ -~]*$' AND length(issuer) <= 500
      THEN
        error := format('The discovery document names another issuer, %s.', to_json(issuer));
        RETURN;
      ELSIF error = 'other_issuer' THEN
        error := 'The discovery document names another issuer, which cannot be printed.';
      END IF;
      EXIT;
    ELSIF is_document AND place = url AND status = 200 THEN
      issuer := stated;
      jwks_uri := url;
      IF stated IS NULL THEN error := 'The answer is not a discovery document. ' || advice; END IF;
      EXIT;
    END IF;

    -- The first failure that is more than absence says why.
    IF error IS NULL OR NOT is_document AND failed_status = 404 THEN
      failed_status := status;
      error := concat(
        CASE WHEN is_document
          THEN 'Could not fetch the keys: '
          ELSE 'Could not discover the issuer''s keys: '
        END,
        coalesce(
          answer.error, 'the answer is not a discovery document with an issuer and a jwks_uri'),
        CASE WHEN status IN (200, 404) AND stated IS NULL AND NOT is_document
          THEN '. ' || advice
        END
      );
    END IF;
    EXIT WHEN reply->>'failure' <> '';
  END LOOP;

  reply := replies->jwks_uri;
  IF error IS NULL AND reply IS NULL THEN
    next_url := jwks_uri;
  ELSIF error IS NULL THEN
    SELECT document, 'Could not fetch the keys: ' || read.error INTO keys, error
    FROM @extschema@._jwt_sync_read(jwks_uri, (reply->>'status')::integer,
      decode(reply->>'headers', 'base64'), decode(reply->>'body', 'base64'), reply->>'failure', true
    ) AS read;
  END IF;
  IF error IS NOT NULL THEN
    issuer := NULL;
  END IF;
END $$;
COMMENT ON FUNCTION _jwt_sync_discover(text, text, jsonb, text) IS
  'Internal: one step of finding an issuer''s keys.';

-- The rules for writing the trust file, which the worker and `pgjwt-wasm keys export` share. All
-- run with their caller's rights. Both writers must work before the extension is updated, so they
-- can put a function's body in the place of its call. A body is therefore one SELECT of one value,
-- takes its argument as $1, and calls no other function of this file.

-- `changed` tells which of several databases has the newest keys.
CREATE FUNCTION _jwt_sync_export_issuers() RETURNS jsonb
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT jsonb_agg(jsonb_build_object(
    'issuer', issuer,
    'keys', keys,
    'policy', policy,
    'changed', extract(
      epoch FROM coalesce(CASE WHEN last_error IS NULL THEN checked_at END, updated_at)
    )::numeric
  ) ORDER BY issuer)
  FROM @extschema@.jwt_issuers
  WHERE enabled AND policy ? 'login'
$$;
COMMENT ON FUNCTION _jwt_sync_export_issuers() IS
  'Internal: an array of this database''s issuers whose tokens may open connections.';

-- Where databases differ on an issuer, it gets the newest keys, and a policy that admits whatever
-- any of them admits. A connection is checked again by its own database's policy.
CREATE FUNCTION _jwt_sync_merge_issuers(jsonb) RETURNS jsonb
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
SET jit = off
AS $$
  SELECT jsonb_object_agg(issuer, jsonb_build_object('keys', newest_keys, 'policy', CASE
    WHEN cardinality(policies) = 1 THEN policies[1]
    ELSE (
      WITH each_policy AS (
        SELECT unnest(policies) AS policy
      ),
      -- A claim that they map in different ways is null, since the OAuth line's scope and
      -- system_user come from this policy alone. A null cnf would refuse the connection.
      mapped_claims AS (
        SELECT claim, CASE count(DISTINCT coalesce(policy -> 'map' -> claim, 'null'))
          WHEN 1 THEN jsonb_agg(policy -> 'map' -> claim) -> 0
          ELSE '{"value": null}'
        END AS source
        FROM each_policy,
          (SELECT DISTINCT jsonb_object_keys(policy -> 'map') FROM each_policy) AS named (claim)
        WHERE claim <> 'cnf'
        GROUP BY claim
      ),
      members (name, value) AS (
        SELECT 'require', '[]'::jsonb
        UNION ALL
        SELECT 'leeway', to_jsonb(coalesce(max((policy ->> 'leeway')::numeric), 0)) FROM each_policy
        UNION ALL
        SELECT 'allow_padding', to_jsonb(bool_or(policy @> '{"allow_padding": true}'))
        FROM each_policy
        UNION ALL
        SELECT 'audience',
          CASE WHEN bool_or(audience = 'false') THEN 'false' ELSE jsonb_agg(DISTINCT audience) END
        FROM each_policy, jsonb_path_query(policy, '$.audience[*]') AS audience
        UNION ALL
        SELECT 'login',
          jsonb_build_object('roles', jsonb_agg(DISTINCT coalesce(role -> 'role', role)))
        FROM each_policy, jsonb_path_query(policy, '$.login.roles[*]') AS role
        UNION ALL
        SELECT 'map', jsonb_object_agg(claim, source) FROM mapped_claims
        UNION ALL
        SELECT 'template', min((policy -> 'template')::text)::jsonb FROM each_policy
      )
      SELECT jsonb_object_agg(name, value) FROM members WHERE value IS NOT NULL
    )
  END))
  FROM (
    SELECT issuer, (array_agg(keys ORDER BY changed DESC, keys))[1] AS newest_keys,
      array_agg(DISTINCT policy) AS policies
    FROM jsonb_to_recordset($1) AS entry (issuer text, keys text, policy jsonb, changed numeric)
    GROUP BY issuer
  ) AS by_issuer
$$;
COMMENT ON FUNCTION _jwt_sync_merge_issuers(jsonb) IS
  'Internal: the trust file''s entry for each issuer, from the exports of one or more databases.';

-- jwt_inspect_trust_file raises an error for a file that the server would refuse.
CREATE FUNCTION _jwt_sync_format_trust_file(jsonb) RETURNS text
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT contents || chr(10)
  FROM jsonb_pretty(jsonb_build_object('version', 1, 'issuers', coalesce($1, '{}'))) AS contents
  WHERE (
    SELECT count(*) >= 0
    FROM @extschema@.jwt_inspect_trust_file(convert_to(contents || chr(10), 'UTF8')::bytea)
  )
$$;
COMMENT ON FUNCTION _jwt_sync_format_trust_file(jsonb) IS
  'Internal: the text of a trust file that has these entries.';

-- A trust file that is missing, empty, zeroed or cut short counts too.
CREATE FUNCTION _jwt_sync_is_trust_file(bytea) RETURNS boolean
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT encode(btrim(substr(coalesce($1, ''), 1, 100), decode('00090a0d20', 'hex')), 'escape')
    ~ '^([{][[:space:]]*("issuers"|"version"|"?[[:alpha:]]*$)|$)'
$$;
COMMENT ON FUNCTION _jwt_sync_is_trust_file(bytea) IS
  'Internal: whether a file with this start may be replaced by a new trust file.';

-- Logging in, and the identity functions for row-level security. ext/session/ implements them.

CREATE FUNCTION jwt_authenticate(token text) RETURNS jwt_result
LANGUAGE c STABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_authenticate(text) IS
  'Checks a token against its issuer''s keys, policy and revocations.';

CREATE FUNCTION jwt_login(token text, local boolean DEFAULT true) RETURNS jsonb
LANGUAGE c VOLATILE COST 1000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_login(text, boolean) IS
  'Takes on a token''s identity until the transaction ends, or for the session if not local.';

CREATE FUNCTION jwt_logout() RETURNS void
LANGUAGE c VOLATILE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_logout() IS
  'Forgets the token.';

CREATE FUNCTION jwt_claims() RETURNS jsonb
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_claims() IS
  'The verified claims, or NULL if nobody is logged in.';

CREATE FUNCTION jwt_claim(VARIADIC path text[]) RETURNS text
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_claim(text[]) IS
  'One verified claim as text, by its path.';

CREATE FUNCTION jwt_claim_uuid(VARIADIC path text[]) RETURNS uuid
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_claim_uuid(text[]) IS
  'One verified claim as a uuid, or NULL if it is not one.';

CREATE FUNCTION jwt_claim_array(VARIADIC path text[]) RETURNS text[]
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_claim_array(text[]) IS
  'The values of one verified claim, or of the array that it is. Never NULL.';

CREATE FUNCTION jwt_claim_uuids(VARIADIC path text[]) RETURNS uuid[]
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_claim_uuids(text[]) IS
  'Those values of one verified claim that are UUIDs. Never NULL.';

CREATE FUNCTION jwt_has_claim(value text, VARIADIC path text[]) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_has_claim(text, text[]) IS
  'Whether a verified claim is the value, or an array that holds it.';

CREATE FUNCTION jwt_has_scope(scope text) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_has_scope(text) IS
  'Whether the verified token grants a scope, in scope or scp.';

CREATE FUNCTION jwt_issuer() RETURNS text
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_issuer() IS
  'The trusted issuer of the verified token.';

CREATE FUNCTION jwt_subject() RETURNS text
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_subject() IS
  'The verified sub, which is unique only within its issuer.';

CREATE FUNCTION jwt_subject_uuid() RETURNS uuid
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_subject_uuid() IS
  'The verified sub as a uuid, or NULL if it is not one.';

CREATE FUNCTION jwt_stats() RETURNS TABLE (issuer text, outcome text, logins bigint)
LANGUAGE c VOLATILE ROWS 20 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_stats() IS
  'The logins since the server started, by issuer and outcome.';

-- Requests. ext/request/ implements the functions that are in C. It calls the other functions
-- here, as their owner, to note what a connection has and to restore that at the end.

CREATE FUNCTION jwt_begin(token text) RETURNS jsonb
LANGUAGE c VOLATILE COST 1000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_begin(text) IS
  'Runs as a token until the connection is next idle outside a transaction, '
  'and then undoes what was left on it.';

CREATE FUNCTION jwt_begin_as(claims jsonb) RETURNS jsonb
LANGUAGE c VOLATILE COST 1000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_begin_as(jsonb) IS
  'Like jwt_begin, but from claims that the caller vouches for. Whoever may call it can be anyone.';

CREATE FUNCTION jwt_lease(token text) RETURNS jsonb
LANGUAGE c VOLATILE COST 1000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_lease(text) IS
  'Like jwt_begin, but what is left on the connection stays for the same token, until jwt_release.';

CREATE FUNCTION jwt_release() RETURNS void
LANGUAGE c VOLATILE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_release() IS
  'Ends a lease, and undoes what it left on the connection.';

-- Each CLOSE, DEALLOCATE and DROP ends in an SQL comment with the object's time of creation or its
-- OIDs. That tells the object from a later one of the same name.
CREATE FUNCTION _jwt_list_objects() RETURNS text[]
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET quote_all_identifiers = off
SET jit = off
AS $$
BEGIN
  RETURN ARRAY(
    SELECT format('CLOSE %I -- %s', name, encode(timestamptz_send(creation_time), 'hex'))
    FROM pg_cursor()
    WHERE is_holdable

    UNION ALL
    SELECT format('DEALLOCATE %I -- %s', name, encode(timestamptz_send(prepare_time), 'hex'))
    FROM pg_prepared_statement()
    WHERE from_sql

    UNION ALL
    SELECT format('UNLISTEN %I', channel)
    FROM pg_listening_channels() AS channel

    -- Default privileges in the temporary schema have no DROP. They go when the last is revoked.
    UNION ALL
    SELECT DISTINCT format(
      'ALTER DEFAULT PRIVILEGES FOR ROLE %s IN SCHEMA %s REVOKE ALL ON %s FROM %s',
      defaclrole::regrole,
      defaclnamespace::regnamespace,
      '{"r": "TABLES", "S": "SEQUENCES", "f": "FUNCTIONS", "T": "TYPES"}'::jsonb
        ->> defaclobjtype::text,
      CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    )
    FROM pg_default_acl, aclexplode(defaclacl)
    WHERE defaclnamespace = nullif(pg_my_temp_schema(), 0)

    -- Temporary objects. DROP has its own spelling for statistics and for an aggregate of (*).
    UNION ALL
    SELECT format(
      'DROP %s IF EXISTS %s CASCADE -- %s.%s',
      replace(type, 'statistics object', 'statistics'),
      CASE type WHEN 'aggregate' THEN regexp_replace(identity, '[(][)]$', '(*)') ELSE identity END,
      classid,
      objid
    )
    FROM pg_depend AS in_schema, pg_identify_object(classid, objid, 0)
    WHERE (refclassid, refobjid) = ('pg_namespace'::regclass, pg_my_temp_schema())
      AND classid <> 'pg_default_acl'::regclass
      -- An internal part of another object, such as an identity column's sequence, has no DROP.
      AND NOT EXISTS (
        SELECT FROM pg_depend AS part
        WHERE (part.classid, part.objid, part.objsubid, part.deptype)
          = (in_schema.classid, in_schema.objid, 0, 'i')
      )
  );
END $$;
COMMENT ON FUNCTION _jwt_list_objects() IS
  'Internal: for each object that this connection has, the statement that removes it.';

-- The argument is what _jwt_list_objects gave before the request made any object.
CREATE FUNCTION _jwt_restore_objects(earlier text[]) RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET client_min_messages = error
AS $$
DECLARE
  present CONSTANT text[] := @extschema@._jwt_list_objects();
  -- Temporary objects are compared by their OIDs, so that one which the request renamed is kept.
  oids_pattern CONSTANT text := '^DROP .* ([0-9.]+)$';
  earlier_oids CONSTANT text[] := ARRAY(
    SELECT substring(entry FROM oids_pattern)
    FROM unnest(earlier) AS entry
    WHERE entry LIKE 'DROP %'
  );
  removal text;
BEGIN
  -- Remove what the request made.
  FOREACH removal IN ARRAY present LOOP
    CONTINUE WHEN removal = ANY (earlier)
      OR substring(removal FROM oids_pattern) = ANY (earlier_oids);
    IF removal LIKE 'DROP %' AND earlier_oids = '{}' THEN
      DISCARD TEMP; -- Unlike DROP, DISCARD fires no event trigger.
      EXIT; -- Temporary objects come last in the list.
    END IF;
    EXECUTE removal;
  END LOOP;

  -- Listen again on each channel that the request stopped listening on.
  FOREACH removal IN ARRAY earlier LOOP
    IF removal LIKE 'UNLISTEN %' AND removal <> ALL (present) THEN
      EXECUTE substr(removal, length('UN') + 1);
    END IF;
  END LOOP;
END $$;
COMMENT ON FUNCTION _jwt_restore_objects(text[]) IS
  'Internal: removes the objects that this connection did not have earlier.';

-- Each element is the text that follows pg_advisory_lock in the call that takes the lock, such as
-- _shared('7'::bigint).
CREATE FUNCTION _jwt_list_locks() RETURNS text[]
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET client_min_messages = error
SET log_min_messages = error
AS $$
DECLARE
  locks text[] := '{}';
  call_suffix text;
  was_held boolean;
BEGIN
  FOR call_suffix IN
    SELECT CASE mode WHEN 'ShareLock' THEN '_shared' ELSE '' END
      -- objsubid is 1 if the lock's key is a bigint, and 2 if the key is two integers.
      || CASE objsubid
        WHEN 1 THEN format('(%L::bigint)', classid::bigint << 32 | objid::bigint)
        ELSE format('(%L::integer, %L::integer)', classid::integer, objid::integer)
      END
    FROM pg_locks
    WHERE locktype = 'advisory' AND pid = pg_backend_pid() AND objsubid IN (1, 2)
  LOOP
    -- No view shows how often a lock was taken, so count how often it can be released. Meanwhile
    -- a transaction-level lock keeps other sessions from taking it.
    EXECUTE 'SELECT pg_advisory_xact_lock' || call_suffix;
    LOOP
      EXECUTE 'SELECT pg_advisory_unlock' || call_suffix INTO was_held;
      EXIT WHEN NOT was_held;
      locks := locks || call_suffix;
    END LOOP;
  END LOOP;

  -- Take back what the counting released.
  FOREACH call_suffix IN ARRAY locks LOOP
    EXECUTE 'SELECT pg_advisory_lock' || call_suffix;
  END LOOP;

  -- Rolling this block back releases its transaction-level locks, and keeps the session-level ones.
  RAISE SQLSTATE 'JWT00';
EXCEPTION WHEN SQLSTATE 'JWT00' THEN
  RETURN locks;
END $$;
COMMENT ON FUNCTION _jwt_list_locks() IS
  'Internal: this session''s advisory locks, each as often as it was taken.';

-- The argument is what _jwt_list_locks gave when the request began.
CREATE FUNCTION _jwt_restore_locks(earlier text[]) RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  call_suffix text;
  is_held boolean;
BEGIN
  -- Transaction-level locks keep other sessions out while the session-level ones are released.
  FOREACH call_suffix IN ARRAY earlier LOOP
    EXECUTE 'SELECT pg_try_advisory_xact_lock' || call_suffix INTO is_held;
    IF NOT is_held THEN
      RAISE lock_not_available USING MESSAGE =
        'a request released an advisory lock of its connection, and another session has taken it';
    END IF;
  END LOOP;

  PERFORM pg_advisory_unlock_all();
  FOREACH call_suffix IN ARRAY earlier LOOP
    EXECUTE 'SELECT pg_advisory_lock' || call_suffix;
  END LOOP;
END $$;
COMMENT ON FUNCTION _jwt_restore_locks(text[]) IS
  'Internal: leaves this session with exactly the advisory locks that it had earlier.';

-- Step 1 of the doctor: which roles serve requests, and which roles those can become.

CREATE FUNCTION _jwt_list_policy_roles() RETURNS TABLE (member text, name text)
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
  RETURN QUERY
  SELECT DISTINCT rule, coalesce(entry ->> 'role', entry #>> '{}')
  FROM @extschema@.jwt_issuers,
    unnest('{login,request}'::text[]) AS rule,
    jsonb_array_elements(
      jsonb_path_query_array(policy -> rule, '$.roles[*]')
        || jsonb_path_query_array(policy -> rule, '$.otherwise')
    ) AS entry
  WHERE enabled;
EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
  RETURN; -- The table was altered, which is reported by itself.
END $$;
COMMENT ON FUNCTION _jwt_list_policy_roles() IS
  'Internal: the roles that enabled issuers give to connections and requests.';

-- The role is 0 where a default is for every role. The server's own value has no statement.
CREATE FUNCTION _jwt_list_defaults(setting_name text)
RETURNS TABLE (role oid, is_for_database boolean, value text, statement text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT setrole, setdatabase <> 0, substr(entry, length(setting_name) + 2), concat(
    'ALTER ROLE ',
    CASE setrole WHEN 0 THEN 'ALL' ELSE setrole::regrole::text END,
    ' IN DATABASE ' || quote_ident(datname)
  )
  FROM pg_db_role_setting
  LEFT JOIN pg_database ON pg_database.oid = setdatabase
  CROSS JOIN unnest(setconfig) AS entry
  WHERE (setdatabase = 0 OR datname = current_database())
    AND starts_with(lower(entry), setting_name || '=')

  -- pg_settings shows the server's value only if this session has no other.
  UNION ALL
  SELECT 0, NULL, coalesce(
    (SELECT setting FROM pg_settings WHERE name = setting_name
      AND source IN ('default', 'configuration file', 'command line')),
    (SELECT setting FROM pg_file_settings WHERE name = setting_name ORDER BY seqno DESC LIMIT 1),
    ''
  ), NULL
$$;
COMMENT ON FUNCTION _jwt_list_defaults(text) IS
  'Internal: what ALTER ROLE, ALTER DATABASE and the server give a setting in this database.';

CREATE FUNCTION _jwt_is_on(value text) RETURNS boolean
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
AS $$ SELECT value ~* '^(on|t|y|1)' $$;
COMMENT ON FUNCTION _jwt_is_on(text) IS 'Internal: whether a setting''s text means true.';

CREATE FUNCTION _jwt_is_job(role oid) RETURNS boolean
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$ SELECT coalesce(shobj_description(role, 'pg_authid') ~ 'jwt_doctor: job', false) $$;
COMMENT ON FUNCTION _jwt_is_job(oid) IS
  'Internal: whether a role''s comment says that it takes no users'' tokens.';

-- Roles belong to the whole server, so another application's pool shows up here too. `is_ours`
-- says that something ties the role to this database.
CREATE FUNCTION _jwt_list_logins()
RETURNS TABLE (login oid, is_pool boolean, is_job boolean, is_ours boolean, listed name[])
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
SET standard_conforming_strings = on
AS $$
  WITH defaults AS (
    SELECT name, found.*
    FROM unnest('{strict,request_roles}'::text[]) AS name,
      @extschema@._jwt_list_defaults('pgjwt_wasm.' || name) AS found
  ),
  in_force AS (
    SELECT DISTINCT ON (pg_roles.oid, name)
      pg_roles.oid AS login, name, value, role <> 0 AS is_own, is_for_database
    FROM pg_roles
    JOIN defaults ON role = pg_roles.oid OR (role = 0 AND rolcanlogin AND NOT rolsuper)
    ORDER BY pg_roles.oid, name, role DESC, is_for_database DESC NULLS LAST
  ),
  logins AS (
    SELECT login,
      bool_or(CASE name WHEN 'strict' THEN @extschema@._jwt_is_on(value) ELSE value ~ '\S' END)
        AS is_pool,
      bool_or(is_own AND is_for_database) AS is_set_here,
      max(value) FILTER (WHERE name = 'request_roles') AS list
    FROM in_force
    GROUP BY login
  ),
  -- The roles that own something here, or that a grant, an RLS policy or a token policy names.
  named_here AS (
    SELECT DISTINCT refobjid AS role FROM pg_shdepend
    WHERE dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
    UNION
    SELECT oid FROM pg_roles
    WHERE rolname IN (SELECT name FROM @extschema@._jwt_list_policy_roles())
  )
  SELECT login, is_pool, @extschema@._jwt_is_job(login),
    is_set_here OR EXISTS (
      SELECT FROM pg_roles, named_here
      WHERE (oid = login OR rolname = ANY (listed)) AND pg_has_role(oid, role, 'MEMBER')
    ),
    listed
  FROM logins,
    -- A name is in double quotes, or is folded to lower case.
    CAST(ARRAY(
      SELECT coalesce(replace(found[1], '""', '"'), lower(found[2] COLLATE "C") COLLATE "default")
      FROM regexp_matches(list, '"((?:[^"]|"")*)"|([^\s,"]+)', 'g') AS found
    ) AS name[]) AS listed
$$;
COMMENT ON FUNCTION _jwt_list_logins() IS
  'Internal: the roles that applications log in as, and the request roles that each lists.';

-- Where no role is set up as a pool, any role that logs in might be the application's.
CREATE FUNCTION _jwt_list_pools(protected oid[], OUT pools oid[], OUT is_guess boolean)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH logins AS (
    SELECT * FROM @extschema@._jwt_list_logins() WHERE NOT is_job
  ),
  -- On every protected table that it has a grant on, a job's role has a policy of its own that
  -- calls no function.
  likely_jobs AS (
    SELECT login
    FROM logins
    JOIN unnest(protected) AS relation
      ON has_table_privilege(login, relation, 'SELECT, INSERT, UPDATE, DELETE')
    LEFT JOIN (
      SELECT polrelid, unnest(polroles) AS role FROM pg_policy
      WHERE polpermissive AND oid NOT IN (
        SELECT objid FROM pg_depend
        WHERE (classid, refclassid) = ('pg_policy'::regclass, 'pg_proc'::regclass)
      )
    ) AS own ON (polrelid, role) = (relation, login)
    WHERE login IN (SELECT unnest(polroles) FROM pg_policy)
    GROUP BY login
    HAVING every(role IS NOT NULL)
  ),
  -- Only the surest candidates count: the pools, or else the roles that use this database, or else
  -- all that log in.
  candidates AS (
    SELECT login, CASE
      WHEN is_pool AND is_ours THEN 1
      WHEN protected = '{}' AND NOT EXISTS (SELECT FROM @extschema@._jwt_list_issuers()) THEN NULL
      WHEN (is_ours OR rolbypassrls) AND login NOT IN (TABLE likely_jobs) THEN 2
      WHEN protected <> '{}' THEN 3
    END AS doubt
    FROM logins
    JOIN pg_roles ON oid = login
    WHERE (is_pool AND is_ours) OR (rolcanlogin AND NOT rolsuper)
  )
  SELECT coalesce(array_agg(login), '{}'), coalesce(min(doubt) > 1, false)
  FROM candidates
  WHERE doubt = (SELECT min(doubt) FROM candidates)
$$;
COMMENT ON FUNCTION _jwt_list_pools(oid[]) IS
  'Internal: the login roles whose connections take users'' tokens.';

-- Membership counts with or without INHERIT, since SET ROLE needs none. A superuser is reported as
-- such, and not for each thing that it can do.
CREATE FUNCTION _jwt_list_reachable_roles(serving oid[]) RETURNS oid[]
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH RECURSIVE memberships (member, role) AS (
    SELECT member, roleid FROM pg_auth_members
    UNION ALL
    SELECT datdba, to_regrole('pg_database_owner')
    FROM pg_database WHERE datname = current_database()
  ),
  ordinary AS (
    SELECT oid FROM pg_roles WHERE NOT rolsuper
  ),
  reached (role) AS (
    SELECT oid FROM ordinary WHERE oid = ANY (serving)
    UNION
    SELECT memberships.role FROM reached JOIN memberships ON member = reached.role
    WHERE memberships.role IN (TABLE ordinary)
  )
  SELECT ARRAY(TABLE reached)
$$;
COMMENT ON FUNCTION _jwt_list_reachable_roles(oid[]) IS
  'Internal: these roles, and all that they are members of, but for superusers.';

CREATE FUNCTION _jwt_write_leaving(target oid, serving oid[]) RETURNS text
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT string_agg(DISTINCT format('REVOKE %s FROM %s%s;', roleid::regrole, member::regrole,
    -- From PostgreSQL 16, a superuser's REVOKE takes only the first superuser's grant.
    CASE WHEN current_setting('server_version_num')::integer >= 160000 AND grantor <> 10
      THEN format(' GRANTED BY %s CASCADE', grantor::regrole)
    END
  ), ' ')
  FROM pg_auth_members
  WHERE member = ANY (serving) AND target <> ALL (serving)
    AND pg_has_role(roleid, target, 'MEMBER')
    -- One membership is enough to revoke where one serving role is a member of another.
    AND roleid <> ALL (serving)
$$;
COMMENT ON FUNCTION _jwt_write_leaving(oid, oid[]) IS
  'Internal: the statements that take some roles out of another, or NULL if none can.';

CREATE FUNCTION _jwt_write_revoke(privileges text, object text, grantee oid, grantor oid, owner oid)
RETURNS text
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  -- A superuser's REVOKE takes only the owner's grants.
  SELECT CASE grantor
    WHEN owner THEN statement
    ELSE format('SET ROLE %s; %s RESET ROLE;', grantor::regrole, statement)
  END
  FROM format('REVOKE %s ON %s FROM %s CASCADE;', privileges, object,
    CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END) AS statement
$$;
COMMENT ON FUNCTION _jwt_write_revoke(text, text, oid, oid, oid) IS
  'Internal: the statement that takes one grant away.';

-- `privilege` may be ALL.
CREATE FUNCTION _jwt_write_revokes(
  privilege text, object text, grants aclitem[], owner oid, serving oid[], reachable oid[]
) RETURNS text
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT string_agg(DISTINCT coalesce(
    -- A role that logs in for other work needs its grants, so the fault is the membership.
    CASE WHEN (SELECT rolcanlogin FROM pg_roles WHERE oid = grantee)
      THEN @extschema@._jwt_write_leaving(grantee, serving)
    END,
    @extschema@._jwt_write_revoke(privilege, object, grantee, grantor, owner)
  ), ' ')
  FROM aclexplode(grants)
  WHERE privilege IN (privilege_type, 'ALL') AND (grantee = 0 OR grantee = ANY (reachable))
$$;
COMMENT ON FUNCTION _jwt_write_revokes(text, text, aclitem[], oid, oid[], oid[]) IS
  'Internal: the statements that take a privilege from the serving roles, or NULL if they lack it.';

-- Step 2 of the doctor: what the database's issuers and tables have to do with the identity.
-- An OID below 16384 is that of an object which comes with PostgreSQL.

CREATE FUNCTION _jwt_list_issuers() RETURNS TABLE (issuer text, policy jsonb)
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
  RETURN QUERY
  SELECT stored.issuer::text COLLATE "default", stored.policy::jsonb
  FROM @extschema@.jwt_issuers AS stored
  WHERE enabled;
EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
  RETURN; -- The table was altered, which is reported by itself.
END $$;
COMMENT ON FUNCTION _jwt_list_issuers() IS 'Internal: the enabled issuers.';

-- A claim is settled if no issuer can choose its value. Gives NULL if there is only one issuer.
CREATE FUNCTION _jwt_list_settled_claims() RETURNS text[]
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH issuers AS (
    SELECT issuer, policy #> '{template,claim}' AS tenant_path,
      CASE jsonb_typeof(policy -> 'map') WHEN 'object' THEN policy -> 'map' ELSE '{}' END AS map
    FROM @extschema@._jwt_list_issuers()
  ),
  settled AS (
    SELECT issuer, claim FROM issuers, jsonb_each(map) AS entries (claim, entry)
    WHERE entry ? 'value'
      OR tenant_path IN (entry -> 'claim', entry -> 'list')
      -- Copying a claim to itself is how an administrator says that the issuer may state it.
      OR entry -> 'claim' = jsonb_build_array(claim)
    UNION
    SELECT issuer, tenant_path ->> 0 FROM issuers
    WHERE tenant_path -> 1 IS NULL AND NOT map ? (tenant_path ->> 0)
  )
  SELECT 'iss'::text || ARRAY(
    SELECT claim FROM settled GROUP BY claim HAVING count(*) = (SELECT count(*) FROM issuers)
  )
  FROM issuers
  HAVING count(*) > 1 OR count(tenant_path) > 0
$$;
COMMENT ON FUNCTION _jwt_list_settled_claims() IS
  'Internal: the claims that tell the users of different issuers apart.';

CREATE FUNCTION _jwt_list_public(catalog text) RETURNS SETOF oid
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH marked AS (
    SELECT objoid FROM pg_description
    WHERE classoid = catalog::regclass AND objsubid = 0 AND objoid >= 16384
      AND description ~ 'jwt_doctor: public'
  )
  TABLE marked
  UNION
  SELECT oid FROM pg_class
  WHERE catalog = 'pg_class' AND relispartition AND pg_partition_root(oid) IN (TABLE marked)
$$;
COMMENT ON FUNCTION _jwt_list_public(text) IS
  'Internal: the relations, policies or functions whose comment says that they are for everyone.';

CREATE FUNCTION _jwt_list_relatives(tables oid[]) RETURNS SETOF oid
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH RECURSIVE descendants (relation) AS (
    SELECT unnest(tables)
    UNION
    SELECT inhrelid FROM descendants JOIN pg_inherits ON inhparent = relation
  ),
  ancestors (relation) AS (
    SELECT unnest(tables)
    UNION
    SELECT inhparent FROM ancestors JOIN pg_inherits ON inhrelid = relation
  )
  TABLE descendants UNION TABLE ancestors
$$;
COMMENT ON FUNCTION _jwt_list_relatives(oid[]) IS
  'Internal: these tables, and the partitions, children and parents that share rows with them.';

-- A view is a rule for SELECT.
CREATE FUNCTION _jwt_list_rule_uses()
RETURNS TABLE (relation oid, is_select boolean, catalog regclass, used oid)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT DISTINCT ev_class, ev_type = '1', refclassid::regclass, refobjid
  FROM pg_rewrite
  JOIN pg_depend ON (classid, objid) = (pg_rewrite.tableoid, pg_rewrite.oid)
  WHERE ev_class >= 16384 AND refobjid >= 16384 AND refobjid <> ev_class
$$;
COMMENT ON FUNCTION _jwt_list_rule_uses() IS
  'Internal: the relations and functions that each view or rule names.';

-- A query of one of these gets only its user's rows, or else that relation is reported itself.
CREATE FUNCTION _jwt_list_filtered_relations() RETURNS oid[]
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH RECURSIVE public AS (
    SELECT @extschema@._jwt_list_public('pg_class'::text)
    UNION
    SELECT polrelid FROM pg_policy
    WHERE oid IN (SELECT @extschema@._jwt_list_public('pg_policy'::text))
  ),
  uses AS MATERIALIZED (
    SELECT * FROM @extschema@._jwt_list_rule_uses()
    WHERE is_select AND catalog = 'pg_class'::regclass AND relation NOT IN (TABLE public)
  ),
  filtered (source) AS (
    SELECT oid FROM pg_class WHERE relrowsecurity AND oid NOT IN (TABLE public)
    UNION
    SELECT relation FROM filtered JOIN uses ON used = source
  )
  SELECT ARRAY(TABLE filtered)
$$;
COMMENT ON FUNCTION _jwt_list_filtered_relations() IS
  'Internal: the tables that have row-level security, and the views of those.';

-- Step 3 of the doctor: what the database's functions do. PostgreSQL records no dependencies for a
-- body that is a string, so this goes by the words in each function's source.

-- A word keeps the opening parenthesis that follows it, which tells a call from a column.
CREATE FUNCTION _jwt_list_words(source text) RETURNS text[]
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
SET standard_conforming_strings = on
AS $$
  SELECT array_remove(string_to_array(translate(
    lower(regexp_replace(source COLLATE "C", '\s*[(]', '( ', 'g')),
    E'\t\n\r!"#$%&'')*+,-./:;<=>?@[\\]^`{|}~',
    repeat(' ', 33)
  ), ' '), '')
$$;
COMMENT ON FUNCTION _jwt_list_words(text) IS 'Internal: the words of some SQL, in lower case.';

-- Matching by the last word leaves out a schema, and also the start of a name with spaces.
CREATE FUNCTION _jwt_find_last_word(name text) RETURNS text
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
AS $$ SELECT words[cardinality(words)] FROM @extschema@._jwt_list_words(name) AS words $$;
COMMENT ON FUNCTION _jwt_find_last_word(text) IS 'Internal: the word by which a name is matched.';

-- It knows the usual ways to write "there is no token, or ..." and "anyone who has signed in".
CREATE FUNCTION _jwt_is_lenient(source text) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE
SET search_path = pg_catalog, pg_temp
SET standard_conforming_strings = on
AS $$
DECLARE
  call CONSTANT text := '(?:\w+[.])?(?:\w+[(][)]|jwt_claim\w*[(][^()]*[)])';
  variable CONSTANT text := substring(source FROM '\m(\w+)\s+\w+\s*(?::=|default)\s*' || call);
  identity CONSTANT text := '(' || concat_ws('|', call, '\m' || variable || '\M') || ')[\s)]*';
  -- An OR in the condition of an IF most often leads to a refusal.
  outside_if CONSTANT text := '(?![^;]*\mthen\M)';
  signed_in CONSTANT text := '(is\s+not\s+null|(->>\s*''role''\s*)?=\s*''authenticated'')';
BEGIN
  RETURN source ~ (identity || 'is\s+null[\s)]*or\M' || outside_if)
    OR source ~ ('\mor[\s(]+[\w ]*[.]?' || identity || 'is\s+null' || outside_if)
    OR source ~ '\mis\s+null[\s)]*then\s+(return\s+)?true\M'
    OR source ~ ('\m(select|return)[\s(]+' || identity || signed_in || '[\s)]*(;|$)');
END $$;
COMMENT ON FUNCTION _jwt_is_lenient(text) IS
  'Internal: whether a boolean function''s source seems to give true for a stranger.';

-- A function has these facts of its own, and those of the functions that it calls:
--
--   identity   It calls an identity function, and is not lenient.
--   issuer     It calls jwt_issuer(), or names a settled claim.
--   filtered   It reads a filtered relation as its caller, so the identity decides what it finds.
--   private    It names a relation that is not marked as public.
--   opaque     Its words do not show what it reads, or it can choose an identity.
CREATE FUNCTION _jwt_list_function_facts(filtered oid[], settled_claims text[])
RETURNS TABLE (function oid, fact text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
SET standard_conforming_strings = on
AS $$
  WITH RECURSIVE ours AS MATERIALIZED (
    SELECT pg_proc.oid, proname FROM pg_extension
    JOIN pg_depend ON (refobjid, deptype) = (pg_extension.oid, 'e')
    JOIN pg_proc ON (pg_proc.tableoid, pg_proc.oid) = (classid, objid)
    WHERE extname ~ '^pgjwt_wasm(_sync)?$' AND proname ~ '^_?jwt_'
  ),
  identities AS (
    SELECT oid, CASE
      WHEN proname = 'jwt_issuer' THEN true
      WHEN proname ~ 'subject' THEN 'sub' = ANY (settled_claims)
      WHEN proname ~ 'scope' THEN '{scope,scp}' <@ settled_claims
    END AS is_settled
    FROM ours
    WHERE proname ~ '^jwt_(claims?|claim_(array|uuids?)|has_(claim|scope)|issuer|subject(_uuid)?)$'
  ),
  -- `source` has no comments and no double quotes. `code` has no strings either.
  functions AS MATERIALIZED (
    SELECT pg_proc.oid, prosecdef, lanname, source,
      regexp_replace(source, '''[^'']*''', ' ', 'g') AS code,
      @extschema@._jwt_find_last_word(proname::text) || '(' AS call,
      prorettype = 'boolean'::regtype AND source ~ 'null|authenticated'
        AND @extschema@._jwt_is_lenient(source) AS is_lenient
    FROM pg_proc
    JOIN pg_language ON pg_language.oid = prolang
    CROSS JOIN lower(regexp_replace(
      CASE WHEN prosrc = '' AND lanname = 'sql'
        -- The first line is the signature, whose defaults a caller can replace.
        THEN regexp_replace(pg_get_functiondef(pg_proc.oid), '^[^\n]*', '')
        ELSE prosrc
      END,
      '(''[^'']*'')|--[^\n]*|/\*(?:[^*]|\*+[^*/])*\*+/|"', '\1', 'g'
    )) AS source
    WHERE pg_proc.oid >= 16384
      AND (pg_proc.oid NOT IN (SELECT oid FROM ours) OR pg_proc.oid IN (SELECT oid FROM identities))
  ),
  words AS MATERIALIZED (
    SELECT DISTINCT oid, unnest(@extschema@._jwt_list_words(code)) AS word FROM functions
  ),
  relations AS MATERIALIZED (
    SELECT @extschema@._jwt_find_last_word(relname::text) AS name,
      bool_or(oid IN (SELECT unnest(filtered))) AS is_filtered
    FROM pg_class
    WHERE oid >= 16384 AND relkind IN ('r', 'p', 'f', 'v', 'm')
      AND oid NOT IN (SELECT @extschema@._jwt_list_public('pg_class'::text))
    GROUP BY relname
  ),
  own_facts (oid, fact) AS (
    SELECT oid, 'identity' FROM identities
    UNION ALL
    SELECT oid, 'issuer' FROM identities WHERE is_settled
    UNION ALL
    SELECT oid, 'issuer' FROM functions, unnest(settled_claims) AS claim
    WHERE strpos(source, lower(quote_literal(claim))) > 0
    UNION ALL
    SELECT oid, 'filtered'
    FROM functions, regexp_matches(code, '\m(?:from|join|table)\s+([^\s,;()]+)', 'g') AS found
    WHERE @extschema@._jwt_find_last_word(found[1]) IN (
      SELECT name FROM relations WHERE is_filtered
    )
    UNION ALL
    SELECT oid, 'private' FROM words WHERE rtrim(word, '(') IN (SELECT name FROM relations)
    UNION ALL
    SELECT oid, 'opaque' FROM words
    WHERE word ~ '^(execute\M|\w+_to_xml\w*\(|dblink\w*\(|jwt_(begin_as|trust\w*)\()'
    UNION ALL
    -- A C function that runs as its caller is most likely a plain computation.
    SELECT oid, 'opaque' FROM functions
    WHERE lanname NOT IN ('sql', 'plpgsql') AND (prosecdef OR lanname NOT IN ('c', 'internal'))
  ),
  -- A call in a string counts too, since EXECUTE may run the string.
  calls AS MATERIALIZED (
    SELECT DISTINCT oid, call, prosecdef, is_lenient, callee
    FROM functions, unnest(@extschema@._jwt_list_words(source)) AS callee
    WHERE callee LIKE '%('
  ),
  facts (oid, call, fact) AS (
    SELECT oid, call, fact FROM own_facts JOIN functions USING (oid)
    WHERE NOT (fact = 'filtered' AND (prosecdef OR is_lenient))
    UNION
    -- Functions of one name, as in a schema for each tenant, pass a fact on only once.
    SELECT oid, calls.call, fact
    FROM (SELECT DISTINCT call, fact FROM facts) AS callees
    JOIN calls ON callee = callees.call
    WHERE NOT (fact = 'filtered' AND (prosecdef OR is_lenient))
      AND NOT (fact = 'identity' AND is_lenient)
  )
  SELECT oid, fact FROM facts
$$;
COMMENT ON FUNCTION _jwt_list_function_facts(oid[], text[]) IS
  'Internal: what each function''s source shows that it does.';

-- Step 4 of the doctor: whether the identity decides which rows a condition lets through.
--
-- Nothing of the condition is run, since the doctor has a superuser's rights. Its parse tree is
-- read from the leaves up, and each node gets a letter for what it would give to a stranger:
--
--   N   NULL, as jwt_subject() is with no token, and so is a comparison with it
--   E   Empty or false, as jwt_claim_array() and jwt_has_claim() are with no token
--   R   No rows
--   Z   A constant that is empty, zero or false
--   C   Another constant
--   K   A constant that is the name of a settled claim
--   S   A constant that any stranger's token can have on Supabase or Neon, as 'authenticated' is
--   D   A column with an empty default, as in coalesce(owner, '')
--   J   All the claims as jsonb, where only the settled ones count
--   ?   Anything else. A node that no rule below knows gets this, so that it is reported.
--
-- These are for the parts of a query:
--
--   A   A FROM item that gives rows to anyone
--   L   A left join, which can give rows though its right side has none
--   O   Another outer join
--   W   A WHERE clause that no row passes

-- `letters` are those of the values that a CASE, an OR, an array or the like can give.
CREATE FUNCTION _jwt_judge_choice(letters text) RETURNS text
LANGUAGE plpgsql IMMUTABLE
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
  RETURN CASE WHEN letters ~ '^N+$' THEN 'N' WHEN letters ~ '^[NEZ]+$' THEN 'E' ELSE '?' END;
END $$;
COMMENT ON FUNCTION _jwt_judge_choice(text) IS 'Internal: a part of _jwt_judge_tree.';

CREATE FUNCTION _jwt_judge_constant(fields text, settled_claims text[]) RETURNS text
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  type CONSTANT oid := split_part(fields, ' ', 3);
  -- The tree lists the value's bytes. A value of varying length starts with four for its size.
  bytes CONSTANT bytea := (
    SELECT decode(string_agg(lpad(to_hex(byte::integer & 255), 2, '0'), ''), 'hex')
    FROM unnest(string_to_array(btrim(split_part(fields, '[', 2), ' ]'), ' ')) AS byte
  );
  content CONSTANT bytea := substr(bytes, CASE WHEN fields ~ ':constlen -1' THEN 5 ELSE 1 END);
BEGIN
  RETURN CASE
    WHEN fields ~ ':constisnull true' THEN 'N'
    WHEN btrim(content, decode('00', 'hex')) = '' THEN 'Z'
    WHEN type = 'jsonb'::regtype AND length(content) = 4 THEN 'Z'
    WHEN length(content) = 12 AND format_type(type, NULL) LIKE '%[]' THEN 'Z'
    WHEN content IN ('anon', 'anonymous', 'authenticated', 'aal1', 'aal2') THEN 'S'
    WHEN content IN (
      SELECT convert_to(claim, getdatabaseencoding()) FROM unnest(settled_claims) AS claim
    ) THEN 'K'
    ELSE 'C'
  END;
END $$;
COMMENT ON FUNCTION _jwt_judge_constant(text, text[]) IS 'Internal: a part of _jwt_judge_tree.';

-- `operator` is NULL for a plain call.
CREATE FUNCTION _jwt_judge_call(
  function oid, operator name, arguments text, readers oid[], settled_readers oid[]
) RETURNS text
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  called record;
BEGIN
  SELECT proname, proisstrict, proretset, prorettype, function >= 16384 AS is_custom,
    CASE WHEN proretset OR (SELECT typcategory FROM pg_type WHERE oid = prorettype) IN ('A', 'B')
      THEN 'E' ELSE 'N'
    END AS with_no_token
  INTO called
  FROM pg_proc WHERE oid = function;

  RETURN CASE
    WHEN arguments ~ 'S' THEN '?'

    -- An identity function, or a function that calls one.
    WHEN function = ANY (settled_readers) OR (function = ANY (readers) AND arguments ~ 'K$')
      THEN called.with_no_token
    WHEN function = ANY (readers) AND arguments = '' AND called.prorettype = 'jsonb'::regtype
      THEN 'J'
    WHEN (operator IN ('->', '->>') AND arguments = 'JK')
      OR (operator = '=' AND arguments IN ('J?', '?J')) THEN 'N'

    WHEN arguments !~ '[NE]' OR operator ~ '^(<>|!)' THEN '?'
    WHEN called.proname ~ '^array_(cat|append|prepend)$'
      THEN @extschema@._jwt_judge_choice(arguments)
    WHEN arguments ~ 'N' AND (called.proisstrict OR called.proname = 'string_to_array')
      THEN CASE WHEN called.proretset THEN 'E' ELSE 'N' END
    -- A function such as is_member(jwt_subject(), tenant) is taken to heed its argument.
    WHEN called.is_custom AND operator IS NULL THEN called.with_no_token
    WHEN called.prorettype <> 'boolean'::regtype THEN 'E'

    -- The comparisons that an empty value fails.
    WHEN operator IN ('=', '&&', '?|') AND arguments ~ '^(E[?CK]|[?CK]E)$' THEN 'E'
    WHEN operator IN ('@>', '?') AND arguments ~ '^E[?CK]$' THEN 'E'
    WHEN operator = '<@' AND arguments ~ '^[?CK]E$' THEN 'E'
    WHEN operator = '>' AND arguments = 'EZ' THEN 'E'
    ELSE '?'
  END;
END $$;
COMMENT ON FUNCTION _jwt_judge_call(oid, name, text, oid[], oid[]) IS
  'Internal: a part of _jwt_judge_tree.';

-- Gives NULL for a node that is no part of a query.
CREATE FUNCTION _jwt_judge_query_part(node text, fields text, children text, filtered oid[])
RETURNS text
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  condition CONSTANT text := left(split_part(fields, ':quals {', 2), 1);
BEGIN
  RETURN CASE
    WHEN node = 'ALIAS' THEN ''
    WHEN node IN ('RANGETBLENTRY', 'RTE') THEN CASE
      WHEN substring(fields FROM ':rtekind 0 :relid ([0-9]+)')::oid = ANY (filtered) THEN 'R'
      WHEN children ~ '^R' OR (children ~ '^E' AND fields ~ ':rtekind 3') THEN 'R'
      WHEN children ~ '^[NE]' THEN left(children, 1)
      ELSE 'A'
    END
    WHEN node = 'JOINEXPR' AND fields ~ ':jointype 1' AND children !~ 'O' THEN 'L'
    WHEN node = 'JOINEXPR' AND fields !~ ':jointype 0' THEN 'O'
    WHEN node IN ('FROMEXPR', 'JOINEXPR') THEN CASE
      WHEN condition IN ('N', 'E', 'Z') OR children ~ 'W' THEN 'W'
      WHEN children ~ 'O' THEN 'O'
      WHEN children ~ 'L' THEN 'L'
      ELSE '?'
    END
    WHEN node = 'QUERY' THEN CASE
      WHEN fields ~ ':setOperations [{]' THEN CASE WHEN children ~ 'A' THEN '?' ELSE 'R' END
      -- No row passes WHERE, or a FROM item has none and no outer join makes up for that.
      WHEN children ~ 'W|^R[^O]*$|^[^LO]*R[^LO]*$'
        THEN CASE WHEN fields ~ ':hasAggs true' THEN 'E' ELSE 'R' END
      ELSE coalesce(substring(fields FROM ':targetList [(][{]([NEJ])'), '?')
    END
    -- The types are 0 for EXISTS, 2 for IN and ANY, 4 for a value and 6 for ARRAY.
    WHEN node = 'SUBLINK' THEN CASE substring(fields FROM ':subLinkType ([0-9]+)')
      WHEN '0' THEN CASE children WHEN 'R' THEN 'E' ELSE '?' END
      WHEN '2' THEN CASE WHEN children ~ '[NER]' THEN 'E' ELSE '?' END
      WHEN '4' THEN translate(children, 'R', 'N')
      WHEN '6' THEN translate(children, 'RN', 'EE')
      ELSE '?'
    END
  END;
END $$;
COMMENT ON FUNCTION _jwt_judge_query_part(text, text, text, oid[]) IS
  'Internal: a part of _jwt_judge_tree.';

-- Gives NULL for a node that is no expression of a known kind. Some nodes have a shorter name
-- before PostgreSQL 15.
CREATE FUNCTION _jwt_judge_expression(
  node text, fields text, children text, readers oid[], settled_readers oid[], settled_claims text[]
) RETURNS text
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  -- It is the OID of an operator or a function, or the type of a test.
  first_field CONSTANT text := split_part(fields, ' ', 3);
  operator record;
BEGIN
  IF node IN ('OPEXPR', 'SCALARARRAYOPEXPR') THEN
    SELECT oprname, oprcode INTO operator FROM pg_operator WHERE oid = first_field::oid;
    RETURN CASE
      WHEN fields ~ ':useOr false' OR operator.oprname ~ '^(<>|!)' THEN '?'
      WHEN fields ~ ':useOr true' AND children ~ '^[^S]E$' THEN 'E'
      ELSE @extschema@._jwt_judge_call(
        operator.oprcode::oid, operator.oprname, children, readers, settled_readers)
    END;
  END IF;

  RETURN CASE
    WHEN node = 'CONST' THEN @extschema@._jwt_judge_constant(fields, settled_claims)
    -- Casts, and other nodes that give what their first child gives.
    WHEN node IN (
      'RELABELTYPE', 'COERCEVIAIO', 'ARRAYCOERCEEXPR', 'COERCETODOMAIN', 'COLLATEEXPR',
      'NAMEDARGEXPR', 'NULLIFEXPR', 'FIELDSELECT', 'TARGETENTRY', 'RANGETBLFUNCTION',
      'COMMONTABLEEXPR'
    ) OR (node = 'FUNCEXPR' AND fields ~ ':funcformat [12]') THEN left(children, 1)
    WHEN node = 'FUNCEXPR' THEN @extschema@._jwt_judge_call(
      first_field::oid, NULL::name, children, readers, settled_readers)
    WHEN node = 'SUBSCRIPTINGREF' AND children ~ '[NE]$' THEN 'N'

    WHEN node = 'BOOLEXPR' AND first_field = 'and' AND children ~ '[NEZ]' THEN 'E'
    WHEN node = 'BOOLEXPR' AND first_field = 'or' THEN @extschema@._jwt_judge_choice(children)
    WHEN node = 'BOOLEANTEST' AND fields ~ ':booltesttype 0' AND children ~ '[NE]' THEN 'E'
    WHEN node IN ('COALESCEEXPR', 'COALESCE') AND children = '?Z' THEN 'D'
    WHEN node IN ('COALESCEEXPR', 'COALESCE') THEN @extschema@._jwt_judge_choice(children)

    WHEN node IN ('ARRAYEXPR', 'ARRAY') THEN CASE
      WHEN children ~ '^K' THEN 'K'
      WHEN children ~ 'S' THEN 'S'
      WHEN children = '' THEN 'Z'
      ELSE @extschema@._jwt_judge_choice(children)
    END

    -- A branch that only the identity can choose gives a stranger nothing.
    WHEN node IN ('CASEWHEN', 'WHEN')
      THEN CASE WHEN children ~ '^[NE]' THEN 'N' ELSE right(children, 1) END
    WHEN node IN ('CASEEXPR', 'CASE') THEN @extschema@._jwt_judge_choice(CASE
      WHEN fields ~ ':arg <>' THEN children
      WHEN children ~ '^N' THEN right(children, 1)
      ELSE substr(children, 2)
    END)
  END;
END $$;
COMMENT ON FUNCTION _jwt_judge_expression(text, text, text, oid[], oid[], text[]) IS
  'Internal: a part of _jwt_judge_tree.';

-- A tree's text is like {OPEXPR :opno 98 :args ({VAR :varattno 1} {FUNCEXPR :funcid 16500})}. Each
-- node is judged at its closing brace, and its letter then stands for it in its parent's fields.
--
-- A call of one of `settled_readers` counts as the identity. So does a call of one of the other
-- `readers`, if it is given the name of one of `settled_claims`.
CREATE FUNCTION _jwt_judge_tree(
  tree text, filtered oid[], readers oid[], settled_readers oid[], settled_claims text[]
) RETURNS text
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
SET standard_conforming_strings = on
AS $$
DECLARE
  -- A backslash makes the next character part of a name.
  plain CONSTANT text := replace(replace(replace(tree, '\\', ''), '\{', ''), '\}', '');
  -- For each node that is open, its text so far and its children's letters. 0 is outside the root.
  fields text[] := '[0:0]={""}';
  children text[] := '[0:0]={""}';
  depth integer := 0;
  opening text;
  pieces text[];
  node text;
  letter text;
BEGIN
  FOREACH opening IN ARRAY (string_to_array(plain, '{'))[2:] LOOP
    pieces := string_to_array(opening, '}');
    depth := depth + 1;
    fields[depth] := pieces[1];
    children[depth] := '';
    FOR closed IN 2 .. cardinality(pieces) LOOP
      node := split_part(fields[depth], ' ', 1);
      letter := coalesce(
        -- Columns are most of a tree, and need no rule.
        CASE node WHEN 'VAR' THEN '?' END,
        @extschema@._jwt_judge_expression(
          node, fields[depth], children[depth], readers, settled_readers, settled_claims),
        @extschema@._jwt_judge_query_part(node, fields[depth], children[depth], filtered),
        '?'
      );
      depth := depth - 1;
      fields[depth] := fields[depth] || '{' || letter || '}' || pieces[closed];
      children[depth] := children[depth] || letter;
    END LOOP;
  END LOOP;
  RETURN children[0];
END $$;
COMMENT ON FUNCTION _jwt_judge_tree(text, oid[], oid[], oid[], text[]) IS
  'Internal: a letter for what a condition or a query would give to a stranger.';

-- 0 means that a stranger may pass, 1 that a stranger from another issuer may, and 2 that none may.
CREATE FUNCTION _jwt_rate_tree(
  tree text, filtered oid[], readers oid[], settled_readers oid[], settled_claims text[]
) RETURNS integer
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  -- A view's tree is a list of one query.
  closed CONSTANT text := CASE WHEN tree LIKE '(%' THEN 'R' ELSE '[NEZ]' END;
BEGIN
  RETURN CASE
    -- A tree that keeps out other issuers' users keeps out every stranger.
    WHEN settled_claims IS NOT NULL
      AND @extschema@._jwt_judge_tree(tree, filtered, readers, settled_readers, settled_claims)
        ~ closed THEN 2
    WHEN @extschema@._jwt_judge_tree(tree, filtered, readers, readers, NULL::text[]) !~ closed
      THEN 0
    WHEN settled_claims IS NOT NULL THEN 1
    ELSE 2
  END;
END $$;
COMMENT ON FUNCTION _jwt_rate_tree(text, oid[], oid[], oid[], text[]) IS
  'Internal: how well a policy''s condition, or a view''s query, keeps strangers out.';

-- Step 5 of the doctor: each relation that the serving roles can reach with each command, and
-- whether the identity decides which of its rows they get.

-- A view or a rule uses other relations with its owner's rights. So a path starts at the `entrance`
-- that a query names, and ends at a `relation` whose row-level security is applied to `role`.
-- `lender` is the view, or the table with a rule, that lent that role, and is NULL if none did.
CREATE FUNCTION _jwt_list_paths(reachable oid[], self_filtering_views oid[])
RETURNS TABLE (entrance oid, lender oid, relation oid, role oid, command text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH RECURSIVE public AS (
    SELECT @extschema@._jwt_list_public('pg_class'::text)
  ),
  grants AS MATERIALIZED (
    SELECT DISTINCT oid AS relation, relnamespace, grantee, privilege_type AS command
    FROM (
      SELECT oid, relacl FROM pg_class
      UNION ALL
      SELECT attrelid, attacl FROM pg_attribute WHERE attacl IS NOT NULL AND NOT attisdropped
    ) AS lists (oid, acl)
    JOIN pg_class USING (oid)
    CROSS JOIN aclexplode(acl)
    WHERE oid >= 16384 AND relkind <> 'S' AND relpersistence <> 't'
      AND privilege_type IN ('SELECT', 'INSERT', 'UPDATE', 'DELETE')
      AND (grantee = 0 OR grantee IN (SELECT unnest(reachable)))
      -- The trust store has a check of its own.
      AND oid NOT IN (SELECT object FROM @extschema@._jwt_closed_objects() WHERE kind = 'TABLE')
      -- An extension's own script opened it to all, as PostGIS does with its list of projections.
      AND NOT (grantee = 0 AND privilege_type = 'SELECT' AND NOT relrowsecurity AND oid IN (
        SELECT objoid FROM pg_init_privs, aclexplode(initprivs) AS initial
        WHERE classoid = 'pg_class'::regclass AND initial.grantee = 0
      ))
  ),
  -- The roles that own a relation, those that a grant or a policy names, and PostgreSQL's own.
  named AS MATERIALIZED (
    SELECT refobjid AS role FROM pg_shdepend
    WHERE dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND classid IN ('pg_class'::regclass, 'pg_policy'::regclass)
    UNION
    SELECT oid FROM pg_roles WHERE oid < 16384
  ),
  -- Of the roles that have the same rights on relations, one stands for all.
  actors AS MATERIALIZED (
    SELECT min(oid) AS actor, array_agg(oid) AS alike, rights
    FROM pg_roles, CAST(ARRAY(
      SELECT 0 UNION ALL SELECT role FROM named WHERE pg_has_role(oid, role, 'USAGE')
    ) AS oid[]) AS rights
    WHERE oid IN (SELECT unnest(reachable))
    GROUP BY rights, CASE WHEN rolbypassrls THEN oid END
  ),
  usable_schemas AS MATERIALIZED (
    SELECT actor, oid AS schema FROM actors, pg_namespace
    WHERE EXISTS (SELECT FROM unnest(alike) AS role WHERE has_schema_privilege(role, oid, 'USAGE'))
  ),
  uses (relation, kind, used, owner) AS MATERIALIZED (
    SELECT relation, CASE
      WHEN NOT is_select THEN 'rule'
      WHEN EXISTS (
        SELECT FROM pg_options_to_table(reloptions)
        WHERE option_name = 'security_invoker' AND @extschema@._jwt_is_on(option_value)
      ) THEN 'invoker view'
      ELSE 'view'
    END, used, relowner
    FROM @extschema@._jwt_list_rule_uses()
    JOIN pg_class ON oid = relation
    WHERE catalog = 'pg_class'::regclass AND relkind <> 'm' AND relation NOT IN (TABLE public)

    -- A policy may rely on the row-level security of a table in its subquery.
    UNION
    SELECT polrelid, 'policy', refobjid, NULL
    FROM pg_policy
    JOIN pg_depend ON (classid, objid) = (pg_policy.tableoid, pg_policy.oid)
    JOIN pg_class ON (pg_class.tableoid, pg_class.oid) = (refclassid, refobjid)
    WHERE refobjid <> polrelid AND (relrowsecurity OR relkind = 'v')
  ),
  paths (actor, entrance, lender, relation, role, command) AS (
    SELECT actor, relation, NULL::oid, relation, actor, command
    FROM (SELECT actor, unnest(rights) AS grantee FROM actors) AS holders
    JOIN grants USING (grantee)
    -- A policy's subquery needs no USAGE on the schema of the table that it reads.
    WHERE (actor, relnamespace) IN (TABLE usable_schemas)
      OR relation IN (SELECT used FROM uses WHERE kind = 'policy')

    UNION
    SELECT actor, entrance, next.lender, used, next.role, next.command
    FROM paths
    JOIN uses USING (relation)
    CROSS JOIN LATERAL (
      -- An actor's own way to the table in a subquery is a path already.
      SELECT lender, role, 'SELECT' WHERE kind = 'policy' AND lender IS NOT NULL
      UNION ALL
      SELECT NULL, actor, command WHERE kind = 'invoker view'
      UNION ALL
      SELECT relation, owner, command WHERE kind IN ('view', 'rule')
    ) AS next (lender, role, command)
    WHERE CASE
      WHEN kind = 'policy' THEN true
      WHEN kind = 'rule' THEN paths.command <> 'SELECT'
      WHEN paths.command = 'SELECT' THEN relation <> ALL (self_filtering_views)
      ELSE pg_relation_is_updatable(relation, false) <> 0
    END AND CASE next.command
      WHEN 'DELETE' THEN has_table_privilege(next.role, used, next.command)
      ELSE has_any_column_privilege(next.role, used, next.command)
    END
  )
  SELECT DISTINCT entrance, lender, relation, role, command
  FROM paths
  JOIN pg_class ON oid = relation
  WHERE relkind NOT IN ('v', 'S') AND relation NOT IN (TABLE public)
$$;
COMMENT ON FUNCTION _jwt_list_paths(oid[], oid[]) IS
  'Internal: the tables that some roles can reach, directly or through views.';

-- PostgreSQL lets a row through if any permissive policy does, and every restrictive one too.
CREATE FUNCTION _jwt_list_clauses(
  filtered oid[], readers oid[], settled_readers oid[], settled_claims text[]
) RETURNS TABLE (
  policy oid, relation oid, roles oid[], is_permissive boolean, command text, clause text,
  rating integer, is_issuer_gate boolean
)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH trees AS (
    SELECT tree COLLATE "C" AS tree, array_agg(oid) AS policies, clause
    FROM pg_policy, LATERAL (VALUES
      ('USING', polqual::text),
      ('WITH CHECK', coalesce(polwithcheck, polqual)::text)
    ) AS clauses (clause, tree)
    WHERE tree IS NOT NULL AND oid NOT IN (SELECT @extschema@._jwt_list_public('pg_policy'::text))
    GROUP BY 1, clause
  ),
  -- Many tables have the very same condition, so each is rated once.
  ratings AS MATERIALIZED (
    SELECT tree, @extschema@._jwt_rate_tree(
      tree COLLATE "default", filtered, readers, settled_readers, settled_claims) AS rating,
      -- It reads the issuer and no column, as jwt_issuer() = 'https://auth.example/' does.
      strpos(tree, '{VAR ') = 0
        AND strpos(tree, format(':funcid %s ', '@extschema@.jwt_issuer()'::regprocedure::oid)) > 0
        AS is_issuer_gate
    FROM trees
    GROUP BY tree
  )
  SELECT policy, polrelid, polroles, polpermissive, command, clause, rating, is_issuer_gate
  FROM trees
  JOIN ratings USING (tree)
  CROSS JOIN unnest(policies) AS policy
  JOIN pg_policy ON oid = policy
  JOIN (VALUES
    ('r', 'SELECT', 'USING'),
    ('a', 'INSERT', 'WITH CHECK'),
    ('w', 'UPDATE', 'USING'),
    ('w', 'UPDATE', 'WITH CHECK'),
    ('d', 'DELETE', 'USING')
  ) AS applied (code, command, clause) USING (clause)
  WHERE polcmd::text IN ('*', code) AND (rating < 2 OR NOT polpermissive)
$$;
COMMENT ON FUNCTION _jwt_list_clauses(oid[], oid[], oid[], text[]) IS
  'Internal: the restrictive clauses of policies, and the permissive ones that let strangers pass.';

-- The causes are bypass, owner, unprotected, policy and issuer.
CREATE FUNCTION _jwt_list_leaks(
  reachable oid[], protected oid[],
  filtered oid[], readers oid[], settled_readers oid[], settled_claims text[]
) RETURNS TABLE (
  entrance oid, lender oid, relation oid, role oid, command text, cause text, policy oid,
  clause text
)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  -- Without security_barrier, a query's own condition runs on the rows that the view hides.
  WITH self_filtering_views AS (
    SELECT ev_class FROM pg_rewrite
    JOIN pg_class ON pg_class.oid = ev_class AND ev_type = '1' AND ev_class >= 16384
    JOIN pg_options_to_table(reloptions) ON option_name = 'security_barrier'
    WHERE CASE WHEN @extschema@._jwt_is_on(option_value) THEN 2 = @extschema@._jwt_rate_tree(
      ev_action::text COLLATE "default", '{}'::oid[], readers, settled_readers, settled_claims)
    END
  ),
  paths AS MATERIALIZED (
    SELECT path.*, CASE
      -- Such a table is reported as row_security_off, whoever can reach it.
      WHEN NOT relrowsecurity AND relation IN (SELECT unnest(protected)) THEN NULL
      WHEN NOT relrowsecurity THEN 'unprotected'
      WHEN rolsuper OR rolbypassrls THEN 'bypass'
      WHEN NOT relforcerowsecurity AND pg_has_role(role, relowner, 'USAGE') THEN 'owner'
      ELSE 'policy'
    END AS cause
    FROM @extschema@._jwt_list_paths(reachable, ARRAY(TABLE self_filtering_views)) AS path
    JOIN pg_class ON pg_class.oid = relation
    JOIN pg_roles ON pg_roles.oid = role
    -- Ownership is reported by itself.
    WHERE relowner <> ALL (reachable)
  ),
  applied AS (
    SELECT paths.*, policy, clause, is_permissive,
      greatest(
        rating, max(rating) FILTER (WHERE NOT is_permissive AND NOT is_issuer_gate) OVER together
      ) AS rating,
      -- Such a policy keeps out other issuers, and none of its own issuer's users.
      bool_or(NOT is_permissive AND is_issuer_gate AND rating = 2) OVER together AS has_issuer_gate
    FROM paths
    JOIN @extschema@._jwt_list_clauses(filtered, readers, settled_readers, settled_claims)
      USING (relation, command)
    WHERE cause = 'policy' AND EXISTS (
      SELECT FROM unnest(roles) AS named WHERE named = 0 OR pg_has_role(role, named, 'USAGE')
    )
    WINDOW together AS (PARTITION BY relation, role, command, clause)
  )
  SELECT *, NULL::oid, NULL::text FROM paths WHERE cause <> 'policy'
  UNION ALL
  SELECT entrance, lender, relation, role, command,
    CASE rating WHEN 0 THEN 'policy' ELSE 'issuer' END, policy, clause
  FROM applied
  WHERE is_permissive AND (rating = 0 OR (rating = 1 AND NOT has_issuer_gate))
$$;
COMMENT ON FUNCTION _jwt_list_leaks(oid[], oid[], oid[], oid[], oid[], text[]) IS
  'Internal: the paths on which the identity does not decide the rows, each with its cause.';

-- Step 6 of the doctor: a finding for each way in which a stranger can reach a row.

CREATE FUNCTION _jwt_find_open_rows(
  serving oid[], reachable oid[], protected oid[],
  filtered oid[], readers oid[], settled_readers oid[], settled_claims text[]
) RETURNS TABLE (problem text, object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH leaks AS MATERIALIZED (
    SELECT leak.*, relkind, polname, polroles,
      -- A policy for every role is at fault itself, whoever lent the role.
      lender IS NOT NULL AND (polroles = '{0}') IS NOT TRUE AS is_lent
    FROM @extschema@._jwt_list_leaks(
      reachable, protected, filtered, readers, settled_readers, settled_claims) AS leak
    JOIN pg_class ON pg_class.oid = relation
    LEFT JOIN pg_policy ON pg_policy.oid = policy
  ),
  -- Nothing but its grants can close a view before PostgreSQL 15, a stored view or a foreign table.
  closings AS (
    SELECT oid AS entrance, @extschema@._jwt_write_revokes('ALL'::text, oid::regclass::text,
      relacl || ARRAY(
        SELECT unnest(attacl) FROM pg_attribute WHERE attrelid = oid AND NOT attisdropped
      ), relowner, serving, reachable) AS revokes
    FROM pg_class
    WHERE oid IN (SELECT entrance FROM leaks WHERE is_lent OR relkind IN ('m', 'f'))
  ),
  unprotected AS (
    SELECT relation, relkind, min(entrance) AS entrance,
      string_agg(DISTINCT command, ', ') AS commands, min(role::regrole::text) AS role
    FROM leaks
    WHERE cause = 'unprotected' AND NOT is_lent
    GROUP BY relation, relkind
  ),
  policies AS (
    SELECT cause, relation, policy, polname, polroles, min(role::regrole::text) AS role,
      string_agg(DISTINCT command, ', ') AS commands, string_agg(DISTINCT clause, ' or ') AS clauses
    FROM leaks
    WHERE cause IN ('policy', 'issuer') AND NOT is_lent
    GROUP BY cause, relation, policy, polname, polroles
  )

  SELECT 'row_security_off', oid::regclass::text, format(
    'Its policies use the identity, and have no effect. '
    'Run: ALTER TABLE %s ENABLE ROW LEVEL SECURITY;', oid::regclass)
  FROM pg_class
  WHERE oid IN (SELECT unnest(protected)) AND NOT relrowsecurity

  UNION ALL
  SELECT CASE
    WHEN relkind = 'm' THEN 'view_bypass'
    WHEN relation IN (SELECT @extschema@._jwt_list_relatives(protected)) THEN 'partition_bypass'
    ELSE 'no_row_security'
  END, relation::regclass::text, format(
    'It has no row-level security of its own, and %s may run %s on it. '
    'Unless it is meant for everyone, run: %s', role, commands,
    CASE WHEN relkind IN ('m', 'f') THEN revokes
      ELSE format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY;', relation::regclass)
    END)
  FROM unprotected
  LEFT JOIN closings USING (entrance)

  UNION ALL
  SELECT 'role_bypass', role::regrole::text, format(
    'It has BYPASSRLS, and can reach every row of %s. Run: %s', min(relation::regclass::text),
    coalesce(
      @extschema@._jwt_write_leaving(role, serving),
      format('ALTER ROLE %s NOBYPASSRLS;', role::regrole)
    ))
  FROM leaks
  WHERE cause = 'bypass' AND NOT is_lent
  GROUP BY role

  UNION ALL
  SELECT 'open_policy', relation::regclass::text, format(
    'The identity does not decide which rows pass the %s of its policy %I, when %s runs %s. '
    'Unless those rows are meant for everyone, correct the policy, or run: %s',
    clauses, polname, role, commands, coalesce(
      -- A job's policy is sound, and the fault is the membership in the job's role.
      (SELECT string_agg(@extschema@._jwt_write_leaving(named, serving), ' ')
        FROM unnest(polroles) AS named
        WHERE named <> 0 AND EXISTS (
          SELECT FROM pg_roles
          WHERE rolcanlogin AND NOT rolsuper AND oid <> ALL (serving)
            AND pg_has_role(oid, named, 'USAGE')
        )),
      (SELECT format('ALTER POLICY %I ON %s WITH CHECK (%s);', polname, relation::regclass, sound)
        FROM pg_policy, pg_get_expr(polqual, polrelid) AS sound
        WHERE oid = policy AND clauses = 'WITH CHECK'
          AND sound <> pg_get_expr(polwithcheck, polrelid)),
      format('DROP POLICY %I ON %s;', polname, relation::regclass)
    ))
  FROM policies
  WHERE cause = 'policy'

  UNION ALL
  SELECT 'ambiguous_issuer', relation::regclass::text, format(
    'Its policy %I goes by a claim that more than one issuer can state. Have it compare '
    'jwt_issuer() too, or fix the claim in every issuer''s map. If the rows belong to one '
    'issuer''s users, put its name for ISSUER and run: '
    'CREATE POLICY one_issuer ON %s AS RESTRICTIVE USING (%s.jwt_issuer() = ''ISSUER'');',
    min(polname), relation::regclass, extnamespace::regnamespace)
  FROM policies
  JOIN pg_extension ON extname = 'pgjwt_wasm'
  WHERE cause = 'issuer'
  GROUP BY relation, extnamespace

  UNION ALL
  SELECT 'view_bypass', entrance::regclass::text, format(
    'It reaches rows of %s with the rights of %s. Unless it is meant for everyone, run: %s',
    min(relation::regclass::text), role::regrole,
    CASE WHEN current_setting('server_version_num')::integer >= 150000 AND lender NOT IN (
      SELECT ev_class FROM pg_rewrite WHERE ev_type <> '1'
    ) THEN format('ALTER VIEW %s SET (security_invoker = on);', lender::regclass) ELSE revokes END)
  FROM leaks
  JOIN closings USING (entrance)
  WHERE is_lent
  GROUP BY entrance, lender, role, revokes
$$;
COMMENT ON FUNCTION _jwt_find_open_rows(oid[], oid[], oid[], oid[], oid[], oid[], text[]) IS
  'Internal: a part of jwt_doctor.';

-- `suspects` are the functions that ask for no identity, and are opaque or name a private table.
CREATE FUNCTION _jwt_find_open_functions(serving oid[], reachable oid[], suspects oid[])
RETURNS TABLE (object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT oid::regprocedure::text, format(
    'It runs as %s, and reads a table or cannot be seen into. It does not ask for the identity, '
    'with its issuer if there are several. Unless it is meant for everyone, have it ask, or run: '
    '%s', proowner::regrole,
    -- A policy needs EXECUTE on a function that it calls, and no USAGE on the function's schema.
    CASE WHEN oid IN (SELECT refobjid FROM pg_depend WHERE classid = 'pg_policy'::regclass)
      AND pronamespace IS DISTINCT FROM to_regnamespace('policy_helpers')
      THEN format(
        'CREATE SCHEMA IF NOT EXISTS policy_helpers; ALTER ROUTINE %s SET SCHEMA policy_helpers;',
        oid::regprocedure)
      ELSE revokes
    END)
  FROM pg_proc, @extschema@._jwt_write_revokes('EXECUTE'::text, 'ROUTINE ' || oid::regprocedure,
    coalesce(proacl, acldefault('f', proowner)), proowner, serving, reachable) AS revokes
  WHERE prosecdef AND oid IN (SELECT unnest(suspects)) AND revokes IS NOT NULL
    AND prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype)
    -- It has no more rights than its caller could have.
    AND proowner <> ALL (reachable)
    AND oid NOT IN (SELECT @extschema@._jwt_list_public('pg_proc'::text))
    -- A view needs no USAGE on the schema of a function that it calls.
    AND (
      EXISTS (
        SELECT FROM unnest(reachable) AS role
        WHERE has_schema_privilege(role, pronamespace, 'USAGE')
      )
      OR oid IN (SELECT used FROM @extschema@._jwt_list_rule_uses())
    )
$$;
COMMENT ON FUNCTION _jwt_find_open_functions(oid[], oid[], oid[]) IS
  'Internal: a part of jwt_doctor.';

-- FORCE ROW LEVEL SECURITY does not bind an owner, who can turn it off again.
CREATE FUNCTION _jwt_find_owners(serving oid[], reachable oid[], protected oid[], readers oid[])
RETURNS TABLE (problem text, object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH owned (problem, kind, name, owner) AS (
    SELECT CASE
      WHEN oid IN (
        SELECT @extschema@._jwt_list_relatives(protected) EXCEPT SELECT unnest(protected)
      ) THEN 'partition_bypass'
      ELSE 'owner_bypass'
    END, 'TABLE', oid::regclass::text, relowner
    FROM pg_class
    WHERE relowner = ANY (reachable) AND relkind IN ('r', 'p', 'f', 'v', 'm')
      AND relpersistence <> 't'
    UNION ALL
    SELECT 'owner_bypass', 'ROUTINE', oid::regprocedure::text, proowner
    FROM pg_proc
    WHERE proowner = ANY (reachable) AND oid = ANY (readers)
  )
  SELECT problem, name, format(
    'Requests can act as its owner %s, and no policy stops an owner. Run: %s', owner::regrole,
    coalesce(
      @extschema@._jwt_write_leaving(owner, serving),
      format('ALTER %s %s OWNER TO CURRENT_USER;', kind, name)
    ))
  FROM owned
  WHERE name NOT IN (SELECT name FROM @extschema@._jwt_closed_objects())
$$;
COMMENT ON FUNCTION _jwt_find_owners(oid[], oid[], oid[], oid[]) IS
  'Internal: a part of jwt_doctor.';

CREATE FUNCTION _jwt_find_unsafe_privileges(serving oid[], reachable oid[])
RETURNS TABLE (object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH objects (kind, name, grants, owner) AS (
    SELECT CASE relkind WHEN 'v' THEN 'VIEW' ELSE 'TABLE' END, oid::regclass::text, relacl, relowner
    FROM pg_class
    -- Owners and the trust store are reported by themselves.
    WHERE oid >= 16384 AND relowner <> ALL (reachable) AND relkind NOT IN ('S', 'm')
      AND oid NOT IN (SELECT object FROM @extschema@._jwt_closed_objects() WHERE kind = 'TABLE')
    UNION ALL
    SELECT 'SCHEMA', oid::regnamespace::text, coalesce(nspacl, acldefault('n', nspowner)), nspowner
    FROM pg_namespace
    WHERE nspname !~ '^pg_(toast_)?temp_'
      AND oid NOT IN (SELECT extnamespace FROM pg_extension WHERE extname = 'pgjwt_wasm')
    UNION ALL
    SELECT 'DATABASE', quote_ident(datname), coalesce(datacl, acldefault('d', datdba)), datdba
    FROM pg_database
    WHERE datname = current_database()
    UNION ALL
    SELECT 'FUNCTION', oid::regprocedure::text, proacl, proowner FROM pg_proc
    WHERE oid < 16384
      AND proname IN ('pg_read_file', 'pg_read_binary_file', 'lo_import', 'lo_export')
  ),
  held AS (
    SELECT * FROM objects
    JOIN (VALUES
      ('TABLE', 'TRUNCATE', 'which deletes every user''s rows'),
      ('TABLE', 'TRIGGER', 'and a trigger sees every user''s changes'),
      ('VIEW', 'TRIGGER', 'and a trigger sees every user''s changes'),
      ('SCHEMA', 'CREATE', 'and can leave objects that later users run'),
      ('DATABASE', 'CREATE', 'and can leave objects that later users run'),
      ('FUNCTION', 'EXECUTE', 'which reaches the files that hold every row')
    ) AS unsafe (kind, privilege, harm) USING (kind)
    WHERE owner = ANY (reachable) OR EXISTS (
      SELECT FROM aclexplode(grants)
      WHERE privilege_type = privilege AND (grantee = 0 OR grantee = ANY (reachable))
    )
  )
  SELECT name, format('Requests have %s on this %s, %s. Run: %s', privilege, lower(kind), harm,
    -- An owner can grant itself the privilege again.
    CASE WHEN owner = ANY (reachable) THEN coalesce(
      @extschema@._jwt_write_leaving(owner, serving),
      format('ALTER %s %s OWNER TO CURRENT_USER;', kind, name)
    ) ELSE
      @extschema@._jwt_write_revokes(
        privilege, replace(kind, 'VIEW', 'TABLE') || ' ' || name, grants, owner, serving, reachable)
    END)
  FROM held
  -- The database's owner is reported for the database.
  WHERE NOT (owner = ANY (reachable) AND owner::regrole::text = 'pg_database_owner')
$$;
COMMENT ON FUNCTION _jwt_find_unsafe_privileges(oid[], oid[]) IS
  'Internal: a part of jwt_doctor.';

-- Runs steps 1 to 3, and gives their results to the checks that need them.
--
-- The planner knows little of the catalogs after a migration, and nothing of what a function gives.
-- A nested loop over what it takes for a few rows would last minutes.
CREATE FUNCTION _jwt_find_leaks() RETURNS TABLE (problem text, object text, detail text)
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
SET enable_nestloop = off
SET enable_hashjoin = on
SET work_mem = '64MB'
AS $$
DECLARE
  settled_claims CONSTANT text[] := @extschema@._jwt_list_settled_claims();
  filtered CONSTANT oid[] := @extschema@._jwt_list_filtered_relations();
  readers oid[]; -- The functions whose result the identity decides.
  settled_readers oid[]; -- Those of them that tell issuers apart.
  suspects oid[];
  protected oid[]; -- The tables that have a policy on the identity.
  pools oid[];
  is_guess boolean;
  serving oid[];
  reachable oid[];
BEGIN
  WITH functions AS (
    SELECT function, array_agg(fact) AS facts
    FROM @extschema@._jwt_list_function_facts(filtered, settled_claims)
    GROUP BY function
  )
  SELECT
    coalesce(array_agg(function) FILTER (WHERE facts && '{identity,filtered}'), '{}'),
    coalesce(array_agg(function) FILTER (WHERE is_settled OR facts && '{filtered}'), '{}'),
    array_agg(function) FILTER (WHERE facts && '{private,opaque}' AND NOT is_settled)
  FROM functions, CAST(
    facts && '{identity}' AND (facts && '{issuer}' OR settled_claims IS NULL) AS boolean
  ) AS is_settled
  INTO readers, settled_readers, suspects;

  protected := ARRAY(
    SELECT polrelid FROM pg_policy
    JOIN pg_depend ON (classid, objid) = (pg_policy.tableoid, pg_policy.oid)
    WHERE (refclassid = 'pg_proc'::regclass AND refobjid IN (SELECT unnest(readers)))
      OR (refclassid = 'pg_class'::regclass AND refobjid <> polrelid
        AND refobjid IN (SELECT unnest(filtered)))
    EXCEPT
    SELECT @extschema@._jwt_list_public('pg_class'::text)
  );

  SELECT * INTO pools, is_guess FROM @extschema@._jwt_list_pools(protected);
  serving := ARRAY(
    SELECT unnest(pools)
    UNION
    SELECT oid FROM pg_roles WHERE NOT rolsuper AND rolname IN (
      SELECT unnest(listed) FROM @extschema@._jwt_list_logins() WHERE login = ANY (pools)
      UNION ALL
      SELECT name FROM @extschema@._jwt_list_policy_roles()
    )
  );
  reachable := @extschema@._jwt_list_reachable_roles(serving);

  RETURN QUERY
  SELECT found.problem, found.object, concat(
    CASE WHEN is_guess AND found.problem <> 'row_security_off' THEN
      'No role is strict or has request_roles, so the doctor cannot tell which roles serve '
      'requests. Make your pools strict, and ask again before you act on this. '
    END,
    found.detail
  )
  FROM (
    SELECT * FROM @extschema@._jwt_find_open_rows(
      serving, reachable, protected, filtered, readers, settled_readers, settled_claims)
    UNION ALL
    SELECT 'function_bypass', *
    FROM @extschema@._jwt_find_open_functions(serving, reachable, suspects)
    UNION ALL
    SELECT * FROM @extschema@._jwt_find_owners(serving, reachable, protected, readers)
    UNION ALL
    SELECT 'unsafe_privilege', * FROM @extschema@._jwt_find_unsafe_privileges(serving, reachable)
    UNION ALL
    SELECT * FROM @extschema@._jwt_find_unsafe_roles(pools, serving, reachable)
  ) AS found

  UNION ALL
  SELECT * FROM @extschema@._jwt_find_role_faults(serving)
  UNION ALL
  SELECT 'no_issuer', * FROM @extschema@._jwt_find_no_issuer(protected);
END $$;
COMMENT ON FUNCTION _jwt_find_leaks() IS 'Internal: a part of jwt_doctor.';

-- The doctor's findings on roles and their settings.

CREATE FUNCTION _jwt_find_unsafe_roles(pools oid[], serving oid[], reachable oid[])
RETURNS TABLE (problem text, object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH powers (role, power, mend) AS (
    SELECT oid, power, format('ALTER ROLE %I NO%s;', rolname, power)
    FROM pg_roles, LATERAL (VALUES
      ('CREATEROLE', rolcreaterole AND oid = ANY (reachable)),
      ('REPLICATION', rolreplication AND oid = ANY (reachable)),
      ('SUPERUSER', rolsuper AND (oid = ANY (pools) OR oid IN (
        SELECT roleid FROM pg_auth_members WHERE member = ANY (reachable)
      )))
    ) AS attributes (power, is_held)
    WHERE is_held

    -- The predefined roles that are listed here reach no row.
    UNION ALL
    SELECT oid, 'rights that no grant or policy limits', NULL
    FROM pg_roles
    WHERE oid = ANY (reachable) AND rolname ~ '^pg_' AND rolname NOT IN (
      'pg_checkpoint', 'pg_database_owner', 'pg_maintain', 'pg_monitor', 'pg_read_all_settings',
      'pg_read_all_stats', 'pg_signal_autovacuum_worker', 'pg_signal_backend',
      'pg_stat_scan_tables', 'pg_use_reserved_connections'
    )
  )
  SELECT 'unsafe_role', role::regrole::text, format(
    'Requests can act as this role, which has %s. Run: %s', power,
    coalesce(@extschema@._jwt_write_leaving(role, serving), mend))
  FROM powers

  UNION ALL
  SELECT 'unsafe_role', oid::regrole::text, format(
    'It is a request role that may log in. A request can give it a password, and then connect '
    'with no token. Run: ALTER ROLE %I NOLOGIN;', rolname)
  FROM pg_roles
  WHERE rolcanlogin AND NOT rolsuper AND rolname IN (
    SELECT unnest(listed) FROM @extschema@._jwt_list_logins() WHERE login = ANY (pools)
  )

  UNION ALL
  SELECT 'pool_can_impersonate', name, format(
    'A role that takes users'' tokens may call it, so injected SQL can be anyone. Unless that '
    'role is a job''s, run: %s', revokes)
  FROM pg_proc
  JOIN pg_extension ON extnamespace = pronamespace AND extname = 'pgjwt_wasm'
  CROSS JOIN CAST(pg_proc.oid::regprocedure AS text) AS name
  CROSS JOIN @extschema@._jwt_write_revokes(
    'EXECUTE'::text, 'FUNCTION ' || name, proacl, proowner, serving, reachable) AS revokes
  WHERE proname = 'jwt_begin_as' AND revokes IS NOT NULL
$$;
COMMENT ON FUNCTION _jwt_find_unsafe_roles(oid[], oid[], oid[]) IS
  'Internal: a part of jwt_doctor.';

CREATE FUNCTION _jwt_find_unusable_roles() RETURNS TABLE (object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH given AS (
    SELECT member, name, oid, rolcanlogin, rolsuper OR rolbypassrls AS is_unbound
    FROM @extschema@._jwt_list_policy_roles()
    LEFT JOIN pg_roles ON rolname = name
  ),
  requested AS (
    SELECT ARRAY(SELECT name::name FROM given WHERE member = 'request') AS wanted
  ),
  logins AS (
    SELECT * FROM @extschema@._jwt_list_logins()
  ),
  -- A pool is known to serve these issuers only if it lists one of their roles already.
  known_pool AS (
    SELECT min(login::regrole::text) AS pool_name, min(listed) AS listed
    FROM logins, requested
    WHERE listed && wanted AND NOT is_job
    HAVING count(*) = 1
  ),
  faults (name, detail) AS (
    SELECT name, format('A policy''s %s names it, and it does not exist. Run: CREATE ROLE %I%s;',
      max(member), name, CASE min(member) WHEN 'login' THEN ' LOGIN' END)
    FROM given WHERE oid IS NULL GROUP BY name

    UNION
    SELECT name, format(
      'A policy''s login names it, and it may not log in. Run: ALTER ROLE %I LOGIN;', name)
    FROM given WHERE member = 'login' AND NOT rolcanlogin

    UNION
    SELECT name, format(
      'A policy''s login names it, and it may not enter this database. '
      'Run: GRANT CONNECT ON DATABASE %I TO %I;', current_database(), name)
    FROM given
    WHERE member = 'login' AND NOT has_database_privilege(oid, current_database(), 'CONNECT')

    UNION
    SELECT name, format(
      'No token may have it, because no policy binds it. Take it out of the issuer''s policy, '
      'or run: ALTER ROLE %I NOSUPERUSER NOBYPASSRLS;', name)
    FROM given WHERE is_unbound

    UNION
    SELECT name, 'No token may have it, because no policy binds a role that it can become. Run: '
      || revokes
    FROM given, pg_roles AS unbound,
      @extschema@._jwt_write_leaving(unbound.oid, ARRAY[given.oid]) AS revokes
    WHERE (rolsuper OR rolbypassrls) AND revokes IS NOT NULL

    UNION
    SELECT name, format(
      'A policy''s request names it, and pgjwt_wasm.request_roles does not. '
      '%s: ALTER ROLE %s IN DATABASE %I SET pgjwt_wasm.request_roles = %L;',
      CASE WHEN pool_name IS NULL
        THEN 'Put your pool''s role for POOL, add any roles that it lists now, and run' ELSE 'Run'
      END,
      coalesce(pool_name, 'POOL'), current_database(),
      (SELECT string_agg(DISTINCT quote_ident(role), ', ') FROM unnest(listed || wanted) AS role))
    FROM given CROSS JOIN requested LEFT JOIN known_pool ON true
    WHERE member = 'request' AND name NOT IN (SELECT unnest(listed) FROM logins)
  )
  SELECT quote_ident(name), detail FROM faults
$$;
COMMENT ON FUNCTION _jwt_find_unusable_roles() IS 'Internal: a part of jwt_doctor.';

CREATE FUNCTION _jwt_find_role_faults(serving oid[])
RETURNS TABLE (problem text, object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH defaults AS (
    SELECT name, found.*,
      CASE role WHEN 0 THEN quote_ident(current_database()) ELSE role::regrole::text END AS holder
    FROM unnest('{token,testing}'::text[]) AS name,
      @extschema@._jwt_list_defaults('pgjwt_wasm.' || name) AS found
  )
  SELECT 'unusable_role', * FROM @extschema@._jwt_find_unusable_roles()

  UNION
  SELECT 'pool_is_member', login::regrole::text, format(
    'It is a member of the request role %I, so it can take that with no token. Run: %s',
    min(name), revokes)
  FROM @extschema@._jwt_list_logins()
  JOIN @extschema@._jwt_list_policy_roles() ON name = ANY (listed) AND member = 'request'
  JOIN pg_roles ON rolname = name
  CROSS JOIN @extschema@._jwt_write_leaving(oid, ARRAY[login]) AS revokes
  WHERE revokes IS NOT NULL
  GROUP BY login, revokes

  UNION
  SELECT 'default_token', holder, format(
    'Its defaults hold a token. That logs nobody in, but others can read it there, so revoke it. '
    'Run: %s RESET pgjwt_wasm.token;', statement)
  FROM defaults
  WHERE name = 'token' AND value <> '' AND statement IS NOT NULL

  UNION
  SELECT 'testing_on', holder,
    'pgjwt_wasm.testing is on, so injected SQL can change the identity. Unless this database is '
    'for tests, run: ' || coalesce(
      statement || ' RESET pgjwt_wasm.testing;',
      'ALTER SYSTEM SET pgjwt_wasm.testing = off; SELECT pg_reload_conf();'
    )
  FROM defaults
  WHERE name = 'testing' AND @extschema@._jwt_is_on(value)
    AND (role = 0 OR is_for_database OR role = ANY (serving))
$$;
COMMENT ON FUNCTION _jwt_find_role_faults(oid[]) IS 'Internal: a part of jwt_doctor.';

-- The doctor's findings on who can reach the trust store, and on changes to its tables.

CREATE FUNCTION _jwt_find_store_access(extension_owner oid) RETURNS TABLE (object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH closed AS (
    SELECT found.*, proname
    FROM @extschema@._jwt_closed_objects() AS found
    LEFT JOIN pg_proc ON (pg_proc.tableoid, pg_proc.oid) = (catalog, object)
  ),
  outsiders (role, role_name) AS (
    SELECT oid, oid::regrole::text FROM pg_roles
    WHERE NOT rolsuper AND oid <> extension_owner
      AND NOT (@extschema@._jwt_is_job(oid) AND oid NOT IN (SELECT roleid FROM pg_auth_members))
    UNION ALL
    SELECT 0, 'PUBLIC'
  )
  SELECT name, format('%s has %s. Unless it is trusted with the store, run: %s',
    role_name, string_agg(DISTINCT privilege_type, ', '),
    @extschema@._jwt_write_revoke('ALL'::text, kind || ' ' || name, role, grantor, owner))
  FROM closed
  CROSS JOIN aclexplode(privileges)
  JOIN outsiders ON role = grantee
  WHERE grantee <> owner
    AND (kind = 'TABLE' OR proname IN ('jwt_trust', 'jwt_distrust', 'jwt_revoke'))
  GROUP BY kind, name, role, role_name, grantor, owner

  UNION ALL
  SELECT name, format('%s owns it. Run: %s', role_name, CASE
    -- An administrator added this function, and it must not gain a superuser's rights.
    WHEN proname !~ '^_?jwt_' THEN format('ALTER EXTENSION pgjwt_wasm DROP %s %s;', kind, name)
    ELSE format('ALTER %s %s OWNER TO %s;', kind, name, extension_owner::regrole)
  END)
  FROM closed
  JOIN outsiders ON role = owner
  WHERE column_number = 0

  UNION ALL
  SELECT role_name, format(
    '%s can %s the store, as a member of %I. Unless it is trusted with it, run: %s',
    role_name, CASE rolname WHEN 'pg_read_all_data' THEN 'read' ELSE 'change' END, rolname,
    @extschema@._jwt_write_leaving(roleid, ARRAY[role]))
  FROM outsiders
  JOIN pg_auth_members ON member = role
  JOIN pg_roles ON pg_roles.oid = roleid
  WHERE rolsuper OR roleid = extension_owner OR rolname IN ('pg_read_all_data', 'pg_write_all_data')
$$;
COMMENT ON FUNCTION _jwt_find_store_access(oid) IS 'Internal: a part of jwt_doctor.';

CREATE FUNCTION _jwt_find_writable_schema(extension_schema oid, extension_owner oid)
RETURNS TABLE (object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH writers AS (
    SELECT nspowner, grantee, grantor,
      CASE grantee WHEN to_regrole('pg_database_owner') THEN datdba ELSE grantee END AS writer
    FROM pg_namespace, pg_database, LATERAL (
      SELECT nspowner, nspowner
      UNION
      SELECT grantee, grantor FROM aclexplode(nspacl) WHERE privilege_type = 'CREATE'
    ) AS grants (grantee, grantor)
    WHERE pg_namespace.oid = extension_schema AND datname = current_database()
  )
  SELECT schema, CASE grantee
    WHEN nspowner THEN format(
      '%s owns the extension''s schema, and can plant look-alike functions in it. '
      'Run: ALTER SCHEMA %s OWNER TO %s;', writer::regrole, schema, extension_owner::regrole)
    ELSE format('%s can plant look-alike functions in the extension''s schema. Run: %s',
      CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
      @extschema@._jwt_write_revoke(
        'CREATE'::text, 'SCHEMA ' || schema, grantee, grantor, nspowner))
  END
  FROM writers, CAST(extension_schema::regnamespace AS text) AS schema
  WHERE writer <> extension_owner AND writer NOT IN (SELECT oid FROM pg_roles WHERE rolsuper)
$$;
COMMENT ON FUNCTION _jwt_find_writable_schema(oid, oid) IS 'Internal: a part of jwt_doctor.';

CREATE FUNCTION _jwt_find_altered_table(schema text, name text, columns text[])
RETURNS TABLE (object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT store, detail
  FROM format('%s.%s', schema, name) AS store
  LEFT JOIN pg_class ON pg_class.oid = to_regclass(store)
  CROSS JOIN LATERAL (
    SELECT 'The table is missing, or is no longer a plain table. '
      'Give the original its name back, or restore it from a dump.'
    WHERE relkind IS DISTINCT FROM 'r'

    UNION ALL
    SELECT format(
      'Its columns must be (%s). Undo the change with ALTER TABLE. If a column was dropped, '
      'save the rows and create the extension again.', array_to_string(columns, ', '))
    WHERE relkind = 'r' AND columns <> ARRAY(
      SELECT concat_ws(' ', attname, format_type(atttypid, atttypmod),
        'COLLATE ' || nullif(nullif(attcollation, 0), typcollation)::regcollation,
        CASE WHEN attnotnull THEN 'NOT NULL' END,
        'DEFAULT ' || pg_get_expr(adbin, adrelid))
      FROM pg_attribute
      LEFT JOIN pg_type ON pg_type.oid = atttypid
      LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
      WHERE attrelid = pg_class.oid AND attnum > 0
        AND (NOT attisdropped OR attnum <= cardinality(columns))
      ORDER BY attnum
    )

    UNION ALL
    SELECT format('%s Run: ALTER TABLE %s %s;', fault, store, mend)
    FROM (VALUES
      (relpersistence <> 'p', 'It is unlogged, so a crash would empty it.', 'SET LOGGED'),
      (relrowsecurity, 'It has row-level security, which logins do not heed.',
        'DISABLE ROW LEVEL SECURITY'),
      (relreplident = 'n', 'Changes to its rows cannot be replicated.', 'REPLICA IDENTITY DEFAULT'),
      (NOT EXISTS (
        SELECT FROM pg_options_to_table(reloptions)
        WHERE option_name = 'vacuum_truncate' AND NOT @extschema@._jwt_is_on(option_value)
      ), 'VACUUM may truncate it, which stalls logins on a standby.', 'SET (vacuum_truncate = off)')
    ) AS faults (is_present, fault, mend)
    WHERE is_present AND relkind = 'r'

    UNION ALL
    SELECT format(
      'Logins do not read the rows of %s, which inherits from it. '
      'Run: ALTER TABLE %1$s NO INHERIT %s;', inhrelid::regclass, store)
    FROM pg_inherits WHERE inhparent = pg_class.oid AND relkind = 'r'

    UNION ALL
    SELECT format(
      'The rule %I can redirect changes to it. Run: DROP RULE %1$I ON %s;', rulename, store)
    FROM pg_rewrite WHERE ev_class = pg_class.oid AND is_instead AND relkind = 'r'

    -- The two lowest bits of tgtype say BEFORE and FOR EACH ROW.
    UNION ALL
    SELECT format(
      'The trigger %I can rewrite or discard changes to it. Run: DROP TRIGGER %1$I ON %s;',
      tgname, store)
    FROM pg_trigger WHERE tgrelid = pg_class.oid AND tgtype & 3 = 3 AND tgname <> 'jwt_check_issuer'
  ) AS found (detail)
$$;
COMMENT ON FUNCTION _jwt_find_altered_table(text, text, text[]) IS
  'Internal: a part of jwt_doctor.';

CREATE FUNCTION _jwt_find_altered_store(schema text) RETURNS TABLE (object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
SET quote_all_identifiers = off
AS $$
  SELECT * FROM @extschema@._jwt_find_altered_table(schema, 'jwt_issuers'::text, ARRAY[
    'issuer text COLLATE "C" NOT NULL',
    'keys text NOT NULL',
    'policy jsonb NOT NULL',
    'jwks_uri text',
    'enabled boolean NOT NULL DEFAULT true',
    'updated_at timestamp with time zone NOT NULL DEFAULT now()',
    'checked_at timestamp with time zone',
    'last_error text',
    'check_after timestamp with time zone',
    'keys_as_of timestamp with time zone'
  ])

  UNION ALL
  SELECT * FROM @extschema@._jwt_find_altered_table(schema, 'jwt_revocations'::text, ARRAY[
    'issuer text COLLATE "C" NOT NULL',
    'jti text COLLATE "C"',
    'subject text COLLATE "C"',
    'revoked_at timestamp with time zone NOT NULL DEFAULT clock_timestamp()',
    'until timestamp with time zone NOT NULL DEFAULT ''infinity''::timestamp with time zone',
    'id uuid NOT NULL DEFAULT gen_random_uuid()'
  ])

  UNION ALL
  SELECT index, format(
    'The index is missing, invalid or changed. Run: BEGIN; DROP INDEX IF EXISTS %s; %s; COMMIT;',
    index, definition)
  FROM (VALUES
    ('jwt_revocations_jti', '(issuer, jti) WHERE (jti IS NOT NULL)'),
    ('jwt_revocations_subject_time', '(issuer, subject, revoked_at) WHERE (subject IS NOT NULL)'),
    ('jwt_revocations_until', '(until) WHERE (until < ''infinity''::timestamp with time zone)')
  ) AS expected (name, columns),
    format('%s.%s', schema, name) AS index,
    format('CREATE INDEX %s ON %s.jwt_revocations USING btree %s', name, schema, columns)
      AS definition
  WHERE NOT EXISTS (
    SELECT FROM pg_index
    WHERE indexrelid = to_regclass(index) AND indisvalid
      AND pg_get_indexdef(indexrelid) = definition
  )

  UNION ALL
  SELECT format('%s.%s', schema, name), format(
    'The constraint is missing or changed. Run: BEGIN; '
    'ALTER TABLE %s.%s DROP CONSTRAINT IF EXISTS %s; DROP INDEX IF EXISTS %1$s.%3$s; '
    'ALTER TABLE %1$s.%2$s ADD CONSTRAINT %3$s %4$s; COMMIT;', schema, relation, name, definition)
  FROM (VALUES
    ('jwt_issuers', 'jwt_issuers_pkey', 'PRIMARY KEY (issuer)'),
    ('jwt_revocations', 'jwt_revocations_pkey', 'PRIMARY KEY (id)'),
    ('jwt_revocations', 'jwt_revocations_jti_or_subject',
      'CHECK ((num_nonnulls(jti, subject) = 1))')
  ) AS expected (relation, name, definition)
  WHERE NOT EXISTS (
    SELECT FROM pg_constraint
    WHERE conrelid = to_regclass(schema || '.' || relation) AND conname = name
      AND pg_get_constraintdef(oid) = definition
  )

  UNION ALL
  SELECT store, format(
    'Keys and policies are stored unchecked. Run: BEGIN; '
    'DROP TRIGGER IF EXISTS jwt_check_issuer ON %s; '
    'CREATE TRIGGER jwt_check_issuer BEFORE INSERT OR UPDATE ON %1$s '
    'FOR EACH ROW EXECUTE FUNCTION %s._jwt_check_issuer(); COMMIT;', store, schema)
  FROM format('%s.jwt_issuers', schema) AS store
  WHERE NOT EXISTS (
    SELECT FROM pg_trigger
    WHERE tgrelid = to_regclass(store) AND tgname = 'jwt_check_issuer' AND tgenabled IN ('O', 'A')
  )

  UNION ALL
  SELECT evtname, format(
    'Schema-wide grants can reach the store. Run: ALTER EVENT TRIGGER %I ENABLE ALWAYS;', evtname)
  FROM pg_event_trigger
  WHERE evtfoid = to_regprocedure(schema || '._jwt_guard_grant()') AND evtenabled <> 'A'
$$;
COMMENT ON FUNCTION _jwt_find_altered_store(text) IS 'Internal: a part of jwt_doctor.';

-- The doctor's findings on issuers and their keys. Each function here gives no rows if the table of
-- issuers has been altered, which is reported by itself.

CREATE FUNCTION _jwt_find_no_issuer(protected oid[]) RETURNS TABLE (object text, detail text)
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  schema CONSTANT text := extnamespace::regnamespace FROM pg_extension WHERE extname = 'pgjwt_wasm';
BEGIN
  RETURN QUERY
  SELECT schema || '.jwt_issuers', format(
    'Policies such as that of %s use the identity, and no issuer is enabled, so nobody can log '
    'in. %s', protected[1]::regclass, CASE count(*)
      WHEN 0 THEN
        format('With your own values, run: SELECT %s.jwt_trust(issuer, keys, policy);', schema)
      ELSE format(
        'If you trust it, run: UPDATE %s.jwt_issuers SET enabled = true WHERE issuer = %L;',
        schema, min(issuer::text COLLATE "default"))
    END)
  FROM @extschema@.jwt_issuers
  HAVING protected <> '{}' AND bool_or(enabled) IS NOT TRUE;
EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
  RETURN;
END $$;
COMMENT ON FUNCTION _jwt_find_no_issuer(oid[]) IS 'Internal: a part of jwt_doctor.';

CREATE FUNCTION _jwt_find_unusable_keys() RETURNS TABLE (object text, detail text)
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  trusted record;
  mend CONSTANT text :=
    ' Store the keys and the policy again, with jwt_trust() or pgjwt-wasm keys add.';
BEGIN
  FOR trusted IN
    SELECT issuer::text, keys::text, policy::jsonb FROM @extschema@.jwt_issuers WHERE enabled
  LOOP
    object := trusted.issuer;
    BEGIN
      PERFORM @extschema@._jwt_check_trust(trusted.keys, trusted.policy);
      RETURN QUERY
      SELECT object, problem || mend
      FROM @extschema@._jwt_key_problems(trusted.keys, trusted.policy) AS problem;
    EXCEPTION WHEN invalid_parameter_value THEN
      GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
      detail := 'No token can log in. ' || detail || mend;
      RETURN NEXT;
    END;
  END LOOP;
EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
  RETURN;
END $$;
COMMENT ON FUNCTION _jwt_find_unusable_keys() IS 'Internal: a part of jwt_doctor.';

CREATE FUNCTION _jwt_find_stale_keys(has_worker boolean) RETURNS TABLE (object text, detail text)
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
SET DateStyle = ISO
AS $$
BEGIN
  RETURN QUERY
  SELECT issuer::text COLLATE "default", CASE
    WHEN last_error IS NOT NULL THEN format(
      'Fetching its keys failed at %s: %s. Mend that, and the next sync clears this.',
      date_trunc('second', checked_at), last_error)
    ELSE format('%s. %s',
      coalesce(
        'Its keys were last fetched at ' || date_trunc('second', checked_at),
        'No sync of its keys is on record'
      ),
      CASE WHEN has_worker
        THEN 'The worker should have fetched them since, so read the server''s log.'
        ELSE 'Preload and create the extension pgjwt_wasm_sync, '
          'or keep pgjwt-wasm keys sync --watch running.'
      END)
  END
  FROM @extschema@.jwt_issuers
  WHERE enabled AND jwks_uri IS NOT NULL AND CASE
    WHEN last_error IS NOT NULL THEN true
    -- The worker may not have come round yet.
    WHEN checked_at IS NULL THEN NOT (has_worker AND updated_at > now() - interval '5 minutes')
    -- A fetcher whose grant is older than check_after records only checked_at.
    ELSE checked_at < now() - interval '2 days'
      OR (check_after >= checked_at AND check_after < now() - interval '1 hour')
  END;
EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
  RETURN;
END $$;
COMMENT ON FUNCTION _jwt_find_stale_keys(boolean) IS 'Internal: a part of jwt_doctor.';

-- Policies may differ on purpose, since one file serves all the databases of a cluster.
CREATE FUNCTION _jwt_find_stale_trust_file() RETURNS TABLE (object text, detail text)
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  exported jsonb;
BEGIN
  SELECT setting INTO object FROM pg_settings
  WHERE name = 'pgjwt_wasm.trust_file' AND setting <> '';
  IF object IS NULL THEN RETURN; END IF;

  BEGIN
    SELECT jsonb_object_agg(
      issuer, jsonb_build_object('keys', keys, 'roles', policy #> '{login,roles}'))
    INTO exported
    FROM @extschema@.jwt_inspect_trust_file(pg_read_binary_file(object));
  EXCEPTION WHEN OTHERS THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    -- The server reads the file in UTF-8, whatever this database can hold.
    IF detail LIKE '%encoding cannot hold%' THEN RETURN; END IF;
    detail := format('No token can open a connection: %s. %s', SQLERRM,
      coalesce(nullif(detail, ''), 'Write it with pgjwt-wasm keys export, as the server''s user.'));
    RETURN NEXT;
    RETURN;
  END;

  RETURN QUERY
  SELECT issuer::text COLLATE "default", format(
    'The trust file %s. Run pgjwt-wasm keys export, or create the extension pgjwt_wasm_sync here.',
    fault)
  FROM @extschema@.jwt_issuers, CAST(CASE
    WHEN exported -> issuer IS NULL THEN 'lacks it'
    WHEN exported -> issuer ->> 'keys' <> keys THEN 'has other keys for it'
    WHEN EXISTS (
      SELECT FROM jsonb_path_query(policy, '$.login.roles[*]') AS role
      WHERE NOT exported -> issuer -> 'roles'
        @> ANY (ARRAY[jsonb_build_array(role), jsonb_build_array(role -> 'role')])
    ) THEN 'lacks one of its roles'
  END AS text) AS fault
  WHERE enabled AND policy ? 'login' AND fault IS NOT NULL;
EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
  RETURN;
END $$;
COMMENT ON FUNCTION _jwt_find_stale_trust_file() IS 'Internal: a part of jwt_doctor.';

-- jwt_doctor(). Its main question is whether a stranger can reach a row, which takes six steps:
--
--   roles.sql        Which roles serve requests, and which can those become?
--   objects.sql      Which issuers and tables have to do with the identity?
--   functions.sql    Which functions ask for the identity, and which read tables?
--   conditions.sql   Does the identity decide which rows pass a condition?
--   paths.sql        Which tables can those roles reach, and which conditions apply there?
--   leaks.sql        What is wrong, and which statement mends it?
--
-- The other files here check roles' settings, the trust store and the keys. A detail that ends in
-- SQL can be run as it stands, unless it says what to fill in.

CREATE FUNCTION jwt_version() RETURNS text
LANGUAGE c STABLE PARALLEL RESTRICTED AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_version() IS 'The version of the library that this connection has loaded.';

CREATE FUNCTION _jwt_find_old_versions(library text, installed text)
RETURNS TABLE (problem text, object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT 'version_mismatch', 'pgjwt_wasm', format('The library is %s, and the SQL is %s. %s',
    library, installed,
    CASE WHEN regexp_match(library, parts)::integer[] < regexp_match(installed, parts)::integer[]
      THEN 'Install the newer library, and connect again.'
      ELSE 'Run: ALTER EXTENSION pgjwt_wasm UPDATE;'
    END)
  FROM CAST('([0-9]+)[.]([0-9]+)[.]([0-9]+)' AS text) AS parts
  WHERE library <> installed

  UNION ALL
  SELECT 'old_server', 'PostgreSQL', format(
    'The server is %s.%s, which can show one role another''s rows (CVE-2024-10976). '
    'Install %1$s.%3$s or later, and restart it.', major, version % 10000, minor)
  FROM (VALUES (13, 17), (14, 14), (15, 9), (16, 5), (17, 1)) AS minimum (major, minor),
    CAST(current_setting('server_version_num') AS integer) AS version
  WHERE version / 10000 = major AND version % 10000 < minor
$$;
COMMENT ON FUNCTION _jwt_find_old_versions(text, text) IS 'Internal: a part of jwt_doctor.';

CREATE FUNCTION jwt_doctor() RETURNS TABLE (problem text, object text, detail text)
LANGUAGE plpgsql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET jit = off
AS $$
DECLARE
  -- This loads the library. Until then anyone can SET its settings, and pg_settings shows none.
  library CONSTANT text := @extschema@.jwt_version();
  preloaded CONSTANT text[] := ARRAY(
    SELECT btrim(entry, ' "')
    FROM unnest(string_to_array(current_setting('shared_preload_libraries'), ',')) AS entry
  );
  is_sync_loaded CONSTANT boolean := preloaded::text ~ 'pgjwt_wasm_sync';
  is_sync_created CONSTANT boolean :=
    EXISTS (SELECT FROM pg_extension WHERE extname = 'pgjwt_wasm_sync');
  extension record;
BEGIN
  SELECT * INTO extension FROM pg_extension WHERE extname = 'pgjwt_wasm';
  RETURN QUERY
  SELECT * FROM @extschema@._jwt_find_leaks()
  UNION
  SELECT 'store_access', * FROM @extschema@._jwt_find_store_access(extension.extowner)
  UNION
  SELECT 'writable_schema', *
  FROM @extschema@._jwt_find_writable_schema(extension.extnamespace, extension.extowner)
  UNION
  SELECT 'altered_store', *
  FROM @extschema@._jwt_find_altered_store(extension.extnamespace::regnamespace::text)
  UNION
  SELECT 'unusable_key', * FROM @extschema@._jwt_find_unusable_keys()
  UNION
  SELECT 'stale_keys', * FROM @extschema@._jwt_find_stale_keys(is_sync_created AND is_sync_loaded)
  UNION
  SELECT 'stale_trust_file', * FROM @extschema@._jwt_find_stale_trust_file()
  UNION
  SELECT * FROM @extschema@._jwt_find_old_versions(library, extension.extversion COLLATE "default")
  UNION
  SELECT 'worker_not_loaded', 'pgjwt_wasm_sync', format(
    'The server has not loaded it, so its worker fetches no keys. Restart the server after you '
    'run: ALTER SYSTEM SET shared_preload_libraries = %s;', (
      SELECT string_agg(quote_literal(name), ', ')
      FROM unnest(array_remove(preloaded, 'pgjwt_wasm') || '{pgjwt_wasm,pgjwt_wasm_sync}') AS name
    ))
  WHERE is_sync_created AND NOT is_sync_loaded
  ORDER BY 1, 2, 3;
END $$;
COMMENT ON FUNCTION jwt_doctor() IS
  'Finds what weakens or breaks logins, and says how to mend it. A sound set-up gives no rows.';

-- A connection that still has 0.1.0's library loaded calls these functions for each login, so an
-- update must keep them. Later libraries do not use them.

CREATE FUNCTION _jwt_claimed_issuer(credentials text) RETURNS text
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'wasm_jwtClaimedIssuer';
COMMENT ON FUNCTION @extschema@._jwt_claimed_issuer(text) IS
  'Internal: the issuer that a token claims, not yet verified.';

CREATE TYPE jwt_internal_identity AS (
  valid boolean,
  error text,
  detail text,
  header jsonb,
  claims jsonb,
  key_id text,
  validity tstzrange,
  token text,
  issuer text,
  subject text,
  subject_uuid uuid,
  scopes text[],
  token_id text,
  issued_at timestamptz
);
COMMENT ON TYPE @extschema@.jwt_internal_identity IS
  'Internal: a jwt_result, and what logging in needs beside it.';

CREATE FUNCTION _jwt_identify(credentials text, keys text, policy jsonb, as_of timestamptz)
RETURNS @extschema@.jwt_internal_identity
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'wasm_jwtIdentify';
COMMENT ON FUNCTION @extschema@._jwt_identify(text, text, jsonb, timestamptz) IS
  'Internal: checks a token against its issuer''s row. The keys are NULL if there is none.';

-- Closes the trust store's tables, and every function of the extension that is not listed as open.
-- A role can use a closed object only through a grant that names the object.
-- This file comes last in the install script, so that every function exists by then.

-- Any role's schema-wide GRANT runs this function as a superuser, in ext/admin/grant_guard.c. So it
-- reads only the catalog, and looks up no name in the extension's schema.
CREATE FUNCTION _jwt_closed_objects() RETURNS TABLE (
  catalog oid,
  object oid,
  column_number integer,
  kind text,
  name text,
  is_internal boolean,
  owner oid,
  privileges aclitem[]
)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  -- Types are spelled as in pg_type.typname, which no setting affects: _text is text[].
  WITH open_functions (signature) AS (
    VALUES
      -- These work only on their arguments.
      ('_jwt_hmac(bytea, text, text)'),
      ('jwt_decode_header(text)'),
      ('jwt_decode_payload(text)'),
      ('jwt_inspect_keys(jsonb)'),
      ('jwt_inspect_keys(text)'),
      ('jwt_inspect_trust_file(bytea)'),
      ('jwt_public_keys(jsonb)'),
      ('jwt_public_keys(text)'),
      ('jwt_require(text, jsonb, jsonb, timestamptz)'),
      ('jwt_require(text, text, jsonb, timestamptz)'),
      ('jwt_secret(bytea, bool)'),
      ('jwt_secret(text, bool)'),
      ('jwt_sign(jsonb, jsonb, text, jsonb)'),
      ('jwt_sign(jsonb, text, text, jsonb)'),
      ('jwt_validate(text, jsonb, jsonb, timestamptz)'),
      ('jwt_validate(text, text, jsonb, timestamptz)'),
      ('jwt_verify(text, jsonb, text)'),
      ('jwt_verify(text, text, text)'),
      ('jwt_verify_bytes(bytea, bytea, jsonb, text)'),
      ('jwt_verify_bytes(bytea, bytea, text, text)'),
      ('jwt_verify_ed25519(text, jsonb)'),
      ('jwt_verify_ed25519(text, text)'),
      ('jwt_verify_rs256(text, jsonb)'),
      ('jwt_verify_rs256(text, text)'),

      -- Logins and requests, and what a connection may know about itself.
      ('jwt_authenticate(text)'),
      ('jwt_begin(text)'),
      ('jwt_claim(_text)'),
      ('jwt_claim_array(_text)'),
      ('jwt_claim_uuid(_text)'),
      ('jwt_claim_uuids(_text)'),
      ('jwt_claims()'),
      ('jwt_has_claim(text, _text)'),
      ('jwt_has_scope(text)'),
      ('jwt_issuer()'),
      ('jwt_lease(text)'),
      ('jwt_login(text, bool)'),
      ('jwt_logout()'),
      ('jwt_release()'),
      ('jwt_subject()'),
      ('jwt_subject_uuid()'),
      ('jwt_version()'),

      -- These run with their caller's rights, so they reach the trust store only if the caller can.
      ('_jwt_sync_age(bytea)'),
      ('_jwt_sync_check_metadata(text, text, text, text)'),
      ('_jwt_sync_date(bytea, text)'),
      ('_jwt_sync_discover(text, text, jsonb, text)'),
      ('_jwt_sync_export_issuers()'),
      ('_jwt_sync_format_trust_file(jsonb)'),
      ('_jwt_sync_header(bytea, text)'),
      ('_jwt_sync_interval(bytea)'),
      ('_jwt_sync_is_trust_file(bytea)'),
      ('_jwt_sync_merge_issuers(jsonb)'),
      ('_jwt_sync_read(text, int4, bytea, bytea, text, bool)'),
      ('jwt_due_issuers(timestamptz)'),
      ('jwt_revoke(text, jwt_sid, text, timestamptz)'),
      ('jwt_store_reply(text, text, int4, bytea, bytea, text, int4)')
  ),
  extension AS (
    SELECT tableoid AS catalog, oid, extnamespace
    FROM pg_extension
    WHERE extname = 'pgjwt_wasm'
  ),
  member_functions AS (
    SELECT pg_proc.tableoid AS catalog, pg_proc.oid, proname, prokind, proowner, proacl,
      ARRAY(
        SELECT (SELECT typname FROM pg_type WHERE pg_type.oid = argument.type)
        FROM unnest(proargtypes::oid[]) WITH ORDINALITY AS argument (type, number)
        ORDER BY argument.number
      ) AS argument_types
    FROM extension
    JOIN pg_depend ON (refclassid, refobjid, deptype) = (extension.catalog, extension.oid, 'e')
    JOIN pg_proc ON (pg_proc.tableoid, pg_proc.oid) = (classid, objid)
  )

  -- A row for each table, with the column number 0, and a row for each of its columns.
  SELECT
    store.tableoid AS catalog,
    store.oid AS object,
    part.number AS column_number,
    'TABLE' AS kind,
    store.oid::regclass::text AS name,
    false AS is_internal,
    relowner AS owner,
    part.acl AS privileges
  FROM extension
  JOIN pg_class AS store
    ON relnamespace = extnamespace AND relname IN ('jwt_issuers', 'jwt_revocations')
  CROSS JOIN LATERAL (
    SELECT 0, relacl
    UNION ALL
    SELECT attnum, attacl FROM pg_attribute WHERE attrelid = store.oid AND NOT attisdropped
  ) AS part (number, acl)

  UNION ALL
  SELECT
    catalog,
    oid AS object,
    0 AS column_number,
    CASE prokind WHEN 'p' THEN 'PROCEDURE' ELSE 'FUNCTION' END AS kind,
    oid::regprocedure::text AS name,
    proname ~ '^_' AS is_internal,
    proowner AS owner,
    coalesce(proacl, acldefault('f', proowner)) AS privileges
  FROM member_functions
  WHERE format('%s(%s)', proname, array_to_string(argument_types, ', '))
    NOT IN (SELECT signature FROM open_functions)

  ORDER BY name, column_number
$$;
COMMENT ON FUNCTION _jwt_closed_objects() IS
  'Internal: the tables, columns and functions that are only for administrators.';

CREATE FUNCTION _jwt_guard_grant() RETURNS event_trigger
LANGUAGE c SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS 'MODULE_PATHNAME', 'jwt_guard_grant';
COMMENT ON FUNCTION _jwt_guard_grant() IS
  'Internal: keeps schema-wide grants off the trust store.';

CREATE EVENT TRIGGER jwt_before_grant ON ddl_command_start
WHEN TAG IN ('GRANT', 'REVOKE', 'CREATE SCHEMA')
EXECUTE FUNCTION _jwt_guard_grant();

CREATE EVENT TRIGGER jwt_after_grant ON ddl_command_end
WHEN TAG IN ('GRANT', 'CREATE SCHEMA')
EXECUTE FUNCTION _jwt_guard_grant();

-- Restores and migration tools often set session_replication_role = replica, in which only a
-- trigger that is enabled ALWAYS or for replicas fires.
ALTER EVENT TRIGGER jwt_before_grant ENABLE ALWAYS;
ALTER EVENT TRIGGER jwt_after_grant ENABLE ALWAYS;

CREATE FUNCTION _jwt_guard_schema() RETURNS event_trigger
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
  IF EXISTS (
    SELECT FROM pg_extension
    WHERE extname = 'pgjwt_wasm' AND extnamespace IS DISTINCT FROM to_regnamespace('@extschema@')
  ) THEN
    RAISE dependent_objects_still_exist USING
      MESSAGE = 'cannot rename schema @extschema@, because pgjwt_wasm is installed in it',
      DETAIL = 'The extension''s functions find its tables by the schema''s name.',
      HINT = 'Create a schema with the new name, and move the other objects to it.';
  END IF;
END $$;
COMMENT ON FUNCTION _jwt_guard_schema() IS
  'Internal: refuses to rename the extension''s schema.';

CREATE EVENT TRIGGER jwt_after_alter_schema ON ddl_command_end
WHEN TAG IN ('ALTER SCHEMA')
EXECUTE FUNCTION _jwt_guard_schema();
ALTER EVENT TRIGGER jwt_after_alter_schema ENABLE ALWAYS;

-- The extension's schema may hold other roles' functions and operators, which must not run below.
SET LOCAL search_path = pg_catalog, pg_temp;

-- PUBLIC may execute any new function, and ALTER DEFAULT PRIVILEGES may have added other roles. So
-- revoke each closed object from every role but its owner.
DO $$
DECLARE
  granted record;
BEGIN
  FOR granted IN
    SELECT DISTINCT kind, name,
      CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS role_name
    FROM @extschema@._jwt_closed_objects(), aclexplode(privileges)
    WHERE grantee <> owner
  LOOP
    EXECUTE format('REVOKE ALL ON %s %s FROM %s', granted.kind, granted.name, granted.role_name);
  END LOOP;
END $$;

GRANT EXECUTE ON FUNCTION @extschema@.jwt_stats() TO pg_monitor;

-- jwt_store_reply calls these. A role that was granted 0.3.0's functions by name must not lose it.
GRANT EXECUTE ON FUNCTION @extschema@._jwt_sync_age(bytea), @extschema@._jwt_sync_date(bytea, text)
TO PUBLIC;
