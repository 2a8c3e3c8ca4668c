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
