\echo Use "CREATE EXTENSION pgjwt_wasm_sync" to load this file. \quit

DO $$
BEGIN
  IF EXISTS (SELECT FROM pg_catalog.pg_extension
    WHERE extname OPERATOR(pg_catalog.=) 'pgjwt_wasm' AND extversion OPERATOR(pg_catalog.~) '^0[.][12][.]')
  THEN
    RAISE object_not_in_prerequisite_state USING MESSAGE = 'pgjwt_wasm_sync needs pgjwt_wasm 0.3.0 or later',
      HINT = 'Run: ALTER EXTENSION pgjwt_wasm UPDATE;';
  END IF;
END $$;

CREATE FUNCTION "jwt_trust_provider"("url" text, "policy" jsonb, "issuer" text DEFAULT NULL)
RETURNS text
LANGUAGE c VOLATILE PARALLEL UNSAFE SET search_path = pg_catalog, pg_temp AS 'MODULE_PATHNAME', 'wasm_jwtTrustProvider';
COMMENT ON FUNCTION @extschema@."jwt_trust_provider"(text, jsonb, text) IS 'Finds a provider''s keys by its URL, trusts it, and gives the issuer''s name.';

CREATE FUNCTION "_jwt_sync_visit"()
RETURNS boolean
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE AS 'MODULE_PATHNAME', 'wasm_visit';
COMMENT ON FUNCTION @extschema@."_jwt_sync_visit"() IS 'Internal: one turn of the worker. It gives true while there is more to do.';
