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
