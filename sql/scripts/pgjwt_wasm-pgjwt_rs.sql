-- Replaces pgjwt_rs. Its four functions stay where they are, with their grants and with all that
-- depends on them, and from now on they call pgjwt_wasm.
-- Run this script as a superuser, after creating pgjwt_wasm in another schema than pgjwt_rs's.
-- It can be run again. See docs/guide/migrating.md.

DO $script$
DECLARE
  caller_search_path CONSTANT pg_catalog.text := pg_catalog.current_setting('search_path');
  extension_schema pg_catalog.text;
  replaced record;
  member record;
  stale record;
BEGIN
  SET LOCAL search_path = pg_catalog, pg_temp;

  SELECT extnamespace::regnamespace INTO extension_schema
  FROM pg_extension
  WHERE extname = 'pgjwt_wasm';
  IF NOT FOUND THEN
    RAISE undefined_object USING MESSAGE = 'run CREATE EXTENSION pgjwt_wasm first',
      HINT = 'Give it a schema of its own, since its functions have the names of pgjwt_rs''s.';
  END IF;

  SELECT oid, extnamespace::regnamespace AS schema INTO replaced
  FROM pg_extension
  WHERE extname = 'pgjwt_rs';
  IF NOT FOUND THEN
    RAISE NOTICE 'pgjwt_rs is not installed in this database, so nothing was changed';
  ELSE
    -- Rebuilding an index here would block its table's queries.
    FOR stale IN
      SELECT DISTINCT indexrelid::regclass AS name,
        CASE WHEN indisexclusion THEN 'INDEX' ELSE 'INDEX CONCURRENTLY' END AS kind
      FROM pg_depend AS membership
      JOIN pg_depend AS user_of
        ON (user_of.refclassid, user_of.refobjid) = (membership.classid, membership.objid)
      JOIN pg_index ON (user_of.classid, user_of.objid) = ('pg_class'::regclass, indexrelid)
      WHERE (membership.refclassid, membership.refobjid) = ('pg_extension'::regclass, replaced.oid)
    LOOP
      RAISE WARNING 'index % holds results of pgjwt_rs, which may differ', stale.name
        USING HINT = format('Run: REINDEX %s %s;', stale.kind, stale.name);
    END LOOP;

    -- Take the functions out of pgjwt_rs before it is dropped, so that they and their callers stay.
    FOR member IN
      SELECT object.type, object.identity
      FROM pg_depend, pg_identify_object(classid, objid, 0) AS object
      WHERE (refclassid, refobjid, deptype) = ('pg_extension'::regclass, replaced.oid, 'e')
    LOOP
      EXECUTE format('ALTER EXTENSION pgjwt_rs DROP %s %s', member.type, member.identity);
    END LOOP;
    DROP EXTENSION pgjwt_rs;

    -- The planner inlines a function that is one SELECT, is not STRICT and has no SET clause. The
    -- functions that these call are STRICT. %1$s is pgjwt_wasm's schema, and %2$s was pgjwt_rs's.
    EXECUTE format($sql$
      GRANT USAGE ON SCHEMA %1$s TO PUBLIC;

      CREATE OR REPLACE FUNCTION %2$s.jwt_decode_payload(token text) RETURNS jsonb
      LANGUAGE sql IMMUTABLE PARALLEL SAFE
      AS $$ SELECT %1$s.jwt_decode_payload(token) $$;

      CREATE OR REPLACE FUNCTION %2$s.jwt_verify(token text, public_key text, algorithm text)
      RETURNS TABLE (header jsonb, payload jsonb, valid boolean)
      LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 1
      AS $$ SELECT * FROM %1$s.jwt_verify(token, public_key, algorithm) $$;

      CREATE OR REPLACE FUNCTION %2$s.jwt_verify_rs256(token text, public_key text)
      RETURNS TABLE (header jsonb, payload jsonb, valid boolean)
      LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 1
      AS $$ SELECT * FROM %1$s.jwt_verify_rs256(token, public_key) $$;

      CREATE OR REPLACE FUNCTION %2$s.jwt_verify_ed25519(token text, public_key text)
      RETURNS TABLE (header jsonb, payload jsonb, valid boolean)
      LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 1
      AS $$ SELECT * FROM %1$s.jwt_verify_ed25519(token, public_key) $$;
    $sql$, extension_schema, replaced.schema);
  END IF;

  PERFORM set_config('search_path', caller_search_path, true);
END $script$;
