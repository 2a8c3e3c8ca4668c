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
