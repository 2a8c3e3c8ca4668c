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
