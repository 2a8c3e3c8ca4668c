-- jwt_doctor(). Its main question is whether a stranger can reach a row, which takes six steps:
--
--   roles.sql        Which roles serve requests, and which can those become?
--   objects.sql      Which issuers and tables have to do with the identity?
--   functions.sql    Which functions ask for the identity, and which read tables?
--   conditions.sql   Does the identity decide which rows pass a condition?
--   paths.sql        Which tables can those roles reach, and which conditions apply there?
--   leaks.sql        What is wrong, and which statement mends it?
--
-- The other files here check roles' settings, the trust store and the keys. A detail that ends in
-- SQL can be run as it stands, unless it says what to fill in.

CREATE FUNCTION jwt_version() RETURNS text
LANGUAGE c STABLE PARALLEL RESTRICTED AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_version() IS 'The version of the library that this connection has loaded.';

CREATE FUNCTION _jwt_find_old_versions(library text, installed text)
RETURNS TABLE (problem text, object text, detail text)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT 'version_mismatch', 'pgjwt_wasm', format('The library is %s, and the SQL is %s. %s',
    library, installed,
    CASE WHEN regexp_match(library, parts)::integer[] < regexp_match(installed, parts)::integer[]
      THEN 'Install the newer library, and connect again.'
      ELSE 'Run: ALTER EXTENSION pgjwt_wasm UPDATE;'
    END)
  FROM CAST('([0-9]+)[.]([0-9]+)[.]([0-9]+)' AS text) AS parts
  WHERE library <> installed

  UNION ALL
  SELECT 'old_server', 'PostgreSQL', format(
    'The server is %s.%s, which can show one role another''s rows (CVE-2024-10976). '
    'Install %1$s.%3$s or later, and restart it.', major, version % 10000, minor)
  FROM (VALUES (13, 17), (14, 14), (15, 9), (16, 5), (17, 1)) AS minimum (major, minor),
    CAST(current_setting('server_version_num') AS integer) AS version
  WHERE version / 10000 = major AND version % 10000 < minor
$$;
COMMENT ON FUNCTION _jwt_find_old_versions(text, text) IS 'Internal: a part of jwt_doctor.';

CREATE FUNCTION jwt_doctor() RETURNS TABLE (problem text, object text, detail text)
LANGUAGE plpgsql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET jit = off
AS $$
DECLARE
  -- This loads the library. Until then anyone can SET its settings, and pg_settings shows none.
  library CONSTANT text := @extschema@.jwt_version();
  preloaded CONSTANT text[] := ARRAY(
    SELECT btrim(entry, ' "')
    FROM unnest(string_to_array(current_setting('shared_preload_libraries'), ',')) AS entry
  );
  is_sync_loaded CONSTANT boolean := preloaded::text ~ 'pgjwt_wasm_sync';
  is_sync_created CONSTANT boolean :=
    EXISTS (SELECT FROM pg_extension WHERE extname = 'pgjwt_wasm_sync');
  extension record;
BEGIN
  SELECT * INTO extension FROM pg_extension WHERE extname = 'pgjwt_wasm';
  RETURN QUERY
  SELECT * FROM @extschema@._jwt_find_leaks()
  UNION
  SELECT 'store_access', * FROM @extschema@._jwt_find_store_access(extension.extowner)
  UNION
  SELECT 'writable_schema', *
  FROM @extschema@._jwt_find_writable_schema(extension.extnamespace, extension.extowner)
  UNION
  SELECT 'altered_store', *
  FROM @extschema@._jwt_find_altered_store(extension.extnamespace::regnamespace::text)
  UNION
  SELECT 'unusable_key', * FROM @extschema@._jwt_find_unusable_keys()
  UNION
  SELECT 'stale_keys', * FROM @extschema@._jwt_find_stale_keys(is_sync_created AND is_sync_loaded)
  UNION
  SELECT 'stale_trust_file', * FROM @extschema@._jwt_find_stale_trust_file()
  UNION
  SELECT * FROM @extschema@._jwt_find_old_versions(library, extension.extversion COLLATE "default")
  UNION
  SELECT 'worker_not_loaded', 'pgjwt_wasm_sync', format(
    'The server has not loaded it, so its worker fetches no keys. Restart the server after you '
    'run: ALTER SYSTEM SET shared_preload_libraries = %s;', (
      SELECT string_agg(quote_literal(name), ', ')
      FROM unnest(array_remove(preloaded, 'pgjwt_wasm') || '{pgjwt_wasm,pgjwt_wasm_sync}') AS name
    ))
  WHERE is_sync_created AND NOT is_sync_loaded
  ORDER BY 1, 2, 3;
END $$;
COMMENT ON FUNCTION jwt_doctor() IS
  'Finds what weakens or breaks logins, and says how to mend it. A sound set-up gives no rows.';
