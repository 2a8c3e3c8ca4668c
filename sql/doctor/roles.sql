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
