-- Closes the trust store's tables, and every function of the extension that is not listed as open.
-- A role can use a closed object only through a grant that names the object.
-- This file comes last in the install script, so that every function exists by then.

-- Any role's schema-wide GRANT runs this function as a superuser, in ext/admin/grant_guard.c. So it
-- reads only the catalog, and looks up no name in the extension's schema.
CREATE FUNCTION _jwt_closed_objects() RETURNS TABLE (
  catalog oid,
  object oid,
  column_number integer,
  kind text,
  name text,
  is_internal boolean,
  owner oid,
  privileges aclitem[]
)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  -- Types are spelled as in pg_type.typname, which no setting affects: _text is text[].
  WITH open_functions (signature) AS (
    VALUES
      -- These work only on their arguments.
      ('_jwt_hmac(bytea, text, text)'),
      ('jwt_decode_header(text)'),
      ('jwt_decode_payload(text)'),
      ('jwt_inspect_keys(jsonb)'),
      ('jwt_inspect_keys(text)'),
      ('jwt_inspect_trust_file(bytea)'),
      ('jwt_public_keys(jsonb)'),
      ('jwt_public_keys(text)'),
      ('jwt_require(text, jsonb, jsonb, timestamptz)'),
      ('jwt_require(text, text, jsonb, timestamptz)'),
      ('jwt_secret(bytea, bool)'),
      ('jwt_secret(text, bool)'),
      ('jwt_sign(jsonb, jsonb, text, jsonb)'),
      ('jwt_sign(jsonb, text, text, jsonb)'),
      ('jwt_validate(text, jsonb, jsonb, timestamptz)'),
      ('jwt_validate(text, text, jsonb, timestamptz)'),
      ('jwt_verify(text, jsonb, text)'),
      ('jwt_verify(text, text, text)'),
      ('jwt_verify_bytes(bytea, bytea, jsonb, text)'),
      ('jwt_verify_bytes(bytea, bytea, text, text)'),
      ('jwt_verify_ed25519(text, jsonb)'),
      ('jwt_verify_ed25519(text, text)'),
      ('jwt_verify_rs256(text, jsonb)'),
      ('jwt_verify_rs256(text, text)'),

      -- Logins and requests, and what a connection may know about itself.
      ('jwt_authenticate(text)'),
      ('jwt_begin(text)'),
      ('jwt_claim(_text)'),
      ('jwt_claim_array(_text)'),
      ('jwt_claim_uuid(_text)'),
      ('jwt_claim_uuids(_text)'),
      ('jwt_claims()'),
      ('jwt_has_claim(text, _text)'),
      ('jwt_has_scope(text)'),
      ('jwt_issuer()'),
      ('jwt_lease(text)'),
      ('jwt_login(text, bool)'),
      ('jwt_logout()'),
      ('jwt_release()'),
      ('jwt_subject()'),
      ('jwt_subject_uuid()'),
      ('jwt_version()'),

      -- These run with their caller's rights, so they reach the trust store only if the caller can.
      ('_jwt_sync_age(bytea)'),
      ('_jwt_sync_check_metadata(text, text, text, text)'),
      ('_jwt_sync_date(bytea, text)'),
      ('_jwt_sync_discover(text, text, jsonb, text)'),
      ('_jwt_sync_export_issuers()'),
      ('_jwt_sync_format_trust_file(jsonb)'),
      ('_jwt_sync_header(bytea, text)'),
      ('_jwt_sync_interval(bytea)'),
      ('_jwt_sync_is_trust_file(bytea)'),
      ('_jwt_sync_merge_issuers(jsonb)'),
      ('_jwt_sync_read(text, int4, bytea, bytea, text, bool)'),
      ('jwt_due_issuers(timestamptz)'),
      ('jwt_revoke(text, jwt_sid, text, timestamptz)'),
      ('jwt_store_reply(text, text, int4, bytea, bytea, text, int4)')
  ),
  extension AS (
    SELECT tableoid AS catalog, oid, extnamespace
    FROM pg_extension
    WHERE extname = 'pgjwt_wasm'
  ),
  member_functions AS (
    SELECT pg_proc.tableoid AS catalog, pg_proc.oid, proname, prokind, proowner, proacl,
      ARRAY(
        SELECT (SELECT typname FROM pg_type WHERE pg_type.oid = argument.type)
        FROM unnest(proargtypes::oid[]) WITH ORDINALITY AS argument (type, number)
        ORDER BY argument.number
      ) AS argument_types
    FROM extension
    JOIN pg_depend ON (refclassid, refobjid, deptype) = (extension.catalog, extension.oid, 'e')
    JOIN pg_proc ON (pg_proc.tableoid, pg_proc.oid) = (classid, objid)
  )

  -- A row for each table, with the column number 0, and a row for each of its columns.
  SELECT
    store.tableoid AS catalog,
    store.oid AS object,
    part.number AS column_number,
    'TABLE' AS kind,
    store.oid::regclass::text AS name,
    false AS is_internal,
    relowner AS owner,
    part.acl AS privileges
  FROM extension
  JOIN pg_class AS store
    ON relnamespace = extnamespace AND relname IN ('jwt_issuers', 'jwt_revocations')
  CROSS JOIN LATERAL (
    SELECT 0, relacl
    UNION ALL
    SELECT attnum, attacl FROM pg_attribute WHERE attrelid = store.oid AND NOT attisdropped
  ) AS part (number, acl)

  UNION ALL
  SELECT
    catalog,
    oid AS object,
    0 AS column_number,
    CASE prokind WHEN 'p' THEN 'PROCEDURE' ELSE 'FUNCTION' END AS kind,
    oid::regprocedure::text AS name,
    proname ~ '^_' AS is_internal,
    proowner AS owner,
    coalesce(proacl, acldefault('f', proowner)) AS privileges
  FROM member_functions
  WHERE format('%s(%s)', proname, array_to_string(argument_types, ', '))
    NOT IN (SELECT signature FROM open_functions)

  ORDER BY name, column_number
$$;
COMMENT ON FUNCTION _jwt_closed_objects() IS
  'Internal: the tables, columns and functions that are only for administrators.';

CREATE FUNCTION _jwt_guard_grant() RETURNS event_trigger
LANGUAGE c SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS 'MODULE_PATHNAME', 'jwt_guard_grant';
COMMENT ON FUNCTION _jwt_guard_grant() IS
  'Internal: keeps schema-wide grants off the trust store.';

CREATE EVENT TRIGGER jwt_before_grant ON ddl_command_start
WHEN TAG IN ('GRANT', 'REVOKE', 'CREATE SCHEMA')
EXECUTE FUNCTION _jwt_guard_grant();

CREATE EVENT TRIGGER jwt_after_grant ON ddl_command_end
WHEN TAG IN ('GRANT', 'CREATE SCHEMA')
EXECUTE FUNCTION _jwt_guard_grant();

-- Restores and migration tools often set session_replication_role = replica, in which only a
-- trigger that is enabled ALWAYS or for replicas fires.
ALTER EVENT TRIGGER jwt_before_grant ENABLE ALWAYS;
ALTER EVENT TRIGGER jwt_after_grant ENABLE ALWAYS;

CREATE FUNCTION _jwt_guard_schema() RETURNS event_trigger
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
  IF EXISTS (
    SELECT FROM pg_extension
    WHERE extname = 'pgjwt_wasm' AND extnamespace IS DISTINCT FROM to_regnamespace('@extschema@')
  ) THEN
    RAISE dependent_objects_still_exist USING
      MESSAGE = 'cannot rename schema @extschema@, because pgjwt_wasm is installed in it',
      DETAIL = 'The extension''s functions find its tables by the schema''s name.',
      HINT = 'Create a schema with the new name, and move the other objects to it.';
  END IF;
END $$;
COMMENT ON FUNCTION _jwt_guard_schema() IS
  'Internal: refuses to rename the extension''s schema.';

CREATE EVENT TRIGGER jwt_after_alter_schema ON ddl_command_end
WHEN TAG IN ('ALTER SCHEMA')
EXECUTE FUNCTION _jwt_guard_schema();
ALTER EVENT TRIGGER jwt_after_alter_schema ENABLE ALWAYS;

-- The extension's schema may hold other roles' functions and operators, which must not run below.
SET LOCAL search_path = pg_catalog, pg_temp;

-- PUBLIC may execute any new function, and ALTER DEFAULT PRIVILEGES may have added other roles. So
-- revoke each closed object from every role but its owner.
DO $$
DECLARE
  granted record;
BEGIN
  FOR granted IN
    SELECT DISTINCT kind, name,
      CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS role_name
    FROM @extschema@._jwt_closed_objects(), aclexplode(privileges)
    WHERE grantee <> owner
  LOOP
    EXECUTE format('REVOKE ALL ON %s %s FROM %s', granted.kind, granted.name, granted.role_name);
  END LOOP;
END $$;

GRANT EXECUTE ON FUNCTION @extschema@.jwt_stats() TO pg_monitor;

-- jwt_store_reply calls these. A role that was granted 0.3.0's functions by name must not lose it.
GRANT EXECUTE ON FUNCTION @extschema@._jwt_sync_age(bytea), @extschema@._jwt_sync_date(bytea, text)
TO PUBLIC;
