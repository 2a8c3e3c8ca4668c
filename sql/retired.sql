-- A connection that still has 0.1.0's library loaded calls these functions for each login, so an
-- update must keep them. Later libraries do not use them.

CREATE FUNCTION _jwt_claimed_issuer(credentials text) RETURNS text
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'wasm_jwtClaimedIssuer';
COMMENT ON FUNCTION @extschema@._jwt_claimed_issuer(text) IS
  'Internal: the issuer that a token claims, not yet verified.';

CREATE TYPE jwt_internal_identity AS (
  valid boolean,
  error text,
  detail text,
  header jsonb,
  claims jsonb,
  key_id text,
  validity tstzrange,
  token text,
  issuer text,
  subject text,
  subject_uuid uuid,
  scopes text[],
  token_id text,
  issued_at timestamptz
);
COMMENT ON TYPE @extschema@.jwt_internal_identity IS
  'Internal: a jwt_result, and what logging in needs beside it.';

CREATE FUNCTION _jwt_identify(credentials text, keys text, policy jsonb, as_of timestamptz)
RETURNS @extschema@.jwt_internal_identity
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'wasm_jwtIdentify';
COMMENT ON FUNCTION @extschema@._jwt_identify(text, text, jsonb, timestamptz) IS
  'Internal: checks a token against its issuer''s row. The keys are NULL if there is none.';
