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
