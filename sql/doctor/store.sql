-- The doctor's findings on who can reach the trust store, and on changes to its tables.

CREATE FUNCTION _jwt_find_store_access(extension_owner oid) RETURNS TABLE (object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH closed AS (
    SELECT found.*, proname
    FROM @extschema@._jwt_closed_objects() AS found
    LEFT JOIN pg_proc ON (pg_proc.tableoid, pg_proc.oid) = (catalog, object)
  ),
  outsiders (role, role_name) AS (
    SELECT oid, oid::regrole::text FROM pg_roles
    WHERE NOT rolsuper AND oid <> extension_owner
      AND NOT (@extschema@._jwt_is_job(oid) AND oid NOT IN (SELECT roleid FROM pg_auth_members))
    UNION ALL
    SELECT 0, 'PUBLIC'
  )
  SELECT name, format('%s has %s. Unless it is trusted with the store, run: %s',
    role_name, string_agg(DISTINCT privilege_type, ', '),
    @extschema@._jwt_write_revoke('ALL'::text, kind || ' ' || name, role, grantor, owner))
  FROM closed
  CROSS JOIN aclexplode(privileges)
  JOIN outsiders ON role = grantee
  WHERE grantee <> owner
    AND (kind = 'TABLE' OR proname IN ('jwt_trust', 'jwt_distrust', 'jwt_revoke'))
  GROUP BY kind, name, role, role_name, grantor, owner

  UNION ALL
  SELECT name, format('%s owns it. Run: %s', role_name, CASE
    -- An administrator added this function, and it must not gain a superuser's rights.
    WHEN proname !~ '^_?jwt_' THEN format('ALTER EXTENSION pgjwt_wasm DROP %s %s;', kind, name)
    ELSE format('ALTER %s %s OWNER TO %s;', kind, name, extension_owner::regrole)
  END)
  FROM closed
  JOIN outsiders ON role = owner
  WHERE column_number = 0

  UNION ALL
  SELECT role_name, format(
    '%s can %s the store, as a member of %I. Unless it is trusted with it, run: %s',
    role_name, CASE rolname WHEN 'pg_read_all_data' THEN 'read' ELSE 'change' END, rolname,
    @extschema@._jwt_write_leaving(roleid, ARRAY[role]))
  FROM outsiders
  JOIN pg_auth_members ON member = role
  JOIN pg_roles ON pg_roles.oid = roleid
  WHERE rolsuper OR roleid = extension_owner OR rolname IN ('pg_read_all_data', 'pg_write_all_data')
$$;
COMMENT ON FUNCTION _jwt_find_store_access(oid) IS 'Internal: a part of jwt_doctor.';

CREATE FUNCTION _jwt_find_writable_schema(extension_schema oid, extension_owner oid)
RETURNS TABLE (object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  WITH writers AS (
    SELECT nspowner, grantee, grantor,
      CASE grantee WHEN to_regrole('pg_database_owner') THEN datdba ELSE grantee END AS writer
    FROM pg_namespace, pg_database, LATERAL (
      SELECT nspowner, nspowner
      UNION
      SELECT grantee, grantor FROM aclexplode(nspacl) WHERE privilege_type = 'CREATE'
    ) AS grants (grantee, grantor)
    WHERE pg_namespace.oid = extension_schema AND datname = current_database()
  )
  SELECT schema, CASE grantee
    WHEN nspowner THEN format(
      '%s owns the extension''s schema, and can plant look-alike functions in it. '
      'Run: ALTER SCHEMA %s OWNER TO %s;', writer::regrole, schema, extension_owner::regrole)
    ELSE format('%s can plant look-alike functions in the extension''s schema. Run: %s',
      CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
      @extschema@._jwt_write_revoke(
        'CREATE'::text, 'SCHEMA ' || schema, grantee, grantor, nspowner))
  END
  FROM writers, CAST(extension_schema::regnamespace AS text) AS schema
  WHERE writer <> extension_owner AND writer NOT IN (SELECT oid FROM pg_roles WHERE rolsuper)
$$;
COMMENT ON FUNCTION _jwt_find_writable_schema(oid, oid) IS 'Internal: a part of jwt_doctor.';

CREATE FUNCTION _jwt_find_altered_table(schema text, name text, columns text[])
RETURNS TABLE (object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT store, detail
  FROM format('%s.%s', schema, name) AS store
  LEFT JOIN pg_class ON pg_class.oid = to_regclass(store)
  CROSS JOIN LATERAL (
    SELECT 'The table is missing, or is no longer a plain table. '
      'Give the original its name back, or restore it from a dump.'
    WHERE relkind IS DISTINCT FROM 'r'

    UNION ALL
    SELECT format(
      'Its columns must be (%s). Undo the change with ALTER TABLE. If a column was dropped, '
      'save the rows and create the extension again.', array_to_string(columns, ', '))
    WHERE relkind = 'r' AND columns <> ARRAY(
      SELECT concat_ws(' ', attname, format_type(atttypid, atttypmod),
        'COLLATE ' || nullif(nullif(attcollation, 0), typcollation)::regcollation,
        CASE WHEN attnotnull THEN 'NOT NULL' END,
        'DEFAULT ' || pg_get_expr(adbin, adrelid))
      FROM pg_attribute
      LEFT JOIN pg_type ON pg_type.oid = atttypid
      LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
      WHERE attrelid = pg_class.oid AND attnum > 0
        AND (NOT attisdropped OR attnum <= cardinality(columns))
      ORDER BY attnum
    )

    UNION ALL
    SELECT format('%s Run: ALTER TABLE %s %s;', fault, store, mend)
    FROM (VALUES
      (relpersistence <> 'p', 'It is unlogged, so a crash would empty it.', 'SET LOGGED'),
      (relrowsecurity, 'It has row-level security, which logins do not heed.',
        'DISABLE ROW LEVEL SECURITY'),
      (relreplident = 'n', 'Changes to its rows cannot be replicated.', 'REPLICA IDENTITY DEFAULT'),
      (NOT EXISTS (
        SELECT FROM pg_options_to_table(reloptions)
        WHERE option_name = 'vacuum_truncate' AND NOT @extschema@._jwt_is_on(option_value)
      ), 'VACUUM may truncate it, which stalls logins on a standby.', 'SET (vacuum_truncate = off)')
    ) AS faults (is_present, fault, mend)
    WHERE is_present AND relkind = 'r'

    UNION ALL
    SELECT format(
      'Logins do not read the rows of %s, which inherits from it. '
      'Run: ALTER TABLE %1$s NO INHERIT %s;', inhrelid::regclass, store)
    FROM pg_inherits WHERE inhparent = pg_class.oid AND relkind = 'r'

    UNION ALL
    SELECT format(
      'The rule %I can redirect changes to it. Run: DROP RULE %1$I ON %s;', rulename, store)
    FROM pg_rewrite WHERE ev_class = pg_class.oid AND is_instead AND relkind = 'r'

    -- The two lowest bits of tgtype say BEFORE and FOR EACH ROW.
    UNION ALL
    SELECT format(
      'The trigger %I can rewrite or discard changes to it. Run: DROP TRIGGER %1$I ON %s;',
      tgname, store)
    FROM pg_trigger WHERE tgrelid = pg_class.oid AND tgtype & 3 = 3 AND tgname <> 'jwt_check_issuer'
  ) AS found (detail)
$$;
COMMENT ON FUNCTION _jwt_find_altered_table(text, text, text[]) IS
  'Internal: a part of jwt_doctor.';

CREATE FUNCTION _jwt_find_altered_store(schema text) RETURNS TABLE (object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
SET quote_all_identifiers = off
AS $$
  SELECT * FROM @extschema@._jwt_find_altered_table(schema, 'jwt_issuers'::text, ARRAY[
    'issuer text COLLATE "C" NOT NULL',
    'keys text NOT NULL',
    'policy jsonb NOT NULL',
    'jwks_uri text',
    'enabled boolean NOT NULL DEFAULT true',
    'updated_at timestamp with time zone NOT NULL DEFAULT now()',
    'checked_at timestamp with time zone',
    'last_error text',
    'check_after timestamp with time zone',
    'keys_as_of timestamp with time zone'
  ])

  UNION ALL
  SELECT * FROM @extschema@._jwt_find_altered_table(schema, 'jwt_revocations'::text, ARRAY[
    'issuer text COLLATE "C" NOT NULL',
    'jti text COLLATE "C"',
    'subject text COLLATE "C"',
    'revoked_at timestamp with time zone NOT NULL DEFAULT clock_timestamp()',
    'until timestamp with time zone NOT NULL DEFAULT ''infinity''::timestamp with time zone',
    'id uuid NOT NULL DEFAULT gen_random_uuid()'
  ])

  UNION ALL
  SELECT index, format(
    'The index is missing, invalid or changed. Run: BEGIN; DROP INDEX IF EXISTS %s; %s; COMMIT;',
    index, definition)
  FROM (VALUES
    ('jwt_revocations_jti', '(issuer, jti) WHERE (jti IS NOT NULL)'),
    ('jwt_revocations_subject_time', '(issuer, subject, revoked_at) WHERE (subject IS NOT NULL)'),
    ('jwt_revocations_until', '(until) WHERE (until < ''infinity''::timestamp with time zone)')
  ) AS expected (name, columns),
    format('%s.%s', schema, name) AS index,
    format('CREATE INDEX %s ON %s.jwt_revocations USING btree %s', name, schema, columns)
      AS definition
  WHERE NOT EXISTS (
    SELECT FROM pg_index
    WHERE indexrelid = to_regclass(index) AND indisvalid
      AND pg_get_indexdef(indexrelid) = definition
  )

  UNION ALL
  SELECT format('%s.%s', schema, name), format(
    'The constraint is missing or changed. Run: BEGIN; '
    'ALTER TABLE %s.%s DROP CONSTRAINT IF EXISTS %s; DROP INDEX IF EXISTS %1$s.%3$s; '
    'ALTER TABLE %1$s.%2$s ADD CONSTRAINT %3$s %4$s; COMMIT;', schema, relation, name, definition)
  FROM (VALUES
    ('jwt_issuers', 'jwt_issuers_pkey', 'PRIMARY KEY (issuer)'),
    ('jwt_revocations', 'jwt_revocations_pkey', 'PRIMARY KEY (id)'),
    ('jwt_revocations', 'jwt_revocations_jti_or_subject',
      'CHECK ((num_nonnulls(jti, subject) = 1))')
  ) AS expected (relation, name, definition)
  WHERE NOT EXISTS (
    SELECT FROM pg_constraint
    WHERE conrelid = to_regclass(schema || '.' || relation) AND conname = name
      AND pg_get_constraintdef(oid) = definition
  )

  UNION ALL
  SELECT store, format(
    'Keys and policies are stored unchecked. Run: BEGIN; '
    'DROP TRIGGER IF EXISTS jwt_check_issuer ON %s; '
    'CREATE TRIGGER jwt_check_issuer BEFORE INSERT OR UPDATE ON %1$s '
    'FOR EACH ROW EXECUTE FUNCTION %s._jwt_check_issuer(); COMMIT;', store, schema)
  FROM format('%s.jwt_issuers', schema) AS store
  WHERE NOT EXISTS (
    SELECT FROM pg_trigger
    WHERE tgrelid = to_regclass(store) AND tgname = 'jwt_check_issuer' AND tgenabled IN ('O', 'A')
  )

  UNION ALL
  SELECT evtname, format(
    'Schema-wide grants can reach the store. Run: ALTER EVENT TRIGGER %I ENABLE ALWAYS;', evtname)
  FROM pg_event_trigger
  WHERE evtfoid = to_regprocedure(schema || '._jwt_guard_grant()') AND evtenabled <> 'A'
$$;
COMMENT ON FUNCTION _jwt_find_altered_store(text) IS 'Internal: a part of jwt_doctor.';
