-- Lets policies that were written for Supabase work on pgjwt_wasm.
-- Run this script as a superuser, after CREATE EXTENSION pgjwt_wasm. It can be run again.
-- See docs/guide/migrating.md.

DO $script$
DECLARE
  caller_search_path CONSTANT pg_catalog.text := pg_catalog.current_setting('search_path');
  extension_schema pg_catalog.text;
  role_name pg_catalog.text;
BEGIN
  SET LOCAL search_path = pg_catalog, pg_temp;

  SELECT extnamespace::regnamespace INTO extension_schema
  FROM pg_extension
  WHERE extname = 'pgjwt_wasm';
  IF NOT FOUND THEN
    RAISE undefined_object USING MESSAGE = 'run CREATE EXTENSION pgjwt_wasm first';
  END IF;

  FOREACH role_name IN ARRAY '{anon,authenticated,service_role}'::text[] LOOP
    IF to_regrole(role_name) IS NULL THEN
      EXECUTE format('CREATE ROLE %I', role_name);
    END IF;
  END LOOP;

  -- Each function is one SELECT with no SET clause, so that the planner inlines it. Otherwise a
  -- policy would call it for each row. %1$s is the extension's schema.
  EXECUTE format($sql$
    CREATE SCHEMA IF NOT EXISTS auth;
    GRANT USAGE ON SCHEMA auth, %1$s TO PUBLIC;

    CREATE OR REPLACE FUNCTION auth.uid() RETURNS uuid
    LANGUAGE sql STABLE PARALLEL SAFE
    AS $$ SELECT %1$s.jwt_subject_uuid() $$;

    CREATE OR REPLACE FUNCTION auth.jwt() RETURNS jsonb
    LANGUAGE sql STABLE PARALLEL SAFE
    AS $$ SELECT %1$s.jwt_claims() $$;

    CREATE OR REPLACE FUNCTION auth.email() RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE
    AS $$ SELECT %1$s.jwt_claim(VARIADIC '{email}'::pg_catalog.text[]) $$;

    CREATE OR REPLACE FUNCTION auth.role() RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE
    AS $$
      SELECT CASE
        WHEN %1$s.jwt_issuer() IS NULL THEN 'anon'
        ELSE %1$s.jwt_claim(VARIADIC '{role}'::pg_catalog.text[])
      END
    $$;

    GRANT EXECUTE ON FUNCTION auth.uid(), auth.jwt(), auth.email(), auth.role() TO PUBLIC;
  $sql$, extension_schema);

  PERFORM set_config('search_path', caller_search_path, true);
END $script$;
