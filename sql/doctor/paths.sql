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
