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
