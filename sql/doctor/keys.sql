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
