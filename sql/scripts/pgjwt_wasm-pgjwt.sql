-- Makes pgjwt's functions on pgjwt_wasm. If pgjwt is installed, they take its place, and otherwise
-- they go into the first schema of the search_path.
-- Run this script after CREATE EXTENSION pgjwt_wasm. It can be run again.
-- See docs/guide/migrating.md.

DO $script$
DECLARE
  caller_search_path CONSTANT pg_catalog.text := pg_catalog.current_setting('search_path');
  target_schema pg_catalog.text := pg_catalog.current_schema();
  mark CONSTANT pg_catalog.text := 'In place of the extension pgjwt''s.';
  extension_schema pg_catalog.text;
  replaced record;
  member record;
BEGIN
  SET LOCAL search_path = pg_catalog, pg_temp;

  SELECT extnamespace::regnamespace INTO extension_schema
  FROM pg_extension
  WHERE extname = 'pgjwt_wasm';
  IF NOT FOUND THEN
    RAISE undefined_object USING MESSAGE = 'run CREATE EXTENSION pgjwt_wasm first';
  END IF;

  -- Take the functions out of pgjwt before it is dropped, so that they and their callers stay.
  SELECT pg_extension.oid, nspname INTO replaced
  FROM pg_extension JOIN pg_namespace ON pg_namespace.oid = extnamespace
  WHERE extname = 'pgjwt';
  IF FOUND THEN
    target_schema := replaced.nspname;
    FOR member IN
      SELECT object.type, object.identity
      FROM pg_depend, pg_identify_object(classid, objid, 0) AS object
      WHERE (refclassid, refobjid, deptype) = ('pg_extension'::regclass, replaced.oid, 'e')
    LOOP
      EXECUTE format('ALTER EXTENSION pgjwt DROP %s %s', member.type, member.identity);
    END LOOP;
    DROP EXTENSION pgjwt;
    EXECUTE format('GRANT USAGE ON SCHEMA %s TO PUBLIC', extension_schema);
    EXECUTE format('COMMENT ON FUNCTION %I.url_encode(bytea) IS %L', target_schema, mark);
  ELSE
    -- An earlier run may have replaced pgjwt in another schema. Any role can copy the mark onto a
    -- function of its own, so the owner counts too.
    SELECT coalesce(min(nspname), target_schema) INTO target_schema
    FROM pg_proc JOIN pg_namespace ON pg_namespace.oid = pronamespace
    WHERE proname = 'url_encode' AND obj_description(pg_proc.oid, 'pg_proc') = mark
      AND proowner IN (SELECT oid FROM pg_roles WHERE rolsuper OR rolname = current_user);
  END IF;

  -- As in pgjwt, a secret may be short (jwt_secret's true), and a token need have no exp (the empty
  -- require). sign() gives pgjwt's very bytes, which indexes and checks may hold. %1$s is the
  -- extension's schema, and %2$I is the target schema.
  EXECUTE format($sql$
    CREATE OR REPLACE FUNCTION %2$I.url_encode(data bytea) RETURNS text
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
    AS $$
      SELECT pg_catalog.rtrim(
        pg_catalog.translate(pg_catalog.encode(data, 'base64'), E'+/\n', '-_'), '=')
    $$;

    CREATE OR REPLACE FUNCTION %2$I.url_decode(data text) RETURNS bytea
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
    AS $$
      SELECT pg_catalog.decode(
        pg_catalog.rpad(
          pg_catalog.translate(data, '-_', '+/'), (pg_catalog.length(data) + 3) / 4 * 4, '='),
        'base64')
    $$;

    CREATE OR REPLACE FUNCTION %2$I.algorithm_sign(signables text, secret text, algorithm text)
    RETURNS text
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
    AS $$
      SELECT %2$I.url_encode(%1$s._jwt_hmac(
        pg_catalog.convert_to(signables, 'UTF8'), %1$s.jwt_secret(secret, true), algorithm))
    $$;

    CREATE OR REPLACE FUNCTION %2$I.sign(payload json, secret text, algorithm text DEFAULT 'HS256')
    RETURNS text
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
    AS $$
      SELECT signed || '.' || %2$I.algorithm_sign(signed, secret, algorithm)
      FROM pg_catalog.format('{"alg":"%%s","typ":"JWT"}', pg_catalog.upper(algorithm)) AS header,
        pg_catalog.textcat(
          %2$I.url_encode(pg_catalog.convert_to(header, 'UTF8')) || '.',
          %2$I.url_encode(pg_catalog.convert_to(payload::pg_catalog.text, 'UTF8'))
        ) AS signed
    $$;

    CREATE OR REPLACE FUNCTION %2$I.verify(token text, secret text, algorithm text DEFAULT 'HS256')
    RETURNS TABLE (header json, payload json, valid boolean)
    LANGUAGE sql STABLE PARALLEL SAFE ROWS 1
    AS $$
      SELECT
        %1$s.jwt_decode_header(token)::pg_catalog.json,
        %1$s.jwt_decode_payload(token)::pg_catalog.json,
        (%1$s.jwt_validate(
          token,
          %1$s.jwt_secret(secret, true),
          pg_catalog.jsonb_build_object(
            'algorithms', ARRAY[algorithm],
            'require', '[]'::pg_catalog.jsonb
          ),
          pg_catalog.statement_timestamp()
        )).valid
    $$;
  $sql$, extension_schema, target_schema);

  PERFORM set_config('search_path', caller_search_path, true);
END $script$;
