-- Logging in, and the identity functions for row-level security. ext/session/ implements them.

CREATE FUNCTION jwt_authenticate(token text) RETURNS jwt_result
LANGUAGE c STABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_authenticate(text) IS
  'Checks a token against its issuer''s keys, policy and revocations.';

CREATE FUNCTION jwt_login(token text, local boolean DEFAULT true) RETURNS jsonb
LANGUAGE c VOLATILE COST 1000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_login(text, boolean) IS
  'Takes on a token''s identity until the transaction ends, or for the session if not local.';

CREATE FUNCTION jwt_logout() RETURNS void
LANGUAGE c VOLATILE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_logout() IS
  'Forgets the token.';

CREATE FUNCTION jwt_claims() RETURNS jsonb
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_claims() IS
  'The verified claims, or NULL if nobody is logged in.';

CREATE FUNCTION jwt_claim(VARIADIC path text[]) RETURNS text
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_claim(text[]) IS
  'One verified claim as text, by its path.';

CREATE FUNCTION jwt_claim_uuid(VARIADIC path text[]) RETURNS uuid
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_claim_uuid(text[]) IS
  'One verified claim as a uuid, or NULL if it is not one.';

CREATE FUNCTION jwt_claim_array(VARIADIC path text[]) RETURNS text[]
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_claim_array(text[]) IS
  'The values of one verified claim, or of the array that it is. Never NULL.';

CREATE FUNCTION jwt_claim_uuids(VARIADIC path text[]) RETURNS uuid[]
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_claim_uuids(text[]) IS
  'Those values of one verified claim that are UUIDs. Never NULL.';

CREATE FUNCTION jwt_has_claim(value text, VARIADIC path text[]) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_has_claim(text, text[]) IS
  'Whether a verified claim is the value, or an array that holds it.';

CREATE FUNCTION jwt_has_scope(scope text) RETURNS boolean
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_has_scope(text) IS
  'Whether the verified token grants a scope, in scope or scp.';

CREATE FUNCTION jwt_issuer() RETURNS text
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_issuer() IS
  'The trusted issuer of the verified token.';

CREATE FUNCTION jwt_subject() RETURNS text
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_subject() IS
  'The verified sub, which is unique only within its issuer.';

CREATE FUNCTION jwt_subject_uuid() RETURNS uuid
LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_subject_uuid() IS
  'The verified sub as a uuid, or NULL if it is not one.';

CREATE FUNCTION jwt_stats() RETURNS TABLE (issuer text, outcome text, logins bigint)
LANGUAGE c VOLATILE ROWS 20 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION jwt_stats() IS
  'The logins since the server started, by issuer and outcome.';
