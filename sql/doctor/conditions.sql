-- Step 4 of the doctor: whether the identity decides which rows a condition lets through.
--
-- Nothing of the condition is run, since the doctor has a superuser's rights. Its parse tree is
-- read from the leaves up, and each node gets a letter for what it would give to a stranger:
--
--   N   NULL, as jwt_subject() is with no token, and so is a comparison with it
--   E   Empty or false, as jwt_claim_array() and jwt_has_claim() are with no token
--   R   No rows
--   Z   A constant that is empty, zero or false
--   C   Another constant
--   K   A constant that is the name of a settled claim
--   S   A constant that any stranger's token can have on Supabase or Neon, as 'authenticated' is
--   D   A column with an empty default, as in coalesce(owner, '')
--   J   All the claims as jsonb, where only the settled ones count
--   ?   Anything else. A node that no rule below knows gets this, so that it is reported.
--
-- These are for the parts of a query:
--
--   A   A FROM item that gives rows to anyone
--   L   A left join, which can give rows though its right side has none
--   O   Another outer join
--   W   A WHERE clause that no row passes

-- `letters` are those of the values that a CASE, an OR, an array or the like can give.
CREATE FUNCTION _jwt_judge_choice(letters text) RETURNS text
LANGUAGE plpgsql IMMUTABLE
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
  RETURN CASE WHEN letters ~ '^N+$' THEN 'N' WHEN letters ~ '^[NEZ]+$' THEN 'E' ELSE '?' END;
END $$;
COMMENT ON FUNCTION _jwt_judge_choice(text) IS 'Internal: a part of _jwt_judge_tree.';

CREATE FUNCTION _jwt_judge_constant(fields text, settled_claims text[]) RETURNS text
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  type CONSTANT oid := split_part(fields, ' ', 3);
  -- The tree lists the value's bytes. A value of varying length starts with four for its size.
  bytes CONSTANT bytea := (
    SELECT decode(string_agg(lpad(to_hex(byte::integer & 255), 2, '0'), ''), 'hex')
    FROM unnest(string_to_array(btrim(split_part(fields, '[', 2), ' ]'), ' ')) AS byte
  );
  content CONSTANT bytea := substr(bytes, CASE WHEN fields ~ ':constlen -1' THEN 5 ELSE 1 END);
BEGIN
  RETURN CASE
    WHEN fields ~ ':constisnull true' THEN 'N'
    WHEN btrim(content, decode('00', 'hex')) = '' THEN 'Z'
    WHEN type = 'jsonb'::regtype AND length(content) = 4 THEN 'Z'
    WHEN length(content) = 12 AND format_type(type, NULL) LIKE '%[]' THEN 'Z'
    WHEN content IN ('anon', 'anonymous', 'authenticated', 'aal1', 'aal2') THEN 'S'
    WHEN content IN (
      SELECT convert_to(claim, getdatabaseencoding()) FROM unnest(settled_claims) AS claim
    ) THEN 'K'
    ELSE 'C'
  END;
END $$;
COMMENT ON FUNCTION _jwt_judge_constant(text, text[]) IS 'Internal: a part of _jwt_judge_tree.';

-- `operator` is NULL for a plain call.
CREATE FUNCTION _jwt_judge_call(
  function oid, operator name, arguments text, readers oid[], settled_readers oid[]
) RETURNS text
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  called record;
BEGIN
  SELECT proname, proisstrict, proretset, prorettype, function >= 16384 AS is_custom,
    CASE WHEN proretset OR (SELECT typcategory FROM pg_type WHERE oid = prorettype) IN ('A', 'B')
      THEN 'E' ELSE 'N'
    END AS with_no_token
  INTO called
  FROM pg_proc WHERE oid = function;

  RETURN CASE
    WHEN arguments ~ 'S' THEN '?'

    -- An identity function, or a function that calls one.
    WHEN function = ANY (settled_readers) OR (function = ANY (readers) AND arguments ~ 'K$')
      THEN called.with_no_token
    WHEN function = ANY (readers) AND arguments = '' AND called.prorettype = 'jsonb'::regtype
      THEN 'J'
    WHEN (operator IN ('->', '->>') AND arguments = 'JK')
      OR (operator = '=' AND arguments IN ('J?', '?J')) THEN 'N'

    WHEN arguments !~ '[NE]' OR operator ~ '^(<>|!)' THEN '?'
    WHEN called.proname ~ '^array_(cat|append|prepend)$'
      THEN @extschema@._jwt_judge_choice(arguments)
    WHEN arguments ~ 'N' AND (called.proisstrict OR called.proname = 'string_to_array')
      THEN CASE WHEN called.proretset THEN 'E' ELSE 'N' END
    -- A function such as is_member(jwt_subject(), tenant) is taken to heed its argument.
    WHEN called.is_custom AND operator IS NULL THEN called.with_no_token
    WHEN called.prorettype <> 'boolean'::regtype THEN 'E'

    -- The comparisons that an empty value fails.
    WHEN operator IN ('=', '&&', '?|') AND arguments ~ '^(E[?CK]|[?CK]E)$' THEN 'E'
    WHEN operator IN ('@>', '?') AND arguments ~ '^E[?CK]$' THEN 'E'
    WHEN operator = '<@' AND arguments ~ '^[?CK]E$' THEN 'E'
    WHEN operator = '>' AND arguments = 'EZ' THEN 'E'
    ELSE '?'
  END;
END $$;
COMMENT ON FUNCTION _jwt_judge_call(oid, name, text, oid[], oid[]) IS
  'Internal: a part of _jwt_judge_tree.';

-- Gives NULL for a node that is no part of a query.
CREATE FUNCTION _jwt_judge_query_part(node text, fields text, children text, filtered oid[])
RETURNS text
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  condition CONSTANT text := left(split_part(fields, ':quals {', 2), 1);
BEGIN
  RETURN CASE
    WHEN node = 'ALIAS' THEN ''
    WHEN node IN ('RANGETBLENTRY', 'RTE') THEN CASE
      WHEN substring(fields FROM ':rtekind 0 :relid ([0-9]+)')::oid = ANY (filtered) THEN 'R'
      WHEN children ~ '^R' OR (children ~ '^E' AND fields ~ ':rtekind 3') THEN 'R'
      WHEN children ~ '^[NE]' THEN left(children, 1)
      ELSE 'A'
    END
    WHEN node = 'JOINEXPR' AND fields ~ ':jointype 1' AND children !~ 'O' THEN 'L'
    WHEN node = 'JOINEXPR' AND fields !~ ':jointype 0' THEN 'O'
    WHEN node IN ('FROMEXPR', 'JOINEXPR') THEN CASE
      WHEN condition IN ('N', 'E', 'Z') OR children ~ 'W' THEN 'W'
      WHEN children ~ 'O' THEN 'O'
      WHEN children ~ 'L' THEN 'L'
      ELSE '?'
    END
    WHEN node = 'QUERY' THEN CASE
      WHEN fields ~ ':setOperations [{]' THEN CASE WHEN children ~ 'A' THEN '?' ELSE 'R' END
      -- No row passes WHERE, or a FROM item has none and no outer join makes up for that.
      WHEN children ~ 'W|^R[^O]*$|^[^LO]*R[^LO]*$'
        THEN CASE WHEN fields ~ ':hasAggs true' THEN 'E' ELSE 'R' END
      ELSE coalesce(substring(fields FROM ':targetList [(][{]([NEJ])'), '?')
    END
    -- The types are 0 for EXISTS, 2 for IN and ANY, 4 for a value and 6 for ARRAY.
    WHEN node = 'SUBLINK' THEN CASE substring(fields FROM ':subLinkType ([0-9]+)')
      WHEN '0' THEN CASE children WHEN 'R' THEN 'E' ELSE '?' END
      WHEN '2' THEN CASE WHEN children ~ '[NER]' THEN 'E' ELSE '?' END
      WHEN '4' THEN translate(children, 'R', 'N')
      WHEN '6' THEN translate(children, 'RN', 'EE')
      ELSE '?'
    END
  END;
END $$;
COMMENT ON FUNCTION _jwt_judge_query_part(text, text, text, oid[]) IS
  'Internal: a part of _jwt_judge_tree.';

-- Gives NULL for a node that is no expression of a known kind. Some nodes have a shorter name
-- before PostgreSQL 15.
CREATE FUNCTION _jwt_judge_expression(
  node text, fields text, children text, readers oid[], settled_readers oid[], settled_claims text[]
) RETURNS text
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  -- It is the OID of an operator or a function, or the type of a test.
  first_field CONSTANT text := split_part(fields, ' ', 3);
  operator record;
BEGIN
  IF node IN ('OPEXPR', 'SCALARARRAYOPEXPR') THEN
    SELECT oprname, oprcode INTO operator FROM pg_operator WHERE oid = first_field::oid;
    RETURN CASE
      WHEN fields ~ ':useOr false' OR operator.oprname ~ '^(<>|!)' THEN '?'
      WHEN fields ~ ':useOr true' AND children ~ '^[^S]E$' THEN 'E'
      ELSE @extschema@._jwt_judge_call(
        operator.oprcode::oid, operator.oprname, children, readers, settled_readers)
    END;
  END IF;

  RETURN CASE
    WHEN node = 'CONST' THEN @extschema@._jwt_judge_constant(fields, settled_claims)
    -- Casts, and other nodes that give what their first child gives.
    WHEN node IN (
      'RELABELTYPE', 'COERCEVIAIO', 'ARRAYCOERCEEXPR', 'COERCETODOMAIN', 'COLLATEEXPR',
      'NAMEDARGEXPR', 'NULLIFEXPR', 'FIELDSELECT', 'TARGETENTRY', 'RANGETBLFUNCTION',
      'COMMONTABLEEXPR'
    ) OR (node = 'FUNCEXPR' AND fields ~ ':funcformat [12]') THEN left(children, 1)
    WHEN node = 'FUNCEXPR' THEN @extschema@._jwt_judge_call(
      first_field::oid, NULL::name, children, readers, settled_readers)
    WHEN node = 'SUBSCRIPTINGREF' AND children ~ '[NE]$' THEN 'N'

    WHEN node = 'BOOLEXPR' AND first_field = 'and' AND children ~ '[NEZ]' THEN 'E'
    WHEN node = 'BOOLEXPR' AND first_field = 'or' THEN @extschema@._jwt_judge_choice(children)
    WHEN node = 'BOOLEANTEST' AND fields ~ ':booltesttype 0' AND children ~ '[NE]' THEN 'E'
    WHEN node IN ('COALESCEEXPR', 'COALESCE') AND children = '?Z' THEN 'D'
    WHEN node IN ('COALESCEEXPR', 'COALESCE') THEN @extschema@._jwt_judge_choice(children)

    WHEN node IN ('ARRAYEXPR', 'ARRAY') THEN CASE
      WHEN children ~ '^K' THEN 'K'
      WHEN children ~ 'S' THEN 'S'
      WHEN children = '' THEN 'Z'
      ELSE @extschema@._jwt_judge_choice(children)
    END

    -- A branch that only the identity can choose gives a stranger nothing.
    WHEN node IN ('CASEWHEN', 'WHEN')
      THEN CASE WHEN children ~ '^[NE]' THEN 'N' ELSE right(children, 1) END
    WHEN node IN ('CASEEXPR', 'CASE') THEN @extschema@._jwt_judge_choice(CASE
      WHEN fields ~ ':arg <>' THEN children
      WHEN children ~ '^N' THEN right(children, 1)
      ELSE substr(children, 2)
    END)
  END;
END $$;
COMMENT ON FUNCTION _jwt_judge_expression(text, text, text, oid[], oid[], text[]) IS
  'Internal: a part of _jwt_judge_tree.';

-- A tree's text is like {OPEXPR :opno 98 :args ({VAR :varattno 1} {FUNCEXPR :funcid 16500})}. Each
-- node is judged at its closing brace, and its letter then stands for it in its parent's fields.
--
-- A call of one of `settled_readers` counts as the identity. So does a call of one of the other
-- `readers`, if it is given the name of one of `settled_claims`.
CREATE FUNCTION _jwt_judge_tree(
  tree text, filtered oid[], readers oid[], settled_readers oid[], settled_claims text[]
) RETURNS text
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
SET standard_conforming_strings = on
AS $$
DECLARE
  -- A backslash makes the next character part of a name.
  plain CONSTANT text := replace(replace(replace(tree, '\\', ''), '\{', ''), '\}', '');
  -- For each node that is open, its text so far and its children's letters. 0 is outside the root.
  fields text[] := '[0:0]={""}';
  children text[] := '[0:0]={""}';
  depth integer := 0;
  opening text;
  pieces text[];
  node text;
  letter text;
BEGIN
  FOREACH opening IN ARRAY (string_to_array(plain, '{'))[2:] LOOP
    pieces := string_to_array(opening, '}');
    depth := depth + 1;
    fields[depth] := pieces[1];
    children[depth] := '';
    FOR closed IN 2 .. cardinality(pieces) LOOP
      node := split_part(fields[depth], ' ', 1);
      letter := coalesce(
        -- Columns are most of a tree, and need no rule.
        CASE node WHEN 'VAR' THEN '?' END,
        @extschema@._jwt_judge_expression(
          node, fields[depth], children[depth], readers, settled_readers, settled_claims),
        @extschema@._jwt_judge_query_part(node, fields[depth], children[depth], filtered),
        '?'
      );
      depth := depth - 1;
      fields[depth] := fields[depth] || '{' || letter || '}' || pieces[closed];
      children[depth] := children[depth] || letter;
    END LOOP;
  END LOOP;
  RETURN children[0];
END $$;
COMMENT ON FUNCTION _jwt_judge_tree(text, oid[], oid[], oid[], text[]) IS
  'Internal: a letter for what a condition or a query would give to a stranger.';

-- 0 means that a stranger may pass, 1 that a stranger from another issuer may, and 2 that none may.
CREATE FUNCTION _jwt_rate_tree(
  tree text, filtered oid[], readers oid[], settled_readers oid[], settled_claims text[]
) RETURNS integer
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  -- A view's tree is a list of one query.
  closed CONSTANT text := CASE WHEN tree LIKE '(%' THEN 'R' ELSE '[NEZ]' END;
BEGIN
  RETURN CASE
    -- A tree that keeps out other issuers' users keeps out every stranger.
    WHEN settled_claims IS NOT NULL
      AND @extschema@._jwt_judge_tree(tree, filtered, readers, settled_readers, settled_claims)
        ~ closed THEN 2
    WHEN @extschema@._jwt_judge_tree(tree, filtered, readers, readers, NULL::text[]) !~ closed
      THEN 0
    WHEN settled_claims IS NOT NULL THEN 1
    ELSE 2
  END;
END $$;
COMMENT ON FUNCTION _jwt_rate_tree(text, oid[], oid[], oid[], text[]) IS
  'Internal: how well a policy''s condition, or a view''s query, keeps strangers out.';
