-- Lets policies that were written for Neon's pg_session_jwt work on pgjwt_wasm.
-- Run this script as a superuser, after CREATE EXTENSION pgjwt_wasm. It can be run again.
-- See docs/guide/migrating.md.

DO $script$
DECLARE
  caller_search_path CONSTANT pg_catalog.text := pg_catalog.current_setting('search_path');
  extension_schema pg_catalog.text;
  role_name pg_catalog.text;
  replaced record;
  member record;
  taken_over pg_catalog.text[] := '{}';
  helper record;
BEGIN
  SET LOCAL search_path = pg_catalog, pg_temp;

  SELECT extnamespace::regnamespace INTO extension_schema
  FROM pg_extension
  WHERE extname = 'pgjwt_wasm';
  IF NOT FOUND THEN
    RAISE undefined_object USING MESSAGE = 'run CREATE EXTENSION pgjwt_wasm first';
  END IF;

  -- Take the functions out of pg_session_jwt before it is dropped, so that they and the policies
  -- that call them stay. Only the two that jwt_begin replaces go with it.
  SELECT oid INTO replaced FROM pg_extension WHERE extname = 'pg_session_jwt';
  IF FOUND THEN
    FOR member IN
      SELECT object.type, object.identity
      FROM pg_depend, pg_identify_object(classid, objid, 0) AS object
      WHERE (refclassid, refobjid, deptype) = ('pg_extension'::regclass, replaced.oid, 'e')
        AND object.identity !~ '^auth\.(init|jwt_session_init)\('
    LOOP
      EXECUTE format('ALTER EXTENSION pg_session_jwt DROP %s %s', member.type, member.identity);
      taken_over := taken_over || member.identity;
    END LOOP;
    DROP EXTENSION pg_session_jwt;
  END IF;

  FOREACH role_name IN ARRAY '{anonymous,authenticated}'::text[] LOOP
    IF to_regrole(role_name) IS NULL THEN
      EXECUTE format('CREATE ROLE %I', role_name);
    END IF;
  END LOOP;

  -- Each function is one SELECT with no SET clause, so that the planner inlines it. Otherwise a
  -- policy would call it for each row. %1$s is the extension's schema.
  EXECUTE format($sql$
    CREATE SCHEMA IF NOT EXISTS auth;
    GRANT USAGE ON SCHEMA auth, %1$s TO PUBLIC;

    CREATE OR REPLACE FUNCTION auth.user_id() RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE
    AS $$ SELECT %1$s.jwt_subject() $$;

    CREATE OR REPLACE FUNCTION auth.session() RETURNS jsonb
    LANGUAGE sql STABLE PARALLEL SAFE
    AS $$ SELECT coalesce(%1$s.jwt_claims(), 'null') $$;

    CREATE OR REPLACE FUNCTION auth.jwt() RETURNS jsonb
    LANGUAGE sql STABLE PARALLEL SAFE
    AS $$ SELECT auth.session() $$;

    GRANT EXECUTE ON FUNCTION auth.user_id(), auth.session(), auth.jwt() TO PUBLIC;
  $sql$, extension_schema);

  -- Only later versions of pg_session_jwt have these. So a database may have its own function of
  -- such a name, which reads another claim and must stay.
  FOR helper IN
    SELECT * FROM (VALUES
      ('auth.uid()', 'uuid', '%s.jwt_subject_uuid()'),
      ('auth.organization()', 'jsonb', $$pg_catalog.jsonb_path_query_first(
        %s.jwt_claims(), 'strict $.o ? (@.type() == "object")', '{}', true)$$),
      ('auth.organization_id()', 'uuid',
        $$%s.jwt_claim_uuid(VARIADIC '{o,id}'::pg_catalog.text[])$$)
    ) AS helpers (name, result_type, expression)
    WHERE name = ANY (taken_over) OR to_regprocedure(name) IS NULL
  LOOP
    EXECUTE format(
      'CREATE OR REPLACE FUNCTION %s RETURNS %s LANGUAGE sql STABLE PARALLEL SAFE AS %L',
      helper.name, helper.result_type, 'SELECT ' || format(helper.expression, extension_schema));
    EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO PUBLIC', helper.name);
  END LOOP;

  PERFORM set_config('search_path', caller_search_path, true);
END $script$;
