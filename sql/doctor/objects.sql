-- Step 2 of the doctor: what the database's issuers, tables and functions have to do with the
-- identity. An OID below 16384 is that of an object which comes with PostgreSQL.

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

-- PostgreSQL records no dependencies for a body that is a string, so this goes by the words in each
-- function's source. A function has the facts of the functions that it calls, too:
--
--   identity    It calls an identity function.
--   issuer      It calls jwt_issuer(), or reads a settled claim.
--   filtered    It reads a filtered relation as its caller, so the identity decides what it finds.
--   protected   It names a filtered relation, or one that shares rows with it.
--   opaque      Its words do not show what it reads, or it can choose an identity.
--   lenient     It seems to return true when there is no token.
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
  functions AS MATERIALIZED (
    SELECT pg_proc.oid, prosecdef, prorettype, lanname,
      substring(lower(proname) FROM '\w*$') || '(' AS call,
      lower(regexp_replace(
        CASE WHEN prosrc = '' AND lanname = 'sql'
          THEN pg_get_functiondef(pg_proc.oid) ELSE prosrc
        END,
        '--[^\n]*|/\*([^*]|\*+[^*/])*\*+/|"', '', 'g'
      )) AS source
    FROM pg_proc
    JOIN pg_language ON pg_language.oid = prolang
    WHERE pg_proc.oid >= 16384
      AND (pg_proc.oid NOT IN (SELECT oid FROM ours) OR pg_proc.oid IN (SELECT oid FROM identities))
  ),
  -- A word that is followed by a parenthesis comes twice, as `name` and as `name(`.
  words AS MATERIALIZED (
    SELECT DISTINCT oid, unnest(ARRAY[word, rtrim(word, '(')]) AS word
    FROM functions,
      regexp_split_to_table(regexp_replace(source, '\s*\(', '( ', 'g'), '[^\w(]+') AS word
  ),
  relations (relation, fact) AS (
    SELECT unnest(filtered), 'filtered'
    UNION ALL
    SELECT @extschema@._jwt_list_relatives(filtered), 'protected'
  ),
  own_facts (oid, fact) AS (
    SELECT oid, 'identity' FROM identities
    UNION ALL
    SELECT oid, 'issuer' FROM identities WHERE is_settled
    UNION ALL
    SELECT oid, 'issuer' FROM functions, unnest(settled_claims) AS claim
    WHERE strpos(source, lower(quote_literal(claim))) > 0
    UNION ALL
    SELECT words.oid, fact
    FROM relations
    JOIN pg_class ON pg_class.oid = relation
    JOIN words ON word = substring(lower(relname) FROM '\w*$')
    UNION ALL
    SELECT oid, 'opaque' FROM words
    WHERE word ~ '^(execute$|\w+_to_xml\w*\(|dblink\w*\(|jwt_(begin_as|trust\w*)\()'
    UNION ALL
    -- A C function that runs as its caller is most likely a plain computation.
    SELECT oid, 'opaque' FROM functions
    WHERE lanname NOT IN ('sql', 'plpgsql') AND (prosecdef OR lanname NOT IN ('c', 'internal'))
    UNION ALL
    SELECT oid, 'lenient' FROM functions
    WHERE prorettype = 'boolean'::regtype AND (
      source ~ '\)\s*is\s+null[\s)]*\mor\M(?![^;]*\mthen\M)'
        OR source ~ '\mis\s+null[\s)]*then\s+(return\s+)?true\M'
    )
  ),
  calls AS MATERIALIZED (
    SELECT oid AS caller, functions.call AS caller_name, prosecdef, word AS callee_name
    FROM functions JOIN words USING (oid)
    WHERE word IN (SELECT call FROM functions)
  ),
  facts (oid, call, fact) AS (
    SELECT oid, call, fact FROM own_facts JOIN functions USING (oid)
    WHERE NOT (prosecdef AND fact = 'filtered')
    UNION
    -- Functions of one name, as in a schema for each tenant, pass a fact on only once.
    SELECT caller, caller_name, fact
    FROM (SELECT DISTINCT call, fact FROM facts) AS callees
    JOIN calls ON callee_name = call
    WHERE NOT (prosecdef AND fact = 'filtered')
  )
  SELECT oid, fact FROM facts
$$;
COMMENT ON FUNCTION _jwt_list_function_facts(oid[], text[]) IS
  'Internal: what each function''s source shows that it does.';
